"""Rows of results as lines of text, and as data frames."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from importlib import import_module
from typing import Any, ClassVar, Generic, TypeVar

from bamlearn._core import params
from bamlearn._core.notebook import Shown

_LINE_WIDTH = 100
Row = TypeVar("Row", bound=tuple[Any, ...])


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


class ResultTable(Shown, Generic[Row]):
    """Rows that can be iterated, indexed and turned into a data frame."""

    rows: tuple[Row, ...]
    _columns: ClassVar[tuple[str, ...]]

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Any:
        return self.rows[index]

    def to_frame(self, library: str = "pandas") -> Any:
        """Return a "pandas" or "polars" data frame, with a column for each field of a row."""
        module = import_module(params.one_of("library", library, ("pandas", "polars")))
        objects, columns = object if library == "pandas" else module.Object, {}
        for j, name in enumerate(self._columns):
            cells = [row[j] for row in self.rows]
            plain = len(set(map(type, cells))) == 1 and not isinstance(cells[0], tuple)
            columns[name] = module.Series(cells, dtype=None if plain else objects)
        return module.DataFrame(columns)
