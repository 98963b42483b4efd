"""A table of named columns, from a data frame, a mapping or a file."""

import math
import re
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import narwhals as nw
import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._input.labels import Place, is_missing, listing, row_place
from bamlearn.exceptions import InputError

#: What spreadsheets and statistics packages write in a number column for "no value".
_BLANKS = frozenset({"", "na", "n/a", "#n/a", "nan", "none", "null", "-", "."})
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_SPACES = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3})")


def is_frame(data: Any) -> bool:
    """Tell whether `data` is a pandas, polars or other data frame."""
    return bool(nw.dependencies.is_into_dataframe(data))


def frame_index(data: Any) -> list[Hashable] | None:
    """Return the row labels of a pandas frame; other tables have none."""
    pandas = sys.modules.get("pandas")
    return data.index.tolist() if pandas and isinstance(data, pandas.DataFrame) else None


def simplified(name: Any) -> str:
    """Reduce a name so that case, spaces and punctuation do not matter."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def is_blank(value: Any) -> bool:
    """Tell whether a cell that should hold a number or an outcome holds none."""
    return value.strip().casefold() in _BLANKS if isinstance(value, str) else is_missing(value)


@dataclass(frozen=True)
class Table:
    """Columns of equal length, and how to name a row in a message.

    `decimal` is the decimal mark if it is known, and `usual_decimal` the one that the
    file's delimiter suggests.
    """

    columns: dict[Hashable, list[Any]]
    place: Place = row_place
    index: list[Hashable] | None = None
    decimal: str | None = None
    usual_decimal: str = "."

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def find(self, names: Iterable[Any]) -> Hashable | None:
        """Return the column of the first of `names` that the table has, in any letter case."""
        simple = {simplified(column): column for column in reversed(self.columns)}
        for name in names:
            if name in self.columns:
                return name
            if simplified(name) and simplified(name) in simple:
                return simple[simplified(name)]
        return None

    def optional(self, given: Any, usual: Iterable[str], argument: str) -> Hashable | None:
        """Return the column that the user named, or else one with a usual name, or None."""
        return self.find(usual) if given is None else self.require(given, (), argument)

    def require(self, given: Any, usual: Iterable[str], argument: str) -> Hashable:
        """Return the column that the user named, or else one with a usual name."""
        column = self.find(usual if given is None else [given])
        if column is None:
            lacks = f"no {argument} column" if given is None else f"no column {given!r}"
            raise InputError(f"{lacks} among {listing(self.columns, 20)}; name it with {argument}=")
        return column

    def numbers(self, column: Hashable) -> Array:
        """Read a column as floats, with NaN for blanks."""
        cells = self.columns[column]
        try:
            values = dict.fromkeys(cells)
        except TypeError:
            raise InputError(f"column {column!r} holds lists or sets, not numbers") from None
        decimal = self.decimal or self._decimal_mark(column, values)
        for value in values:
            values[value] = number = to_number(value, decimal)
            if number is None:
                where = self.place(next(i for i, cell in enumerate(cells) if cell is value))
                raise InputError(f"{where}: {value!r} in column {column!r} is not a number")
        return np.fromiter(map(values.__getitem__, cells), np.float64, len(cells))

    def _decimal_mark(self, column: Hashable, values: Iterable[Any]) -> str:
        marked = [v for v in values if isinstance(v, str) and re.search(r"[.,]\d", v)]
        for text in marked:
            if not _THOUSANDS.fullmatch(text):
                return "," if text.rfind(",") > text.rfind(".") else "."
        for text in marked:
            if self.usual_decimal not in text:
                raise InputError(
                    f"{self.place(self.columns[column].index(text))}: {text!r} in column "
                    f"{column!r} may have decimals or thousands; give decimal='.' or decimal=','"
                )
        return self.usual_decimal


def to_number(value: Any, decimal: str = ".") -> float | None:
    """Read one cell: NaN if it is blank, None if it is not a finite number."""
    if is_blank(value):
        return math.nan
    if isinstance(value, str):
        text = _SPACES.sub("", value.strip().casefold()).replace("\u2212", "-")
        grouping = "," if decimal == "." else "."
        if grouping in text and not _THOUSANDS.fullmatch(text.split(decimal)[0]):
            return None
        text = text.replace(grouping, "").replace(decimal, ".")
        value = {"true": 1, "false": 0, "yes": 1, "no": 0}.get(text, text)
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def _frame_columns(data: Any) -> dict[Hashable, list[Any]]:
    names = list(data.columns) if frame_index(data) is not None else []
    if len(set(names)) < len(names):
        raise InputError(f"the data frame repeats a column name: {listing(names, 20)}")
    frame = nw.from_native(data, eager_only=True)
    return {column.name: column.to_list() for column in frame.iter_columns()}


def _row_columns(rows: Sequence[Any]) -> dict[Hashable, list[Any]]:
    if rows and isinstance(rows[0], Mapping):
        names = dict.fromkeys(name for row in rows for name in row)
        return {name: [row.get(name) for row in rows] for name in names}
    for i, row in enumerate(rows):
        if not isinstance(row, list | tuple | np.ndarray):
            raise InputError(f"row {i}: expected a list or tuple of values, got {row!r}")
        if len(row) != len(rows[0]):
            raise InputError(f"row {i} has {len(row)} values, but row 0 has {len(rows[0])}")
    return {j: [row[j] for row in rows] for j in range(len(rows[0]) if rows else 0)}


def as_list(values: Any) -> list[Any]:
    """Return a column's values as Python objects."""
    for method in ("to_pylist", "tolist", "to_list"):
        if hasattr(values, method):
            return list(getattr(values, method)())
    return list(values)


def as_table(data: Any) -> Table:
    """Take a data frame, a mapping of columns, or rows (whose columns are 0, 1, ...)."""
    if isinstance(data, Table):
        table = data
    elif is_frame(data):
        table = Table(_frame_columns(data), index=frame_index(data))
    elif hasattr(data, "toarray"):
        raise InputError("sparse matrices are not supported; pass a dense array or a data frame")
    elif isinstance(data, Mapping):
        table = Table({name: as_list(column) for name, column in data.items()})
        for name, column in table.columns.items():
            if len(column) != len(table):
                raise InputError(f"column {name!r} has {len(column)} rows, not {len(table)}")
    elif hasattr(data, "__array__") and np.asarray(data).ndim == 2:
        table = Table(dict(enumerate(np.asarray(data).T.tolist())))
    elif isinstance(data, Iterable) and not isinstance(data, str | bytes):
        table = Table(_row_columns(list(data)))
    else:
        raise InputError(
            f"expected rows or a data frame, got {type(data).__name__}; "
            "read a file with read_preferences(path)"
        )
    if not len(table):
        raise InputError("the input is empty: it has no rows")
    return table
