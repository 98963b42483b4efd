"""The labels of a table's column, and labels that are spelled nearly alike."""

import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._input.cells import as_text, is_nested, nested_text
from bamlearn._input.labels import (
    codes_of,
    composed,
    distinct,
    in_fixed_order,
    is_missing,
    listing,
    quoted,
)
from bamlearn._input.reading import Account
from bamlearn._input.table import Table

Labels = tuple[Hashable, ...]


def note_merged_forms(account: Account, spellings: Iterable[Any], what: str) -> None:
    """Record the labels that came in more than one Unicode form."""
    accented = {text for text in spellings if isinstance(text, str) and not text.isascii()}
    forms: dict[str, int] = {}
    for label in map(composed, accented):
        forms[label] = forms.get(label, 0) + 1
    if merged := sorted(label for label, count in forms.items() if count > 1):
        reason = f"the {what} {listing(merged, 3)} is written in several Unicode forms"
        account.note("merged", reason, count=sum(map(forms.__getitem__, merged)), unit="label")


def _folded(text: str) -> str:
    return (text if text.isascii() else unicodedata.normalize("NFKC", text)).casefold()


def note_lookalikes(account: Account, labels: Iterable[Hashable], what: str) -> None:
    """Record the labels that stay apart though they differ only in case or width."""
    texts = [label for label in labels if isinstance(label, str)]
    if len(set(map(_folded, texts))) == len(texts):
        return
    groups: dict[str, list[str]] = {}
    for text in texts:
        groups.setdefault(_folded(text), []).append(text)
    alike = [group for group in groups.values() if len(group) > 1]
    examples = "; ".join(" and ".join(map(quoted, group[:3])) for group in alike[:3])
    reason = f"{what}s that differ only in case or width are not the same, as {examples}"
    account.note("assumed", reason, count=sum(map(len, alike)), unit="label")


def _hashable(table: Table, cells: Sequence[Any], what: str) -> list[Any]:
    """Replace conversations and records by their text. A plain list in memory is no label."""

    def is_record(cell: Any) -> bool:
        return isinstance(cell, dict) or (len(cell) > 0 and isinstance(cell[-1], dict))

    named = [
        nested_text(cell) if is_nested(cell) and (table.from_file or is_record(cell)) else cell
        for cell in cells
    ]
    present = [0 if is_missing(cell) else cell for cell in named]
    distinct(present, lambda i: table.place(i % len(table)), what)
    return named


def label_codes(table: Table, cells: Sequence[Any], what: str) -> tuple[Labels, Array]:
    """Return the sorted labels of one or more whole columns, and each cell's code; -1 if empty."""
    try:
        spelled = dict.fromkeys(cells)
    except TypeError:
        cells = _hashable(table, cells, what)
        spelled = dict.fromkeys(cells)
    present = [cell for cell in spelled if type(cell) in (str, int) or not is_missing(cell)]
    written = present
    if table.from_file:
        present = [cell for cell in present if not isinstance(cell, str) or cell.strip()]
        written = list(map(as_text, present))
    note_merged_forms(table.account, written, what)
    if table.from_file:
        written = list(map(composed, written))
        labels = tuple(sorted(dict.fromkeys(written)))
    else:
        labels = tuple(in_fixed_order(distinct(written, table.place, what)))
    code = dict.fromkeys(spelled, -1)
    code.update(zip(present, codes_of(written, labels).tolist()))
    return labels, np.fromiter(map(code.__getitem__, cells), np.int64, len(cells))


def stacked_codes(table: Table, columns: Iterable[Hashable], what: str) -> tuple[Labels, Array]:
    """Return the labels that several columns share, and a matrix of codes like the table's."""
    cells: list[Any] = []
    for column in columns:
        cells += table.columns[column]
    labels, codes = label_codes(table, cells, what)
    return labels, codes.reshape(-1, len(table)).T


def only_used(labels: Labels, used: Array) -> tuple[Labels, Array]:
    """Keep the labels whose codes are in `used`; return them, and the new code of each old one."""
    kept = np.zeros(len(labels), dtype=bool)
    kept[used] = True
    if kept.all():
        return labels, np.arange(len(labels))
    return tuple(labels[i] for i in np.flatnonzero(kept).tolist()), np.cumsum(kept) - 1
