"""PrefLib's .soc, .soi, .toc, .toi and .cat files, in the current and the old layout."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from bamlearn._core.arrays import Array, offsets_of, run_starts
from bamlearn._core.labels import codes_of, composed, in_fixed_order
from bamlearn._core.limits import MAX_ALTERNATIVES, MAX_VOTERS, check_size
from bamlearn._core.orders import Orders
from bamlearn._read.formats.source import NESTED_COST, Source
from bamlearn._read.formats.text import lines_of
from bamlearn._read.layouts.rankings import first_repeat
from bamlearn.exceptions import InputError

SUFFIXES = ("soc", "soi", "toc", "toi", "cat")

_NUMBER = r"[0-9]{1,18}+\s*+"
_TIER = rf"(?:{_NUMBER}|\{{\s*+(?:{_NUMBER}(?:,\s*+{_NUMBER})*)?\}}\s*+)"
_BALLOT = re.compile(rf"([0-9]{{1,30}})\s*+[:,]\s*+((?:{_TIER}(?:,\s*+{_TIER})*)?)", re.ASCII)
_ONLY_DIGITS = bytes(byte if chr(byte) in "0123456789" else ord(" ") for byte in range(256))
_Line = tuple[int, str]


@dataclass
class _PreflibHeader:
    kind: str
    title: str = ""
    n_alternatives: int | None = None
    n_voters: int | None = None
    n_ballots: int | None = None
    names: dict[int, str] = field(default_factory=dict)


def looks_like_preflib(head: str) -> bool:
    """Recognise either layout by its first lines."""
    start = head[:5000]
    current = re.search(r"^\s*#\s*(NUMBER\s+ALTERNATIVES|DATA\s+TYPE)\s*:", start, re.M | re.I)
    return bool(current or re.match(r"\s*\d+\s*\n\s*[01]\s*,", start))


def _whole(text: str, where: str, what: str) -> int:
    if not re.fullmatch(r"[0-9]{1,30}", text.strip()):
        raise InputError(f"{where}: expected {what} as a whole number, got {text.strip()[:40]!r}")
    return int(text)


def _current_header(lines: list[_Line], name: str, header: _PreflibHeader) -> list[_Line]:
    for number, line in lines:
        if not line.startswith("#"):
            continue
        key, _, value = line[1:].partition(":")
        key, where = " ".join(key.upper().split()), f"{name}, line {number}"
        if key == "DATA TYPE":
            header.kind = value.strip().lower() or header.kind
        elif key == "TITLE":
            header.title = value.strip()
        elif key == "NUMBER ALTERNATIVES":
            header.n_alternatives = _whole(value, where, "the number of alternatives")
        elif key == "NUMBER VOTERS":
            header.n_voters = _whole(value, where, "the number of voters")
        elif key in ("NUMBER UNIQUE ORDERS", "NUMBER UNIQUE PREFERENCES"):
            header.n_ballots = _whole(value, where, "the number of distinct orders")
        elif key.startswith("ALTERNATIVE NAME "):
            header.names[_whole(key[17:], where, "the alternative's number")] = composed(
                value.strip()
            )
    return [line for line in lines if not line[1].startswith("#")]


def _old_header(lines: list[_Line], name: str, header: _PreflibHeader) -> list[_Line]:
    m = _whole(lines[0][1], f"{name}, line {lines[0][0]}", "the number of alternatives")
    check_size(m, MAX_ALTERNATIVES, f"alternatives in the header of {name}")
    if len(lines) < m + 2:
        raise InputError(f"{name} ends inside its header of {m} alternatives; is it truncated?")
    for number, line in lines[1 : m + 1]:
        key, _, label = line.partition(",")
        header.names[_whole(key, f"{name}, line {number}", "an alternative")] = composed(
            label.strip()
        )
    number, line = lines[m + 1]
    totals = [_whole(part, f"{name}, line {number}", "a total") for part in line.split(",")]
    if len(totals) != 3:
        raise InputError(f"{name}, line {number}: expected 'voters,sum of counts,distinct orders'")
    header.n_alternatives, header.n_voters, header.n_ballots = m, totals[1], totals[2]
    return lines[m + 2 :]


def _ballots(body: list[_Line], name: str) -> tuple[list[int], list[str]]:
    """Return each line's count, and the text of its ranking."""
    counts, rankings = [], []
    for number, line in body:
        if not (match := _BALLOT.fullmatch(line)):
            expected = "expected a ballot such as '3: 1,{2,4},3'"
            raise InputError(f"{name}, line {number}: {expected}, got {line[:40]!r}")
        counts.append(int(match[1]))
        rankings.append(match[2])
    return counts, rankings


def _entries(rankings: list[str]) -> tuple[Array, Array, Array]:
    """Return the ballot, the alternative's number and the level of every entry, all at once."""
    text = "\n".join(rankings).encode()
    characters = np.frombuffer(text, dtype=np.uint8)
    digits = text.translate(_ONLY_DIGITS)
    is_digit = np.frombuffer(digits, dtype=np.uint8) != ord(" ")
    if not is_digit.any():
        return np.zeros((3, 0), dtype=np.int64)  # type: ignore[return-value]
    starts = np.flatnonzero(is_digit & run_starts(is_digit))

    def before(character: str) -> Array:
        return np.searchsorted(np.flatnonzero(characters == ord(character)), starts)

    opened = before("{")
    joins_tie = (opened > before("}")) & ~run_starts(opened)
    return before("\n"), np.fromstring(digits, dtype=np.int64, sep=" "), np.cumsum(~joins_tie)


def _labels(
    header: _PreflibHeader, used: set[int], name: str, numbers: bool
) -> dict[int, Hashable]:
    """Name the alternatives, or number them where the names do not tell them apart."""
    m, names = header.n_alternatives, header.names
    if names and m is not None and len(names) != m:
        raise InputError(f"{name} names {len(names)} alternatives, but its header says {m}")
    if names and not numbers and len(set(names.values()) - {""}) == len(names):
        return dict(names)
    first = 0 if 0 in used else 1
    return {a: a for a in names or (sorted(used) if m is None else range(first, first + m))}


def _check_totals(header: _PreflibHeader, counts: list[int], name: str) -> None:
    for claimed, found, what in (
        (header.n_voters, sum(counts), "voters"),
        (header.n_ballots, len(counts), "distinct orders"),
    ):
        if claimed not in (None, found):
            raise InputError(
                f"{name} holds {found} {what}, but its header says {claimed}; "
                "is the file truncated or edited?"
            )


def read_preflib(source: Source, numbers: bool = False) -> Orders:
    """Parse a file; each ballot line is a voter with a count, and categories are tie groups."""
    name, account = source.name, source.account
    source.check_cells(source.data.count(b","), "ranks")
    lines = [
        line
        for line in enumerate(map(str.strip, lines_of(source, NESTED_COST)), start=1)
        if line[1]
    ]
    header = _PreflibHeader(source.suffix if source.suffix in SUFFIXES else "toi")
    body = _current_header(lines, name, header)
    if header.kind not in SUFFIXES:
        raise InputError(f"{name} has PrefLib type {header.kind!r}, which holds no rankings")
    if body and header.n_alternatives is None and ":" not in body[0][1]:
        body = _old_header(body, name, header)
    check_size(header.n_voters or 0, MAX_VOTERS, f"voters in the header of {name}")
    check_size(header.n_alternatives or 0, MAX_ALTERNATIVES, f"alternatives in {name}")
    counts, rankings = _ballots(body, name)
    _check_totals(header, counts, name)
    check_size(sum(counts), MAX_VOTERS, f"voters in {name}")
    account.formats.append(f"PrefLib {header.kind}")
    account.title = header.title
    account.layout, account.n_rows = "counted ballots", len(counts)
    if uncast := [number for (number, _), count in zip(body, counts) if not count]:
        account.note("dropped", "its count is 0", rows=uncast, asked=True)
    cast = [i for i, count in enumerate(counts) if count]
    owner, named, levels = _entries([rankings[i] for i in cast])
    if not len(owner):
        raise InputError(f"{name} is empty: it has no ballots")
    used, position = np.unique(named, return_inverse=True)
    labels = _labels(header, set(used.tolist()), name, numbers)
    items = codes_of(used.tolist(), labels)[position]
    sizes = np.bincount(owner, minlength=len(cast))

    def place(ballot: int) -> str:
        return f"{name}, line {body[cast[ballot]][0]}"

    for i in np.flatnonzero(items < 0)[:1]:
        raise InputError(f"{place(owner[i])}: the header has no alternative {named[i]}")
    if (again := first_repeat(owner, items)) is not None:
        raise InputError(f"{place(owner[again])}: an alternative is repeated in one ranking")
    for i in np.flatnonzero(sizes < len(labels))[: int(header.kind in ("soc", "toc"))]:
        raise InputError(
            f"{place(i)} ranks {sizes[i]} of {len(labels)} alternatives, but a {header.kind} file "
            f"ranks all; is it truncated, or of type {header.kind[:2]}i?"
        )
    alternatives = tuple(labels.values())
    if levels[-1] < len(levels):  # A tie is stored in the order of its labels, as sets are.
        rank = codes_of(alternatives, in_fixed_order(alternatives))
        items = items[np.argsort(levels * len(rank) + rank[items])]
    ballots, people = np.arange(len(cast)), np.array([counts[i] for i in cast], dtype=np.int64)
    voters, weight = tuple(range(len(cast))), np.ones(len(cast))
    return Orders(
        alternatives, voters, people, ballots, weight, offsets_of(sizes), items, levels, True
    )
