"""Whether a question that the header does not mark really is one.

Any table has numbers, and many have numbered columns. These are taken for preferences only if their
values show it, and if no other column looks like the answer.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.cells import any_number, as_text, simplified, words_of
from bamlearn._core.labels import listing, quoted
from bamlearn._core.table import Table
from bamlearn._read import names as usual
from bamlearn._read.layouts.outcomes import is_side_word
from bamlearn._read.questions.grids import NUMBERED_QUESTION, USUAL_SCALES, Grids
from bamlearn._read.questions.listed import Columns, sharing_labels
from bamlearn._read.questions.question import Form, Question, title_and_item
from bamlearn._read.questions.ranks import CLEAR_FIT, count_rankings, rank_fit
from bamlearn.exceptions import InputError

#: Scales of ratings seldom go past this, apart from those of a hundred points.
_SHORT_SCALE = 10
#: Columns whose usual values differ by this factor do not measure the same thing.
_FAR_APART = 10
#: With fewer rows than these, a column may add up the others, or hold only 0 and 1, by chance.
_TELLING_ROWS, _MANY_ROWS = 3, 10
#: The share of the columns that must fit a scale, and how near its end the highest number must be.
_MOST_COLUMNS, _NEAR_TOP = 0.75, 0.9
_NO_ANSWERS = set(map(simplified, (*usual.VOTER, *usual.BALLOT_COUNT)))
_SAYS_LAST = {"worst", "least", "not", "veto", "dislike"}
#: Among columns of numbers, these names are an answer and no alternative.
_ANSWERS = usual.ANSWER - {"y", "label", "vote"}


def _holds_positions(values: set[str], n_options: int) -> bool:
    """Tell answers that could each name one of some options: 1, 2, 3, or A, B, C, or "left"."""
    numbers = set(map(any_number, values))
    if None in numbers:
        return all(
            is_side_word(value) or value.casefold() in "abcdefgh"[:n_options] for value in values
        )
    if n_options == 2:
        return all(-1 <= (number or 0) <= 2 for number in numbers)
    return numbers <= set(range(n_options + 1)) and not numbers <= {0, 1}


def answer_beside(question: Question, free: Columns, any_words: bool = False) -> Hashable | None:
    """Return another column that may say which of a question's columns was chosen.

    With `any_words`, a few recurring words beside two columns count, as "links" and "rechts".
    """
    n_options = len(question.columns)
    others = {
        column: set(map(as_text, contents.cells))
        for column, contents in free.items()
        if column not in question.columns and contents.role is None and contents.cells
        if simplified(column) not in _NO_ANSWERS
    }
    named = (c for c in others if simplified(c) in usual.ANSWER and len(others[c]) <= n_options + 2)
    if (found := next(named, None)) is not None or question.is_grid:
        return found
    labels = {as_text(cell) for column in question.columns for cell in free[column].cells}
    for column, values in others.items():
        is_text, recur = free[column].holds == "text", len(values) < len(free[column].cells)
        is_worded = any_words and n_options == 2 and is_text and recur and len(values) <= 3
        names_one = (is_text and values <= labels) or _holds_positions(values, n_options)
        if len(values) > 1 and (is_worded or names_one):
            return column
    return None


def _is_marked(table: Table, question: Question) -> bool:
    """Tell whether the header or the cells' wording leave no doubt that this is a question."""
    if question.form in (Form.RANKS, Form.NUMBERS):
        is_numbered = question.form is Form.RANKS and NUMBERED_QUESTION.fullmatch(question.title)
        return bool(is_numbered or title_and_item(table, question.columns[0]))
    return question.form is not Form.NUMBERED


def is_evident(table: Table, question: Question, free: Columns) -> bool:
    """Tell whether a question can be read unasked."""
    if _is_marked(table, question) or question.form is Form.NUMBERS:
        return _is_marked(table, question)
    answer = answer_beside(question, free, any_words=True)
    if question.form is Form.NUMBERED:
        return answer is None
    values = Grids(table, free).values(question.columns)
    n_rankings = count_rankings(values)
    others = [c for c, it in free.items() if it.holds == "numbers" and it.role is None]
    if answer is None and set(others) <= set(question.columns):
        # Columns of codes 1 and 2 pass for ranks with many ties, so those need a third rank.
        is_contested = (values == 1).any(axis=0).all() or n_rankings > 1
        is_clear = rank_fit(values) > CLEAR_FIT or (is_contested and (values > 2).any())
        return len(values) < _MANY_ROWS or bool(is_clear)
    return rank_fit(values) > CLEAR_FIT and n_rankings > 1


def _totals(values: Array) -> list[int]:
    """Return the columns that are the sum or the mean of all the others."""
    filled = np.nan_to_num(values)
    if len(values) < _TELLING_ROWS or values.shape[1] < 3:
        return []
    rest = filled.sum(axis=1, keepdims=True) - filled
    n_rest = np.maximum((~np.isnan(values)).sum(axis=1, keepdims=True) - 1, 1)
    is_total = np.isclose(filled, rest).all(axis=0) | np.isclose(
        filled, rest / n_rest, atol=0.051
    ).all(axis=0)
    return (
        [] if is_total.all() else np.flatnonzero(is_total & (np.ptp(filled, axis=0) > 0)).tolist()
    )


def _off_scale(values: Array) -> Array:
    """Mark the columns whose numbers are unlike those of most: flags, classes, counts, years."""
    columns = [column[~np.isnan(column)] for column in values.T]
    if min(values.shape) < _TELLING_ROWS or not all(map(len, columns)):
        return np.zeros(len(columns), dtype=bool)
    low, middle, high = np.array([(c.min(), np.median(c), c.max()) for c in columns]).T
    is_whole = np.array([not (column % 0.5).any() for column in columns])
    is_flag, is_many = is_whole & (low == 0) & (high == 1), len(values) >= _MANY_ROWS
    off = is_flag & (np.median(high) > 1) & (is_many or (low[~is_flag] > 0).all())
    is_short = is_whole & (np.abs(middle) <= _SHORT_SCALE)
    if 2 * is_short.sum() <= len(columns):
        is_apart = (low > np.median(high)) & (middle > _FAR_APART * np.median(np.abs(middle)))
        return off | (is_whole & is_apart)
    usual_top = np.median(high[is_short])
    if usual_top <= 1:  # Approvals, or votes for and against.
        return off | (high > 1)
    top = next(top for top in (*USUAL_SCALES, np.inf) if usual_top <= top)
    return off | ~is_whole | (middle > (top if is_many else 2 * max(top, _SHORT_SCALE)))


def _looks_rated(values: Array) -> bool:
    """Tell numbers that may have been given on one scale from assorted measurements."""
    values = values[:, ~np.isnan(values).all(axis=0)]
    if not values.size:
        return False
    is_whole = not (np.nan_to_num(values) % 0.5).any()
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    top = high.max()
    if len(values) < _MANY_ROWS and is_whole:
        return bool(top <= USUAL_SCALES[-1])
    # Each column covers much of the scale, which ends at a usual number that many reach.
    covers = (high - low >= (top - low.min()) / 2).mean() > _MOST_COLUMNS and values.shape[1] > 2
    if is_whole and top <= _SHORT_SCALE:
        return bool(covers and (high == top).mean() >= 0.5)
    return bool(covers and any(_NEAR_TOP * end <= top <= end for end in (1, *USUAL_SCALES)))


def _without(question: Question, dropped: list[Hashable]) -> Question:
    kept = [j for j, column in enumerate(question.columns) if column not in dropped]
    return replace(
        question,
        columns=[question.columns[j] for j in kept],
        items=[question.items[j] for j in kept],
    )


def _sorted_out(
    grids: Grids, question: Question, unranked: Sequence[float] = ()
) -> tuple[Question, list[Hashable]]:
    """Return a question without its totals, and those of its other columns that do not belong."""
    values = grids.values(question.columns)
    values[np.isin(values, unranked)] = np.nan
    totals = _totals(values)
    grids.table.account.unused |= {question.columns[j]: "total" for j in totals}
    question = _without(question, [question.columns[j] for j in totals])
    values = np.delete(values, totals, axis=1)
    strangers = []
    for column, is_off, cells in zip(question.columns, _off_scale(values), values.T):
        is_answer = simplified(column) in _ANSWERS and len(np.unique(cells)) <= values.shape[1]
        if is_off or is_answer:
            strangers.append(column)
    return question, strangers


def _refuse_further_places(table: Table, question: Question, free: Columns) -> None:
    """Raise if another column holds labels that complete the rankings, and is not named as last."""
    for group in (g for g in sharing_labels(table, free) if set(question.columns) < set(g)):
        others = [
            c for c in group if c not in question.columns and _SAYS_LAST.isdisjoint(words_of(c))
        ]
        if others:
            raise InputError(
                f"{listing(others)} holds the same labels as the places, and may be one of them",
                remedies=[{"columns": [*question.columns, *others]}, {"columns": question.columns}],
            )


def checked(table: Table, question: Question, free: Columns, unranked: Sequence[float]) -> Question:
    """Check a question that is read on the user's word, which does not make everything a rating."""
    if question.form is Form.PLACES:
        _refuse_further_places(table, question, free)
    if is_evident(table, question, free):
        return question
    if (answer := answer_beside(question, free)) is not None:
        is_doubtful = not question.is_grid and simplified(answer) not in usual.ANSWER
        shown = listing(question.columns, 6)
        cause = f"{quoted(answer)} looks like the answer, so {shown} may be no preferences"
        raise InputError(cause, remedies=[{"columns": question.columns}] * is_doubtful)
    if not question.is_grid:
        return question
    grids = Grids(table, free)
    question, strangers = _sorted_out(grids, question, unranked)
    if strangers:
        rest = _without(question, strangers).columns
        # The user can overrule this, but is not advised to where most columns are of other sorts.
        remedies = [{"columns": rest}, {"columns": question.columns}] * (len(rest) > len(strangers))
        cause = f"the numbers in {listing(strangers, 6)} are unlike those in {listing(rest, 6)}"
        raise InputError(cause, remedies=remedies)
    return question


def guesses(table: Table, questions: list[Question], free: Columns) -> Iterator[dict[str, Any]]:
    """Yield keywords that would read questions which are not evident, but may well be ones."""
    grids = Grids(table, free)
    for question in questions:
        if answer_beside(question, free) is not None:
            continue
        if not question.is_grid:
            if any(free[column].holds != "numbers" for column in question.columns):
                yield from ({"kind": "rankings"}, {"columns": question.columns})
            continue
        question, strangers = _sorted_out(grids, question)
        rest = _without(question, strangers)
        if len(rest.columns) <= max(len(strangers), 1) or not _looks_rated(
            grids.values(rest.columns)
        ):
            continue
        named = {"columns": rest.columns} if strangers or len(questions) > 1 else {}
        if not grids.is_ticks(rest):
            ends = ("low", "high") if question.form is Form.RANKS else ("high", "low")
            yield from (named | {"best": end} for end in ends)
        elif all(column in rest.columns or contents.role for column, contents in free.items()):
            yield {"best": "high"}  # Among other columns, zeros and ones are seldom approvals.
