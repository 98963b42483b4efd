"""Finding the questions whose cells name alternatives, and those of voting machines' marks."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from bamlearn._input.bystanders import SAMPLE, Contents
from bamlearn._input.cells import (
    ORDINALS,
    PLACE_WORDS,
    any_number,
    is_blank,
    is_nested,
    is_no_answer,
    simplified,
    to_place,
)
from bamlearn._input.forms.one_cell import separator_of, tiers_of
from bamlearn._input.questions.question import Form, Question, title_and_item
from bamlearn._input.table import Table

Columns = Mapping[Hashable, Contents]

#: The share of rows that must look like rankings, since real ballots have mistakes.
_CLEAN_SHARE = 0.8
_WORD = rf"(?:{PLACE_WORDS}|vote|favou?rite)"
_ORDINAL = rf"(?:(?P<digits>\d{{1,4}}) ?(?:st|nd|rd|th)|(?P<word>{'|'.join(ORDINALS)}))"
_PLACE_NAMES = (
    re.compile(rf"\b{_ORDINAL} ?(?P<said>{_WORD})?\b"),
    re.compile(rf"\b(?P<said>{_WORD}) ?(?:no |number )?(?P<digits>\d{{1,4}})(?: of \d+)?\b"),
    re.compile(r"(?<!\d)(?P<digits>\d{1,3})$"),
)
#: Numbered columns with these stems hold the options of a task, not places.
_SHOWN = re.compile(r"(item|option|alt|alternative|player|team|model|word|response|product)s?$")
_SAYS_RANKING = re.compile(r"rank|order|prefer|ballot|priorit|vote|sort|arrange", re.IGNORECASE)
_MARK_NAMES = (
    # Clear Ballot: Choice_20_1:Mayor:2:Number of Winners 1:Ada:NON
    re.compile(r"Choice_\d+_\d+:(?P<title>.+):(?P<rank>\d+):Number of Winners \d+:(?P<who>.+):.*"),
    # Dominion: Mayor [Ada(2)]
    re.compile(r"(?P<title>.*) \[(?P<who>.+?) ?\((?P<rank>\d{1,3})\)\]"),
)


def _place_in(name: Any) -> tuple[str, int, bool] | None:
    """Return the rest of a column's name, the place that it names, and whether it surely does."""
    # Tabulators add a code to each column, and forms a hint such as "(optional)".
    text = re.sub(r"\((\d{3,}|optional|required)\)", "", str(name), flags=re.IGNORECASE)
    words = " ".join(re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", text).casefold().split())
    for pattern in _PLACE_NAMES:
        if matches := list(pattern.finditer(words)):
            found = (match := matches[-1]).groupdict()
            rest = " ".join(f"{words[: match.start()]} {words[match.end() :]}".split())
            place = int(found["digits"] or ORDINALS.index(found["word"]) + 1)
            return rest, place, bool(found.get("said")) or (not rest and "said" in found)
    return None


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


def _wording(table: Table, columns: Sequence[Hashable], rest: str) -> str:
    """Return the question as the header words it, without the place."""
    if (titled := title_and_item(table, columns[0])) and titled[0]:
        return titled[0]
    words = [re.split(r"[\s_]+", str(column)) for column in columns]
    shared = [word for word in words[0] if all(word in other for other in words)]
    kept = [word for word in shared if not re.fullmatch(_WORD, word.casefold())]
    return " ".join(kept) or rest or str(columns[0])


def _is_places(table: Table, free: Columns, columns: list[Hashable], rest: str, sure: bool) -> bool:
    holds = {free[column].holds for column in columns} - {"nothing"}
    if not holds or holds & {"places", "lists"}:
        return False
    if holds == {"numbers"}:  # Qualtrics calls its items "Choice 1", and holds their ranks.
        return sure and not any(column in table.titles for column in columns)
    return sure or (not _SHOWN.search(rest) and look_like_rankings(table, columns))


def place_questions(table: Table, free: Columns) -> list[Question]:
    """Find columns such as "1st", "Mayor 2nd Choice" or "Pick [Rank 3]", by question."""
    named: dict[Hashable, tuple[str, int, bool] | None]
    named = {c: _place_in(c) for c in free if isinstance(c, str) and c not in table.titles}
    for column, (title, item) in table.titles.items():
        if column in free and (found := _place_in(item)):
            named[column] = (f"{title} {found[0]}", *found[1:])
    places = {column: found for column, found in named.items() if found and not free[column].sure}
    groups: dict[str, list[Hashable]] = defaultdict(list)
    for column, (rest, _, _) in places.items():
        groups[rest].append(column)
    # Questions that are worded one by one ("Your first choice?", "And a second choice?").
    singles = [group[0] for group in groups.values() if len(group) == 1 and places[group[0]][2]]
    if len(singles) > 1 and look_like_rankings(table, singles):
        groups["choice"] += singles
    questions = []
    for rest, columns in groups.items():
        columns.sort(key=lambda column: places[column][1])
        numbers = [places[column][1] for column in columns]
        sure = all(places[column][2] for column in columns)
        apart = len(set(numbers)) == len(numbers) > 1
        if apart and _is_places(table, free, columns, rest, sure):
            questions.append(
                Question(_wording(table, columns, rest), Form.PLACES, columns, numbers)
            )
    return questions


def in_place_order(columns: list[Hashable]) -> list[Hashable]:
    """Sort columns by the places that they name, if all do."""
    places = {column: _place_in(column) for column in columns}
    sure = {column: found[1] for column, found in places.items() if found and found[2]}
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


def _is_ranking(column: Hashable, contents: Contents) -> bool:
    """Tell a ranking from ticked boxes and from prose, which also have commas or semicolons."""
    separator = separator_of(contents.cells)
    lists = [[x for tier in tiers_of(cell, separator) for x in tier] for cell in contents.cells]
    lists = [list(map(str, entries)) for entries in lists]
    uses = Counter(entry for entries in lists for entry in set(entries))
    recur = len(lists) == 1 or 2 * sum(n for n in uses.values() if n > 1) >= uses.total()
    if any(map(to_place, uses)) or len(uses) < 2:
        return False
    says_so = bool(_SAYS_RANKING.search(simplified(column)))
    if separator == ">" or (says_so and contents.holds == "lists"):
        return recur or says_so
    complete = sum(len(entries) == len(uses) for entries in lists) >= _CLEAN_SHARE * len(lists)
    varied = len(set(map(tuple, lists))) > 1
    return recur and (says_so or (complete and varied))


def one_cell_question(column: Hashable) -> Question:
    """Return the question of a column whose cells are whole rankings."""
    return Question(str(column), Form.ONE_CELL, [column], [None])


def one_cell_questions(free: Columns) -> list[Question]:
    """Find the columns whose cells are whole rankings."""
    listing = (column for column, contents in free.items() if lists_several(contents))
    return [one_cell_question(column) for column in listing if _is_ranking(column, free[column])]
