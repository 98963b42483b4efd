"""The one record of what was found, which the summary, the HTML, the plots and the JSON render.

A finding is a plain record with a `sentence` (its headline, or None) or several `sentences`,
and `_lines(most)` (its text). Its JSON is its fields. Its HTML is the macro of findings.html that
is named as its key or, without one, its text.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from bamlearn._core.text import Sentence, counted, wrapped
from bamlearn._results.tables import ResultTable


class Finding(NamedTuple):
    """A `record` under its `key` and `heading`, and what it says in `sentences`.

    A `minor` finding is folded away, and its sentences are no headlines. A short summary has
    at most `n_printed` of its rows, and leaves out a minor finding that has no such number.
    """

    key: str
    heading: str
    record: Any
    minor: bool
    sentences: Sequence[Sentence]
    n_printed: int | None

    def lines(self, most: int | None = 40) -> list[str]:
        """Write the finding out, in at most so many rows of each table."""
        return list(self.record._lines(most)) if hasattr(self.record, "_lines") else []


def _sentences_of(record: Any) -> Sequence[Sentence]:
    if hasattr(record, "sentences"):
        return list(record.sentences)
    return [sentence] if (sentence := getattr(record, "sentence", None)) else []


def size_in_words(n_voters: int, n_alternatives: int) -> str:
    """Return "3 voters and 4 alternatives."."""
    return f"{counted(n_voters, 'voter')} and {counted(n_alternatives, 'alternative')}."


def plain(value: Any) -> Any:
    """Turn a record into the values of JSON. NaN becomes None, and a table its rows."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, ResultTable):
        return plain(value.rows)
    if is_dataclass(value):
        value = {each.name: getattr(value, each.name) for each in fields(value)}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {str(name): plain(each) for name, each in value.items() if str(name)[:1] != "_"}
    return list(map(plain, value)) if isinstance(value, list | tuple) else value


@dataclass
class Findings:
    """What is known of some preferences, the most important first.

    `size` counts the voters and alternatives, and `left_out` has the reason for each part that is
    missing. What is `private` is shown without single voters and without their texts.
    """

    size: str = ""
    private: bool = False
    parts: list[Finding] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)

    def __iter__(self) -> Iterator[Finding]:
        return iter(self.parts)

    def add(
        self,
        key: str,
        heading: str,
        record: Any,
        *,
        minor: bool = False,
        before: str = "",
        sentences: Sequence[Sentence] | None = None,
        n_printed: int | None = None,
    ) -> None:
        """Add a record, if there is one: in place of one with its key, `before` another, or last.

        Its `sentences` are by default the record's own.
        """
        if record is None:
            return
        if sentences is None:
            sentences = _sentences_of(record)
        finding = Finding(key, heading, record, minor, sentences, n_printed)
        keys = [part.key for part in self]
        if key in keys:
            self.parts[keys.index(key)] = finding
        else:
            self.parts.insert(keys.index(before) if before in keys else len(keys), finding)

    def get(self, key: str) -> Any:
        """Return the record of a finding, or None."""
        return next((part.record for part in self if part.key == key), None)

    def new_notes(self, record: Any) -> list[str]:
        """Return the notes of a record, less those of earlier findings and those on the side."""
        earlier = takewhile(lambda part: part.record is not record, self)
        said = [note for part in earlier for note in getattr(part.record, "notes", ())]
        if bias := getattr(record, "side_bias", None):
            said += [str(bias.sentence), str(bias.flip_sentence)]
        return [note for note in record.notes if note not in said]

    @property
    def sentences(self) -> list[Sentence]:
        """The headlines."""
        return [sentence for part in self if not part.minor for sentence in part.sentences]

    def _section(self, part: Finding, most: int | None) -> list[str]:
        if getattr(part.record, "side_bias", None):
            notes = tuple(self.new_notes(part.record))
            part = part._replace(record=replace(part.record, notes=notes))
        lines = part.lines(most if most is None else min(most, part.n_printed or most))
        unsaid = (each for each in part.sentences if each.claim not in " ".join(lines))
        return [*wrapped(*map(str, unsaid)), *lines] if part.minor else lines

    def as_text(self, most: int | None = 40) -> str:
        """Write the headlines and the main findings, or with `most` None everything in full."""
        lines = wrapped(*map(str, self.sentences))
        if self.size not in " ".join(lines):
            lines.append(f"Fitted on {self.size}")
        printed = [part for part in self if most is None or part.n_printed or not part.minor]
        for part in printed:
            heading = [part.heading, "-" * len(part.heading)] if len(self.parts) > 1 else []
            if section := self._section(part, most):
                lines += ["", *heading, *section]
        ending = [f"Without {part}: {reason}." for part, reason in self.left_out.items()]
        if len(printed) < len(self.parts):
            ending.append("There is more in summary(max_attributes=None), and in --json.")
        return "\n".join([*lines, "", *wrapped(*ending)]).rstrip()

    def as_json(self) -> dict[str, Any]:
        """Return the headlines, and each record under its key or under the keys of its `_json`."""
        facts: dict[str, Any] = {"findings": list(map(str, self.sentences))}
        for part in self:
            has_own = hasattr(part.record, "_json")
            facts |= part.record._json() if has_own else {part.key: part.record}
        board = self.get("leaderboard")
        facts["lead"] = None if board is None else str(board.sentence)
        notes = (note for part in self for note in getattr(part.record, "notes", ()))
        facts["notes"] = list(dict.fromkeys(notes))
        return plain(facts)
