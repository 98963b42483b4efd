"""The one way to write counts, shares, labels, lists and tables as text."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

LINE_WIDTH = 100
#: A sentence names so many labels, and counts the rest.
MAX_NAMED = 8
#: So many characters hold any statement of an opinion poll. A longer label is a text, and is cut.
LABEL_CHARACTERS = 1000
#: A label of more words is a statement, and is set in quotation marks.
_NAME_WORDS = 5

_ISOLATE, _END_OF_ISOLATE, _END_OF_EMBEDDING = "\u2068", "\u2069", "\u202c"
#: The Unicode marks that change the direction of writing, each with the mark that ends it.
_ENDED_BY = dict.fromkeys("\u202a\u202b\u202d\u202e", _END_OF_EMBEDDING)
_ENDED_BY |= dict.fromkeys("\u2066\u2067\u2068", _END_OF_ISOLATE)
_DIRECTION_MARK = re.compile("[\u202a-\u202e\u2066-\u2069]")
_RIGHT_TO_LEFT = re.compile("[\u0590-\u08ff\u200f\ufb1d-\ufdff\ufe70-\ufefc]")


class Sentence(NamedTuple):
    """A finding: the `claim`, which is set in bold, and the `rest` of its sentence."""

    claim: str
    rest: str = ""

    def __str__(self) -> str:
        return self.claim + self.rest


def counted(n: float, noun: str) -> str:
    """Return "1 voter" or "1,200 voters"."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def percent(share: float, digits: int = 0) -> str:
    """Write a share, without rounding it to all or to nothing."""
    text, step = f"{share:.{digits}%}", 10 ** -(digits + 2)
    if 0 < share < 1 and float(text[:-1]) in (0, 100):
        return f"<{step:.{digits}%}" if share < 0.5 else f">{1 - step:.{digits}%}"
    return text


def isolated(label: object) -> str:
    """Write a label so that its direction of writing cannot turn round the text that follows."""
    text = str(label)
    if text.isascii() or not (_DIRECTION_MARK.search(text) or _RIGHT_TO_LEFT.search(text)):
        return text
    kept: list[str] = []
    awaited: list[str] = []
    for character in text:
        if character in _ENDED_BY:
            awaited.append(_ENDED_BY[character])
        elif awaited and character == awaited[-1]:
            awaited.pop()
        elif character in (_END_OF_EMBEDDING, _END_OF_ISOLATE):
            continue  # It would end something that the label did not start.
        kept.append(character)
    return "".join([_ISOLATE, *kept, *reversed(awaited), _END_OF_ISOLATE])


def short(label: object, most: int = 32) -> str:
    """Fit a label on a part of one line."""
    text = " ".join(str(label).split())
    return isolated(text if len(text) <= most else text[: most - 3] + "...")


def is_statement(label: object) -> bool:
    """Tell a label that is a sentence of its own, and so cannot be listed between commas."""
    return isinstance(label, str) and len(label.split(maxsplit=_NAME_WORDS)) > _NAME_WORDS


def named(label: object) -> str:
    """Write a label as part of a sentence: a statement whole, and in quotation marks."""
    text = short(label, LABEL_CHARACTERS)
    return f"\u201c{text}\u201d" if is_statement(label) or ", " in text else text


def joined(labels: Sequence[Any], most: int = MAX_NAMED) -> str:
    """Return "a, b and c", or "a, b and 5 more"."""
    names = [isolated(label) for label in labels[:most]]
    if len(labels) > most:
        names.append(f"{len(labels) - most:,} more")
    return " and ".join([", ".join(names[:-1]), names[-1]]) if len(names) > 1 else "".join(names)


def without_direction_marks(text: str) -> str:
    """Leave out the marks, which take no room in a terminal and which a plot's font may lack."""
    return _DIRECTION_MARK.sub("", text)


def _width(cell: str) -> int:
    return len(without_direction_marks(cell))


def _padded(cell: str, side: str, width: int) -> str:
    padding = " " * (width - _width(cell))
    return cell + padding if side == "<" else padding + cell


def aligned(rows: Sequence[Sequence[str]], sides: str) -> list[str]:
    """Line up columns, each to the left ("<") or the right (">"). A cell stays on one line."""
    cells = [[isolated(" ".join(cell.splitlines())) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells)]
    return ["  ".join(map(_padded, row, sides, widths)).rstrip() for row in cells]


def wrapped(*paragraphs: str, indent: str = "") -> list[str]:
    """Break sentences into lines, and `indent` all but the first line of each paragraph."""
    return [
        line
        for text in paragraphs
        for line in textwrap.wrap(
            text, LINE_WIDTH, subsequent_indent=indent, break_on_hyphens=False
        )
    ]
