"""Features of alternatives or of voters, by label, in any of the forms that users give them."""

import warnings
from collections.abc import Hashable, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.labels import (
    codes_of,
    distinct,
    first_repeated,
    label_array,
    listing,
    row_place,
)
from bamlearn._core.near_labels import likely_matches
from bamlearn._core.orders import Orders
from bamlearn._core.pickling import pickled_as
from bamlearn._core.table import Table, as_list, frame_index
from bamlearn._features import Column, Features, as_features
from bamlearn._features.columns import Cells, cells_of
from bamlearn._features.known import read_known
from bamlearn.exceptions import InputError, InputWarning, _Parameter

NOUNS = {"item_features": "alternative", "voter_features": "voter"}

Labels = Sequence[Hashable]


@pickled_as("LabelledFeatures")
@dataclass(frozen=True, eq=False, repr=False)
class LabelledFeatures:
    """A table of features with a label for each row. `what` is the parameter that it was."""

    what: str
    labels: tuple[Hashable, ...]
    table: Features

    def __repr__(self) -> str:
        return f"<features {listing(self.table.columns, 3)} of {len(self.labels):,} labels>"

    def of(self, labels: Labels) -> "LabelledFeatures":
        """Return a row for each of `labels`. All is missing for one that is not listed."""
        rows = codes_of(labels, self.labels)
        columns = {
            name: replace(column, values=np.where(rows < 0, np.nan, column.values[rows]))
            for name, column in self.table.columns.items()
        }
        return LabelledFeatures(self.what, tuple(labels), replace(self.table, columns=columns))

    def take(self, rows: Array) -> "LabelledFeatures":
        """Select rows by their positions."""
        labels = tuple(label_array(self.labels)[rows])
        return LabelledFeatures(self.what, labels, self.table.take(rows))

    def table_with(self, more: Features) -> Features:
        """Return the table, followed by further rows with the same columns."""
        columns = self.table.columns.items()
        joined = {name: _joined(column, more.columns[name]) for name, column in columns}
        return replace(self.table, columns=joined)

    def extended(self, data: Any) -> "LabelledFeatures":
        """Append the labels of `data` that are new. The others must not have changed."""
        if not isinstance(more := data, LabelledFeatures):
            more = _read(data, self.what, self.labels, self.table.kinds)
        if absent := [name for name in self.table.columns if name not in more.table.columns]:
            raise InputError(f"the table has no column {listing(absent)}, which it had in fit")
        both = self.table_with(more.table)
        earlier, later = codes_of(more.labels, self.labels), np.arange(len(more.labels))
        for name, column in both.columns.items():
            now = column.values[len(self.labels) :]
            changed = (earlier >= 0) & (np.abs(now - column.values[earlier]) > 0)
            for row in np.flatnonzero(changed)[:1].tolist():
                raise InputError(
                    f"the model already has the {NOUNS[self.what]} {more.labels[row]!r}, whose "
                    f"{name} is {column.cell(earlier[row])!r} and not "
                    f"{column.cell(len(self.labels) + row)!r}; give it a new label, or fit again"
                )
        new = later[earlier < 0]
        rows = np.concatenate([np.arange(len(self.labels)), len(self.labels) + new])
        labels = (*self.labels, *label_array(more.labels)[new])
        return LabelledFeatures(self.what, labels, both.take(rows))


def _joined(first: Column, second: Column) -> Column:
    """Put one column after another. The first one's categories keep their codes."""
    if (first.kind == "category") != (second.kind == "category"):
        cells = [second.cell(row) for row in range(len(second.values))]
        second = as_features({first.name: cells}, {first.name: first.kind}).columns[first.name]
    categories = tuple(dict.fromkeys([*first.categories, *second.categories]))
    values = second.values.astype(first.values.dtype)
    if first.kind == "category":
        present = ~second.missing
        values[present] = codes_of(second.categories, categories)[values[present].astype(np.int64)]
    return replace(first, values=np.concatenate([first.values, values]), categories=categories)


def _is_single(value: Any) -> bool:
    return isinstance(value, str) or not hasattr(value, "__len__")


def _rows_by_label(data: Mapping[Any, Any], what: str, like: Mapping[str, str] | None) -> Any:
    """Return the table that a mapping from label to features stands for."""
    rows = list(data.values())
    if all(hasattr(row, "keys") for row in rows):
        return [dict(row) for row in rows]
    listed = [[row] if _is_single(row) else as_list(row) for row in rows]
    all_text = all(isinstance(cell, str) for row in listed for cell in row)
    are_sets = any(isinstance(row, Set) for row in rows)
    if like is not None:
        are_names = are_sets or (all_text and set(like.values()) == {"flag"})
        return [{name: name in row for name in like} for row in listed] if are_names else listed
    if are_sets or (all_text and not any(map(_is_single, rows))):
        sets = read_known(data, what)
        return dict(zip(map(str, sets.names), sets.matrix.T))
    return listed


def _cells_and_index(
    data: Any, what: str, known: Labels, like: Mapping[str, str] | None
) -> tuple[dict[Hashable, Cells], Labels | None]:
    if isinstance(data, str):
        raise InputError(f"expected a data frame, a mapping or a matrix, not the text {data!r}")
    if isinstance(data, Table):
        as_labels = [name for name, cells in data.columns.items() if set(known) <= set(cells)]
        numeric = [name for name in data.columns if name not in as_labels]
        return {**data.columns, **{name: _file_cells(data, name) for name in numeric}}, data.index
    if isinstance(data, Mapping):
        are_lists = not any(
            _is_single(value) or isinstance(value, Mapping | Set) for value in data.values()
        )
        by_column = set(like) <= set(data) if like else not any(label in data for label in known)
        if data and are_lists and by_column:
            return cells_of(data), None
        return cells_of(_rows_by_label(data, what, like)), list(data)
    data = data.to_frame() if hasattr(data, "to_frame") else data
    return cells_of(data.toarray() if hasattr(data, "toarray") else data), frame_index(data)


def _file_cells(table: Table, name: Hashable) -> Cells:
    """Read a file's column as numbers if it can be, with whole ones as integers."""
    with suppress(InputError):
        numbers = table.numbers(name)
        are_whole = (numbers % 1 == 0).all() and np.abs(numbers).max() < 2**53
        return numbers.astype(np.int64) if are_whole else numbers
    return table.columns[name]


def _written(label: Any) -> str:
    return str(label).removesuffix(".0")


def _n_named(cells: Cells, known: Labels) -> int:
    """Count the known labels, however they are written, in a column that has no repeats."""
    texts = set(map(_written, as_list(cells)))
    return sum(_written(label) in texts for label in known) if len(texts) == len(cells) else 0


def _label_column(
    columns: dict[Hashable, Cells], known: Labels, like: Mapping[str, str] | None
) -> Hashable | None:
    """Find the column that names the rows of a table without an index, if any does."""
    if like is not None:
        others = [name for name in columns if name not in like and str(name) not in like]
        return others[0] if len(columns) > len(like) else None
    named = {name: _n_named(cells, known) for name, cells in columns.items()}
    first, best = next(iter(named)), max(named, key=named.__getitem__)
    numbered = _n_named(list(range(len(columns[first]))), known)
    cells = as_list(columns[first])
    could_name = isinstance(first, str) and len(columns) > 1 and len(cells) > 2
    if could_name and named[first] >= max(1, numbered):
        return first
    if named[best] > numbered:
        return best
    are_names = all(isinstance(cell, str) for cell in cells) and first_repeated(cells) is None
    return first if are_names and not numbered else None


def _read(
    data: Any, what: str, known: Labels, like: Mapping[str, str] | None = None
) -> LabelledFeatures:
    place = data.place if isinstance(data, Table) else row_place
    try:
        columns, index = _cells_and_index(data, what, known, like)
        if not columns:
            raise InputError("there is no column of features")
        numbers = list(range(len(next(iter(columns.values())))))
        is_indexed = index is not None and (index != numbers or isinstance(data, Mapping))
        if not is_indexed and (naming := _label_column(columns, known, like)) is not None:
            index = as_list(columns.pop(naming))
        labels = distinct(index or numbers, place, "label")
        if index and (again := first_repeated(index)) is not None:
            raise InputError(f"{place(again)}: the label {index[again]!r} is repeated")
        if not columns:
            raise InputError("there are labels, but no column of features")
        if any(isinstance(name, str) for name in columns):
            columns = {str(name): cells for name, cells in columns.items()}
        table = as_features(columns, like, "the model")
        for name, column in table.columns.items():
            for row in np.flatnonzero(np.isinf(column.values))[:1].tolist():
                raise InputError(f"the {name} of {labels[row]!r} is infinite")
    except InputError as error:
        raise InputError(_Parameter(what), ": ", *error._parts) from None
    if isinstance(data, Table):
        by_text = {_written(label): label for label in known}
        labels = [by_text.get(_written(label), label) for label in labels]
    return LabelledFeatures(what, tuple(labels), table)


def read_features(data: Any, what: str, compared: Labels) -> LabelledFeatures:
    """Read the parameter `what`: a data frame, a mapping from label to features, or a matrix.

    A frame's labels are its index or, if it has none, the column that names the `compared`
    labels. Row i of a matrix is label i. A compared label without a row gets a warning.
    """
    features = data if isinstance(data, LabelledFeatures) else _read(data, what, compared)
    unlisted = label_array(compared)[codes_of(compared, features.labels) < 0]
    if len(unlisted):
        lacks = f" has no row for the {NOUNS[what]} {listing(unlisted, 5)}"
        rows = f"its rows are {listing(features.labels, 5)}"
        if matches := likely_matches(list(unlisted), label_array(features.labels)):
            rows = f"did you mean its {listing(matches.values(), 5)}?"
        if len(unlisted) == len(compared):
            raise InputError(_Parameter(what), f"{lacks}; {rows} (row i of a matrix is label i)")
        lacks += ", whose features count as missing"
        warnings.warn(InputWarning(_Parameter(what), f"{lacks}; {rows}"), stacklevel=5)
    return replace(features, what=what)


def _aligned(data: Any, what: str, compared: tuple[Hashable, ...]) -> LabelledFeatures | None:
    if data is None:
        return None
    features = read_features(data, what, compared)
    return features.of(tuple(dict.fromkeys([*compared, *features.labels])))


def with_listed_labels(
    orders: Orders, item_features: Any, voter_features: Any
) -> tuple[Orders, LabelledFeatures | None, LabelledFeatures | None]:
    """Append the labels that only the tables list; return the tables in the order of the labels."""
    items = _aligned(item_features, "item_features", orders.alternatives)
    voters = _aligned(voter_features, "voter_features", orders.voters)
    if items is not None:
        orders = replace(orders, alternatives=items.labels)
    if voters is not None:
        listed = np.ones(len(voters.labels) - len(orders.voters), dtype=np.int64)
        orders = replace(orders, voters=voters.labels, counts=np.append(orders.counts, listed))
    return orders, items, voters
