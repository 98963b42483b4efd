"""The cells of ranks and ratings, in a long table or a wide one: numbers, places and words."""

from collections.abc import Hashable, Sequence

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.cells import (
    as_text,
    is_no_answer,
    is_unplaced,
    to_grade,
    to_place,
)
from bamlearn._core.labels import CodedCells, listing
from bamlearn._core.table import Table
from bamlearn._read.layouts.columns import (
    unranked_numbers,
)
from bamlearn._read.layouts.entries import Entries
from bamlearn._read.options import Options
from bamlearn._read.questions.scales import plain_words, scale_of
from bamlearn._read.spellings import Labels
from bamlearn.exceptions import InputError

#: More words than this among numbers are no marks for "not ranked".
_MOST_ODD_WORDS = 4


def _texts_in(table: Table, column: Hashable) -> set[str]:
    cells = table.columns[column]
    return {
        cell
        for cell in (cells.values if isinstance(cells, CodedCells) else cells)
        if isinstance(cell, str)
    }


def grades(table: Table, columns: Sequence[Hashable], options: Options) -> Array:
    """Read columns of ranks or ratings, with NaN for blanks and for the words of `unranked`."""
    skipped = {as_text(mark).casefold() for mark in options.unranked or ()}
    texts = {
        cell
        for c in columns
        for cell in _texts_in(table, c)
        if as_text(cell).casefold() not in skipped
    }
    words = [text for text in texts if to_grade(text) is None and to_grade(text, ",") is None]
    scale = scale_of(words, options.scale) if words else {}
    if scale and options.scale is None:
        known = (word for word in words if plain_words(word) in scale)
        steps = sorted(known, key=lambda word: (scale[plain_words(word)], word))
        table.account.note(
            "assumed",
            f"the answers go from worst to best as {listing(steps, 11)}",
            settled_by=[{"scale": steps}],
        )

    def read(cell: object, decimal: str) -> float | None:
        grade = scale.get(plain_words(cell)) if scale else None
        grade = to_grade(cell, decimal) if grade is None else grade
        return np.nan if grade is None and as_text(cell).casefold() in skipped else grade

    try:
        return np.column_stack([table.numbers(column, read) for column in columns])
    except InputError as error:
        odd = sorted(word for word in words if plain_words(word) not in scale)
        if 0 < len(odd) <= _MOST_ODD_WORDS and len(odd) < len(texts):
            error._remedies.append({"unranked": odd})
        raise


def note_words(table: Table, columns: Sequence[Hashable]) -> None:
    """Record the cells of ranks or ratings that give no answer in words, or several places."""
    texts = {cell for column in columns for cell in _texts_in(table, column)}
    skips = {text for text in texts if is_no_answer(text) or is_unplaced(text)}
    several = {text for text in texts if set(text) & set(";,") and to_place(text)}
    for cells, says in ((skips, "is no answer"), (several, "counts at its first place")):
        if cells:
            rows = [row for c in columns for row, x in enumerate(table.columns[c]) if x in cells]
            table.note("dropped", f"{listing(sorted(cells), 4)} {says}", rows, unit="cell")


def ranked_cells(
    table: Table, values: Array, rows: Array, kind: str, options: Options, from_zero: bool
) -> Array:
    """Mark the numbers that are ranks or ratings. With `from_zero`, 0 may be the first place."""
    default = [0] if kind == "ranks" and options.unranked is None else []
    marks = [*unranked_numbers(options), *default]
    unranked = np.isin(values, marks)
    doubtful = from_zero and 0 in marks and kind == "ranks"
    table.note(
        "dropped",
        f"{listing(marks)} stands for not ranked",
        rows[unranked],
        otherwise=[{"unranked": None}] * (0 in marks),
        unit="cell",
        asked=not default and not doubtful,
    )
    kept = ~np.isnan(values) & ~unranked
    for i in np.flatnonzero(kept & (values < 0))[: int(kind == "ranks")].tolist():
        value = int(values[i]) if values[i] % 1 == 0 else float(values[i])
        raise InputError(
            f"{table.place(int(rows[i]))}: the rank {value} is negative, "
            "and may stand for not ranked",
            remedies=[{"unranked": [value, *marks]}],
        )
    if not kept.any():
        raise InputError(f"the input is empty: the table has no {kind[:-1]}")
    return kept


def graded_entries(
    labels: Labels, order: Array, item: Array, values: Array, kind: str, options: Options
) -> Entries:
    """Return the entries that ranks or ratings give. Ratings are kept, with higher better."""
    best = options.best or ("low" if kind == "ranks" else "high")
    level = values if best == "low" else -values
    return Entries(labels, order, item, level, -level + 0.0 if kind == "ratings" else None)
