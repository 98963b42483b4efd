"""The table of items, as the explanation and as the black box see it."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import narwhals as nw
import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.labels import Place, distinct, first_repeated, row_place
from bamlearn._core.table import Table, as_list, as_table, frame_index, is_frame
from bamlearn._features import Features, as_features
from bamlearn._features.columns import Cells, Codes, cells_of
from bamlearn._inference.scorecard.input import column_named, one_each, read_groups
from bamlearn.exceptions import InputError, _Option


@dataclass(frozen=True, eq=False)
class Items:
    """`given` is what the user passed and `cells` its columns, of which `columns` are features.

    `group` is each item's position among `groups`, which is None if no groups were given.
    """

    given: Any
    cells: dict[Hashable, Cells]
    columns: tuple[Hashable, ...]
    labels: tuple[Hashable, ...]
    groups: tuple[Hashable, ...] | None
    group: Array
    place: Place

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def rows(self) -> list[Any]:
        """Each item as a function of one item gets it: a row of the kind of table given."""
        if frame_index(self.given) is not None:
            return [row for _, row in self.given.iterrows()]
        if is_frame(self.given) or isinstance(self.given, Mapping):
            columns = as_table(self.given).columns
            return [dict(zip(columns, row)) for row in zip(*columns.values())]
        return list(self.given)

    @property
    def are_texts(self) -> bool:
        """Whether each item is a text, and not a row."""
        return isinstance(self.given, list) and isinstance(self.given[0], str)

    def without(self, columns: Sequence[Hashable]) -> "Items":
        """Stop counting some columns as features."""
        return replace(self, columns=tuple(c for c in self.columns if c not in columns))

    def feature_cells(self) -> dict[Hashable, Cells]:
        """Return the features in a copy, which later changes to the user's table leave alone."""
        return {column: copy(self.cells[column]) for column in self.columns}

    def mixed(self, rows: Array, donors: Mapping[Hashable, Array]) -> Any:
        """Return those rows in a table of the kind given, with some columns from other rows."""
        if is_frame(self.given):
            frame = nw.from_native(self.given, eager_only=True)
            others = [frame.get_column(name)[own] for name, own in donors.items()]  # type: ignore[arg-type]
            taken = nw.maybe_reset_index(frame[rows])
            return (taken.with_columns(*others) if others else taken).to_native()
        if isinstance(self.given, Mapping):
            return {name: np.asarray(c)[donors.get(name, rows)] for name, c in self.given.items()}
        matrix = np.asarray(self.given)
        return np.column_stack([c[donors.get(j, rows)] for j, c in enumerate(matrix.T)])


def read_table_features(cells: dict[Hashable, Cells], coded: Any, names: Any) -> Features:
    """Read the features; `coded` names or numbers the columns whose numbers are categories."""
    if not cells:
        raise InputError("the items have no features besides their labels, groups and scores")
    columns, marked = list(cells), dict(cells)
    for name in [] if coded is None else coded:
        is_position = name not in cells and name in range(len(columns))
        column = columns[name] if is_position else column_named(cells, name, "categorical")
        marked[column] = Codes(as_list(cells[column]))
    features = as_features(marked)
    if names is None:
        return features
    names = [str(name) for name in names]
    if len(names) != len(columns) or first_repeated(names) is not None:
        raise InputError(f"feature_names must be {len(columns)} different names, one a feature")
    return features.renamed(names)


def is_name_column(cells: Cells) -> bool:
    """Tell whether the cells are strings that all differ."""
    return all(isinstance(cell, str) for cell in cells) and len(set(cells)) == len(cells) > 1


def _unique_labels(names: Sequence[Any], groups: list[Any] | None, place: Place) -> list[Any]:
    """An item may recur in several groups, and is then labelled by both."""
    unique = distinct(names, place, "item's label")
    if len(unique) < len(names) and groups is not None:
        names = list(zip(groups, names))
        unique = distinct(names, place, "item's label")
    if (row := first_repeated(names)) is not None:
        repeated = f"{place(row)}: the item {names[row]!r} is repeated; see "
        raise InputError(repeated, _Option("labels"))
    return unique


def read_items(given: Any, labels: Any, groups: Any) -> Items:
    """Take a data frame, a matrix, rows, or a mapping from label to a mapping of features."""
    index = frame_index(given)
    if isinstance(given, Mapping) and all(isinstance(row, Mapping) for row in given.values()):
        index, given = list(given), list(given.values())
    given = list(given) if isinstance(given, Iterator) else given
    cells, place = cells_of(given), given.place if isinstance(given, Table) else row_place
    first, n_items = next(iter(cells)), len(next(iter(cells.values())))
    used = []

    def values_of(chosen: Any, argument: str) -> list[Any]:
        if isinstance(chosen, str | int):
            used.append(column_named(cells, chosen, argument))
            chosen = cells[used[-1]]
        return one_each(chosen, n_items, argument)

    numbers = list(range(n_items))
    if index is None or first_repeated(index) is not None:
        index = list(numbers)
    if labels is None and index == numbers and len(cells) > 1 and is_name_column(cells[first]):
        labels = first
    names = index if labels is None else values_of(labels, "labels")
    of_item = None if groups is None else values_of(groups, "groups")
    group_labels, group = read_groups(of_item, n_items, place)
    unique = tuple(_unique_labels(names, of_item, place))
    features = tuple(column for column in cells if column not in used)
    return Items(
        given, cells, features, unique, None if groups is None else group_labels, group, place
    )
