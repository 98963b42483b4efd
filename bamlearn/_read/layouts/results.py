"""The result of each comparison: from an outcome, from counts of wins, or from scores."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.cells import any_number, to_number, words_of
from bamlearn._core.labels import listing, quoted
from bamlearn._core.table import Table
from bamlearn._read import names as usual
from bamlearn._read.bystanders import filled
from bamlearn._read.layouts.columns import (
    check_weights,
    claim_named,
    free_column,
    has_voters,
    required_column,
)
from bamlearn._read.layouts.outcomes import Sides, is_tie, outcome_signs, result_sign, says_b_wins
from bamlearn._read.layouts.sides import (
    Pair,
    find_counts,
    find_scores,
    outcome_columns,
)
from bamlearn._read.layouts.verdicts import (
    are_annotators,
)
from bamlearn._read.options import Options
from bamlearn.exceptions import InputError, _Parameter

BY_SCORES = "match scores"


def _counted(table: Table, counts: Any, rows: Array) -> tuple[Array, Array, Array]:
    """Return the position in `rows`, the sign and the size of each count that is not 0."""
    if isinstance(counts, str) or len(counts) not in (2, 3):
        raise InputError(
            *(
                _Parameter("counts"),
                " names the columns (wins of a, wins of b) or (wins of a, ties, ",
            ),
            "wins of b); one column that counts repeats of a row is its weight",
        )
    tallies = np.zeros((len(table), 3))
    for slot, name in zip((0, 1, 2) if len(counts) == 3 else (0, 2), counts):
        if name is not None:
            numbers = table.numbers(required_column(table, None, [name], "counts"))
            tallies[:, slot] = check_weights(np.nan_to_num(numbers), table.place, "count")
    table.note("dropped", "no side has a win or a tie", rows[~tallies[rows].any(axis=1)])
    position, column = np.nonzero(tallies[rows])
    return position, 1 - column, tallies[rows[position], column]


def _score_signs(table: Table, names: Sequence[Hashable], rows: Array) -> Array:
    """Return the sign of a's score less b's, or NaN for a match that was not played."""
    columns = [required_column(table, None, [name], "scores") for name in names]
    if len(columns) == 2:
        return np.sign(table.numbers(columns[0], _played) - table.numbers(columns[1], _played))[
            rows
        ]
    if len(columns) != 1:
        raise InputError(_Parameter("scores"), " names two columns, or one of results such as 2-1")
    signs = [result_sign(table.columns[columns[0]][row]) for row in rows.tolist()]
    if None in signs:
        row = int(rows[signs.index(None)])
        cell = quoted(table.columns[columns[0]][row])
        raise InputError(f"{table.place(row)}: {cell} is not a result such as 2-1")
    return np.array(signs)


def _played(cell: Any, decimal: str) -> float | None:
    """Read a score; words such as "postponed" are no score."""
    return np.nan if str(cell).replace(" ", "").isalpha() else to_number(cell, decimal)


def _is_truths(table: Table, column: Hashable) -> bool:
    return set(map(any_number, filled(table, column))) <= {0, 1}


def _ordered_signs(table: Table, rows: Array) -> Array:
    """The winner wins, unless a column beside it flags a tie."""
    column = free_column(table, ("tie", "draw", "is_tie", "is_draw", "tied"))
    if column is None or not _is_truths(table, column):
        return np.ones(len(rows))
    table.account.assign(column, "tie")
    return 1.0 - (table.numbers(column)[rows] == 1)


def with_outcome(table: Table, options: Options, sides: Pair) -> Options:
    """Name the column or columns of outcomes, where no usual name does."""
    evident, possible = outcome_columns(table, sides)
    by_side = {"".join(words_of(column)[-1:]): column for column in evident + possible}
    wins = [by_side.get(mark) for mark in usual.side_marks(*sides) or ()]
    # There may be a column of true and false for each side.
    if wins and None not in wins and all(_is_truths(table, column) for column in wins):
        tie = next((column for word, column in by_side.items() if is_tie(word)), None)
        options = replace(options, counts=[wins[0], tie, wins[1]])
        claim_named(table, options)
        return options
    if are_annotators(table, evident or possible):
        table.account.roles |= dict.fromkeys(evident or possible, "outcome")
        return replace(options, outcome=evident or possible)
    if len(evident) != 1:
        several: list[dict[str, Any]] = [{"outcome": evident or possible}] * (
            len(evident or possible) > 1 and not has_voters(table, options)
        )
        remedies: list[dict[str, Any]] = [{"outcome": column} for column in evident + possible]
        remedies = several + remedies if evident else remedies + several
        ordered = [{"winner": sides[0], "loser": sides[1]}] * (not remedies)
        cause = f"no column says which of {listing(sides)} won, among {listing(table.columns, 20)}"
        raise InputError(cause, remedies=remedies + ordered)
    table.account.assign(evident[0], "outcome")
    table.account.note(
        "assumed", f"{listing(evident)} is the outcome", settled_by=[{"outcome": evident[0]}]
    )
    return replace(options, outcome=evident[0])


def _outcomes(table: Table, column: Hashable, options: Options, sides: Sides, rows: Array) -> Array:
    signs = outcome_signs(table, table.columns[column], sides, rows, options.outcomes)
    is_coded = options.outcomes is None and any(any_number(c) == 1 for c in filled(table, column))
    return -signs if is_coded and says_b_wins(column, sides) else signs


def _signs(table: Table, options: Options, sides: Sides, rows: Array) -> Array:
    """Read the outcome, or else the scores."""
    if table.y is not None:
        return outcome_signs(table, table.y, sides, rows, options.outcomes)
    scores: Sequence[Hashable] | None = options.named_columns("scores")
    if not scores and not options.given() & {"outcome", "outcomes"}:
        scores = find_scores(table, sides.a, sides.b)
    if options.scores is None and (not scores or free_column(table, usual.OUTCOME) is not None):
        column = required_column(table, options.outcome, usual.OUTCOME, "outcome")
        try:
            return _outcomes(table, column, options, sides, rows)
        except InputError:
            if not scores:
                raise
        del table.account.roles[column]
    table.account.layout = BY_SCORES
    return _score_signs(table, scores or (), rows) * (-1 if options.best == "low" else 1)


def results_of(
    table: Table, options: Options, sides: Sides, rows: Array, ordered: bool
) -> tuple[Array, Array, Array]:
    """Return the rows that have a result, one for each count, with its sign and its number."""
    told = table.y is not None or bool(options.given() & {"outcome", "scores"})
    counts = options.counts if options.counts is not None or told else find_counts(table)
    if counts is not None:
        kept, sign, tally = _counted(table, counts, rows)
        return rows[kept], sign, tally
    sign = (
        _ordered_signs(table, rows) if ordered and not told else _signs(table, options, sides, rows)
    )
    asked = options.outcomes is not None
    table.note("dropped", "there is no outcome", rows[np.isnan(sign)], asked=asked)
    kept = np.flatnonzero(~np.isnan(sign))
    return rows[kept], sign[kept], np.ones(len(kept))
