"""What a column holds, and which columns are no preferences: IDs, times, precincts, remarks."""

import datetime
import math
import re
from collections.abc import Hashable
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.cells import (
    any_number,
    as_text,
    is_blank,
    is_nested,
    is_no_answer,
    simplified,
    to_grade,
    to_place,
    words_of,
)
from bamlearn._core.labels import CodedCells, factorized
from bamlearn._core.table import Table
from bamlearn._read import names as usual

#: How many filled cells a column is judged by. Reading then checks every cell.
SAMPLE = 200
#: How many rows a layout is judged by.
START_ROWS = 2_000
#: Names seldom have this many words, and answers seldom fewer.
_PROSE_WORDS = 6
#: The same for scripts that are written without spaces.
_PROSE_LETTERS = 60

#: Names, split into words, that no one gives to an alternative.
_SURE = {
    "ID": r"(.* )?(id|uuid|guid|identifier)"
    r"|(response|respondent|ballot|record|user|cvr|case|choice|obs|ch)id|idx|idcase|obsnum"
    r"|cast vote record|(row|cvr|ballot|record|serial|case) (number|num|no)|unnamed 0|row ?names|#",
    "timestamp": r"time ?stamp|tstamp|(start|end|completion|recorded|last modified|submit) "
    r"(date|time)|(created|submitted|updated)( at| on)?|date ?time|duration in seconds",
    "precinct": r"(.* )?precinct( .*)?|ballot (style|type)|tabulator.*|counting group",
    "remark": r"(.* )?(remarks|comments)|remark|comment",
    "about the voter": r"(e ?mail|ip) address|(first|last|user) ?name|recipient .*|user language"
    r"|location (latitude|longitude)|(zip|post|postal) ?code",
}
#: Names that an alternative may have too, so that the values must decide.
_LIKELY = {
    "ID": r"index|no|nr|row|number",
    "timestamp": r"date|time|year|duration",
    "precinct": r"ward|district|county|batch",
    "remark": r"notes?|feedback",
    "about the voter": r"age|gender|sex|income|education|zip|e ?mail|name|status|progress|finished",
    "task": r"task|trial|round|question|set|block|session|condition",
    "group": r"group|class|cluster|cohort|wave",
    "total": r"totals?( .*)?|.* total|sum|(average|avg|mean)( .*)?|(n|num|number of) [a-z].*",
}
_DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}(?:[ T,].*)?|\d{1,2}:\d\d(?::\d\d)?(?: ?[AP]M)?"
)
_ADDRESS = re.compile(r"[^@\s]+@[^@\s]+\.\w+")


class Contents(NamedTuple):
    """A column as its first filled cells show it.

    `holds` is "nothing", "numbers", "places" (such as "2nd"), "text" or "lists". `role` is
    what it is if it is no preference; where that is not `sure`, it may be an alternative.
    """

    cells: list[Any]
    holds: str
    role: str | None
    sure: bool


def _named_role(column: Hashable, patterns: dict[str, str]) -> str | None:
    words = " ".join(words_of(column))
    return next((role for role, pattern in patterns.items() if re.fullmatch(pattern, words)), None)


def _is_time(cell: Any) -> bool:
    return isinstance(cell, datetime.date | datetime.time) or bool(_DATE.fullmatch(str(cell)))


def _holds(cells: list[Any]) -> str:
    if any(map(is_nested, cells)) or any(isinstance(cell, set) for cell in cells):
        return "lists"
    with suppress(ValueError, TypeError, OverflowError):
        if cells and all(map(math.isfinite, map(float, cells))):
            return "numbers"
    answers = {cell for cell in cells if not is_no_answer(cell)}
    if not answers:
        return "nothing"
    grades = {c for c in answers if any_number(c) is not None or to_grade(c) is not None}
    if 2 * sum(cell in grades for cell in cells) < sum(cell in answers for cell in cells):
        return "text"
    return "places" if 2 * sum(map(bool, map(to_place, grades))) > len(grades) else "numbers"


def filled(table: Table, column: Hashable) -> list[Any]:
    """Return the first cells of a column that are not blank."""
    cells = (cell for cell in table.columns[column] if cell is not None and not is_blank(cell))
    return list(islice(cells, SAMPLE))


def contents_of(table: Table, column: Hashable) -> Contents:
    """Judge a column by its name and its values. Every layout asks, so the answer is kept."""
    cells, key = table.columns[column], (column, column in table.titles)
    if key not in table.memo or table.memo[key][0] is not cells:
        table.memo[key] = cells, _judged(table, column)
    contents: Contents = table.memo[key][1]
    return contents


def _judged(table: Table, column: Hashable) -> Contents:
    cells = filled(table, column)
    holds = _holds(cells)
    if holds == "text" and all(map(_is_time, cells)):
        return Contents(cells, holds, "timestamp", True)
    if holds == "text" and all(_ADDRESS.fullmatch(str(cell)) for cell in cells):
        return Contents(cells, holds, "about the voter", True)
    if column in table.titles:
        return Contents(cells, holds, None, False)
    if sure := _named_role(column, _SURE):
        return Contents(cells, holds, sure, True)
    if simplified(column) in (*usual.WEIGHT, "sampleweight", "weights"):
        return Contents(cells, holds, "weight", False)
    return Contents(cells, holds, _named_role(column, _LIKELY), False)


def is_prose(table: Table, column: Hashable) -> bool:
    """Tell sentences from names. A file name or an address, however long, is a name."""
    texts = [as_text(cell) for cell in filled(table, column)]
    long = sum(
        len(text.split()) >= _PROSE_WORDS or (len(text) >= _PROSE_LETTERS and not text.isascii())
        for text in texts
    )
    return 3 * long > len(texts)


def codes_in(table: Table, column: Hashable) -> Array:
    """Number a column's different cells from 0, whatever they hold."""
    cells = table.columns[column]
    return factorized(cells if isinstance(cells, CodedCells) else map(str, cells))[1].astype(
        np.int64
    )


def role_by_name(name: Hashable) -> str | None:
    """Say what a column of this name is, if it is no preference."""
    return _named_role(name, _SURE) or _named_role(name, _LIKELY)


def describe_unused(table: Table) -> None:
    """Say in the account what the columns without a role are, where their names tell."""
    for column in table.columns:
        if (role := role_by_name(column)) is not None:
            table.account.unused.setdefault(column, role)
