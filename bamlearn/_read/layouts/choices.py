"""Choice and best-worst tasks, with a row for each option shown."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array, offsets_of, ranges
from bamlearn._core.cells import simplified, to_number
from bamlearn._core.labels import encode, quoted
from bamlearn._core.limits import MAX_PAIRS, check_size
from bamlearn._core.orders import Context, Orders, orders_of_pairs
from bamlearn._core.table import Table
from bamlearn._read import names as usual
from bamlearn._read.bystanders import contents_of
from bamlearn._read.layouts.columns import (
    guess_task,
    optional_column,
    refuse_missing,
    required_column,
    voters_and_tasks,
    weights_of,
    with_assumed_voter,
)
from bamlearn._read.layouts.rankings import first_repeat
from bamlearn._read.options import Options
from bamlearn._read.spellings import Labels, label_codes
from bamlearn.exceptions import InputError, _Option

_MARKS = {"best": 1.0, "most": 1.0, "worst": -1.0, "least": -1.0, "x": 1.0, "y": 1.0, "n": 0.0}


@dataclass(frozen=True)
class Shown:
    """An entry for each option shown: its row and task, and 1 if it is best, -1 if worst, or 0."""

    row: Array
    task: Array
    item: Array
    mark: Array


def _across(task: Array, above: Array, below: Array) -> tuple[Array, Array]:
    """Pair each entry marked in `above` with each entry of its task marked in `below`."""
    upper, lower = np.flatnonzero(above), np.flatnonzero(below)
    lower = lower[np.argsort(task[lower], kind="stable")]
    starts = offsets_of(np.bincount(task[lower], minlength=task.max() + 1))
    check_size(int(np.diff(starts)[task[upper]].sum()), MAX_PAIRS, "pairwise comparisons")
    i, j = ranges(starts[task[upper]], starts[task[upper] + 1])
    return upper[i], lower[j]


def pairs_of_tasks(table: Table, shown: Shown) -> tuple[Array, Array]:
    """Return the entries of each pair: the best beats all others, and all others the worst."""
    best, worst = (
        _across(shown.task, shown.mark > 0, shown.mark <= 0),
        _across(shown.task, shown.mark == 0, shown.mark < 0),
    )
    a, b = np.append(best[0], worst[0]), np.append(best[1], worst[1])
    sizes = np.bincount(shown.task)[shown.task]
    if len(alone := shown.row[sizes == 1]):
        first = table.place(int(alone[0])).removeprefix(f"{table.account.source}, ")
        table.note("dropped", f"{first} is the only option of its task, so it says nothing", alone)
    silent = ~np.isin(shown.task, shown.task[a]) & (sizes > 1)
    table.note("dropped", "no option of the task, or each, is chosen", np.unique(shown.row[silent]))
    same = shown.item[a] == shown.item[b]
    reason = "an alternative is shown twice in one task"
    table.note("dropped", reason, shown.row[b[same]], unit="comparison")
    if same.all():
        raise InputError("the input is empty: no task has both a chosen and another option")
    return a[~same], b[~same]


def feature_labels(table: Table, features: list[list[Any]]) -> tuple[Labels, Array]:
    """Label each option by the tuple of its features; whole columns may follow each other."""
    named = []
    for cells in features:
        labels, codes = label_codes(table, cells, "feature")
        for i in np.flatnonzero(codes < 0)[:1].tolist():
            raise InputError(f"{table.place(i % len(table))}: the feature is missing")
        named.append(map(labels.__getitem__, codes.tolist()))
    return encode(list(zip(*named)), table.place, "alternative")


def _refuse_positions(table: Table, column: Hashable, labels: Labels, codes: Array) -> None:
    """Raise if options are numbered within their tasks, and other columns describe them."""
    letters = {str(label).upper() for label in labels} == set("ABCDEF"[: len(labels)])
    numbers = {to_number(label) for label in labels} <= set(range(len(labels) + 1))
    if not numbers and not (letters and simplified(column).startswith("alt")):
        return
    free = [name for name in table.columns if name not in table.account.roles]
    varying = [
        name
        for name in free
        if simplified(name) not in usual.WEIGHT
        and len(set(zip(codes.tolist(), map(str, table.columns[name])))) > len(labels)
    ]
    if features := [name for name in varying if not contents_of(table, name).sure]:
        raise InputError(
            f"column {column!r} may be a position in the task, since {features[0]!r} differs "
            f"between rows of one {column}: say ",
            *(_Option("alternative", column), " if it names the alternative, or list the "),
            *("columns that describe it, as in ", _Option("alternative", features)),
        )


def _mark(cell: Any, decimal: str) -> float | None:
    return _MARKS.get(str(cell).strip().casefold(), to_number(cell, decimal))


def _marks(table: Table, column: Hashable, allowed: tuple[int, ...]) -> Array:
    marks = np.nan_to_num(table.numbers(column, _mark))
    for row in np.flatnonzero(~np.isin(marks, allowed))[:1].tolist():
        raise InputError(
            f"{table.place(row)}: {quoted(column)} is {marks[row]:g}; it must be 1 or 0"
        )
    return marks


def _best_and_worst(table: Table, options: Options) -> Array:
    chosen = required_column(table, options.chosen, (*usual.CHOSEN, *usual.BEST), "chosen")
    worst = optional_column(table, options.worst, usual.WORST, "worst")
    marks = _marks(table, chosen, (0, 1, -1) if worst is None else (0, 1))
    if worst is not None:
        last = _marks(table, worst, (0, 1))
        reason = "one option is both best and worst"
        table.note("dropped", reason, np.flatnonzero(marks * last), unit="answer")
        marks -= last
    is_best_worst = worst is not None or {-1, 0} <= set(np.unique(marks))
    table.account.layout = "best-worst tasks" if is_best_worst else "choice tasks"
    return marks


def _task_column(table: Table, options: Options, voter: Array, marks: Array) -> Hashable | None:
    column = optional_column(table, options.task, usual.TASK, "task")
    if column is not None or options.task is False or np.bincount(voter, marks > 0).max() <= 1:
        return column
    return guess_task(table, voter, lambda task: bool((np.bincount(task, marks > 0) == 1).all()))


def orders_of_choices(table: Table, options: Options) -> Orders:
    """Store "each chosen option beats each other option of its task"."""
    rows = np.arange(len(table))
    marks = _best_and_worst(table, options)
    if isinstance(options.alternative, list | tuple):
        columns = [table.require(name, (), "alternative") for name in options.alternative]
        labels, item = feature_labels(table, [table.columns[column] for column in columns])
    else:
        names = (*usual.ALTERNATIVE, *usual.MORE_ALTERNATIVES)
        column = required_column(table, options.alternative, names, "alternative")
        labels, item = label_codes(table, table.columns[column], "alternative")
        refuse_missing(table, item, rows, "alternative")
    options = with_assumed_voter(table, options)
    voters, voter, task = voters_and_tasks(
        table, options, lambda voter: _task_column(table, options, voter, marks)
    )
    if options.alternative is None:
        _refuse_positions(table, column, labels, item)
    has_tasks = options.task is not None or "task" in table.account.roles.values()
    if not has_tasks and (again := first_repeat(task, item)) is not None:
        raise InputError(
            f"{table.place(again)}: a voter sees an alternative twice; name the column of tasks ",
            *("with ", _Option("task")),
        )
    a, b = pairs_of_tasks(table, Shown(rows, task, item, marks))
    # A column called "weight" that differs within a task describes the options.
    weight = weights_of(table, options, rows, task if options.weight is None else None)[a]
    context = Context(choice=np.unique(task[a], return_inverse=True)[1])
    sign = np.ones(len(a))
    return orders_of_pairs(labels, voters, voter[a], item[a], item[b], sign, weight, context)
