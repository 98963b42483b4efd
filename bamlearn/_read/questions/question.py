"""A question: the columns of a wide table that together hold one order a row."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from enum import Enum
from typing import Any

from bamlearn._core.table import Table

_BRACKETED = re.compile(r"(.*?)\s*\[(.+)\]\s*(?:\.\d+|\(\d+\))?", re.DOTALL)


class Form(Enum):
    """How a question's columns hold the order. The values are for the account."""

    PLACES = "rankings, a column a place"
    #: Places that only a number or the columns' order marks, as "c1" and "c2".
    NUMBERED = "rankings, a column a place, from left to right"
    ONE_CELL = "rankings, each in one cell"
    MARKS = "rankings, a column for each candidate and rank"
    NAMED_RANKS = "ranks in words, a column an alternative"
    RANKS = "ranks, a column an alternative"
    NUMBERS = "numbers, a column an alternative"
    WORDS = "ratings in words, a column an alternative"


@dataclass(frozen=True)
class Question:
    """`items` says what each column stands for: an alternative, a place, or both."""

    title: str
    form: Form
    columns: list[Hashable]
    items: list[Any]

    @property
    def is_grid(self) -> bool:
        """Whether there is a column for each alternative."""
        return self.form in (Form.NAMED_RANKS, Form.RANKS, Form.NUMBERS, Form.WORDS)


def title_and_item(table: Table, column: Hashable) -> tuple[str, str] | None:
    """Return the question and item of a column, from extra header rows or "Question [item]"."""
    if column in table.titles:
        return table.titles[column]
    match = _BRACKETED.fullmatch(column) if isinstance(column, str) and "[" in column else None
    return (match[1], match[2].strip()) if match else None
