"""Parquet files, through pyarrow. A column is read only when it is needed."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from bamlearn._core.limits import check_size
from bamlearn._input.labels import label_array, listing
from bamlearn._input.table import LazyColumns, Table, file_table
from bamlearn.exceptions import InputError
from bamlearn.io._source import MAX_UNPACKED_BYTES, NESTED_COST, Source


@contextmanager
def _undamaged(source: Source) -> Iterator[None]:
    import pyarrow

    try:
        yield
    except (InputError, MemoryError):
        raise
    except (pyarrow.ArrowException, OSError, ValueError, IndexError, OverflowError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{source.name} is a damaged Parquet file ({cause})") from None


def _cells(column: Any) -> list[Any]:
    """Return a column as Python objects, in which equal texts share one string."""
    import pyarrow

    if pyarrow.types.is_temporal(column.type) and not pyarrow.types.is_duration(column.type):
        column = column.cast(pyarrow.string()).dictionary_encode()
    cells: list[Any] = []
    for chunk in column.chunks:
        if pyarrow.types.is_dictionary(chunk.type):
            values = label_array([*chunk.dictionary.to_pylist(), None])
            codes = chunk.indices.cast(pyarrow.int64()).fill_null(len(values) - 1)
            cells += values[np.asarray(codes)].tolist()
        else:
            cells += chunk.to_pylist()
    return cells


class _File:
    """An open file, and how much of the limits the columns read so far have used."""

    def __init__(self, source: Source) -> None:
        import pyarrow.parquet

        self._source, self._n_values, self._n_bytes = source, 0, 0
        buffer = pyarrow.py_buffer(source.data)
        metadata = pyarrow.parquet.read_metadata(buffer)
        # As dictionaries, a long text that is repeated a million times stays small.
        leaves = [metadata.schema.column(j).path for j in range(metadata.num_columns)]
        self.file = pyarrow.parquet.ParquetFile(buffer, metadata=metadata, read_dictionary=leaves)

    def _charge(self, name: str) -> None:
        metadata = self.file.metadata
        for j in range(metadata.num_columns):
            leaf = metadata.schema.column(j)
            if leaf.path == name or leaf.path.startswith(f"{name}."):
                for group in range(metadata.num_row_groups):
                    chunk = metadata.row_group(group).column(j)
                    self._n_values += chunk.num_values * (1 if leaf.path == name else NESTED_COST)
                    fixed = chunk.num_values * max(leaf.length or 0, 0)
                    self._n_bytes += max(chunk.total_uncompressed_size, fixed)
        self._source.check_cells(self._n_values)
        check_size(self._n_bytes, MAX_UNPACKED_BYTES, f"unpacked bytes in {self._source.name}")

    def column(self, name: str) -> list[Any]:
        with _undamaged(self._source):
            self._charge(name)
            cells = _cells(self.file.read([name], use_threads=False)[name])
            if len(cells) != self.file.metadata.num_rows:
                raise ValueError(f"column {name!r} has {len(cells)} rows")
            return cells


def read_parquet(source: Source, decimal: str | None) -> Table:
    """Return the file's table. The index that pandas stores without a name is the column ""."""
    try:
        import pyarrow.parquet  # noqa: F401
    except ImportError:
        raise ImportError(
            f"{source.name} is a Parquet file, which needs: pip install 'bamlearn[parquet]'"
        ) from None
    with _undamaged(source):
        opened = _File(source)
        names, n_rows = opened.file.schema_arrow.names, opened.file.metadata.num_rows
    source.check_cells(n_rows, "rows")
    if n_rows < 1 or not names:
        raise InputError(f"{source.name} is empty: it has no rows")
    stored = {"" if name == "__index_level_0__" else name: name for name in names}
    if len(stored) < len(names):
        raise InputError(f"{source.name} repeats a column name: {listing(names, 20)}")
    source.account.formats.append("Parquet")
    source.account.row_name = "row"
    columns = LazyColumns(stored, lambda name: opened.column(stored[name]))
    return file_table(columns, range(1, n_rows + 1), source.account, decimal=decimal)
