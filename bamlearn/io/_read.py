"""`read_preferences`: tell what form a file has, and read it."""

import inspect
import re
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bamlearn._input.forms import columns as usual
from bamlearn._input.forms.comparisons import find_counts, find_sides
from bamlearn._input.forms.rankings import orders_of_rankings
from bamlearn._input.forms.scores import wide_columns, wide_voters
from bamlearn._input.labels import listing
from bamlearn._input.table import Table, is_blank, simplified, to_number
from bamlearn.exceptions import InputError, InputWarning
from bamlearn.io._delimited import read_table
from bamlearn.io._preflib import SUFFIXES, looks_like_preflib, read_preflib
from bamlearn.io._text import FilePath, read_text
from bamlearn.profile import Profile

_POSITION = re.compile(
    r"(?:rank|choice|place|position|pref|preference)([0-9]{1,9})"
    r"|([0-9]{1,9})(?:st|nd|rd|th)(?:choice|place)?"
)
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")


def _position(column: Hashable) -> int | None:
    """Return 2 for a column named "2nd", "choice 2" or "second"."""
    name = simplified(column)
    if match := _POSITION.fullmatch(name):
        return int(match[1] or match[2])
    word = name.removesuffix("choice").removesuffix("place")
    return _ORDINALS.index(word) + 1 if word in _ORDINALS else None


def _from_listed(
    table: Table,
    *,
    voter: Hashable = None,
    columns: Sequence[Hashable] | None = None,
    prefix: str | None = None,
    weight: Any = None,
) -> Profile:
    """Read a table in which each row lists alternatives, best first."""
    names = {"voter": voter, "columns": columns, "prefix": prefix, "weight": weight}
    places = wide_columns(table, names)
    if columns is None and all(map(_position, places)):
        places.sort(key=lambda column: _position(column) or 0)
    rows = zip(*(table.columns[column] for column in places))
    rankings = [[cell for cell in row if cell is not None] for row in rows]
    orders = orders_of_rankings(rankings, usual.weight_column(table, weight), place=table.place)
    return Profile(replace(orders, voters=wide_voters(table, voter), anonymous=False))


KINDS: dict[str, Callable[..., Profile]] = {
    "comparisons": Profile.from_comparisons,
    "ranks": Profile.from_ranks,
    "ratings": Profile.from_ratings,
    "choices": Profile.from_choices,
    "rankings": _from_listed,
}
_IMPLIED = {
    "comparisons": {"a", "b", "winner", "loser", "outcome", "outcomes", "counts"},
    "ranks": {"rank"},
    "ratings": {"rating"},
    "choices": {"chosen", "task"},
}


def _without_notes(table: Table, name: str, columns: list[Hashable]) -> list[Hashable]:
    """Take the columns that hold only text out of a wide table of numbers."""
    notes = []
    for column in columns:
        cells = {cell for cell in table.columns[column] if not is_blank(cell)}
        if cells and not any(re.search(r"\d", c) or to_number(c) is not None for c in cells):
            notes.append(column)
    if not notes or len(columns) - len(notes) < 2:
        return columns
    message = f"{name}: {listing(notes)} holds no number and is left out; see voter= and columns="
    warnings.warn(message, InputWarning, stacklevel=5)
    for column in notes:
        del table.columns[column]
    return [column for column in columns if column not in notes]


def _wide_kind(table: Table, name: str, options: dict[str, Any]) -> str:
    """Tell ranks from ratings, which look alike unless each row counts up from 1."""
    columns = wide_columns(table, options)
    if len(columns) > 1 and all(map(_position, columns)):
        return "rankings"
    if not {"columns", "prefix"} & set(options):
        columns = _without_notes(table, name, columns)
    if "best" in options:
        return "ranks" if options["best"] == "low" else "ratings"
    sampled = ([cell for cell in table.columns[column][:200] if cell] for column in columns)
    if sum(any(re.fullmatch(r"[-+\d., ]+", cell) for cell in cells) for cells in sampled) < 2:
        raise InputError(
            f"{name}: cannot tell what the columns {listing(table.columns, 12)} hold; name them "
            f"(as in winner=, loser=), or give kind= as one of {listing(KINDS)}"
        )
    ranks = Profile.from_ranks(table, **_accepted("ranks", options, name))._orders
    values = np.column_stack([table.numbers(column) for column in columns])
    values = np.sort(np.where(values > 0, values, np.nan), axis=1)
    values = values[np.diff(ranks.offsets) > 0]
    if (values[:, 0] == 1).all() and not (np.nan_to_num(values) % 1).any():
        steps = np.diff(values, axis=1)
        skips = (steps > 0) & (values[:, 1:] != np.arange(2, len(columns) + 1))
        if not ((steps == 0).any() and skips.any()):
            message = f"{name} was read as ranks, with 1 best; best='low' or best='high' settles it"
            warnings.warn(message, InputWarning, stacklevel=4)
            return "ranks"
    raise InputError(
        f"{name}: is the lowest number best (best='low', as in ranks) or the highest "
        "(best='high', as in ratings)? If some columns are not alternatives, see columns="
    )


def _detect(table: Table, name: str, options: dict[str, Any]) -> str:
    for kind, keywords in _IMPLIED.items():
        if keywords & set(options):
            return kind
    if "columns" in options or "prefix" in options:
        return _wide_kind(table, name, options)
    if table.find(usual.WINNER) is not None and table.find(usual.LOSER) is not None:
        return "comparisons"
    if sides := find_sides(table):
        if table.find(usual.OUTCOME) is not None or find_counts(table) is not None:
            return "comparisons"
        if len(wide_columns(table, options)) == 2 and _position(sides[0]) is None:
            labels = table.columns[sides[0]]
            if any(to_number(label) is None for label in labels):
                return "comparisons"
    if "alternative" in options or table.find(usual.ALTERNATIVE) is not None:
        long = {"ranks": usual.RANK, "choices": usual.CHOSEN, "ratings": usual.RATING}
        for kind, names in long.items():
            if table.find(names) is not None:
                return kind
    return _wide_kind(table, name, options)


def _accepted(kind: str, options: dict[str, Any], name: str) -> dict[str, Any]:
    if kind not in ("ranks", "ratings") and options.get("unranked") == ():
        options = {key: value for key, value in options.items() if key != "unranked"}
    if unknown := set(options) - set(inspect.signature(KINDS[kind]).parameters):
        raise InputError(f"{name} is read as {kind}, to which {min(unknown)}= does not apply")
    return options


def is_preflib(text: str, name: str) -> bool:
    """Tell a PrefLib file from a table, by its suffix or its first lines."""
    return name.rpartition(".")[2].lower() in SUFFIXES or looks_like_preflib(text)


def read_preferences(
    path: FilePath,
    *,
    kind: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    labels: str = "names",
    **options: Any,
) -> Profile:
    """Read a PrefLib file, or a CSV or TSV of comparisons, ranks, ratings or choices.

    Labels from a table are strings, exactly as typed apart from surrounding spaces.

    Parameters
    ----------
    path : str or path
    kind : {"preflib", "comparisons", "ranks", "ratings", "choices", "rankings"}, optional
        Detected by default. ``"rankings"`` is a row a voter that lists alternatives.
    encoding, delimiter, decimal : str, optional
        Detected by default.
    header : bool, optional
        False if the table has no header; its columns are then 0, 1, ...
    labels : {"names", "numbers"}
        What labels the alternatives of a PrefLib file.
    **options
        The keywords of the `Profile` constructor for that kind, such as ``voter="judge"``.

    Raises
    ------
    InputError
        If the file is malformed or ambiguous. The message names the line and the remedy.
    OSError
        If the file cannot be opened.
    """
    if kind not in (None, "preflib", *KINDS):
        raise InputError(f"kind must be one of {listing(['preflib', *KINDS])}, not {kind!r}")
    if labels not in ("names", "numbers"):
        raise InputError(f"labels must be 'names' or 'numbers', not {labels!r}")
    text, name = read_text(path, encoding), Path(path).name
    if options.get("unranked", ...) is None:  # Here None is a value: nothing means "unranked".
        options["unranked"] = ()
    options = {key: value for key, value in options.items() if value is not None}
    if kind == "preflib" or (kind is None and is_preflib(text, name)):
        if options and options != {"unranked": ()}:
            raise InputError(f"{name} is a PrefLib file, to which {min(options)}= does not apply")
        return Profile(read_preflib(text, name, numbers=labels == "numbers"))
    table = read_table(text, name, delimiter, decimal, header)
    try:
        kind = kind or _detect(table, name, options)
        return KINDS[kind](table, **_accepted(kind, options, name))
    except InputError as error:
        if str(error).startswith(name):
            raise
        raise type(error)(f"{name}: {error}") from None
