"""A known has or cares, in any of the forms that users give it."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.labels import codes_of, distinct, first_repeated, in_fixed_order, listing
from bamlearn._core.pickling import pickled_as
from bamlearn._core.table import Table, as_table, is_frame, to_number
from bamlearn.exceptions import InputError


@pickled_as("Known")
@dataclass(frozen=True)
class Known:
    """A Boolean matrix with a label for each row and a name for each column."""

    what: str
    labels: tuple[Hashable, ...]
    names: tuple[Hashable, ...]
    matrix: Array

    def positions(self, labels: Sequence[Hashable]) -> Array:
        """Return the row of each label, all of which must have one."""
        rows = codes_of(labels, self.labels)
        if missing := [labels[i] for i in np.flatnonzero(rows < 0).tolist()]:
            noun = "alternative" if self.what == "has" else "voter"
            raise InputError(
                f"the given {self.what} has no row for the {noun} {listing(missing)}; its rows are "
                f"{listing(self.labels, 5)} (row i of a plain matrix is label i)"
            )
        return rows


def default_names(n_attributes: int) -> tuple[str, ...]:
    """Name attributes that have no names."""
    return tuple(f"attribute_{j}" for j in range(n_attributes))


def _from_sets(sets: Mapping[Any, Any], what: str) -> Known:
    members = {}
    for label, names in sets.items():
        if isinstance(names, Mapping):
            names = [name for name, value in names.items() if value]
        if isinstance(names, str | bytes) or not isinstance(names, Iterable):
            raise InputError(f"{what}[{label!r}] must be a set of attribute names, not {names!r}")
        names = list(names)
        members[label] = distinct(names, lambda _: f"{what}[{label!r}]", "attribute")  # noqa: B023
        if len(members[label]) < len(names):
            raise InputError(
                f"{what}[{label!r}] repeats an attribute; a mapping holds sets of names, and 0/1 "
                "rows go in a matrix or a data frame"
            )
    columns = in_fixed_order({name for names in members.values() for name in names})
    matrix = np.zeros((len(members), len(columns)), dtype=bool)
    rows = np.repeat(np.arange(len(members)), [len(names) for names in members.values()])
    matrix[rows, codes_of([name for names in members.values() for name in names], columns)] = True
    labels = distinct(list(members), lambda row: f"{what}, row {row}", "label")
    return Known(what, tuple(labels), tuple(columns), matrix)


def _from_table(table: Table, what: str, named: bool, labelled: bool) -> Known:
    """Take the labels from the first column if it is not 0/1, and otherwise from the index."""
    names = list(table.columns)
    labels: Sequence[Any] = table.index or range(len(table))
    first = table.columns[names[0]]
    unindexed = list(labels) == list(range(len(table)))
    all_differ = len(set(map(str, first))) == len(first)
    if labelled or (named and unindexed and all_differ and set(map(to_number, first)) - {0, 1}):
        labels, names = first, names[1:]
    unique = distinct(labels, lambda row: f"{what}, {table.place(row)}", "label")
    if (again := first_repeated(labels)) is not None:
        raise InputError(f"{what}, {table.place(again)}: the label {labels[again]!r} is repeated")
    matrix = np.zeros((len(table), len(names)), dtype=bool)
    for j, name in enumerate(names):
        values = table.numbers(name)
        for row in np.flatnonzero((values != 0) & (values != 1))[:1].tolist():
            raise InputError(
                f"{what}, {table.place(row)}: column {name!r} holds {table.columns[name][row]!r}, "
                "not 0 or 1; AttributeEncoder turns other features into attributes"
            )
        matrix[:, j] = values
    return Known(what, tuple(unique), tuple(names) if named else default_names(len(names)), matrix)


def read_known(data: Any, what: str, labelled: bool = False) -> Known:
    """Take a 0/1 matrix, a labelled data frame, or a mapping from label to attribute names.

    With `labelled`, the first column of a table always holds the labels.
    """
    if isinstance(data, Known):
        known = data
    elif isinstance(data, Mapping):
        known = _from_sets(data, what)
    else:
        data = data.toarray() if hasattr(data, "toarray") else data
        try:
            table = as_table(data)
        except InputError as error:
            raise InputError(
                f"{what} must be a 0/1 matrix, a data frame or a mapping: {error}"
            ) from None
        known = _from_table(table, what, is_frame(data) or isinstance(data, Table), labelled)
    if not known.matrix.size:
        raise InputError(f"{what} is empty: it needs at least one row and one attribute")
    return known
