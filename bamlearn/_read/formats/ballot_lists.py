"""Three small formats of ballots: ABIF, Pabulib, and the profiles that VoteKit saves."""

import ast
import csv
import re
from collections import defaultdict
from collections.abc import Hashable, Iterator

from bamlearn._core.cells import any_number
from bamlearn._core.labels import quoted
from bamlearn._core.orders import Orders
from bamlearn._read.formats.source import NESTED_COST, Source
from bamlearn._read.formats.text import lines_of
from bamlearn._read.layouts.rankings import orders_of_rankings
from bamlearn.exceptions import InputError

_Ranking = list[set[Hashable]]

_TOKEN = r'\[[^\]]*\]|"[^"]*"|[^\s\[\]">=,/#:]+'
_ABIF_NAME = re.compile(rf"=\s*({_TOKEN})\s*:\s*({_TOKEN})\s*(?:#.*)?")
_ABIF_ENTRY = re.compile(rf"\s*({_TOKEN})\s*(?:/\s*(\d+))?\s*([>=,]|#.*|$)")
_ABIF_START = re.compile(r"(?:\s*+#.*+)*\s*(?:\{.*\}\s*\n|=.*:\s*\[)")


def looks_like_abif(head: str) -> bool:
    """Recognise lines of metadata or of candidates above lines such as "40:A>B"."""
    return bool(_ABIF_START.match(head) and re.search(r"^\d+\s*:", head, re.MULTILINE))


def looks_like_pabulib(head: str) -> bool:
    """Recognise the heading of the first section."""
    return bool(re.match(r"\s*META\s*\nkey;value", head))


def looks_like_votekit(head: str) -> bool:
    """Recognise the first line."""
    return bool(re.match(r"VoteKit \w*Profile", head))


def _lines(source: Source) -> Iterator[tuple[int, str]]:
    numbered = enumerate(map(str.strip, lines_of(source, NESTED_COST)), start=1)
    return ((number, line) for number, line in numbered if line)


def _cells(source: Source, number: int, line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter))]
    except csv.Error as error:
        raise _expected(source, number, f"cells ({error})", line) from None


def _expected(source: Source, number: int, what: str, line: str) -> InputError:
    return InputError(f"{source.name}, line {number}: expected {what}, got {quoted(line, 40)}")


def _by_points(points: dict[Hashable, float]) -> _Ranking:
    tiers: dict[float, set[Hashable]] = defaultdict(set)
    for label, value in points.items():
        tiers[-value].add(label)
    return [tiers[key] for key in sorted(tiers)]


def _abif_ranking(text: str, names: dict[str, str]) -> _Ranking | None:
    """Read "A>B=C", or ratings such as "A/5,B/3"; None if the text is neither."""
    ranking: _Ranking = [set()]
    points, end, by_points = {}, 0, False
    while text[end:].strip() and not text[end:].lstrip().startswith("#"):
        if (entry := _ABIF_ENTRY.match(text, end)) is None:
            return None
        token, end = entry[1].strip('[]"'), entry.end()
        label: Hashable = names.get(token, token)
        ranking[-1].add(label)
        ranking += [set()] * (entry[3] == ">")
        points[label], by_points = float(entry[2] or 0), by_points or entry[3] == ","
    return _by_points(points) if by_points else ranking


def read_abif(source: Source, numbers: bool = False) -> Orders:
    """Read the Aggregated Ballot Information Format. With `numbers`, labels are its tokens."""
    names: dict[str, str] = {}
    lines = [(number, line) for number, line in _lines(source) if line[0] not in "#{"]
    for _, line in lines:
        if named := _ABIF_NAME.fullmatch(line):
            token, name = (part.strip('[]"') for part in named.groups())
            names[token] = token if numbers else name
    rankings, counts = [], []
    for number, line in (each for each in lines if not _ABIF_NAME.fullmatch(each[1])):
        count, colon, text = line.partition(":")
        ranking = _abif_ranking(text, names) if colon and count.strip().isdecimal() else None
        if ranking is None or len(count) > len(str(10**12)):
            raise _expected(source, number, "a ballot such as '40:A>B=C'", line)
        if int(count):
            rankings.append(ranking)
            counts.append(int(count))
    source.account.formats.append("ABIF")
    source.account.layout = "counted ballots"
    ranked = {label for ranking in rankings for tier in ranking for label in tier}
    labels = dict.fromkeys([*names.values(), *sorted(map(str, ranked))])
    return orders_of_rankings(rankings, None, counts, labels, source.account)


def _sections(source: Source) -> dict[str, list[dict[str, str]]]:
    """Return the rows of a Pabulib file's sections, each of which has a header of its own."""
    sections: dict[str, list[dict[str, str]]] = defaultdict(list)
    section, header = "", None
    for number, line in _lines(source):
        if line.upper() in ("META", "PROJECTS", "VOTES"):
            section, header = line.upper(), None
        elif header is None:
            header = _cells(source, number, line, ";")
        else:
            sections[section].append(dict(zip(header, _cells(source, number, line, ";"))))
    return sections


def read_pabulib(source: Source, numbers: bool = False) -> Orders:
    """Read a participatory budget. A project that is approved, or gets points, beats the others."""
    sections, account = _sections(source), source.account
    meta = {row.get("key"): row.get("value", "") for row in sections["META"]}
    names = {row.get("project_id", ""): row.get("name", "") for row in sections["PROJECTS"]}
    if numbers or len(set(names.values()) - {""}) < len(names):
        names = {key: key for key in names}
    style, ballots = meta.get("vote_type", "approval"), {}
    for row in sections["VOTES"]:
        voter, keys = (
            row.get("voter_id", ""),
            [key.strip() for key in row.get("vote", "").split(",") if key.strip()],
        )
        points = (
            [any_number(value) for value in row.get("points", "").split(",")]
            if row.get("points")
            else [1.0] * len(keys)
        )
        if (
            voter in ballots
            or not set(keys) <= set(names)
            or len(points) != len(keys)
            or None in points
        ):
            raise InputError(
                f"the vote of {quoted(voter)} is repeated, or does not match the PROJECTS"
            )
        others: dict[Hashable, float] = (
            {} if style == "scoring" or not keys else dict.fromkeys(names.values(), 0.0)
        )
        given: dict[Hashable, float] = {
            **others,
            **{names[key]: value or 0.0 for key, value in zip(keys, points)},
        }
        ballots[voter] = [{names[key]} for key in keys] if style == "ordinal" else _by_points(given)
    account.formats.append("Pabulib")
    account.layout, account.title = f"{style} ballots", meta.get("description", "")
    return orders_of_rankings(ballots, None, None, names.values(), account)


def _votekit_tier(cell: str) -> set[str] | None:
    try:
        tier = ast.literal_eval(cell) if cell.startswith("{") else None
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None
    return {str(name) for name in tier} - {"~"} if isinstance(tier, set) else None


def read_votekit(source: Source, numbers: bool = False) -> Orders:
    """Read the ranked ballots of a profile that VoteKit wrote, each with its weight."""
    rows = [(number, _cells(source, number, line, ",")) for number, line in _lines(source)]
    start = next((i for i, (_, cells) in enumerate(rows) if "Ranking_1" in cells), None)
    if start is None or "Weight" not in rows[start][1]:
        raise InputError("of VoteKit's profiles only those of rankings are read, and this has none")
    listed = (
        re.fullmatch(r"\((.*):([^:]*)\)", cell) for _, cells in rows[:start] for cell in cells
    )
    names = {match[2]: match[2 if numbers else 1] for match in listed if match}
    header, rankings, weights = rows[start][1], [], []
    for number, cells in rows[start + 1 :]:
        row = dict(zip(header, cells))
        places = [
            cell
            for name, cell in row.items()
            if name.startswith("Ranking_") and cell not in ("", "set()")
        ]
        tiers, weight = list(map(_votekit_tier, places)), any_number(row.get("Weight"))
        if None in tiers or weight is None:
            raise _expected(source, number, "places such as {'A'} and a weight", ",".join(cells))
        rankings.append([{names.get(name, name) for name in tier} for tier in tiers if tier])
        weights.append(weight)
    source.account.formats.append("VoteKit")
    source.account.layout = "weighted ballots"
    return orders_of_rankings(rankings, weights, None, names.values() or None, source.account)
