"""The columns that all forms of table share: the voter, the task and the weight."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array, run_starts
from bamlearn._core.cells import any_number, simplified, words_of
from bamlearn._core.labels import Place, quoted
from bamlearn._core.table import Table, as_list
from bamlearn._read import names as usual
from bamlearn._read.bystanders import START_ROWS, codes_in, contents_of
from bamlearn._read.options import TAKES, Options
from bamlearn._read.spellings import Labels, label_codes, only_used
from bamlearn.exceptions import InputError

_SAYS_WHO = {"session", "visitor", "account", "by", "who", "uid", "pid", "author", "ip", "member"}
_SAYS_WHO |= {name for name in usual.VOTER if "_" not in name}


def free_column(table: Table, names: Iterable[Any], role: str = "") -> Hashable | None:
    """Return the first column with one of `names` that has no role yet, other than `role`."""
    found = (table.find([name]) for name in names)
    taken = table.account.roles
    return next((c for c in found if c is not None and taken.get(c, role) == role), None)


def optional_column(table: Table, given: Any, names: Iterable[Any], role: str) -> Hashable | None:
    """Return the column that the user named, or a free one with a usual name, in its role."""
    if given is not None:
        return None if given is False else table.require(given, (), role)
    column = free_column(table, names, role)
    if column is not None:
        table.account.assign(column, role)
    return column


def required_column(table: Table, given: Any, names: Iterable[Any], role: str) -> Hashable:
    """Like `optional_column`, but the table must have it."""
    column = optional_column(table, given, names, role)
    return table.require(None, (), role) if column is None else column


def claim_named(table: Table, options: Options) -> None:
    """Give the columns that the user named their roles, before any is given one for its name."""
    for name in TAKES:
        for given in options.named_columns(name):
            column = table.require(given, (), name)
            # One column may stand for both when each task is a voter's only one.
            if name != "task" or table.account.roles.get(column) != "voter":
                table.account.assign(column, "preferences" if name == "columns" else name)


def alternative_column(table: Table, options: Options) -> Hashable | None:
    """Return the one column that names the alternatives of a long table, if there is one."""
    if options.alternative is not None:
        is_list = isinstance(options.alternative, list | tuple)
        return None if is_list else table.require(options.alternative, (), "alternative")
    column = free_column(table, usual.ALTERNATIVE, "alternative")
    if column is not None:
        return column
    for name in usual.MORE_ALTERNATIVES:
        column = free_column(table, [name], "alternative")
        if column is not None and simplified(column) != "comment":
            is_text = contents_of(table, column).holds == "text"
            if is_text or simplified(column).endswith("id"):
                return column
    return None


def unranked_numbers(options: Options) -> list[float]:
    """Return the numbers among what stands for "not ranked"."""
    numbers = map(any_number, options.unranked or ())
    return [int(x) if x % 1 == 0 else x for x in numbers if x is not None and x == x]


def _voter_remedies(table: Table) -> list[dict[str, Any]]:
    """Name the columns that may hold the voter: IDs of people, or in a long table any blocks."""
    start = table.head(START_ROWS)
    is_long = not {"rank", "rating", "chosen", "counts"}.isdisjoint(table.account.roles.values())
    ids, blocks = [], []
    for column in (c for c in table.columns if table.account.roles.get(c) in (None, "task")):
        contents, codes = contents_of(start, column), codes_in(start, column)
        if contents.holds in ("text", "numbers") and codes.max() > 0:
            if not _SAYS_WHO.isdisjoint(words_of(column)):
                ids.append({"voter": column})
            elif is_long and run_starts(codes).sum() == codes.max() + 1 < len(start):
                blocks.append({"voter": column})
    one, each = {"voters": "one"}, {"voters": "each"}
    return [
        *ids,
        *blocks,
        *((each, one) if "chosen" in table.account.roles.values() else (one, each)),
    ]


def refuse_missing(table: Table, codes: Array, rows: Array, what: str, *remedies: Any) -> None:
    """Raise if one of `rows` has no label."""
    for row in rows[codes[rows] < 0][:1].tolist():
        raise InputError(f"{table.place(row)}: the {what} is missing", remedies=remedies)


def voters_of(table: Table, options: Options, rows: Array) -> tuple[Labels, Array]:
    """Return the voters of `rows`, and the code of each row of the table; -1 for other voters."""
    if options.voters == "one":
        return (0,), np.zeros(len(table), dtype=np.int64)
    if options.voters == "each":
        return tuple(range(len(table))), np.arange(len(table))
    column = optional_column(table, options.voter, usual.VOTER, "voter")
    if column is None:
        cause = "there is no voter column, so it is not clear whose preferences the rows are"
        raise InputError(cause, remedies=_voter_remedies(table))
    voters, voter = label_codes(table, table.columns[column], "voter")
    refuse_missing(table, voter, rows, "voter", {"voters": "each"})
    used, recode = only_used(voters, voter[rows])
    return used, np.append(recode, -1)[voter]


def has_voters(table: Table, options: Options) -> bool:
    """Tell whether the user or a column's name says who the voters are."""
    said = options.given() & {"voter", "voters"}
    return bool(said) or free_column(table, usual.VOTER, "voter") is not None


def with_assumed_voter(
    table: Table, options: Options, is_case: Callable[[Array], bool] | None = None
) -> Options:
    """Take a column such as "id" for the voter, where no other is, if its values repeat.

    Where people made one choice each, the ID of a case will do, if `is_case` accepts its codes.
    """
    if has_voters(table, options):
        return options
    column = free_column(table, usual.GROUP_ID)
    if column is None or codes_in(table, column).max() + 1 == len(table):
        column = free_column(table, (*usual.CASE_ID, *usual.ROW_ID))
        if column is None or is_case is None or not is_case(codes_in(table, column)):
            return options
    table.account.assign(column, "voter")
    table.account.note(
        "assumed", f"{quoted(column)} names the voter", settled_by=[{"voter": column}]
    )
    return replace(options, voter=column)


def within(voter: Array, task: Array) -> Array:
    """Number the tasks so that no two voters share one."""
    return np.unique(voter * (task.max() + 2) + task + 1, return_inverse=True)[1]


def voters_and_tasks(
    table: Table, options: Options, find_task: Callable[[Array], Hashable | None]
) -> tuple[Labels, Array, Array]:
    """Return the voters of a long table, and each row's voter and task.

    `find_task` gets each row's voter as far as a column tells it, and names the tasks' column.
    """
    rows = np.arange(len(table))
    voters, voter = ((0,), 0 * rows) if options.voters else voters_of(table, options, rows)
    column = find_task(voter)
    if column is None:
        return voters, voter, voter
    tasks, task = label_codes(table, table.columns[column], "task")
    refuse_missing(table, task, rows, "task")
    if options.voters == "each":
        return tasks, task, task
    return voters, voter, within(voter, task)


def guess_task(table: Table, voter: Array, is_clean: Callable[[Array], bool]) -> Hashable | None:
    """Find a column of any name that splits the voters' rows into clean tasks, and assume it."""
    for column in table.columns:
        if column in table.account.roles or contents_of(table, column).holds == "lists":
            continue
        task = within(voter, codes_in(table, column))
        # The last task may be cut short, if this is only the table's start.
        if (
            task.max() > voter.max()
            and (np.delete(np.bincount(task), task[-1]) > 1).all()
            and is_clean(task)
        ):
            table.account.assign(column, "task")
            reason = f"{quoted(column)} names the task, since it splits each voter's rows cleanly"
            table.account.note("assumed", reason, settled_by=[{"task": column}])
            return column
    return None


def check_weights(weights: Array, place: Place, what: str = "weight") -> Array:
    """Refuse weights that are missing, negative or infinite."""
    for row in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1]:
        value = "missing" if np.isnan(weights[row]) else weights[row]
        raise InputError(
            f"{place(int(row))}: the {what} is {value}; it must be a number, 0 or more"
        )
    return weights


def given_weights(weights: Any, n_rows: int, place: Place) -> Array:
    """Return one checked weight a row from a sequence, a number or None."""
    try:
        array = np.array(1.0 if weights is None else weights, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("the weights must be numbers, one for each ranking or row") from None
    if array.shape not in ((), (n_rows,)):
        raise InputError(f"got weights of shape {array.shape} for {n_rows} rankings or rows")
    return check_weights(np.broadcast_to(array, n_rows).copy(), place)


def _differing(weights: Array, group: Array) -> Array:
    """Return the rows whose weight is not that of their group's first row."""
    first = np.ones(group.max(initial=0) + 1)
    first[group[::-1]] = weights[::-1]
    return np.flatnonzero(first[group] != weights)


def _usual_weights(table: Table, rows: Array, group: Array | None, names: Iterable[str]) -> Array:
    """Read a column that is a weight by its name, unless its values say otherwise."""
    column = free_column(table, names, "weight")
    if column is None:
        return np.ones(len(rows))
    if contents_of(table, column).holds != "numbers":
        reason = "it holds no numbers"
    else:
        weights = table.numbers(column)[rows]
        if group is None or not len(_differing(np.nan_to_num(weights), group)):
            table.account.assign(column, "weight")
            return weights
        reason = "it differs between the alternatives that are compared"
    table.account.note("assumed", f"{quoted(column)} is no weight, since {reason}")
    return np.ones(len(rows))


def weights_of(
    table: Table,
    options: Options,
    rows: Array,
    group: Array | None = None,
    names: Iterable[str] = usual.WEIGHT,
) -> Array:
    """Return the weight of each of `rows`. With `group`, one for each, a group has one weight."""
    if options.weight is False:
        return np.ones(len(rows))
    if options.weight is None:
        weights = _usual_weights(table, rows, group, names)
    elif options.named_columns("weight"):
        weights = table.numbers(table.require(options.weight, (), "weight"))[rows]
    else:
        weights = given_weights(as_list(options.weight), len(table), table.place)[rows]
    check_weights(weights, lambda i: table.place(int(rows[i])))
    for i in () if group is None else _differing(weights, group)[:1]:
        raise InputError(f"{table.place(int(rows[i]))}: one voter's rows differ in weight")
    table.note("dropped", "the weight is 0", np.unique(rows[weights == 0]), asked=True)
    return weights
