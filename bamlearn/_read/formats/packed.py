"""A file's column, kept as a few long strings until it is needed. Most columns never are."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cache
from itertools import chain, islice
from typing import Any

import numpy as np

from bamlearn._core.labels import CodedCells, factorized
from bamlearn._core.table import LazyColumns

_BETWEEN = "\x00"


def cleaned(cell: str) -> str | None:
    """Strip a cell, and unwrap the formula ="007" by which exports protect their zeros."""
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"') and cell.count('"') == 2:
        cell = cell[2:-1]
    return cell or None


class PackedColumn:
    """Cells that come in batches, after `n_empty` empty ones."""

    def __init__(self, n_empty: int = 0) -> None:
        self._batches: list[str | Sequence[Any]] = [_BETWEEN * (n_empty - 1)] if n_empty else []

    def extend(self, cells: Sequence[Any]) -> None:
        """Add a batch, as one string if all its cells are text."""
        try:
            packed = _BETWEEN.join(cells)
        except TypeError:
            self._batches.append(cells)
        else:
            self._batches.append(packed if packed.count(_BETWEEN) == len(cells) - 1 else cells)

    def unpacked(self) -> list[Any]:
        """Return the cells, cleaned and with None for empty ones. Equal texts share a string."""
        if all(isinstance(batch, str) for batch in self._batches):
            texts = (str(batch).split(_BETWEEN) for batch in self._batches)
            values, codes = factorized(chain.from_iterable(texts))
            values, merged = factorized(map(cleaned, values))
            return CodedCells(values, merged[codes].astype(np.int32))
        clean = cache(cleaned)
        batches = (b.split(_BETWEEN) if isinstance(b, str) else b for b in self._batches)
        return [clean(x) if type(x) is str else x for x in chain.from_iterable(batches)]

    def start(self, n_cells: int) -> list[Any]:
        """Return the first cells, as `unpacked` would."""
        batches = (b.split(_BETWEEN) if isinstance(b, str) else b for b in self._batches)
        cells = islice(chain.from_iterable(batches), n_cells)
        return [cleaned(cell) if type(cell) is str else cell for cell in cells]


def lazily(columns: Mapping[Hashable, PackedColumn]) -> LazyColumns:
    """Return columns for a table, each of which is unpacked when it is first read."""
    packed = dict(columns)
    return LazyColumns(
        packed, lambda name: packed.pop(name).unpacked(), lambda name, n: packed[name].start(n)
    )
