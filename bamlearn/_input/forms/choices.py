"""Choices: a row for each option shown in a task, marked chosen or not."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array, offsets_of, ranges
from bamlearn._core.limits import MAX_PAIRS, check_size
from bamlearn._input.forms import columns as usual
from bamlearn._input.labels import encode
from bamlearn._input.orders import Orders, orders_of_pairs
from bamlearn._input.table import Table, as_table, to_number
from bamlearn.exceptions import InputError, InputWarning


def _options(table: Table, given: Any, known: list[Any]) -> tuple[tuple[Hashable, ...], Array]:
    """Label each option by one column, or by the tuple of several."""
    if isinstance(given, list | tuple):
        features = [table.columns[table.require(name, (), "alternative")] for name in given]
        for feature in features:
            encode(feature, table.place, "feature")
        return encode(list(zip(*features)), table.place, "alternative")
    column = table.require(given, usual.ALTERNATIVE, "alternative")
    labels, codes = encode(table.columns[column], table.place, "alternative")
    if given is None and {to_number(label) for label in labels} <= set(range(len(labels) + 1)):
        for name, cells in table.columns.items():
            if name not in known and len(set(zip(codes.tolist(), cells))) > len(labels):
                raise InputError(
                    f"column {column!r} may be a position in the task, since {name!r} differs "
                    f"between rows of one {column}: say alternative={column!r} if it names the "
                    "alternative, or list the columns that describe it as alternative=[...]"
                )
    return labels, codes


def orders_of_choices(data: Any, names: dict[str, Any]) -> Orders:
    """Store "each chosen option beats each other option of its task"."""
    table = as_table(data)
    chosen_column = table.require(names["chosen"], usual.CHOSEN, "chosen")
    task_column = table.optional(names["task"], usual.TASK, "task")
    voter_column = table.optional(names["voter"], usual.VOTER, "voter")
    known = [chosen_column, task_column, voter_column, table.find(usual.WEIGHT)]
    labels, item = _options(table, names["alternative"], known)
    marks = np.nan_to_num(table.numbers(chosen_column))
    for row in np.flatnonzero((marks != 0) & (marks != 1))[:1]:
        raise InputError(f"{table.place(int(row))}: chosen is {marks[row]:g}; it must be 1 or 0")
    tasks = [0] * len(table) if task_column is None else table.columns[task_column]
    voters, voter = usual.voter_column(table, names["voter"], names["voters"], tasks)
    task_labels, task = encode(tasks, table.place, "task")
    task = np.unique(voter * len(task_labels) + task, return_inverse=True)[1]
    if task_column is None and len(set(zip(task.tolist(), item.tolist()))) < len(table):
        raise InputError("a voter sees an alternative twice; name the column of tasks with task=")
    for row in np.flatnonzero(np.bincount(task)[task] == 1)[:1]:
        message = f"{table.place(int(row))} is the only option of its task, so it says nothing"
        warnings.warn(message, InputWarning, stacklevel=3)
    picked, passed = np.flatnonzero(marks == 1), np.flatnonzero(marks == 0)
    passed = passed[np.argsort(task[passed], kind="stable")]
    starts = offsets_of(np.bincount(task[passed], minlength=task.max() + 1))
    check_size(int(np.diff(starts)[task[picked]].sum()), MAX_PAIRS, "pairwise comparisons")
    i, j = ranges(starts[task[picked]], starts[task[picked] + 1])
    differ = item[picked[i]] != item[passed[j]]
    a, b = picked[i[differ]], passed[j[differ]]
    if not len(a):
        raise InputError("the input is empty: no task has both a chosen and another option")
    weight = usual.weight_column(table, names["weight"])[a]
    return orders_of_pairs(labels, voters, voter[a], item[a], item[b], np.ones(len(a)), weight)
