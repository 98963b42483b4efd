"""Finding the questions whose cells name alternatives, and those of voting machines' marks."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

from bamlearn._core.cells import (
    ORDINALS,
    PLACE_WORDS,
    any_number,
    is_blank,
    is_nested,
    is_no_answer,
    simplified,
    to_place,
    words_of,
)
from bamlearn._core.table import Table
from bamlearn._read.bystanders import SAMPLE, Contents
from bamlearn._read.layouts.one_cell import separator_of, tiers_of
from bamlearn._read.questions.question import Form, Question, title_and_item

Columns = Mapping[Hashable, Contents]

#: The share of rows that must look like rankings, since real ballots have mistakes.
_CLEAN_SHARE = 0.8
#: The entries of a list are compared pair by pair, so only the first are.
_MOST_COMPARED = 20
#: Among this many rankings, some alternative would have come in two different places.
_MANY_CELLS = 10
_WORD = rf"(?:{PLACE_WORDS}|vote|favou?rite)"
_ORDINAL = rf"(?:(?P<digits>\d{{1,4}}) ?(?:st|nd|rd|th)|(?P<word>{'|'.join(ORDINALS)}))"
_PLACE_NAMES = (
    re.compile(rf"\b{_ORDINAL} ?(?P<said>{_WORD})?\b"),
    re.compile(rf"\b(?P<said>{_WORD}) ?(?:no |number )?(?P<digits>\d{{1,4}})(?: of \d+)?\b"),
    re.compile(r"(?<!\d)(?P<digits>\d{1,3})$"),
)
#: Numbered columns with these stems hold the options of a task, not places.
_SHOWN = re.compile(r"(item|option|alt|alternative|player|team|model|word|response|product)s?$")
_VAGUE = re.compile(r"(ranking|priority|pick|vote|favou?rite)[\W_]*\d+$", re.IGNORECASE)
_SAYS_RANKING = re.compile(r"rank|order|prefer|ballot|priorit|vote|sort|arrange", re.IGNORECASE)
_IS_RANKING = re.compile(r"\brank|^(\w+ )?(ballot|preferences?|priorities|vote|ordering)$")
#: How "first", "second", ... start in the Germanic and Romance languages.
_FOREIGN_ORDINALS = (
    r"erst|premi[e\xe8]r|prim(?!ary)|eerste|f\xf6rst",
    r"zweit|deuxi|se[cg][ou]nd|tweede|andra",
    r"dritt|troisi|ter[cz]|derde|tredje",
    r"viert|quatri|[cq]uart|vierde|fj\xe4rde",
    r"f\xfcnft|cinqui|quint|vijfde|femte",
    r"sechst|sixi|se[sx]t|zesde|sj\xe4tte",
)
_MARK_NAMES = (
    # Clear Ballot: Choice_20_1:Mayor:2:Number of Winners 1:Ada:NON, or with "Vote For 1"
    re.compile(r"Choice_\d+_\d+:(?P<title>.+):(?P<rank>\d+):[\w ]+ \d+:(?P<who>.+):.*"),
    # Dominion: Mayor [Ada(2)]
    re.compile(r"(?P<title>.*) \[(?P<who>.+?) ?\((?P<rank>\d{1,3})\)\]"),
)


class _PlaceColumn(NamedTuple):
    """A reading of a column's name: the place, whether words say so, and the rest of the name."""

    rest: str
    number: int
    sure: bool


def _places_in(name: Any) -> list[_PlaceColumn]:
    """Return each way in which a name holds a place; "2nd Ward 1st Choice" has two."""
    # Tabulators add a code to each column, and forms a hint such as "(optional)".
    text = re.sub(r"\((\d{3,}|optional|required)\)", "", str(name), flags=re.IGNORECASE)
    words = " ".join(re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", text).casefold().split())
    places = []
    for match in (match for pattern in _PLACE_NAMES for match in pattern.finditer(words)):
        found = match.groupdict()
        rest = " ".join(f"{words[: match.start()]} {words[match.end() :]}".split())
        number = int(found["digits"] or ORDINALS.index(found["word"]) + 1)
        places.append(
            _PlaceColumn(rest, number, bool(found.get("said") or (not rest and "said" in found)))
        )
    return sorted(places, key=lambda place: not place.sure)


def look_like_rankings(table: Table, columns: Sequence[Hashable]) -> bool:
    """Tell whether columns draw on the same labels, and a row seldom has a label twice."""
    cells = [table.columns[column][:SAMPLE] for column in columns]
    if any(is_nested(cell) for column in cells for cell in column):
        return False
    rows = [[c for c in row if not is_blank(c) and not is_no_answer(c)] for row in zip(*cells)]
    rows = [row for row in rows if len(row) > 1]
    in_columns = Counter(cell for column in cells for cell in set(column) if not is_blank(cell))
    shared = sum(count > 1 for count in in_columns.values())
    clean = sum(len(set(row)) == len(row) for row in rows)
    return bool(rows) and clean >= _CLEAN_SHARE * len(rows) and 4 * shared >= len(in_columns)


def _wording(table: Table, columns: Sequence[Hashable]) -> str:
    """Return the question as the header words it, without the place."""
    if (titled := title_and_item(table, columns[0])) and titled[0]:
        return titled[0]
    words = [re.split(r"[\s_]+", str(column)) for column in columns]
    shared = [word for word in words[0] if all(word in other for other in words)]
    kept = [word for word in shared if not re.fullmatch(_WORD, word.casefold())]
    return re.sub(r" of \d+\b", "", " ".join(kept)) or f"{columns[0]} to {columns[-1]}"


def _is_places(table: Table, free: Columns, group: dict[Hashable, _PlaceColumn]) -> bool:
    """Tell whether columns whose names differ only in a number are the places of a ranking."""
    holds = {free[column].holds for column in group} - {"nothing"}
    apart = len({place.number for place in group.values()}) == len(group) > 1
    if not apart or not holds or holds & {"places", "lists"}:
        return False
    sure, rest = all(place.sure for place in group.values()), next(iter(group.values())).rest
    if holds == {"numbers"}:  # "Vote 1" may hold a score, and Qualtrics' "Choice 1" a rank.
        is_vague = any(c in table.titles or _VAGUE.search(str(c)) for c in group)
        return sure and not is_vague
    return sure or not rest or (not _SHOWN.search(rest) and look_like_rankings(table, list(group)))


def _are_named(group: dict[Hashable, _PlaceColumn]) -> bool:
    """Tell whether words mark all the places, and none is missing."""
    highest = max(place.number for place in group.values())
    return all(place.sure for place in group.values()) and highest <= len(group)


def place_questions(table: Table, free: Columns) -> list[Question]:
    """Find columns such as "1st", "Mayor 2nd Choice" or "Pick [Rank 3]", by question."""
    groups: dict[tuple[str, str], dict[Hashable, _PlaceColumn]] = defaultdict(dict)
    worded = {}
    for column in (c for c in free if isinstance(c, str) and not free[c].sure):
        title, item = table.titles.get(column, ("", column))
        for place in _places_in(item):
            groups[title, place.rest].setdefault(column, place)
            if place.sure and free[column].holds == "text":
                worded[column] = place
    surest_first = sorted(
        groups.values(), key=lambda g: (-sum(p.sure for p in g.values()), -len(g))
    )
    found: list[dict[Hashable, _PlaceColumn]] = []
    taken: set[Hashable] = set()
    for group in surest_first:
        if taken.isdisjoint(group) and _is_places(table, free, group):
            found.append(group)
            taken.update(group)
    # Places may be worded one by one: "Your first choice?", "And a second choice, if any?".
    singles: dict[Hashable, _PlaceColumn] = {
        c: place for c, place in worded.items() if c not in taken
    }
    if singles and len(found) < 2:
        joined = (found[0] if found else {}) | singles
        if _is_places(table, free, joined) and look_like_rankings(table, list(joined)):
            found = [joined]
    in_order = [sorted(group, key=lambda column: group[column].number) for group in found]
    return [
        places_question(columns, _wording(table, columns), _are_named(group))
        for columns, group in zip(in_order, found)
    ]


def _ordinal_in(name: str) -> int | None:
    """Return 2 for "2e choix", "2. Wahl" or "Zweitwunsch", and None for "clip2"."""
    if len(numbers := re.findall(r"\d+(?=\D)", name.strip(" ])"))) == 1:
        return int(numbers[0])
    found = (re.search(rf"\b(?:{start})", name.casefold()) for start in _FOREIGN_ORDINALS)
    return next((place for place, match in enumerate(found, start=1) if match), None)


def names_a_place(column: Hashable) -> bool:
    """Tell a name such as "2nd choice" or "Zweitwunsch"."""
    return any(place.sure for place in _places_in(column)) or _ordinal_in(str(column)) is not None


def sharing_labels(table: Table, free: Columns) -> list[list[Hashable]]:
    """Find groups of columns that hold the same labels, each once a row, whatever their names."""
    groups: list[tuple[str, set[str], list[Hashable]]] = []
    for column, contents in free.items():
        if contents.holds == "text" and not contents.sure:
            title = (title_and_item(table, column) or ("", ""))[0]
            labels = {str(cell) for cell in contents.cells if not is_no_answer(cell)}
            met = [group for group in groups if group[0] == title and group[1] & labels]
            members = [*(member for group in met for member in group[2]), column]
            groups = [group for group in groups if group not in met]
            groups.append((title, labels.union(*(group[1] for group in met)), members))
    found = ([c for c in free if c in members] for _, _, members in groups if len(members) > 1)
    return [columns for columns in found if look_like_rankings(table, columns)]


def foreign_place_questions(table: Table, free: Columns) -> list[Question]:
    """Find places in any language: the values show the ranking, and the names only its order."""
    questions = []
    for columns in sharing_labels(table, free):
        items = [(title_and_item(table, column) or ("", str(column)))[1] for column in columns]
        by_place = dict(zip(map(_ordinal_in, items), columns))
        if set(by_place) == set(range(1, len(columns) + 1)) and not any(
            _SHOWN.search(re.sub(r"\W*\d.*", "", item.casefold())) for item in items
        ):
            in_order = [by_place[place] for place in range(1, len(columns) + 1)]
            questions.append(
                places_question(
                    in_order,
                    _wording(table, in_order),
                    not any(re.match(r"\D+\d", item) for item in items),
                )
            )
    return questions


def places_question(columns: list[Hashable], title: str = "", are_named: bool = True) -> Question:
    """Return the question whose columns are the first, second, ... place."""
    return Question(
        title, Form.PLACES if are_named else Form.NUMBERED, columns, list(range(len(columns)))
    )


def in_place_order(columns: list[Hashable]) -> list[Hashable]:
    """Sort columns by the places that they name, if all do."""
    sure = {c: place.number for c in columns for place in _places_in(c)[:1] if place.sure}
    return sorted(columns, key=sure.__getitem__) if len(sure) == len(columns) else columns


def mark_questions(free: Columns) -> list[Question]:
    """Find 0/1 columns, one for each candidate and rank, by contest."""
    groups: dict[str, dict[Hashable, tuple[str, int]]] = defaultdict(dict)
    for column, contents in free.items():
        matches = (pattern.fullmatch(str(column)) for pattern in _MARK_NAMES)
        match = next(filter(None, matches), None)
        if match and 2 * sum(any_number(c) in (0, 1) for c in contents.cells) >= len(
            contents.cells
        ):
            groups[match["title"]][column] = match["who"].strip(), int(match["rank"])
    return [
        Question(title, Form.MARKS, list(group), list(group.values()))
        for title, group in groups.items()
        if len({rank for _, rank in group.values()}) > 1
    ]


def lists_several(contents: Contents) -> bool:
    """Tell whether a column's cells list several things each."""
    if contents.holds == "lists":
        cells = filter(is_nested, contents.cells)
        return not any(isinstance(x, dict) for cell in cells for x in (cell, *cell))
    return contents.holds == "text" and not contents.sure and bool(separator_of(contents.cells))


def _entries_in(contents: Contents) -> list[list[str]]:
    separator = separator_of(contents.cells)
    return [[str(x) for tier in tiers_of(cell, separator) for x in tier] for cell in contents.cells]


def may_be_rankings(contents: Contents) -> bool:
    """Tell lists from prose with commas, in which most parts keep to one position."""
    placed = {(x, j) for entries in _entries_in(contents) for j, x in enumerate(entries)}
    return lists_several(contents) and 3 * len(placed) >= 4 * len({x for x, _ in placed})


def _is_ranking(column: Hashable, contents: Contents) -> bool:
    """Tell a ranking from ticked boxes and from prose, which also have commas or semicolons."""
    lists = _entries_in(contents)
    uses = Counter(entry for entries in lists for entry in set(entries))
    recur = len(lists) == 1 or 2 * sum(n for n in uses.values() if n > 1) >= uses.total()
    if any(map(to_place, uses)) or len(uses) < 2:
        return False
    words = words_of(column)
    is_named = bool(_IS_RANKING.search(" ".join(words)))
    if len(lists) >= _MANY_CELLS and not is_named and not may_be_rankings(contents):
        return False
    says_so = bool(_SAYS_RANKING.search(simplified(column)))
    if separator_of(contents.cells) == ">" or (says_so and contents.holds == "lists"):
        return recur or says_so
    complete = sum(len(entries) == len(uses) for entries in lists) >= _CLEAN_SHARE * len(lists)
    # Ticked boxes come in the order of the form. Only voters put two entries both ways round.
    pairs = {pair for entries in lists for pair in combinations(entries[:_MOST_COMPARED], 2)}
    is_reversed = any((second, first) in pairs for first, second in pairs if first != second)
    is_named |= says_so and complete and len(words) < 3
    return recur and (is_named or (is_reversed and (says_so or complete)))


def one_cell_question(column: Hashable) -> Question:
    """Return the question of a column whose cells are whole rankings."""
    return Question(str(column), Form.ONE_CELL, [column], [None])


def one_cell_questions(free: Columns) -> list[Question]:
    """Find the columns whose cells are whole rankings."""
    listing = (column for column, contents in free.items() if lists_several(contents))
    return [one_cell_question(column) for column in listing if _is_ranking(column, free[column])]
