"""BLT ballot files, as OpenSTV, OpaVote, Droop, OpenTally and Scottish councils write them."""

import contextlib
import csv
import re
from array import array
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

import numpy as np

from bamlearn._core.labels import composed, listing, quoted
from bamlearn._core.limits import MAX_ALTERNATIVES, check_size
from bamlearn._core.orders import Orders
from bamlearn._core.table import file_table
from bamlearn._read.formats.source import NESTED_COST, Source
from bamlearn._read.formats.text import lines_of
from bamlearn._read.layouts.ballots import first_places
from bamlearn._read.layouts.entries import Entries
from bamlearn._read.layouts.rankings import checked_counts
from bamlearn._read.spellings import only_used
from bamlearn.exceptions import InputError

_START = re.compile(r"(?:\s*+#.*+)*\s*\d+[ \t]+\d+[ \t]*(?:#.*)?\n")
_BALLOT_LINE = re.compile(
    r"^[ \t]*(?:\(.*\)[ \t]*)?[\d.]+[ \t][\d =\t-]*(?<![\d=])0[ \t]*(#.*)?$", re.M
)
_WEIGHT = re.compile(r"\d{1,18}(?:\.\d*)?|\d{1,18}/[1-9]\d{0,17}", re.ASCII)
#: The Scottish councils' ballots are also published with commas, and without the zeros.
_COMMA_NAME = re.compile(rb'^"?Candidate 1"?,', re.MULTILINE)
_NAME = re.compile(r'"((?:[^"]|"")*)"|(#.*)|(\S+)')
_Line = tuple[int, str]


def looks_like_blt(head: str) -> bool:
    """Recognise the numbers of candidates and seats, above ballots that end in 0."""
    start = _START.match(head)
    return bool(start and (_BALLOT_LINE.search(head, start.end()) or "\n[nick " in head))


def has_commas(source: Source) -> bool:
    """Recognise a BLT file that was rewritten as CSV."""
    return bool(re.match(rb"\s*\d+,\d+,*\n", source.data) and _COMMA_NAME.search(source.data))


def _without_commas(lines: Iterator[_Line]) -> Iterator[_Line]:
    for number, line in lines:
        if not line.lstrip('"').startswith("Candidate "):
            yield number, line.replace(",", " ").strip()
            continue
        with contextlib.suppress(csv.Error, ValueError):
            label, name, *_ = next(csv.reader([line]))
            yield from [(number, "0")] if label == "Candidate 1" else []
            yield number, f'"{name.replace(chr(34), chr(34) * 2)}"'


@dataclass
class _Ballots:
    """The ballots so far, and an entry for each candidate on each."""

    name: str
    n_candidates: int
    withdrawn: set[int] = field(default_factory=set)
    nicknames: dict[str, int] = field(default_factory=dict)
    lines: array = field(default_factory=lambda: array("q"))
    weights: list[float] = field(default_factory=list)
    entries: array = field(default_factory=lambda: array("q"))
    skips: list[int] = field(default_factory=list)

    def candidate(self, text: str, line: int) -> int:
        if text in self.nicknames:
            return self.nicknames[text]
        if not text.isdecimal() or len(text) > 9 or not 1 <= int(text) <= self.n_candidates:
            raise InputError(
                f"{self.name}, line {line}: there is no candidate {quoted(text, 20)}; "
                f"the first line says that there are {self.n_candidates}"
            )
        return int(text) - 1

    def add(self, words: list[str], line: int) -> None:
        """Take a weight and its ranks. A "-" is a skipped rank, as is a 0 before the last."""
        if not _WEIGHT.fullmatch(words[0]):
            raise InputError(
                f"{self.name}, line {line}: expected a ballot such as '3 1 2=4 0', "
                f"got {quoted(' '.join(words), 40)}"
            )
        ballot, (above, _, below) = len(self.lines), words[0].partition("/")
        self.lines.append(line)
        self.weights.append(float(above) / float(below or 1))
        while len(words) > 1 and words[-1] == "0":
            words.pop()
        for level, word in enumerate(words[1:]):
            if word in ("-", "0"):
                self.skips.append(ballot)
                continue
            for text in word.split("="):
                self.entries.extend((ballot, self.candidate(text, line), level))


def _read_ballots(ballots: _Ballots, lines: Iterator[_Line]) -> None:
    """Read up to the line "0" that ends the ballots."""
    for number, line in lines:
        # Droop puts a ballot's ID in round brackets, and its options in square ones.
        bare = re.sub(r"^\([^)]*\)|^\[.*\]", "", line.partition("#")[0])
        words = re.sub(r"\s*=\s*", "=", bare).split() if "=" in bare else bare.split()
        option, *values = line.strip("[]").split() or [""]
        if line.startswith("[") and option == "nick":
            ballots.nicknames = dict(zip(values, range(ballots.n_candidates)))
        elif line.startswith("[") and option == "withdrawn":
            ballots.withdrawn |= {ballots.candidate(word, number) for word in values}
        elif words == ["0"]:
            return
        elif words and all(word.startswith("-") for word in words):
            ballots.withdrawn |= {ballots.candidate(word[1:], number) for word in words}
        elif words:
            ballots.add(words, number)
    raise InputError(f"{ballots.name} lacks the line '0' that ends the ballots; is it truncated?")


def _names(lines: list[str], n_candidates: int) -> list[str]:
    """Return the candidates' names, which the title follows."""
    if len(lines) < n_candidates:  # Several names share a line.
        found = (match for line in lines for match in _NAME.findall(line))
        return [(inside or word).strip() for inside, comment, word in found if not comment]
    names = []
    for line in lines:
        # Scottish councils add the party, as "Name" "Party" or as "Name ""Party""".
        match = _NAME.match(line) if line.startswith('"') else None
        name = line.partition(" #")[0] if match is None or match[1] is None else match[1]
        names.append(" ".join(name.replace('""', '"').split()))
    return names


def _labels(
    source: Source, lines: list[str], n_candidates: int, numbers: bool
) -> tuple[Hashable, ...]:
    found = list(map(composed, _names(lines, n_candidates)))
    names, source.account.title = found[:n_candidates], "".join(found[n_candidates:][:1])
    if len(names) < n_candidates:
        raise InputError(
            f"{source.name} names {len(names)} candidates, but its first line says "
            f"{n_candidates}; is it truncated?"
        )
    if not numbers and len(set(names) - {""}) < n_candidates:
        source.account.note("assumed", "candidates go by number, since two have the same name")
        numbers = True
    return tuple(range(1, n_candidates + 1) if numbers else names)


def read_blt(source: Source, numbers: bool = False) -> Orders:
    """Read a decoded source; each ballot line is a voter with a count."""
    account = source.account
    source.check_cells(sum(map(source.data.count, b" \t=,\n")), "ranks")
    stripped = (
        (number, line.strip()) for number, line in enumerate(lines_of(source, NESTED_COST), start=1)
    )
    bare = _without_commas(stripped) if has_commas(source) else stripped
    lines = (line for line in bare if line[1] and not line[1].startswith("#"))
    number, first = next(lines, (1, ""))
    if not (sizes := re.fullmatch(r"(\d{1,18})\s+\d+\s*(#.*)?", first)):
        raise InputError(
            f"{source.name}, line {number}: expected the numbers of candidates and seats"
        )
    check_size(int(sizes[1]), MAX_ALTERNATIVES, f"candidates in {source.name}")
    ballots = _Ballots(source.name, int(sizes[1]))
    _read_ballots(ballots, lines)
    labels = _labels(source, [line for _, line in lines], ballots.n_candidates, numbers)
    if not ballots.entries:
        raise InputError(f"{source.name} is empty: it has no ballots")
    account.formats.append("BLT")
    account.layout, account.n_rows = "counted ballots", len(ballots.lines)
    table = file_table({}, ballots.lines, account)
    table.note("dropped", "a skipped rank", ballots.skips, unit="cell")
    entries = Entries(labels, *np.array(ballots.entries).reshape(-1, 3).T)
    gone = np.isin(entries.item, list(ballots.withdrawn))
    if ballots.withdrawn:
        names = listing(labels[code] for code in sorted(ballots.withdrawn))
        rows = [ballots.lines[order] for order in entries.order[gone].tolist()]
        account.note(
            "dropped",
            f"{names} withdrew",
            rows=rows,
            count=len(ballots.withdrawn),
            unit="candidate",
        )
    entries = first_places(table, entries.take(~gone), entries.order[~gone])
    standing = np.setdiff1d(np.arange(len(labels)), list(ballots.withdrawn))
    labels, recode = only_used(labels, standing)
    weights = np.array(ballots.weights)
    table.note("dropped", "the weight is 0", np.flatnonzero(weights == 0), asked=True)
    # A whole weight is so many people. Any other is one ballot that counts for so much.
    whole = (weights % 1 == 0) & (weights > 0)
    counts = checked_counts(np.where(whole, weights, 1), len(weights), table.place)
    entries = Entries(labels, entries.order, recode[entries.item], entries.level)
    owner = np.arange(len(weights))
    return entries.orders(tuple(owner.tolist()), owner, np.where(whole, 1.0, weights), counts)
