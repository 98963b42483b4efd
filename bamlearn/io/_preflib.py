"""PrefLib's .soc, .soi, .toc, .toi and .cat files, in the current and the old layout."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field

from bamlearn._core.limits import MAX_ALTERNATIVES, MAX_VOTERS, check_size
from bamlearn._input.forms.rankings import orders_of_rankings
from bamlearn._input.orders import Orders
from bamlearn.exceptions import InputError

SUFFIXES = ("soc", "soi", "toc", "toi", "cat")

_TIER = r"(?:[0-9]{1,18}|\{(?:[0-9]{1,18}(?:,[0-9]{1,18})*)?\})"
_BALLOT = re.compile(rf"([0-9]{{1,30}})[:,]((?:{_TIER}(?:,{_TIER})*)?)")
_Line = tuple[int, str]


@dataclass
class _Header:
    kind: str
    n_alternatives: int | None = None
    n_voters: int | None = None
    n_ballots: int | None = None
    names: dict[int, str] = field(default_factory=dict)


def looks_like_preflib(text: str) -> bool:
    """Recognise either layout by its first lines."""
    start = text[:5000]
    current = re.search(r"^\s*#\s*(NUMBER\s+ALTERNATIVES|DATA\s+TYPE)\s*:", start, re.M | re.I)
    return bool(current or re.match(r"\s*\d+\s*\n\s*[01]\s*,", start))


def _whole(text: str, where: str, what: str) -> int:
    if not re.fullmatch(r"[0-9]{1,30}", text.strip()):
        raise InputError(f"{where}: expected {what} as a whole number, got {text.strip()[:40]!r}")
    return int(text)


def _current_header(lines: list[_Line], name: str, header: _Header) -> list[_Line]:
    for number, line in lines:
        if not line.startswith("#"):
            continue
        key, _, value = line[1:].partition(":")
        key, where = " ".join(key.upper().split()), f"{name}, line {number}"
        if key == "DATA TYPE":
            header.kind = value.strip().lower() or header.kind
        elif key == "NUMBER ALTERNATIVES":
            header.n_alternatives = _whole(value, where, "the number of alternatives")
        elif key == "NUMBER VOTERS":
            header.n_voters = _whole(value, where, "the number of voters")
        elif key in ("NUMBER UNIQUE ORDERS", "NUMBER UNIQUE PREFERENCES"):
            header.n_ballots = _whole(value, where, "the number of distinct orders")
        elif key.startswith("ALTERNATIVE NAME "):
            header.names[_whole(key[17:], where, "the alternative's number")] = value.strip()
    return [line for line in lines if not line[1].startswith("#")]


def _old_header(lines: list[_Line], name: str, header: _Header) -> list[_Line]:
    m = _whole(lines[0][1], f"{name}, line {lines[0][0]}", "the number of alternatives")
    check_size(m, MAX_ALTERNATIVES, f"alternatives in the header of {name}")
    if len(lines) < m + 2:
        raise InputError(f"{name} ends inside its header of {m} alternatives; is it truncated?")
    for number, line in lines[1 : m + 1]:
        key, _, label = line.partition(",")
        header.names[_whole(key, f"{name}, line {number}", "an alternative")] = label.strip()
    number, line = lines[m + 1]
    totals = [_whole(part, f"{name}, line {number}", "a total") for part in line.split(",")]
    if len(totals) != 3:
        raise InputError(f"{name}, line {number}: expected 'voters,sum of counts,distinct orders'")
    header.n_alternatives, header.n_voters, header.n_ballots = m, totals[1], totals[2]
    return lines[m + 2 :]


def _ballot(line: str, where: str) -> tuple[int, list[list[int]]]:
    match = _BALLOT.fullmatch(re.sub(r"\s*([,:{}])\s*", r"\1", line))
    if not match:
        raise InputError(f"{where}: expected a ballot such as '3: 1,{{2,4}},3', got {line[:40]!r}")
    tiers = re.findall(r"\{[^}]*\}|[0-9]+", match[2])
    return int(match[1]), [[int(a) for a in re.findall("[0-9]+", tier)] for tier in tiers]


def _labels(header: _Header, used: set[int], name: str, numbers: bool) -> dict[int, Hashable]:
    """Name the alternatives, or number them where the names do not tell them apart."""
    m, names = header.n_alternatives, header.names
    if names and m is not None and len(names) != m:
        raise InputError(f"{name} names {len(names)} alternatives, but its header says {m}")
    if names and not numbers and len(set(names.values()) - {""}) == len(names):
        return dict(names)
    first = 0 if 0 in used else 1
    return {a: a for a in names or (sorted(used) if m is None else range(first, first + m))}


def _check_totals(header: _Header, counts: list[int], name: str) -> None:
    for claimed, found, what in (
        (header.n_voters, sum(counts), "voters"),
        (header.n_ballots, len(counts), "distinct orders"),
    ):
        if claimed not in (None, found):
            raise InputError(
                f"{name} holds {found} {what}, but its header says {claimed}; "
                "is the file truncated or edited?"
            )


def read_preflib(text: str, name: str, numbers: bool = False) -> Orders:
    """Parse a file; each ballot line is a voter with a count, and categories are tie groups."""
    numbered = ((i, line.strip()) for i, line in enumerate(text.split("\n"), start=1))
    lines = [line for line in numbered if line[1]]
    suffix = name.rpartition(".")[2].lower()
    header = _Header(suffix if suffix in SUFFIXES else "toi")
    body = _current_header(lines, name, header)
    if header.kind not in SUFFIXES:
        raise InputError(f"{name} has PrefLib type {header.kind!r}, which holds no rankings")
    if body and header.n_alternatives is None and ":" not in body[0][1]:
        body = _old_header(body, name, header)
    check_size(header.n_voters or 0, MAX_VOTERS, f"voters in the header of {name}")
    check_size(header.n_alternatives or 0, MAX_ALTERNATIVES, f"alternatives in {name}")
    ballots = [(number, *_ballot(line, f"{name}, line {number}")) for number, line in body]
    _check_totals(header, [count for _, count, _ in ballots], name)
    if not (ballots := [ballot for ballot in ballots if ballot[1]]):
        raise InputError(f"{name} is empty: it has no ballots")
    used = {a for _, _, tiers in ballots for tier in tiers for a in tier}
    labels = _labels(header, used, name, numbers)
    for number, _, tiers in ballots:
        ranked = [a for tier in tiers for a in tier]
        if unknown := [a for a in ranked if a not in labels]:
            raise InputError(f"{name}, line {number}: the header has no alternative {unknown[0]}")
        if len(set(ranked)) < len(ranked):
            raise InputError(f"{name}, line {number}: an alternative is repeated in one ranking")
        if header.kind in ("soc", "toc") and len(ranked) < len(labels):
            raise InputError(
                f"{name}, line {number} ranks {len(ranked)} of {len(labels)} alternatives, but "
                f"a {header.kind} file ranks all; is it truncated, or of type {header.kind[:2]}i?"
            )
    return orders_of_rankings(
        [[{labels[a] for a in tier} for tier in tiers] for _, _, tiers in ballots],
        counts=[count for _, count, _ in ballots],
        alternatives=labels.values(),
        place=lambda row: f"{name}, line {ballots[row][0]}",
    )
