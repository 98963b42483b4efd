"""The table of items, as the encoder and as the black box see it."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import narwhals as nw
import numpy as np

from bamlearn._input.labels import distinct, first_repeated, label_array
from bamlearn._input.table import Table, as_list, as_table, frame_index, is_frame
from bamlearn.exceptions import InputError


@dataclass(frozen=True)
class Items:
    """`given` is what the user passed; `features` leaves out the labels and the groups."""

    given: Any
    table: Table
    features: Table
    labels: tuple[Hashable, ...]
    groups: list[Any] | None

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def rows(self) -> list[Any]:
        """Each item as a function of one item gets it: a row of the kind of table given."""
        if frame_index(self.given) is not None:
            return [row for _, row in self.given.iterrows()]
        if is_frame(self.given) or isinstance(self.given, Mapping):
            return [dict(zip(self.table.columns, row)) for row in zip(*self.table.columns.values())]
        return list(self.given)

    def for_model(self, model: Any) -> Any:
        """Return the columns that a scikit-learn model was fitted on."""
        names = list(getattr(model, "feature_names_in_", self.features.columns))
        if is_frame(self.given):
            if not all(isinstance(name, str) for name in names):
                names = [list(self.table.columns).index(name) for name in names]
            return nw.from_native(self.given)[:, names].to_native()
        if isinstance(self.given, np.ndarray) and len(names) == len(self.table.columns):
            return self.given
        return np.column_stack([label_array(column) for column in self.features.columns.values()])


def _column_or_values(table: Table, given: Any, argument: str) -> tuple[Hashable, list[Any]]:
    if isinstance(given, str | int):
        column = table.require(given, (), argument)
        return column, table.columns[column]
    if len(values := as_list(given)) != len(table):
        raise InputError(f"{argument} has {len(values)} values for {len(table)} items")
    return None, values


def _is_name_column(cells: Sequence[Any]) -> bool:
    return all(isinstance(cell, str) for cell in cells) and len(set(cells)) == len(cells) > 1


def read_items(given: Any, labels: Any, groups: Any) -> Items:
    """Take a data frame, a matrix, rows, or a mapping from label to a mapping of features."""
    index = None
    if isinstance(given, Mapping) and all(isinstance(row, Mapping) for row in given.values()):
        index, given = list(given), list(given.values())
    table = as_table(given)
    names: Sequence[Any] = index or table.index or range(len(table))
    first = next(iter(table.columns), None)
    unlabelled = list(names) == list(range(len(table)))
    if labels is None and unlabelled and len(table.columns) > 1:
        labels = first if _is_name_column(table.columns[first]) else None
    label_column = group_column = None
    if labels is not None:
        label_column, names = _column_or_values(table, labels, "labels")
    if groups is not None:
        group_column, groups = _column_or_values(table, groups, "groups")
    unique = distinct(names, table.place, "item's label")
    if (row := first_repeated(names)) is not None:
        raise InputError(f"row {row}: the item {names[row]!r} is repeated; see labels=")
    columns = {k: v for k, v in table.columns.items() if k not in (label_column, group_column)}
    return Items(given, table, Table(columns), tuple(unique), groups)
