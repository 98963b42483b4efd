"""Choice and best-worst tasks, with a row for each option shown."""

from collections.abc import Hashable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array, run_starts
from bamlearn._core.cells import any_number, as_text, simplified, to_number, words_of
from bamlearn._core.labels import listing, quoted
from bamlearn._core.table import Table
from bamlearn._features.labelled import LabelledFeatures
from bamlearn._features.paired import find_paired
from bamlearn._read import names as usual
from bamlearn._read.bystanders import SAMPLE, codes_in, contents_of, filled
from bamlearn._read.features import (
    described_options,
    features_by_label,
    features_of_voters,
    free_columns,
    is_fixed_by,
    may_describe,
)
from bamlearn._read.layouts import Preferences, Proposal, Support
from bamlearn._read.layouts.columns import (
    alternative_column,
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
from bamlearn._read.layouts.rankings import first_repeat
from bamlearn._read.layouts.tasks import Offers, orders_of_tasks
from bamlearn._read.options import Options
from bamlearn._read.questions.grids import are_ranked
from bamlearn._read.spellings import label_codes
from bamlearn.exceptions import InputError

_MARKS = {"best": 1.0, "most": 1.0, "worst": -1.0, "least": -1.0, "x": 1.0, "y": 1.0, "n": 0.0}
_SAYS_CHOSEN = {"choice", "chosen", "chose", "choose", "selected", "picked"}
#: Tasks are looked for up to this many options each, where no column numbers them.
_MOST_OPTIONS = 30
#: Of more columns of 0 and 1 than this, only one that is named as a choice is looked at.
_MOST_MARKED = 12
#: A designed experiment has at most about this many levels of a feature.
_MOST_LEVELS = 12
#: With fewer tasks than this, a column may have one 1 in each by chance.
_TELLING_TASKS = 8


def _mark(cell: Any, decimal: str) -> float | None:
    return _MARKS.get(str(cell).strip().casefold(), to_number(cell, decimal))


def _is_marks(table: Table, column: Hashable) -> bool:
    marks = {_mark(as_text(cell), ".") for cell in filled(table, column)}
    return 1 in marks and all(
        mark is not None and not abs(mark) > 1 and not mark % 1 > 0 for mark in marks
    )


def _has_one_each(task: Array, marks: Array) -> bool:
    """Tell whether each task has one chosen option. The last may be cut short."""
    return bool((np.bincount(task, marks > 0)[np.unique(task[task != task[-1]])] == 1).all())


def _blocks(voter: Array, marks: Array) -> Array | None:
    """Number the tasks, if each voter's rows come in blocks of one size with one choice each."""
    row = np.arange(len(voter))
    in_voter = row - np.maximum.accumulate(np.where(run_starts(voter), row, 0))
    size = round(len(marks) / max((marks > 0).sum(), 1))
    task = np.cumsum(in_voter % max(size, 1) == 0) - 1
    is_even = 2 <= size <= _MOST_OPTIONS and (np.bincount(task)[:-1] == size).all()
    return task if is_even and _has_one_each(task, marks) else None


def _n_tasks(table: Table, column: Hashable) -> int:
    """Count the runs of rows in which a column marks exactly one; 0 if it does not fall so."""
    with suppress(InputError):
        marks = np.nan_to_num(table.numbers(column, _mark))
        others = (
            c for c in table.columns if c != column and contents_of(table, c).holds != "lists"
        )
        runs = [np.cumsum(run_starts(codes_in(table, other))) - 1 for other in others]
        for task in (*runs, _blocks(np.zeros(len(table), dtype=np.int64), marks)):
            if task is not None and 0 < 2 * task[-1] < len(task) and _has_one_each(task, marks):
                return int(task[-1]) + 1
    return 0


def propose(table: Table, options: Options) -> Iterator[Proposal]:
    """Look for a column that marks the chosen rows."""
    labels = alternative_column(table, options)
    chosen = table.optional(options.chosen, (), "chosen")
    chosen = free_column(table, (*usual.CHOSEN, *usual.BEST)) if chosen is None else chosen
    has_options = labels is not None or options.alternative is not None
    if chosen is not None and has_options and not are_ranked(table, [labels, chosen]):
        is_told = options.given() & {"chosen", "alternative"} or options.kind
        if is_told or _is_marks(table, chosen) or _repeats_a_label(table, chosen, labels):
            yield Proposal(Support.CLEAR, {"kind": "choices"})
            return
    marked = [chosen] if options.chosen is not None else free_columns(table)
    marked = [column for column in marked if _is_marks(table, column)]
    named = [column for column in marked if not _SAYS_CHOSEN.isdisjoint(words_of(column))]
    # Many columns of marks are the dummies of a design or the boxes of a form.
    for column in marked if len(marked) <= _MOST_MARKED else named[:1]:
        n_tasks, keywords = _n_tasks(table, column), {"chosen": column}
        # Paired columns put both options in one row, which this layout does not account for.
        is_named = named == [column] and (has_options or len(find_paired(free_columns(table))) < 2)
        if column == chosen and (n_tasks or free_column(table, usual.TASK, "task") is not None):
            yield Proposal(Support.LIKELY, keywords)
        elif n_tasks and (is_named or (simplified(column) in usual.ANSWER and has_options)):
            yield Proposal(Support.LIKELY, keywords, f"{quoted(column)} marks the chosen option")
        elif n_tasks >= _TELLING_TASKS and not _is_periodic(table, column):
            yield Proposal(Support.POSSIBLE, keywords)
    if (
        options.kind
        or options.given() & {"chosen", "worst"}
        or isinstance(options.alternative, list | tuple)
    ):
        yield Proposal(Support.TOLD)


def _is_periodic(table: Table, column: Hashable) -> bool:
    """Tell a mark that comes at even steps, as that of a design does and a choice does not."""
    return len(set(np.diff(np.flatnonzero(table.numbers(column, _mark) > 0)))) == 1


def _repeats_a_label(table: Table, chosen: Hashable, labels: Hashable | None) -> bool:
    """Tell whether every row of a task names the option that was chosen."""
    if labels is None or _is_marks(table, chosen):
        return False
    return set(map(as_text, filled(table, chosen))) <= set(map(as_text, table.columns[labels]))


def _marks(table: Table, column: Hashable, allowed: tuple[int, ...]) -> Array:
    marks = np.nan_to_num(table.numbers(column, _mark))
    for row in np.flatnonzero(~np.isin(marks, allowed))[:1].tolist():
        raise InputError(
            f"{table.place(row)}: {quoted(column)} is {marks[row]:g}; it must be 1 or 0"
        )
    return marks


def _best_and_worst(table: Table, options: Options, labels: Hashable | None) -> Array:
    chosen = required_column(table, options.chosen, (*usual.CHOSEN, *usual.BEST), "chosen")
    worst = optional_column(table, options.worst, usual.WORST, "worst")
    if _repeats_a_label(table, chosen, labels):
        named, shown = (map(as_text, table.columns[column]) for column in (chosen, labels))
        marks = np.array([first == second for first, second in zip(named, shown)], dtype=float)
    else:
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
    return guess_task(table, voter, lambda task: _has_one_each(task, marks))


def _tasks_without_column(
    table: Table, voter: Array, marks: Array, labels: Hashable | None
) -> Array:
    """Find the tasks by the order of the rows. Unless an option recurs, a voter has one task."""
    again = None if labels is None else first_repeat(voter, codes_in(table, labels))
    if again is None and (labels is not None or np.bincount(voter, marks > 0).max() <= 1):
        return voter
    task = _blocks(voter, marks)
    if task is not None:
        size = int((task == 0).sum())
        table.account.note(
            "assumed", f"every {size} rows are one task, since each {size} have one choice"
        )
        return task
    if again is not None:
        cause = "a voter sees an alternative twice, and no column tells the tasks apart"
        raise InputError(
            f"{table.place(again)}: {cause}", remedies=[{"task": c} for c in free_columns(table)]
        )
    return voter


def _on_offer(table: Table) -> Array:
    """Return the rows of the options that could be chosen."""
    column = free_column(table, usual.AVAILABLE)
    if column is None or not _is_marks(table, column):
        return np.arange(len(table))
    table.account.assign(column, "availability")
    absent = table.numbers(column, _mark) == 0
    table.note("dropped", "the option was not on offer", np.flatnonzero(absent))
    return np.flatnonzero(~absent)


def _describing(table: Table, task: Array, marks: Array) -> list[Hashable]:
    """Return the columns that differ between the options of a task, and give nothing away."""
    by_task = np.argsort(task, kind="stable")
    position = np.empty_like(task)
    position[by_task] = np.arange(len(task)) - np.searchsorted(task[by_task], task[by_task])
    found = []
    for column in (c for c in free_columns(table) if may_describe(table, c)):
        codes = codes_in(table, column)
        is_serial = codes.max() + 1 == len(codes) and _counts_rows(table, column)
        copies = is_fixed_by(position, codes) and _counts_rows(table, column, task)
        copies |= is_fixed_by((marks > 0) * 1, codes) and task.max() + 1 >= _TELLING_TASKS
        if not (is_fixed_by(task, codes) or is_serial or copies):
            found.append(column)
    return found


def _counts_rows(table: Table, column: Hashable, task: Array | None = None) -> bool:
    """Tell whether a column goes up by one from row to row, within each `task` if given."""
    numbers = np.array([any_number(cell) for cell in table.columns[column][:SAMPLE]], dtype=float)
    inside = slice(None) if task is None else ~run_starts(task[:SAMPLE])[1:]
    return len(numbers) > 2 and bool((np.diff(numbers)[inside] == 1).all())


def _are_positions(table: Table, column: Hashable, describing: list[Hashable]) -> bool:
    """Tell numbers that only count the options of a task from numbers that name alternatives."""
    labels, codes = label_codes(table.with_own_account(), table.columns[column], "alternative")
    letters = {str(label).upper() for label in labels} == set("ABCDEF"[: len(labels)])
    numbers = {to_number(label) for label in labels} <= set(range(len(labels) + 1))
    if not numbers and not (letters and simplified(column).startswith("alt")):
        return False
    values = {c: codes_in(table, c) for c in describing}
    levels = [int(own.max()) + 1 for own in values.values() if not is_fixed_by(codes + 1, own)]
    if not levels:
        return False
    # An experiment deals a few levels out to all positions. Measured values belong to their row.
    is_id = words_of(column)[-1:] == ["id"]
    most = min(_MOST_LEVELS, len(table) // 2) if is_id else _MOST_LEVELS
    if 2 * sum(n <= most for n in levels) > len(levels):
        reason = (
            f"{quoted(column)} is only the position in a task, "
            f"and {listing(describing, 4)} describe the options"
        )
        table.account.note(
            "assumed",
            reason,
            settled_by=[{"alternative": describing}],
            otherwise=[{"alternative": column}],
        )
        return True
    remedies: list[dict[str, Any]] = [{"alternative": column}, {"alternative": describing}]
    if not is_id:
        raise InputError(
            f"{quoted(column)} may name the alternative, or only its position in the task",
            remedies=remedies,
        )
    table.account.note(
        "assumed",
        f"{quoted(column)} names the alternative",
        settled_by=remedies[:1],
        otherwise=remedies[1:],
    )
    return False


def _is_attribute(table: Table, column: Hashable, task: Array) -> bool:
    """Tell a column such as "brand", which two options of a task may share, from their names."""
    is_plain = free_column(table, usual.ALTERNATIVE, "alternative") == column
    return not is_plain and first_repeat(task, codes_in(table, column)) is not None


def _label_and_features(
    table: Table, options: Options, column: Hashable | None, task: Array, marks: Array
) -> tuple[Hashable | None, list[Hashable]]:
    """Return the column that names the alternatives, if one does, and those that describe them."""
    roles = table.account.roles
    if isinstance(options.alternative, list | tuple):
        return None, [table.require(name, (), "alternative") for name in options.alternative]
    describing = _describing(table, task, marks)
    if column is None:
        if not describing:
            among = listing(table.columns, 20)
            raise InputError(f"no column names or describes the options among {among}")
        if describing != [free_column(table, usual.MORE_ALTERNATIVES)]:
            return None, describing
        roles[describing[0]] = "alternative"
        return describing[0], []
    if options.alternative is None and _are_positions(table, column, describing):
        roles[column] = "position"
        return None, describing
    if options.alternative is None and describing and _is_attribute(table, column, task):
        del roles[column]
        return None, [c for c in table.columns if c == column or c in describing]
    return column, describing


def read(table: Table, options: Options) -> Preferences:
    """Store "each chosen option beats each other option of its task"."""
    if (column := alternative_column(table, options)) is not None:
        table.account.assign(column, "alternative")
    marks, rows = _best_and_worst(table, options, column), _on_offer(table)
    options = with_assumed_voter(table, options, lambda case: _has_one_each(case, marks))
    voters, voter, task = voters_and_tasks(
        table, options, lambda voter: _task_column(table, options, voter, marks)
    )
    if options.task is None and "task" not in table.account.roles.values():
        task = within(voter, _tasks_without_column(table, voter, marks, column))
        if options.voters == "each":
            voters, voter = tuple(range(task.max() + 1)), task
    # A column called "weight" that differs within a task describes the options.
    one_weight_in = task if options.weight is None else None
    weight = weights_of(table, options, np.arange(len(table)), one_weight_in)
    column, describing = _label_and_features(table, options, column, task, marks)
    features = {str(name): [name] for name in describing}
    items: LabelledFeatures | None
    if column is None:
        items, item = described_options(table, features, rows)
        labels, varying = items.labels, {}
    else:
        labels, codes = label_codes(table, table.columns[column], "alternative")
        refuse_missing(table, codes, rows, "alternative")
        item, offered = codes[rows], np.full(len(table), -1)
        offered[rows] = item
        items, by_row = features_by_label(table, features, labels, offered)
        varying = {name: values[rows] for name, values in by_row.items()}
    offers = Offers(labels, rows, task[rows], item, marks[rows], varying)
    orders = orders_of_tasks(table, offers, voters, voter, weight)
    return Preferences(orders, items, features_of_voters(table, voters, voter, labels))
