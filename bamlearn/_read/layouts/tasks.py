"""From choice tasks to pairs: the best beats all others, and all others the worst."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bamlearn._core.arrays import Array, offsets_of, ranges
from bamlearn._core.limits import MAX_PAIRS, check_size
from bamlearn._core.orders import Context, Orders, orders_of_pairs
from bamlearn._core.table import Table
from bamlearn._read.spellings import Labels
from bamlearn.exceptions import InputError


@dataclass(frozen=True)
class Offers:
    """An entry for each option shown: its row and task, and 1 if it is best, -1 if worst, or 0.

    `columns` has the features that its label does not fix.
    """

    labels: Labels
    row: Array
    task: Array
    item: Array
    mark: Array
    columns: Mapping[str, Array]


def _across(task: Array, above: Array, below: Array) -> tuple[Array, Array]:
    """Pair each entry marked in `above` with each entry of its task marked in `below`."""
    upper, lower = np.flatnonzero(above), np.flatnonzero(below)
    lower = lower[np.argsort(task[lower], kind="stable")]
    starts = offsets_of(np.bincount(task[lower], minlength=task.max() + 1))
    check_size(int(np.diff(starts)[task[upper]].sum()), MAX_PAIRS, "pairwise comparisons")
    i, j = ranges(starts[task[upper]], starts[task[upper] + 1])
    return upper[i], lower[j]


def _pairs(table: Table, shown: Offers) -> tuple[Array, Array]:
    """Return the entries of each pair, the preferred one first."""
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


def orders_of_tasks(
    table: Table, shown: Offers, voters: Labels, voter: Array, weight: Array
) -> Orders:
    """Store the tasks, given the voter and the weight of each row of the table."""
    a, b = _pairs(table, shown)
    columns = {name: values[np.append(a, b)] for name, values in shown.columns.items()}
    context = Context(choice=np.unique(shown.task[a], return_inverse=True)[1], columns=columns)
    rows, sides = shown.row[a], (shown.item[a], shown.item[b])
    return orders_of_pairs(
        shown.labels, voters, voter[rows], *sides, np.ones(len(a)), weight[rows], context
    )
