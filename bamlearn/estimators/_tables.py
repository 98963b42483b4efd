"""Rows of results as lines of text, and as data frames."""

import textwrap
from collections.abc import Iterable, Sequence
from importlib import import_module
from typing import Any

from bamlearn._input import params

_LINE_WIDTH = 100


def aligned(rows: Sequence[Sequence[str]], sides: str) -> list[str]:
    """Line up columns, each to the left ("<") or the right (">"). A cell stays on one line."""
    cells = [[" ".join(cell.splitlines()) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return [
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths)).rstrip()
        for row in cells
    ]


def wrapped(paragraphs: Iterable[str]) -> list[str]:
    """Break sentences into lines."""
    return [
        line
        for text in paragraphs
        for line in textwrap.wrap(text, _LINE_WIDTH, break_on_hyphens=False)
    ]


def frame_of_rows(rows: Sequence[Sequence[Any]], names: Sequence[str], library: str) -> Any:
    """Return a "pandas" or "polars" data frame whose labels keep their types."""
    module = import_module(params.one_of("library", library, ("pandas", "polars")))
    columns = {}
    for j, name in enumerate(names):
        cells = [row[j] for row in rows]
        plain = len(set(map(type, cells))) == 1 and not isinstance(cells[0], tuple)
        objects = object if library == "pandas" else module.Object
        columns[name] = module.Series(cells, dtype=None if plain else objects)
    return module.DataFrame(columns)
