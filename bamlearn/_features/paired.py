"""Alternatives that are described by columns: finding the columns, and making labels and features.

An *entry* is one alternative in one row of the input. A table with paired columns, such as price_a
and price_b, has the entries of all the a's followed by those of all the b's.
"""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.cells import as_text
from bamlearn._core.labels import Described, Place, codes_of, composed, in_fixed_order, label_array
from bamlearn._core.table import Table, as_list
from bamlearn._features.clauses import value_text
from bamlearn._features.columns import Cells, Codes, Column, Features, as_features
from bamlearn._features.labelled import LabelledFeatures
from bamlearn.exceptions import InputError

NONE_OF_THESE = "none of these"

#: For each way to mark the sides: where a's mark may stand in a name, b's mark, and the marks
#: whose presence shows that the columns are a longer series, as q1, q2 and q3 are.
_MARKS = (
    (re.compile(r"(?<![^\W_])[aA](?![^\W_])|(?<=[a-z])A$"), "b", ("c",)),
    (re.compile(r"(?<![^\W_])(?i:left)(?![^\W_])|(?<=[a-z])Left$"), "right", ()),
    (re.compile(r"(?<![^\W_])1(?![^\W_])|(?<=[^\W\d_])1$"), "2", ("0", "3")),
)
_SEPARATORS = "_.-: "
#: A smaller fraction is shown with six digits, and a larger one with two decimals.
_SHOWN_WITH_CENTS = 10_000


def without_steps(names: Iterable[Hashable]) -> list[str]:
    """Cut off the "step__" that a ColumnTransformer puts before a name, unless it is needed."""
    whole = list(map(str, names))
    cut = [name.rpartition("__")[2] for name in whole]
    uses = Counter(cut)
    return [short if short and uses[short] == 1 else name for name, short in zip(whole, cut)]


def find_paired(names: Iterable[Hashable]) -> dict[str, tuple[Hashable, Hashable]]:
    """Return the columns of a and of b for each feature, as {"price": ("price_a", "price_b")}.

    The marks are a/b, left/right or 1/2, at either end of a name or, as one-hot encoding leaves
    them, inside it. Columns of labels, such as model_a and model_b, look the same: leave them out.
    """
    names = [name for name in names if isinstance(name, str)]
    plain = dict(zip(names, without_steps(names)))
    by_folded = {short.casefold(): name for name, short in plain.items()}
    free, found = set(names), {}
    for pattern, second, series in _MARKS:
        for name, short in plain.items():
            marks = list(pattern.finditer(short))
            # In an encoder's "grade_a_b" the side comes first; in a user's "vitamin_a_b", last.
            for mark in marks if short != name else reversed(marks):
                before, after = short[: mark.start()], short[mark.end() :]
                other, *more = (
                    by_folded.get(f"{before}{each}{after}".casefold()) for each in (second, *series)
                )
                stem = (before.rstrip(_SEPARATORS) + after).strip(_SEPARATORS)
                if stem and stem not in found and {name, other} <= free and not any(more):
                    found[stem] = (name, str(other))
                    free -= {name, other}
    return dict(sorted(found.items(), key=lambda item: names.index(item[1][0])))


def stacked(parts: Sequence[Cells]) -> Cells:
    """Put columns one after another."""
    if all(isinstance(part, np.ndarray) for part in parts):
        return np.concatenate(parts)
    cells = chain.from_iterable(map(as_list, parts))
    return Codes(cells) if any(isinstance(part, Codes) for part in parts) else list(cells)


def typed(cells: Cells) -> Cells:
    """Read text that is all numbers as numbers, such as that of an array with a column of names."""
    if type(cells) is list and any(isinstance(cell, str) for cell in cells):
        with suppress(InputError):
            return Table({"": cells}).numbers("")
    return cells


def table_features(table: Table, columns: Mapping[str, Sequence[Hashable]]) -> Features:
    """Read each feature from its columns, one after another. Text that is all numbers is numbers.

    A long table has one column for a feature, paired columns two, and a wide table one an option.
    """

    def cells(names: Sequence[Hashable]) -> Cells:
        with suppress(InputError):
            return stacked([table.numbers(name) for name in names])
        found = stacked([table.columns[name] for name in names])
        return [cell and as_text(cell) for cell in found] if table.from_file else found

    return as_features({feature: cells(names) for feature, names in columns.items()})


def refuse_infinite(features: Features, place: Place) -> None:
    """Raise if a number is infinite."""
    for name, column in features.columns.items():
        for entry in np.flatnonzero(np.isinf(column.values))[:1].tolist():
            raise InputError(f"{place(entry)}: the feature {name!r} is infinite")


def equal_rows(features: Features) -> tuple[Array, Array]:
    """Return the first row of each set of equal rows, and the set of each row."""
    group = np.zeros(len(features), dtype=np.int64)
    for column in features.columns.values():
        levels, level = np.unique(column.values, return_inverse=True)
        _, first, group = np.unique(
            group * len(levels) + level, return_index=True, return_inverse=True
        )
    return first, group


def _values(column: Column, rows: Array) -> list[Any]:
    """Return some cells as Python objects, with whole numbers as integers."""
    if column.kind in ("number", "flag") and column.values.dtype == np.float64:
        cells = np.where(column.missing[rows], None, column.values[rows]).tolist()  # type: ignore[call-overload]
    else:
        cells = [column.cell(row) for row in rows]
    return [int(x) if isinstance(x, float) and x.is_integer() else x for x in cells]


def _phrase(column: Column, value: Any) -> str:
    if value is None:
        return f"{column.name} unknown"
    if column.kind == "flag" and value in (0, 1):
        return column.name if value else ""
    if isinstance(value, float):
        return f"{column.name} {value:{'.6g' if abs(value) < _SHOWN_WITH_CENTS else '.2f'}}"
    return f"{column.name} {value if isinstance(value, str) else value_text(value)}"


def labels_of(features: Features, keys: Iterable[Iterable[Any]] | None = None) -> list[Described]:
    """Label each row by its values, or by `keys`, a tuple a row, and put it in words."""
    values, phrases = [], []
    is_set = np.zeros(len(features), dtype=bool)
    for column in features.columns.values():
        _, first, level = np.unique(column.values, return_index=True, return_inverse=True)
        levels = _values(column, first)
        values.append(label_array(levels)[level])
        phrases.append(label_array(_phrase(column, value) for value in levels)[level])
        is_set |= ~column.missing & ((column.values != 0) | (column.kind == "category"))
    words = (", ".join(filter(None, row)) for row in zip(*phrases))
    names = tuple(features.columns)
    return [
        Described.of(key, names, text if has_any else NONE_OF_THESE)
        for key, text, has_any in zip(zip(*values) if keys is None else keys, words, is_set)
    ]


def described(
    features: Features, texts: Sequence[Sequence[Any]] | None = None
) -> tuple[LabelledFeatures, Array]:
    """Make an alternative of each distinct row. Return them, sorted, and each entry's code.

    A label holds the row's values, with None for a gap. The labels of a file are text: for these,
    `texts` has each feature's cells as they were written.
    """
    first, group = equal_rows(features)
    keys = None
    if texts is not None:
        keys = zip(*([composed(as_text(cells[row])) for row in first] for cells in texts))
    labels = labels_of(features.take(first), keys)
    in_order = in_fixed_order(labels)
    table = features.take(first[codes_of(in_order, labels)])
    items = LabelledFeatures("item_features", tuple(in_order), table)
    return items, codes_of(labels, in_order)[group]


def features_of_labels(labels: Sequence[Any]) -> LabelledFeatures | None:
    """Return the features that the labels hold, if all are `Described` by the same columns."""
    if not all(isinstance(label, Described) and label.names == labels[0].names for label in labels):
        return None
    columns = {name: typed(list(cells)) for name, cells in zip(labels[0].names, zip(*labels))}
    return LabelledFeatures("item_features", tuple(labels), as_features(columns))


def context_column(column: Column) -> Array:
    """Return a column as `Context.columns` holds it."""
    if column.kind != "category":
        return column.values.astype(np.float64)
    codes = np.nan_to_num(column.values, nan=-1).astype(np.int64)
    return label_array([*column.categories, None])[codes]


def split_by_label(
    features: Features, labels: Sequence[Hashable], codes: Array, what: str = "item_features"
) -> tuple[LabelledFeatures | None, dict[str, Array]]:
    """Return the columns that the label fixes, a row a label, and the others, a row an entry.

    `codes` gives each entry's position in `labels`, or -1 to pass it over. A gap in one entry is
    filled by the label's other entries.
    """
    fixed, varying = {}, {}
    for name, column in features.columns.items():
        present = np.flatnonzero(~column.missing & (codes >= 0))
        values = np.full(len(labels), np.nan, dtype=column.values.dtype)
        values[codes[present]] = column.values[present]
        if (values[codes[present]] == column.values[present]).all():
            fixed[name] = replace(column, values=values)
        else:
            varying[name] = context_column(column)
    return (LabelledFeatures(what, tuple(labels), Features(fixed)) if fixed else None), varying
