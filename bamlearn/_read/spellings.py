"""The labels of a table's column, and labels that are spelled nearly alike."""

import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array, offsets_of
from bamlearn._core.cells import as_text, is_nested, nested_text
from bamlearn._core.labels import (
    codes_of,
    composed,
    distinct,
    factorized,
    in_fixed_order,
    is_missing,
    listing,
    quoted,
)
from bamlearn._core.reading import Account
from bamlearn._core.table import Table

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


def _spellings(table: Table, cells: Sequence[Any], what: str) -> tuple[list[Any], Array]:
    try:
        return factorized(cells)
    except TypeError:
        return factorized(_hashable(table, cells, what))


def label_codes(table: Table, cells: Sequence[Any], what: str) -> tuple[Labels, Array]:
    """Return the sorted labels of one or more whole columns, and each cell's code; -1 if empty."""
    spelled, codes = _spellings(table, cells, what)
    labels, recode = _labels(table, spelled, what)
    return labels, recode[codes]


def _labels(table: Table, spelled: list[Any], what: str) -> tuple[Labels, Array]:
    present = [i for i, x in enumerate(spelled) if type(x) in (str, int) or not is_missing(x)]
    written = [spelled[i] for i in present]
    if table.from_file:
        written = list(map(as_text, written))
    note_merged_forms(table.account, written, what)
    if table.from_file:
        written = list(map(composed, written))
        labels = tuple(sorted(filter(None, dict.fromkeys(written))))
    else:
        labels = tuple(in_fixed_order(distinct(written, table.place, what)))
    recode = np.full(len(spelled), -1)
    recode[present] = codes_of(written, labels)
    return labels, recode


def stacked_codes(table: Table, columns: Iterable[Hashable], what: str) -> tuple[Labels, Array]:
    """Return the labels that several columns share, and a matrix of codes like the table's."""
    found = [_spellings(table, table.columns[column], what) for column in columns]
    labels, recode = _labels(table, [value for values, _ in found for value in values], what)
    starts = offsets_of([len(values) for values, _ in found])
    return labels, np.column_stack([recode[s + codes] for s, (_, codes) in zip(starts, found)])


def only_used(labels: Labels, used: Array) -> tuple[Labels, Array]:
    """Keep the labels whose codes are in `used`; return them, and each old one's new code or -1."""
    kept = np.zeros(len(labels), dtype=bool)
    kept[used] = True
    if kept.all():
        return labels, np.arange(len(labels))
    return tuple(labels[i] for i in np.flatnonzero(kept).tolist()), np.where(
        kept, np.cumsum(kept) - 1, -1
    )
