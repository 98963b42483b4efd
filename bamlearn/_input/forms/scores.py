"""Ranks and ratings: a number for each voter and alternative, in a wide or long table."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bamlearn._core.arrays import Array, offsets_of, run_starts
from bamlearn._input.forms import columns as usual
from bamlearn._input.forms.rankings import first_repeat
from bamlearn._input.labels import distinct, encode, first_repeated
from bamlearn._input.orders import Orders
from bamlearn._input.table import Table, as_table
from bamlearn.exceptions import InputError


class _Cells(NamedTuple):
    """One entry for each number of the table."""

    alternatives: tuple[Hashable, ...]
    voters: tuple[Hashable, ...]
    row: Array
    voter: Array
    item: Array
    value: Array


def wide_voter_column(table: Table, voter: Any) -> Hashable | None:
    """Return the column that names each row's voter in a wide table, if there is one."""
    return table.optional(voter, (*usual.VOTER, "id", "name", ""), "voter")


def wide_voters(table: Table, voter: Any) -> tuple[Hashable, ...]:
    """Return one distinct voter for each row of a wide table."""
    column = wide_voter_column(table, voter)
    labels = (table.index or range(len(table))) if column is None else table.columns[column]
    voters = tuple(distinct(labels, table.place, "voter"))
    if (row := first_repeated(labels)) is not None:
        raise InputError(
            f"{table.place(row)}: the voter {labels[row]!r} has a second row; a wide table has "
            "one row a voter (for a long table, name the column of alternatives with alternative=)"
        )
    return voters


def wide_columns(table: Table, names: dict[str, Any]) -> list[Hashable]:
    """Return the columns of a wide table that hold preferences."""
    if names.get("columns") is not None:
        return [table.require(name, (), "columns") for name in names["columns"]]
    weight = names.get("weight")
    others = [
        wide_voter_column(table, names.get("voter")),
        table.optional(weight if isinstance(weight, str | int) else None, usual.WEIGHT, "weight"),
    ]
    prefix = (names.get("prefix") or "").casefold()
    found = [c for c in table.columns if c not in others and str(c).casefold().startswith(prefix)]
    if not found:
        raise InputError(f"no column of alternatives has the prefix {prefix!r}; see columns=")
    return found


def _wide(table: Table, names: dict[str, Any]) -> _Cells:
    columns = wide_columns(table, names)
    cut = len(names["prefix"] or "") if names["columns"] is None else 0
    labels = tuple(str(column)[cut:] if cut else column for column in columns)
    if len(set(labels)) < len(labels) or "" in labels:
        raise InputError("the columns of alternatives must have distinct names, none empty")
    try:
        values = np.column_stack([table.numbers(column) for column in columns]).ravel()
    except InputError as error:
        hint = "if it is no alternative, name the columns with voter=, columns= or prefix="
        raise InputError(f"{error}; {hint}") from None
    row, item = np.divmod(np.arange(len(values)), len(columns))
    return _Cells(labels, wide_voters(table, names["voter"]), row, row, item, values)


def _long(table: Table, names: dict[str, Any], word: str, known: Sequence[str]) -> _Cells:
    column = table.require(names["alternative"], usual.ALTERNATIVE, "alternative")
    values = table.numbers(table.require(names[word], known, word))
    labels, item = encode(table.columns[column], table.place, "alternative")
    voters, voter = usual.voter_column(table, names["voter"], names["voters"])
    if (row := first_repeat(voter, item)) is not None:
        raise InputError(
            f"{table.place(row)}: the voter {voters[voter[row]]!r} has a second {word} for "
            f"{labels[item[row]]!r}"
        )
    return _Cells(labels, voters, np.arange(len(table)), voter, item, values)


def _voter_weights(table: Table, cells: _Cells, weight: Any) -> Array:
    given = usual.weight_column(table, weight)[cells.row]
    weights = np.ones(len(cells.voters))
    weights[cells.voter[::-1]] = given[::-1]
    for i in np.flatnonzero(weights[cells.voter] != given)[:1]:
        raise InputError(f"{table.place(int(cells.row[i]))}: one voter's rows differ in weight")
    return weights


def orders_of_scores(data: Any, word: str, names: dict[str, Any]) -> Orders:
    """Store ranks or ratings, as `word` says; `names` holds the constructor's keywords."""
    if names["best"] not in ("low", "high"):
        raise InputError(f"best must be 'low' or 'high', not {names['best']!r}")
    table = as_table(data)
    known = usual.RANK if word == "rank" else usual.RATING
    is_wide = names["columns"] is not None or names["prefix"] is not None
    is_long = names["alternative"] is not None or names[word] is not None
    if is_long or (not is_wide and table.find(usual.ALTERNATIVE) is not None):
        cells = _long(table, names, word, known)
    else:
        cells = _wide(table, names)
    if word == "rank":
        for i in np.flatnonzero(cells.value < 0)[:1]:
            raise InputError(
                f"{table.place(int(cells.row[i]))}: the rank {cells.value[i]:g} is negative; "
                "leave an unranked alternative blank or 0"
            )
    unranked = np.isin(cells.value, names["unranked"] if names["unranked"] is not None else [])
    kept = np.flatnonzero(~np.isnan(cells.value) & ~unranked)
    if not len(kept):
        raise InputError(f"the input is empty: the table has no {word}")
    key = cells.value if names["best"] == "low" else -cells.value
    kept = kept[np.lexsort((cells.item[kept], key[kept], cells.voter[kept]))]
    n = len(cells.voters)
    return Orders(
        cells.alternatives,
        cells.voters,
        np.ones(n, dtype=np.int64),
        np.arange(n),
        _voter_weights(table, cells, names["weight"]),
        offsets_of(np.bincount(cells.voter[kept], minlength=n)),
        cells.item[kept],
        np.cumsum(run_starts(key[kept])),
    )
