"""Ranks and ratings in a long table: a row for each voter and alternative."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.cells import as_text, is_no_answer, simplified, to_grade, to_place
from bamlearn._core.labels import factorized, listing, quoted
from bamlearn._core.orders import Orders
from bamlearn._core.table import Table
from bamlearn._read import names as usual
from bamlearn._read.layouts.ballots import cleaned, is_ballot_mark
from bamlearn._read.layouts.columns import (
    free_column,
    guess_task,
    optional_column,
    refuse_missing,
    required_column,
    voters_and_tasks,
    weights_of,
    with_assumed_voter,
    within,
)
from bamlearn._read.layouts.entries import Entries
from bamlearn._read.layouts.rankings import first_repeat
from bamlearn._read.options import Options
from bamlearn._read.spellings import Labels, label_codes
from bamlearn.exceptions import InputError, _Option


def grades(table: Table, column: Hashable, options: Options, *advice: Any) -> Array:
    """Read a column of ranks or ratings, with NaN for blanks and for the words of `unranked`."""
    words = {as_text(mark).casefold() for mark in options.unranked or ()}

    def read(cell: object, decimal: str) -> float | None:
        grade = to_grade(cell, decimal)
        return np.nan if grade is None and as_text(cell).casefold() in words else grade

    try:
        return table.numbers(column, read)
    except InputError as error:
        if not str(error).endswith("is not a number"):
            raise
        hint = "; if it stands for not ranked, name it with ", _Option("unranked"), *advice
        raise InputError(*error._parts, *hint) from None


def note_words(table: Table, columns: Sequence[Hashable]) -> None:
    """Record the cells of ranks or ratings that give no answer in words, or several places."""
    texts = {cell for c in columns for cell in set(table.columns[c]) if isinstance(cell, str)}
    skips = set(filter(is_no_answer, texts))
    several = {text for text in texts if set(text) & set(";,") and to_place(text)}
    for cells, says in ((skips, "is no answer"), (several, "counts at its first place")):
        if cells:
            rows = [row for c in columns for row, x in enumerate(table.columns[c]) if x in cells]
            table.note("dropped", f"{listing(sorted(cells), 4)} {says}", rows, unit="cell")


def ranked_cells(
    table: Table, values: Array, rows: Array, kind: str, options: Options, from_zero: bool
) -> Array:
    """Mark the numbers that are ranks or ratings. With `from_zero`, 0 may be the first place."""
    default = [0] if kind == "ranks" and options.unranked is None else []
    marks = [*options.unranked_numbers(), *default]
    unranked = np.isin(values, marks)
    doubtful = from_zero and 0 in marks and kind == "ranks"
    table.note(
        "dropped",
        f"{listing(marks)} stands for not ranked",
        rows[unranked],
        *(("if 0 is the first place, give ", _Option("unranked", None)) if 0 in marks else ()),
        unit="cell",
        asked=not default and not doubtful,
    )
    kept = ~np.isnan(values) & ~unranked
    for i in np.flatnonzero(kept & (values < 0))[: int(kind == "ranks")].tolist():
        value = int(values[i]) if values[i] % 1 == 0 else float(values[i])
        raise InputError(
            f"{table.place(int(rows[i]))}: the rank {value} is negative; if it stands for not ",
            *("ranked, give ", _Option("unranked", [value, *marks])),
        )
    if not kept.any():
        raise InputError(f"the input is empty: the table has no {kind[:-1]}")
    return kept


def graded_entries(
    labels: Labels, order: Array, item: Array, values: Array, kind: str, options: Options
) -> Entries:
    """Return the entries that ranks or ratings give. Ratings are kept, with higher better."""
    best = options.best or ("low" if kind == "ranks" else "high")
    level = values if best == "low" else -values
    return Entries(labels, order, item, level, -level + 0.0 if kind == "ratings" else None)


def _restarts(group: Array, values: Array) -> bool:
    """Tell whether each group has the best rank of all exactly once, as a ranking would."""
    return bool((np.bincount(group, values == np.nanmin(values)) == 1).all())


def _task_column(
    table: Table, options: Options, kind: str, voter: Array, item: Array, values: Array
) -> Hashable | None:
    """Return the column of the tasks within which alone the numbers can be compared."""
    if options.task is not None:
        return optional_column(table, options.task, (), "task")
    repeated = first_repeat(voter, item) is not None
    column = free_column(table, usual.TASK)
    if column is None:
        if kind == "ratings" or np.isnan(values).all() or _restarts(voter, values):
            return None
        return guess_task(
            table, voter, lambda task: _restarts(task, values) and first_repeat(task, item) is None
        )
    task = within(voter, label_codes(table, table.columns[column], "task")[1])
    one_each = 2 * (np.bincount(task) == 1).sum() > len(task)
    runs_on = kind == "ranks" and not np.isnan(values).all() and _restarts(voter, values)
    if (one_each or runs_on) and not repeated:
        return None  # A trial for each rating, or one ranking that is shown in parts.
    table.account.assign(column, "task")
    if kind == "ratings" and not repeated and task.max() > voter.max():
        reason = f"ratings are compared only within each {quoted(column)}"
        table.account.note("assumed", reason, "to compare all, give ", _Option("task", False))
    return column


def _refuse_repeat(table: Table, entries: Entries, who: Hashable, row: int, kind: str) -> None:
    """Raise for a second number, naming a column that would tell the two apart."""
    advice: tuple = "if a column tells the tasks apart, name it with ", _Option("task")
    for column in (column for column in table.columns if column not in table.account.roles):
        task = within(entries.order, factorized(map(str, table.columns[column]))[1])
        if first_repeat(task, entries.item) is None and 2 * (task.max() + 1) <= len(task):
            advice = f"if {quoted(column)} tells the tasks apart, give ", _Option("task", column)
            break
    raise InputError(
        f"{table.place(row)}: the voter {quoted(who)} has a second {kind[:-1]} for "
        f"{quoted(entries.labels[entries.item[row]])}; ",
        *advice,
    )


def _alternatives(table: Table, column: Hashable) -> tuple[Table, Labels, Array]:
    """Return the rows that name an alternative, the alternatives, and each row's."""
    labels, item = label_codes(table, table.columns[column], "alternative")
    if not labels:
        refuse_missing(table, item, np.arange(len(table)), "alternative")
    if (item >= 0).all():
        return table, labels, item
    table.note("dropped", "the alternative is missing", np.flatnonzero(item < 0))
    return table.take(np.flatnonzero(item >= 0).tolist()), labels, item[item >= 0]


def _ranked_rows(table: Table, options: Options, kind: str, order: Array, values: Array) -> Array:
    from_zero = kind == "ranks" and bool((np.bincount(order, values == 0) == 1).all())
    # In a long table an unranked alternative has no row, so that this 0 is hardly a blank.
    if from_zero and options.unranked is None and (values == 1).any():
        advice = _Option("unranked", None), " settles it; if 0 stands for not ranked, give "
        table.account.note("assumed", "the ranks count from 0", *advice, _Option("unranked", 0))
        options = replace(options, unranked=())
    table.note("dropped", f"there is no {kind[:-1]}", np.flatnonzero(np.isnan(values)))
    rows = np.arange(len(table))
    return rows[ranked_cells(table, values, rows, kind, options, from_zero)]


def orders_of_scores(table: Table, options: Options, kind: str) -> Orders:
    """Store a long table of "ranks" or "ratings", as `kind` says."""
    table.account.layout = f"{kind}, a row for each voter and alternative"
    names = (*usual.ALTERNATIVE, *usual.MORE_ALTERNATIVES)
    column = required_column(table, options.alternative, names, "alternative")
    word, known = ("rank", usual.RANK) if kind == "ranks" else ("rating", usual.RATING)
    numbers = required_column(table, getattr(options, word), known, word)
    table, labels, item = _alternatives(table, column)
    rows, values = np.arange(len(table)), grades(table, numbers, options)
    options = with_assumed_voter(table, options)
    voters, voter, order = voters_and_tasks(
        table, options, lambda voter: _task_column(table, options, kind, voter, item, values)
    )
    entries = graded_entries(labels, order, item, values, kind, options)
    is_election = simplified(column).startswith("candidate") or any(map(is_ballot_mark, labels))
    is_election &= kind == "ranks"
    if not is_election and (row := first_repeat(order, item)) is not None:
        _refuse_repeat(table, entries, voters[voter[row]], row, kind)
    kept = _ranked_rows(table, options, kind, order, values)
    entries = entries.take(kept)
    if is_election:
        # Numbers in `unranked` are ranks, and leave the usual words for a skipped rank in force.
        marks = None if options.unranked_numbers() else options.unranked
        entries = cleaned(table, entries, marks, kept)
    owner, weight = np.zeros(order.max() + 1, dtype=np.int64), np.ones(order.max() + 1)
    owner[order], weight[order] = voter, weights_of(table, options, rows, order)
    return entries.orders(voters, owner, weight)
