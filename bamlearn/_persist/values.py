"""Labels and arrays as JSON values, and back with their types."""

import base64
import datetime as dt
import math
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from importlib import import_module
from typing import Any
from uuid import UUID

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.labels import Described, in_fixed_order, plain
from bamlearn.exceptions import InputError


def _timestamp(text: str) -> Any:
    try:
        return import_module("pandas").Timestamp(text)
    except ImportError:
        return dt.datetime.fromisoformat(text)


def _each(build: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda parts: build(map(read_label, of_type(parts, list)))


def _write_each(parts: Any) -> list[Any]:
    return [write_label(part) for part in parts]


#: For each type that JSON lacks: its tag, and how to write and to read a value.
_TAGGED: dict[Any, tuple[str, Callable[[Any], Any], Callable[[Any], Any]]] = {
    tuple: ("tuple", _write_each, _each(tuple)),
    frozenset: ("frozenset", lambda s: _write_each(in_fixed_order(s)), _each(frozenset)),
    float: ("float", repr, float),
    complex: ("complex", repr, complex),
    bytes: ("bytes", bytes.hex, bytes.fromhex),
    Decimal: ("decimal", str, Decimal),
    Fraction: ("fraction", lambda f: list(f.as_integer_ratio()), lambda pair: Fraction(*pair)),
    UUID: ("uuid", str, UUID),
    dt.date: ("date", dt.date.isoformat, dt.date.fromisoformat),
    dt.time: ("time", dt.time.isoformat, dt.time.fromisoformat),
    dt.datetime: ("datetime", dt.datetime.isoformat, dt.datetime.fromisoformat),
    dt.timedelta: (
        "timedelta",
        lambda span: [span.days, span.seconds, span.microseconds],
        lambda parts: dt.timedelta(*parts),
    ),
    np.datetime64: ("datetime64", str, np.datetime64),
    "pandas.Timestamp": ("timestamp", lambda stamp: stamp.isoformat(), _timestamp),
}
# The words of described alternatives are saved once, beside the list of alternatives.
_TAGGED[Described] = _TAGGED[tuple]
_READERS = {tag: read for tag, _, read in _TAGGED.values()}
_UNSIGNED_TYPES = ("<u1", "<u2", "<u4")


def of_type(value: Any, *types: type) -> Any:
    """Return a JSON value if it has exactly one of the types."""
    if type(value) not in types:
        raise ValueError(f"expected {types[0].__name__}, got {repr(value)[:40]}")
    return value


def write_label(label: Any) -> Any:
    """Return a string, number, Boolean or None as it is, and another value as {tag: content}."""
    kind = type(label := plain(label))
    if label is None or kind in (str, int, bool) or (kind is float and math.isfinite(label)):
        return label
    entry = _TAGGED.get(kind) or _TAGGED.get(f"{kind.__module__.split('.')[0]}.{kind.__name__}")
    if entry is None:
        raise InputError(
            f"cannot save the label {label!r}: a {kind.__name__} would not come back as one; "
            "use strings, numbers, dates or tuples of them"
        )
    return {entry[0]: entry[1](label)}


def read_label(value: Any) -> Any:
    """Undo `write_label`."""
    if not isinstance(value, dict):
        return of_type(value, str, int, float, bool, type(None))
    ((tag, content),) = value.items()
    label = _READERS[tag](content)
    hash(label)
    return label


def write_bits(matrix: Array) -> list[str]:
    """Write each row of a Boolean matrix as a string of 0 and 1."""
    return [row.tobytes().decode() for row in matrix.astype(np.uint8) + ord("0")]


def read_bits(rows: Any, n_rows: int, n_columns: int) -> Array:
    """Undo `write_bits`, for a matrix of that shape."""
    if len(of_type(rows, list)) != n_rows or any(len(of_type(r, str)) != n_columns for r in rows):
        raise ValueError(f"expected {n_rows} rows of {n_columns} bits")
    digits = np.frombuffer("".join(rows).encode("ascii"), np.uint8) - np.uint8(ord("0"))
    if (digits > 1).any():
        raise ValueError("a row holds more than 0 and 1")
    return digits.astype(bool).reshape(n_rows, n_columns)


def narrowest_type(largest: int) -> str:
    """Return the type of the fewest bytes that holds the integers from 0 to `largest`."""
    return next(name for name in _UNSIGNED_TYPES if largest <= np.iinfo(name).max)


def read_unsigned_type(name: Any) -> str:
    """Return the name of a type, if `narrowest_type` could have given it."""
    return _UNSIGNED_TYPES[_UNSIGNED_TYPES.index(name)]


def write_array(array: Array, dtype: str) -> str:
    """Write an array's bytes in Base64."""
    return base64.b64encode(np.ascontiguousarray(array, dtype).tobytes()).decode()


def read_array(text: Any, dtype: str, *shape: int) -> Array:
    """Undo `write_array`, for an array of that shape."""
    array = np.frombuffer(base64.b64decode(of_type(text, str), validate=True), dtype)
    if not np.isfinite(array).all():
        raise ValueError("a number is not finite")
    return array.astype(array.dtype.newbyteorder("=")).reshape(shape)
