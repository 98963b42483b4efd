"""Columns whose cells are records or lists of records, as JSON, Parquet and data frames allow."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from bamlearn._core.limits import check_size
from bamlearn._core.table import MAX_UNPACKED_CELLS, LazyColumns, Table, row_columns
from bamlearn._read.bystanders import SAMPLE


def unnested(table: Table) -> Table:
    """Add a column "parent.field" for each field of the columns that hold records."""
    fields: dict[Hashable, tuple[Any, Any]] = {}
    for parent, first_cells in table.head(SAMPLE).columns.items():
        if any(isinstance(cell, dict) for cell in first_cells):
            cells = table.columns[parent]
            keys = dict.fromkeys(key for cell in cells if isinstance(cell, dict) for key in cell)
            fields |= {f"{parent}.{key}": (parent, key) for key in keys}
    if not fields:
        return table
    check_size(len(fields) * len(table), MAX_UNPACKED_CELLS, "cells of nested fields")

    def load(name: Hashable) -> list[Any]:
        if name not in fields:
            return table.columns[name]
        parent, key = fields[name]
        return [cell.get(key) if isinstance(cell, dict) else None for cell in table.columns[parent]]

    titles = {name: (str(parent), str(key)) for name, (parent, key) in fields.items()}
    columns = LazyColumns([*table.columns, *fields], load)
    return replace(table, columns=columns, titles={**table.titles, **titles})


def _records(cell: Any) -> list[dict]:
    is_list = isinstance(cell, list | np.ndarray)
    return [record for record in cell if isinstance(record, dict)] if is_list else []


def exploded(table: Table) -> Table | None:
    """Give each record a row, if one column holds lists of them. Each old row is a task."""
    parents = [c for c, cells in table.head(SAMPLE).columns.items() if any(map(_records, cells))]
    if len(parents) != 1:
        return None
    lists = list(map(_records, table.columns[parents[0]]))
    rows = [row for row, records in enumerate(lists) for _ in records]
    records = [record for records in lists for record in records]
    n_fields = len({key for record in records for key in record})
    check_size(len(rows) * (n_fields + len(table.columns)), MAX_UNPACKED_CELLS, "nested cells")
    outer = table.take(rows)
    columns = {c: cells for c, cells in outer.columns.items() if c != parents[0]}
    return replace(outer, columns={"task": rows, **columns, **row_columns(records)}, index=None)
