"""Pairwise comparisons: (voter, a, b) rows with y, and tables with named columns."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._input.forms import columns as usual
from bamlearn._input.labels import distinct, encode, is_missing, listing, row_place
from bamlearn._input.orders import Orders, orders_of_pairs
from bamlearn._input.table import Table, as_list, as_table, is_blank, simplified, to_number
from bamlearn.exceptions import InputError

_SIGNS = {"a": 1.0, "b": -1.0, "tie": 0.0, "skip": np.nan}
_WORDS = {
    **dict.fromkeys(("a", "left", "first", "win", "won"), 1.0),
    **dict.fromkeys(("b", "right", "second", "loss", "lose", "lost"), -1.0),
    **dict.fromkeys(("tie", "tied", "draw", "equal", "same"), 0.0),
}
_SYMBOLS = {">": 1.0, "<": -1.0, "=": 0.0}


def triples(X: Any) -> Table:
    """Return rows of (voter, a, b) as a table with exactly those three columns."""
    table = as_table(X)
    if len(table.columns) != 3:
        raise InputError(
            f"X has {len(table.columns)} columns, but comparisons are rows of (voter, a, b); "
            "pass rankings without y, and wider tables through Profile.from_comparisons"
        )
    names = list(table.columns)
    named = [table.find([name]) for name in ("voter", "a", "b")]
    order = names if None in named else named
    return Table(dict(zip(("voter", "a", "b"), (table.columns[name] for name in order))))


def encode_sides(table: Table, a: Any, b: Any) -> tuple[tuple[Hashable, ...], Array, Array]:
    """Return the alternatives of two columns, and the codes of each column."""
    n = len(table)
    both = table.columns[a] + table.columns[b]
    labels, codes = encode(both, lambda i: table.place(i % n), "alternative")
    for row in np.flatnonzero(codes[:n] == codes[n:])[:1]:
        raise InputError(f"{table.place(int(row))}: {both[row]!r} is compared with itself (a == b)")
    return labels, codes[:n], codes[n:]


def encode_triples(
    table: Table,
) -> tuple[tuple[Hashable, ...], tuple[Hashable, ...], Array, Array, Array]:
    """Return the voters and alternatives of `triples`' table, and its three columns as codes."""
    voters, voter = encode(table.columns["voter"], row_place, "voter")
    alternatives, a, b = encode_sides(table, "a", "b")
    return voters, alternatives, voter, a, b


def read_y(y: Any, n_rows: int) -> tuple[Array, Array]:
    """Return whether a is preferred in each row, and the labels for (b, a) in y's own type."""
    values = np.asarray(y)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values.ravel()
    if values.shape != (n_rows,):
        raise InputError(f"X has {n_rows} rows, but y has shape {values.shape}")
    cells = values.tolist()
    seen = distinct(cells, row_place, "outcome in y")
    if len(seen) > 2 or not set(seen) <= {1, 0, -1} or set(seen) == {0, -1}:
        odd = next((value for value in seen if value not in (1, 0, -1)), seen[-1])
        raise InputError(
            f"row {cells.index(odd)}: y holds {listing(seen)}, but must be 1 where a is preferred "
            "and either 0 or -1 where b is; for ties or other codes use "
            "Profile.from_comparisons(X, y, outcomes={...})"
        )
    dtype = np.asarray(seen).dtype if values.dtype == object else values.dtype
    return values == 1, np.array([-1 if -1 in seen else 0, 1], dtype=dtype)


def orders_of_rows(X: Any, y: Any, weights: Any = None) -> Orders:
    """Store the rows that ``fit(X, y)`` takes."""
    table = triples(X)
    first, _ = read_y(y, len(table))
    voters, labels, voter, a, b = encode_triples(table)
    weight = usual.given_weights(weights, len(table), row_place)
    return orders_of_pairs(labels, voters, voter, a, b, np.where(first, 1, -1), weight)


def _mapped_signs(table: Table, cells: list[Any], outcomes: Mapping[Any, Any]) -> dict[Any, float]:
    meanings: dict[Any, float] = {}
    for value, meaning in outcomes.items():
        if meaning not in (*_SIGNS, 1, 0, -1, None):
            raise InputError(f"outcomes maps {value!r} to {meaning!r}; use 'a', 'b', 'tie', 'skip'")
        meanings[value] = _SIGNS.get(meaning, np.nan if meaning is None else meaning)
    loose = {_loosely(value): sign for value, sign in meanings.items()}
    signs = {}
    for cell in dict.fromkeys(cells):
        sign = meanings.get(cell, loose.get(_loosely(cell))) if not is_missing(cell) else np.nan
        if sign is None and not is_blank(cell):
            raise InputError(
                f"{table.place(cells.index(cell))}: the outcome {cell!r} is not in "
                f"outcomes=, which has {listing(outcomes)}"
            )
        signs[cell] = np.nan if sign is None else sign
    return signs


def _loosely(value: Any) -> Any:
    """Make "1", 1 and 1.0 one outcome, and "Win" and "win" another."""
    number = to_number(value, "," if "," in str(value) else ".")
    return str(value).strip().casefold() if number is None or np.isnan(number) else number


def _usual_signs(cells: list[Any], a: Any, b: Any) -> dict[Any, float] | None:
    """Read outcomes that can mean one thing only, or return None."""
    values = {cell: _loosely(cell) for cell in dict.fromkeys(cells) if not is_blank(cell)}
    numbers = {value for value in values.values() if isinstance(value, float)}
    codes = {1.0: 1.0, -1.0: -1.0} if -1 in numbers else {1.0: 1.0, 0.0: -1.0, 0.5: 0.0}
    words = {**_WORDS, simplified(a): 1.0, simplified(b): -1.0}
    signs = dict.fromkeys(cells, np.nan)
    for cell, value in values.items():
        if isinstance(value, float):
            sign = codes.get(value)
        else:
            sign = _SYMBOLS.get(value, words.get(simplified(value)))
        if sign is None:
            return None
        signs[cell] = sign
    return signs


def _named_winners(cells: list[Any], a: list[Any], b: list[Any]) -> Array | None:
    """Read outcomes that repeat the winner's label, or return None."""
    signs = []
    for cell, left, right in zip(cells, a, b):
        if not is_missing(cell) and cell in (left, right):
            signs.append(1.0 if cell == left else -1.0)
        elif is_blank(cell):
            signs.append(np.nan)
        elif _WORDS.get(simplified(cell)) == 0:
            signs.append(0.0)
        else:
            return None
    return np.array(signs)


def _outcome_signs(table: Table, cells: list[Any], a: Any, b: Any, outcomes: Any) -> Array:
    """Return 1, -1, 0 or NaN (no answer) for each row."""
    distinct([cell for cell in cells if not is_missing(cell)], table.place, "outcome")
    if outcomes is not None:
        signs: dict[Any, float] | None = _mapped_signs(table, cells, outcomes)
        by_label = None
    else:
        signs = _usual_signs(cells, a, b)
        by_label = _named_winners(cells, table.columns[a], table.columns[b])
    by_code = None if signs is None else np.array([signs[cell] for cell in cells])
    readings = [reading for reading in (by_code, by_label) if reading is not None]
    if readings and np.array_equal(readings[0], readings[-1], equal_nan=True):
        return readings[0]
    values = [cell for cell in dict.fromkeys(cells) if not is_blank(cell)]
    if readings:
        odd, cause = values[0], "they could name the winner or the winner's column"
    elif {0.0, -1.0} <= set(map(_loosely, values)):
        odd, cause = next(v for v in values if _loosely(v) == 0), "is 0 a loss or a tie?"
    else:
        labels = {*table.columns[a], *table.columns[b]}
        unknown = [v for v in values if v not in labels and _usual_signs([v], a, b) is None]
        odd, cause = (unknown or values)[0], "it is not clear which means a win for which side"
    raise InputError(
        f"{table.place(cells.index(odd))}: cannot read the outcome {odd!r} among "
        f"{listing(values)}: {cause} (say it with outcomes=, mapping each value to 'a', 'b', "
        "'tie' or 'skip', as in outcomes={1: 'a', -1: 'b', 0: 'tie'})"
    )


def find_sides(table: Table) -> tuple[Hashable, Hashable] | None:
    """Return the two columns of alternatives, if they have usual names."""
    for names in usual.SIDES:
        a, b = (table.find([name]) for name in names)
        if a is not None and b is not None:
            return a, b
    return None


def find_counts(table: Table) -> list[Hashable | None] | None:
    """Return the columns of a's wins, ties and b's wins, if they have usual names."""
    for wins, losses in usual.WIN_COUNTS:
        found = [table.find(names) for names in ([wins], usual.TIE_COUNTS, [losses])]
        if found[0] is not None and found[2] is not None:
            return found
    return None


def _counted(table: Table, counts: Sequence[Any]) -> tuple[Array, Array, Array]:
    """Return the row, sign and weight of each nonzero count."""
    if isinstance(counts, str) or len(counts) not in (2, 3):
        raise InputError(
            "counts= names the columns (wins of a, wins of b) or (wins of a, ties, wins of b); "
            "one column that counts repeats of a row is weight="
        )
    tallies = np.zeros((len(table), 3))
    for slot, name in zip((0, 1, 2) if len(counts) == 3 else (0, 2), counts):
        if name is not None:
            numbers = np.nan_to_num(table.numbers(table.require(name, (), "counts")))
            tallies[:, slot] = usual.check_weights(numbers, table.place)
    row, column = np.nonzero(tallies)
    return row, 1 - column, tallies[row, column]


def _named_positions(table: Table, has_y: bool, voters: str | None) -> Table:
    """Name the columns of plain rows: [voter,] winner, loser or [voter,] a, b[, outcome]."""
    width = len(table.columns)
    names = ["voter"] if width > 2 and voters is None else []
    names += ["a", "b", "outcome"] if has_y or width > len(names) + 2 else ["winner", "loser"]
    if width > len(names) - has_y or width < 2:
        raise InputError(f"rows of {width} values need their columns named, as in a=1, b=2")
    return Table(dict(zip(names, table.columns.values())), table.place)


def orders_of_comparisons(data: Any, y: Any, names: dict[str, Any]) -> Orders:
    """Store a table of comparisons; `names` holds `Profile.from_comparisons`' keywords."""
    table = as_table(data)
    a, b, counts = names["a"], names["b"], names["counts"]
    ordered = names["winner"] is not None or names["loser"] is not None
    if a is None and b is None and not ordered:
        if list(table.columns) == list(range(len(table.columns))):
            table = _named_positions(table, y is not None, names["voters"])
        elif y is not None and len(table.columns) == 3 and find_sides(table) is None:
            table = triples(table)
        ordered = find_sides(table) is None
        a, b = find_sides(table) or (None, None)
    if ordered:
        a = table.require(names["winner"], usual.WINNER, "winner")
        b = table.require(names["loser"], usual.LOSER, "loser")
    else:
        a, b = table.require(a, ["a"], "a"), table.require(b, ["b"], "b")
    labels, first, second = encode_sides(table, a, b)
    weight = usual.weight_column(table, names["weight"])
    row = np.arange(len(table))
    if y is None and names["outcome"] is None and counts is None:
        counts = find_counts(table)
    if counts is not None:
        row, sign, tally = _counted(table, counts)
        weight = weight[row] * tally
    elif ordered and y is None and names["outcome"] is None:
        sign = np.ones(len(table))
    else:
        column = (
            None if y is not None else table.require(names["outcome"], usual.OUTCOME, "outcome")
        )
        cells = table.columns[column] if y is None else as_list(y)
        if len(cells) != len(table):
            raise InputError(f"the table has {len(table)} rows, but y has {len(cells)}")
        sign = _outcome_signs(table, cells, a, b, names["outcomes"])
        row = np.flatnonzero(~np.isnan(sign))
        sign, weight = sign[row], weight[row]
    if not len(row):
        raise InputError("the input is empty: no row has an outcome")
    voters, voter = usual.voter_column(table, names["voter"], names["voters"])
    return orders_of_pairs(labels, voters, voter[row], first[row], second[row], sign, weight)
