"""Exit statuses, and writing to the terminal, to JSON and to CSV."""

import json
import re
import sys
from argparse import Namespace
from typing import Any

REFUSED, BAD_INPUT, INTERRUPTED = 1, 2, 130

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def printable(text: str) -> str:
    """Spell out the control characters of users' labels, which a terminal would obey."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def say(message: str) -> None:
    """Write one line to standard error."""
    print("bamlearn:", printable(message.replace("\n", " ")), file=sys.stderr)


def shows_progress(options: Namespace) -> bool:
    """Tell whether progress was asked for, which on a terminal is the default."""
    return bool(options.verbose or (sys.stderr.isatty() and not options.quiet))


def show(facts: dict[str, Any], text: str, as_json: bool) -> None:
    """Write a command's result to standard output."""
    print(json.dumps(facts, default=str) if as_json else printable(text))


def csv_cell(label: Any) -> str:
    """Keep a spreadsheet from running a label as a formula, by an apostrophe before it."""
    text = "" if label is None else str(label)
    risky = text.startswith(("=", "+", "-", "@", "\t", "\r")) and not _NUMBER.fullmatch(text)
    return "'" + text if risky else text
