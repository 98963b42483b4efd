"""The one way to write counts, shares, labels, lists and tables as text."""

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

LINE_WIDTH = 100
#: A sentence names so many labels, and counts the rest.
MAX_NAMED = 8


class Sentence(NamedTuple):
    """A finding: the `claim`, which is set in bold, and the `rest` of its sentence."""

    claim: str
    rest: str = ""


def counted(n: float, noun: str) -> str:
    """Return "1 voter" or "1,200 voters"."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def percent(share: float, digits: int = 0) -> str:
    """Write a share, without rounding it to all or to nothing."""
    text, step = f"{share:.{digits}%}", 10 ** -(digits + 2)
    if 0 < share < 1 and float(text[:-1]) in (0, 100):
        return f"<{step:.{digits}%}" if share < 0.5 else f">{1 - step:.{digits}%}"
    return text


def short(label: object, most: int = 32) -> str:
    """Fit a label on a part of one line."""
    text = " ".join(str(label).split())
    return text if len(text) <= most else text[: most - 3] + "..."


def joined(labels: Sequence[Any], most: int = MAX_NAMED) -> str:
    """Return "a, b and c", or "a, b and 5 more"."""
    names = [str(label) for label in labels[:most]]
    if len(labels) > most:
        names.append(f"{len(labels) - most:,} more")
    return " and ".join([", ".join(names[:-1]), names[-1]]) if len(names) > 1 else "".join(names)


def aligned(rows: Sequence[Sequence[str]], sides: str) -> list[str]:
    """Line up columns, each to the left ("<") or the right (">"). A cell stays on one line."""
    cells = [[" ".join(cell.splitlines()) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return [
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths)).rstrip()
        for row in cells
    ]


def wrapped(*paragraphs: str, indent: str = "") -> list[str]:
    """Break sentences into lines, and `indent` all but the first line of each paragraph."""
    return [
        line
        for text in paragraphs
        for line in textwrap.wrap(
            text, LINE_WIDTH, subsequent_indent=indent, break_on_hyphens=False
        )
    ]
