"""Win matrices: a row and a column for each player, and in each cell the row's wins."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.cells import as_text, is_blank, simplified, to_number
from bamlearn._core.labels import composed, quoted
from bamlearn._core.orders import orders_of_pairs
from bamlearn._core.table import Table
from bamlearn._read import names as usual
from bamlearn._read.bystanders import contents_of, filled
from bamlearn._read.layouts import Preferences, Proposal, Support
from bamlearn._read.layouts.outcomes import result_sign
from bamlearn._read.options import Options
from bamlearn._read.questions.grids import Grids
from bamlearn.exceptions import InputError

_MARGINS = {"total", "totals", "sum", "all", "wins", "losses"}


@dataclass(frozen=True)
class Square:
    """The players, the column and the row of each, and the column that names the rows, if any."""

    players: list[Hashable]
    columns: list[Hashable]
    rows: list[int]
    corner: Hashable | None


def _key(name: Any) -> str:
    return composed(as_text(name)).casefold()


def _square(table: Table, names: Sequence[Any], corner: Hashable | None) -> Square | None:
    row_of = {_key(name): row for row, name in enumerate(names) if simplified(name) not in _MARGINS}
    others = [c for c in table.columns if c != corner and simplified(c) not in _MARGINS]
    columns = [column for column in others if _key(column) in row_of]
    n_margins = sum(simplified(name) in _MARGINS for name in names)
    if not 2 <= len(columns) == len(row_of) == len(names) - n_margins:
        return None
    cells = [cell for column in columns for cell in filled(table, column)]
    if 2 * sum(_result(cell, ".") is None for cell in cells) > len(cells):
        return None
    # Further columns of numbers would be alternatives that have no row.
    extras = (contents_of(table, column) for column in others if column not in columns)
    if any(it.holds == "numbers" and it.role is None for it in extras):
        return None
    rows = [row_of[_key(column)] for column in columns]
    players = [composed(as_text(names[row])) for row in rows] if table.from_file else columns
    return Square(list(players), columns, rows, corner)


def find_square(table: Table) -> Square | None:
    """Return the square part of a table whose rows are named as its columns are."""
    if not 2 <= len(table) <= len(table.columns) + 1:
        return None
    if table.index is not None and table.index != list(range(len(table))):
        return _square(table, table.index, None)
    names = set(map(_key, table.columns))
    corners = [c for c, cells in table.columns.items() if _key(cells[0]) in names][:1]
    return _square(table, table.columns[corners[0]], corners[0]) if corners else None


def _count(cell: Any, decimal: str) -> float | None:
    text = str(cell).strip()
    if text in ("x", "X", "*", "\u2014", "\u2013", "\xd7", "--"):
        return np.nan
    return 0.5 if text == "\xbd" else to_number(cell, decimal)


def _result(cell: Any, decimal: str) -> float | None:
    return result_sign(cell) if result_sign(cell) is not None else _count(cell, decimal)


def _holds_results(table: Table, square: Square) -> bool:
    cells = (cell for column in square.columns for cell in table.columns[column])
    return any(isinstance(c, str) and not is_blank(c) and result_sign(c) is not None for c in cells)


def _wins(table: Table, square: Square, values: Array) -> Array:
    """Return how often each row beats each column."""
    wins = np.nan_to_num(values)
    if (wins < 0).any() and np.allclose(wins, -wins.T):
        table.account.note("assumed", "the cells are margins, so only the positive ones count")
        wins = np.maximum(wins, 0)
    for i, j in np.argwhere(wins < 0)[:1].tolist():
        raise InputError(
            f"{table.place(square.rows[i])}: the wins over {quoted(square.columns[j])} are "
            "negative",
            remedies=[{"kind": "ratings"}],
        )
    diagonal = np.array(square.rows)[np.diag(wins) != 0]
    table.note("dropped", "an alternative is compared with itself", diagonal, unit="cell")
    np.fill_diagonal(wins, 0)
    return wins


def propose(table: Table, options: Options) -> Iterator[Proposal]:
    """Tell a win matrix from people who rank or rate each other."""
    if options.kind is not None:
        yield Proposal(Support.TOLD)
        return
    square = find_square(table)
    if square is None or options.given() - {"voters", "best"}:
        return
    has_voters = square.corner is not None and table.find(usual.VOTER) == square.corner
    grids = Grids(table, {column: contents_of(table, column) for column in square.columns})
    values = grids.values(square.columns)
    cells = np.nan_to_num(values[square.rows]) if len(values) == len(table) else np.eye(1)
    if len(cells) > 2 and cells.any() and (cells == cells.T).all():
        return  # Distances or correlations.
    if not has_voters and (options.best == "high" or not grids.are_rankings(square.columns)):
        winner, loser = ("column", "row") if options.best == "low" else ("row", "column")
        assumed = f"a cell is how its {winner} did against its {loser}"
        yield Proposal(Support.CLEAR, {"kind": "matrix"}, assumed)


def read(table: Table, options: Options) -> Preferences:
    """Store a win matrix, or a league's cross table of results such as "2-1"."""
    square = find_square(table)
    if square is None:
        raise InputError("a win matrix names the same players in its header and its first column")
    account = table.account
    account.layout = "a win matrix"
    for column in square.columns:
        account.assign(column, "opponent")
    if square.corner is not None:
        account.assign(square.corner, "alternative")
    others = np.setdiff1d(np.arange(len(table)), square.rows)
    table.note("dropped", "it holds totals", others)
    results = _holds_results(table, square)
    number = _result if results else _count
    values = np.column_stack([table.numbers(c, number) for c in square.columns])[square.rows]
    if results:
        a, b = np.nonzero(~np.isnan(values) & ~np.eye(len(values), dtype=bool))
        sign, weight = values[a, b], np.ones(len(a))
    else:
        wins = _wins(table, square, values)
        a, b = np.nonzero(wins)
        sign, weight = np.ones(len(a)), wins[a, b]
    sign = -sign if options.best == "low" else sign
    voter = np.arange(len(a)) if options.voters == "each" else np.zeros_like(a)
    voters = tuple(range(voter.max(initial=0) + 1))
    return Preferences(orders_of_pairs(tuple(square.players), voters, voter, a, b, sign, weight))
