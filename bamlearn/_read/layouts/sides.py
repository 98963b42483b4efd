"""Finding the columns of comparisons: the two sides, and what says who won."""

import re
from collections.abc import Hashable, Sequence
from itertools import pairwise

from bamlearn._core.cells import as_text, shared_start, simplified
from bamlearn._core.table import Table
from bamlearn._read import names as usual
from bamlearn._read.bystanders import SAMPLE, contents_of, filled
from bamlearn._read.layouts.columns import free_column
from bamlearn._read.layouts.outcomes import result_sign

Pair = tuple[Hashable, Hashable]

_SIDE_MARKS = (("a", "b"), ("1", "2"), ("x", "y"), ("left", "right"), ("home", "away"))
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


def likely_outcomes(table: Table) -> list[Hashable]:
    """Return the columns that may say who won, as "g1_winner" may."""
    free = (column for column in table.columns if column not in table.account.roles)
    return [column for column in free if _SAYS_OUTCOME.search(simplified(column))]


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


def guess_sides(table: Table) -> Pair | None:
    """Find two columns of any name that the outcome repeats, or a pair like "dish_x", "dish_y"."""
    outcome = next((c for c, role in table.account.roles.items() if role == "outcome"), None)
    outcome = free_column(table, usual.OUTCOME) if outcome is None else outcome
    if outcome is not None:
        like = columns_like(table, [outcome])
        if len(like) == 2 and names_one_of(table, outcome, like):
            return like[0], like[1]
    pairs = tuple(
        (name, sibling)
        for name in map(simplified, table.columns)
        for a, b in _SIDE_MARKS
        for sibling in (name.removesuffix(a) + b, b + name.removeprefix(a))
        if len(sibling) - len(b) == len(name) - len(a) and table.find([sibling]) is not None
    )
    found = [
        pair
        for pair in filter(None, (_find_pair(table, (names,), ("a", "b")) for names in pairs))
        if (outcome is not None or has_outcome(table, pair)) and not has_third(table, pair[0])
        if all(_is_text(table, column) for column in pair)
    ]
    return max(found, key=lambda pair: pair[1] in columns_like(table, pair[:1]), default=None)
