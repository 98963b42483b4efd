"""Finding the columns of comparisons: the two sides, and what says who won."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import combinations, pairwise

from bamlearn._core.cells import any_number, as_text, is_blank, shared_start, simplified, words_of
from bamlearn._core.table import Table, bare_name
from bamlearn._read import names as usual
from bamlearn._read.bystanders import SAMPLE, contents_of, filled
from bamlearn._read.layouts.columns import free_column
from bamlearn._read.layouts.outcomes import is_side_word, result_sign
from bamlearn._read.questions.listed import names_a_place

Pair = tuple[Hashable, Hashable]

_SIDE_MARKS = (
    ("a", "b"),
    ("1", "2"),
    ("x", "y"),
    ("left", "right"),
    ("home", "away"),
    ("white", "black"),
)
#: The share of a column's cells that must fit a role, since real files have mistakes.
_MOST_CELLS = 0.8
#: Columns of text are compared pair by pair, so their number is kept small.
_MOST_TEXTS = 30
_SAYS_CHANCE = {"p", "prob", "probability", "pref", "win", "wins", "label", "score", "response"}
_SAYS_OUTCOME = re.compile(r"winner|outcome|result|prefer|verdict|better")


def _find_pair(table: Table, pairs: usual.Pairs, roles: tuple[str, str]) -> Pair | None:
    for names in pairs:
        a = free_column(table, [names[0]], roles[0])
        b = None if a is None else free_column(table, [names[1]], roles[1])
        if b is not None:
            return a, b
    return None


def find_sides(table: Table) -> Pair | None:
    """Return the two columns of alternatives, if they have usual names."""
    return _find_pair(table, usual.SIDES, ("a", "b"))


def find_winner_and_loser(table: Table) -> Pair | None:
    """Return the columns of the preferred and the other alternative, if they have usual names."""
    return _find_pair(table, usual.WINNER_LOSER, ("winner", "loser"))


def has_third(table: Table, a: Hashable) -> bool:
    """Tell whether "a" and "b", or "item1" and "item2", go on to a third."""
    stem, last = simplified(a)[:-1], simplified(a)[-1:]
    return table.find([stem + {"a": "c", "0": "2"}.get(last, "3"), "third"]) is not None


def find_counts(table: Table) -> list[Hashable | None] | None:
    """Return the columns of a's wins, ties and b's wins, if they have usual names."""
    pair = _find_pair(table, usual.WIN_COUNTS, ("counts", "counts"))
    return pair and [pair[0], free_column(table, usual.TIE_COUNTS, "counts"), pair[1]]


def find_scores(table: Table, a: Hashable, b: Hashable) -> Sequence[Hashable] | None:
    """Return the columns of both sides' scores, or the one that holds results such as "2-1"."""
    names = simplified(a), simplified(b)
    start, end = len(shared_start(names)), len(shared_start([name[::-1] for name in names]))
    marks = [names, tuple(name[start : len(name) - end] for name in names)]
    if "home" in names[0]:
        marks += [("home", "away"), ("home", "visitor")]
    pairs = tuple(
        (pattern.format(first, word), pattern.format(second, word))
        for first, second in marks
        for word in usual.SCORE_WORDS
        for pattern in ("{0}{1}", "{1}{0}")
    )
    if pair := _find_pair(table, pairs + usual.SCORES, ("scores", "scores")):
        return pair
    following = dict(pairwise(table.columns))
    beside = [following.get(a), following.get(b)]
    if all(simplified(column).rstrip("12") in usual.SCORE_WORDS for column in beside):
        return beside  # Home, Score, Away, Score
    column = free_column(table, usual.BOTH_SCORES, "scores")
    signs = [] if column is None else [result_sign(cell) for cell in filled(table, column)]
    return [column] if 2 * signs.count(None) < len(signs) else None


def has_outcome(table: Table, sides: Pair) -> bool:
    """Tell whether some column with a usual name says who won."""
    outcome = free_column(table, usual.OUTCOME, "outcome")
    return outcome is not None or bool(find_counts(table) or find_scores(table, *sides))


def _share_of_outcomes(table: Table, column: Hashable, sides: Pair) -> tuple[float, float]:
    """Return the shares of a column's cells that could be an outcome: in words, and in any way."""
    names = {*map(simplified, sides), *map(bare_name, sides), *(usual.side_marks(*sides) or ())}
    rows = zip(*(table.columns[c][:SAMPLE] for c in (column, *sides)))
    cells = [(as_text(cell), as_text(a), as_text(b)) for cell, a, b in rows if not is_blank(cell)]
    numbers = [any_number(text) for text, _, _ in cells]
    # Any measurement may lie between 0 and 2, so fractions count only under a fitting name.
    step = 0.5 if _SAYS_CHANCE.isdisjoint(words_of(column)) else 0
    coded = sum(x is not None and -1 <= x <= 2 and not (step and x % step) for x in numbers)
    worded = sum(
        number is None and (text in labels or simplified(text) in names or is_side_word(text))
        for number, (text, *labels) in zip(numbers, cells)
    )
    return worded / max(len(cells), 1), (worded + coded) / max(len(cells), 1)


def outcome_columns(table: Table, sides: Pair) -> tuple[list[Hashable], list[Hashable]]:
    """Return the columns that evidently say who won, by name or in words, and those that may."""
    named, worded, possible = [], [], []
    taken = {*table.account.roles, *sides, free_column(table, usual.VOTER)}
    for column in (c for c in table.columns if c not in taken):
        contents, last_word = contents_of(table, column), "".join(words_of(column)[-1:])
        in_words, in_any_way = _share_of_outcomes(table, column, sides)
        n_values = len(set(map(as_text, contents.cells)))
        is_answer = last_word in usual.ANSWER or str(column).startswith("Answer.")
        if _SAYS_OUTCOME.search(simplified(column)) or (is_answer and in_any_way >= _MOST_CELLS):
            named.append(column)
        elif contents.role is None and n_values > 1 and in_words >= _MOST_CELLS:
            worded.append(column)
        elif (
            contents.role is None and n_values > 1 and (in_any_way >= _MOST_CELLS or is_answer)
        ) or (
            contents.role is None
            and contents.holds == "text"
            and 1 < n_values <= 2 < len(contents.cells)
        ):
            possible.append(column)
    return (named, worded + possible) if named else (worded, possible)


def _is_text(table: Table, column: Hashable) -> bool:
    contents = contents_of(table, column)
    return contents.holds == "text" and not contents.sure


def columns_like(table: Table, answers: Sequence[Hashable]) -> list[Hashable]:
    """Return the other columns of text that share labels with the columns `answers`."""
    labels = {as_text(cell) for column in answers for cell in filled(table, column)}
    free = (c for c in table.columns if c not in table.account.roles and c not in answers)
    texts = (column for column in free if _is_text(table, column))
    return [c for c in texts if not labels.isdisjoint(map(as_text, filled(table, c)))]


def names_one_of(table: Table, answer: Hashable, columns: Sequence[Hashable]) -> bool:
    """Tell whether most cells of `answer` repeat a cell of their row in `columns`."""
    rows = zip(*(map(as_text, table.columns[c][:SAMPLE]) for c in (answer, *columns)))
    hits = [first in others for first, *others in rows]
    return len(columns) > 1 and 2 * sum(hits) > len(hits)


def repeating_column(table: Table) -> tuple[Hashable, list[Hashable]] | None:
    """Find a column of any name that repeats now one, now another of some columns of labels."""
    texts = [c for c in table.columns if c not in table.account.roles and _is_text(table, c)]
    for answer in texts[::-1] if len(texts) <= _MOST_TEXTS and len(table) > 2 else ():
        like = columns_like(table, [answer])
        if any(map(names_a_place, like)):
            continue
        rows = list(zip(*(map(as_text, table.columns[c][:SAMPLE]) for c in (answer, *like))))
        hits = [
            others.index(first)
            for first, *others in rows
            if others.count(first) == 1 and len(set(others)) == len(others)
        ]
        if len(set(hits)) > 1 and len(hits) >= _MOST_CELLS * len(rows):
            return answer, like
    return None


def twin_labels(table: Table) -> list[Pair]:
    """Return the pairs of columns of labels whose names differ in one word, or one last letter."""
    groups: dict[tuple[str, ...], list[Hashable]] = defaultdict(list)
    for column in (c for c in table.columns if c not in table.account.roles and isinstance(c, str)):
        words, name = words_of(column), simplified(column)
        blanked = (
            [(*words[:i], "", *words[i + 1 :]) for i in range(len(words))] if len(words) > 1 else []
        )
        for key in [*blanked, (name[:-1],)]:
            groups[key].append(column)
    # In a longer series, such as item1 to item3, no two are a pair. "game_id" makes no series.
    pairs = dict.fromkeys(
        pair
        for group in groups.values()
        for pair in combinations(group if len(group) <= _MOST_TEXTS else (), 2)
        if len(group) == 2 or all(len(mark) > 1 and mark.isalpha() for mark in _marks_of(*pair))
    )

    def holds_labels(column: Hashable) -> bool:
        return _is_text(table, column) or contents_of(table, column).role == "ID"

    return [_in_order(*pair) for pair in pairs if all(map(holds_labels, pair))]


def _marks_of(a: Hashable, b: Hashable) -> tuple[str, str]:
    return usual.side_marks(a, b) or (simplified(a)[-1:], simplified(b)[-1:])


def _in_order(a: Hashable, b: Hashable) -> Pair:
    return (b, a) if _marks_of(b, a) in _SIDE_MARKS else (a, b)


def _named_by_outcome(table: Table, pair: Pair, outcomes: Sequence[Hashable]) -> bool:
    """Tell whether an outcome has the words in which two names differ, such as "white"."""
    marks = set(_marks_of(*pair))
    by_name = any(marks.intersection(words_of(column)) for column in outcomes)
    return by_name or any(marks <= set(map(simplified, filled(table, c))) for c in outcomes)


def guess_sides(table: Table) -> Pair | None:
    """Find two columns of any name that the outcome repeats, or a pair like "dish_x", "dish_y"."""
    outcome = next((c for c, role in table.account.roles.items() if role == "outcome"), None)
    outcome = free_column(table, usual.OUTCOME) if outcome is None else outcome
    if outcome is not None:
        like = columns_like(table, [outcome])
        if len(like) == 2 and names_one_of(table, outcome, like):
            return like[0], like[1]
    found = []
    for pair in twin_labels(table):
        outcomes = [outcome] if outcome is not None else outcome_columns(table, pair)[0]
        is_marked = _marks_of(*pair) in _SIDE_MARKS or _named_by_outcome(table, pair, outcomes)
        if is_marked and (outcomes or has_outcome(table, pair)):
            found.append(pair)
    if not found and (repeating := repeating_column(table)) and len(repeating[1]) == 2:
        return repeating[1][0], repeating[1][1]
    return max(found, key=lambda pair: are_opponents(table, pair), default=None)


def are_opponents(table: Table, pair: Pair) -> bool:
    """Tell whether two columns draw on the same labels, and seldom have the same one in a row."""
    first, second = ([as_text(cell) for cell in table.columns[column][:SAMPLE]] for column in pair)
    shared = set(first) & set(second) - {"None"}
    n_same = sum(a == b for a, b in zip(first, second))
    return (
        4 * len(shared) >= len({*first, *second}) and n_same <= (1 - _MOST_CELLS) * len(first) / 2
    )


def possible_sides(table: Table) -> list[Pair]:
    """Return the pairs of columns that could be opponents, whatever their names."""
    texts = [c for c in table.columns if c not in table.account.roles and _is_text(table, c)]
    pairs = combinations(texts if len(texts) <= _MOST_TEXTS else (), 2)
    found = [_in_order(*pair) for pair in pairs if are_opponents(table, pair)]
    # Three columns of the same labels are places or options.
    alone = [pair for pair in found if sum(not set(pair).isdisjoint(other) for other in found) == 1]
    return alone + [
        pair for pair in twin_labels(table) if pair not in alone and _marks_of(*pair) in _SIDE_MARKS
    ]
