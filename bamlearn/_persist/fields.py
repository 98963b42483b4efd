"""Reading the fields of a saved model, with errors that say which one is wrong."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bamlearn._persist.values import of_type, read_label, write_label


class Fields:
    """An object of a saved model, whose errors say which field is wrong."""

    def __init__(self, values: Any) -> None:
        self.values = of_type(values, dict)

    def read(self, key: str, parse: Callable[..., Any], *arguments: Any) -> Any:
        """Return ``parse(value, *arguments)``."""
        if key not in self.values:
            raise ValueError(f"{key} is missing")
        try:
            return parse(self.values[key], *arguments)
        except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError) as error:
            raise ValueError(f"{key}: {error}") from None

    def optional(self, key: str, parse: Callable[..., Any], *arguments: Any) -> Any:
        """Like `read`, but a field that is absent or null gives None."""
        return None if self.values.get(key) is None else self.read(key, parse, *arguments)


def write_labels(labels: Any) -> list[Any]:
    """Write a sequence of labels."""
    return [write_label(label) for label in labels]


def write_rows(rows: Any) -> list[list[Any]]:
    """Write rows of labels."""
    return [write_labels(row) for row in rows]


def read_rows(rows: Any, *widths: int) -> list[tuple[Any, ...]]:
    """Undo `write_rows`, for rows of one of those widths."""
    if any(len(of_type(row, list)) not in widths for row in of_type(rows, list)):
        raise ValueError(f"expected rows of {widths[0]} values")
    return [tuple(map(read_label, row)) for row in rows]


def read_labels(values: Any) -> tuple[Any, ...]:
    """Undo `write_labels`, for labels that all differ."""
    labels = tuple(map(read_label, of_type(values, list)))
    if len(set(labels)) < len(labels):
        raise ValueError("a label is repeated")
    return labels


def read_numbers(values: Any, kind: type, length: int) -> Any:
    """Read a list of that many numbers from 0, as an array."""
    array: Any = np.array([of_type(value, kind) for value in of_type(values, list)], dtype=kind)
    if len(array) != length or not (array >= 0).all():
        raise ValueError(f"expected {length} numbers from 0")
    return array
