"""Whether a question that the header does not mark really is one.

Any table has numbers, and many have numbered columns. These are taken for preferences only if their
values show it, and if no other column looks like the answer.
"""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.cells import any_number, as_text, simplified
from bamlearn._core.labels import listing, quoted
from bamlearn._core.table import Table
from bamlearn._read import names as usual
from bamlearn._read.layouts.outcomes import is_side_word
from bamlearn._read.questions.grids import NUMBERED_QUESTION, USUAL_SCALES, Grids
from bamlearn._read.questions.listed import Columns
from bamlearn._read.questions.question import Form, Question, title_and_item
from bamlearn._read.questions.ranks import CLEAR_FIT, count_rankings, rank_fit
from bamlearn.exceptions import InputError

#: Scales of ratings seldom go past this, apart from those of a hundred points.
_SHORT_SCALE = 10
#: Columns whose usual values differ by this factor do not measure the same thing.
_FAR_APART = 10
#: With fewer rows than these, a column may add up the others, or hold only 0 and 1, by chance.
_TELLING_ROWS, _MANY_ROWS = 3, 10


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
    for column, contents in free.items():
        if column in question.columns or contents.role is not None or not contents.cells:
            continue
        values = set(map(as_text, contents.cells))
        if simplified(column) in usual.ANSWER and len(values) <= n_options + 2:
            return column
        if question.is_grid or simplified(column) in usual.BALLOT_COUNT:
            continue
        recur = 1 < len(values) < len(contents.cells)
        is_worded = any_words and n_options == 2 and contents.holds == "text" and len(values) <= 3
        if (recur and is_worded) or (len(values) > 1 and _holds_positions(values, n_options)):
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
        return len(values) < _MANY_ROWS or n_rankings > 1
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
    """Mark the columns whose numbers are unlike those of most: flags, classes, prices, years."""
    columns = [column[~np.isnan(column)] for column in values.T]
    low, middle, high = np.array(
        [np.percentile(c, [0, 50, 100]) if len(c) else [np.nan] * 3 for c in columns]
    ).T
    is_whole = np.array([not (2 * column % 1).any() for column in columns])
    is_flag = np.array([len(c) > 0 and np.isin(c, (0, 1)).all() and 0 in c for c in columns])
    off = np.zeros(len(columns), dtype=bool)
    if len(columns) < 3:
        return off
    if 2 * is_flag.sum() < len(columns) and (
        len(values) >= _MANY_ROWS or (low[~is_flag] > 0).all()
    ):
        off |= is_flag
    is_short = is_whole & (np.abs(middle) <= _SHORT_SCALE)
    if 2 * is_short.sum() > len(columns):
        top = next(top for top in (*USUAL_SCALES, np.inf) if np.median(high[is_short]) <= top)
        return off | (middle > 2 * top) | (low > top) | (~is_whole & (len(values) >= _TELLING_ROWS))
    usual_size = np.nanmedian(np.abs(middle))
    is_apart = (low > np.nanmedian(high)) | (high < np.nanmedian(low))
    return off | (
        is_apart
        & ((np.abs(middle) > _FAR_APART * usual_size) | (_FAR_APART * np.abs(high) < usual_size))
    )


def _looks_rated(values: Array) -> bool:
    """Tell numbers that people may have given on one scale from assorted measurements."""
    present = values[~np.isnan(values)]
    if (2 * present % 1).any() or not len(present) or np.abs(present).max() > USUAL_SCALES[-1]:
        return False
    if len(values) < _MANY_ROWS:
        return True
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    top = high.max()
    # Each column of ratings covers much of the scale, and the scale ends at a usual number.
    covers = (high - low >= (top - low.min()) / 2).mean() > 0.75 and (high == top).mean() >= 0.5
    return bool(covers and values.shape[1] > 2 and (top <= _SHORT_SCALE or top == USUAL_SCALES[-1]))


def _without(question: Question, dropped: list[Hashable]) -> Question:
    kept = [j for j, column in enumerate(question.columns) if column not in dropped]
    return replace(
        question,
        columns=[question.columns[j] for j in kept],
        items=[question.items[j] for j in kept],
    )


def _sorted_out(grids: Grids, question: Question) -> tuple[Question, list[Hashable]]:
    """Return a question without its totals, and those of its other columns that do not belong."""
    totals = [question.columns[j] for j in _totals(grids.values(question.columns))]
    grids.table.account.unused |= dict.fromkeys(totals, "total")
    question = _without(question, totals)
    values = grids.values(question.columns)
    strangers = []
    for column, is_off, cells in zip(question.columns, _off_scale(values), values.T):
        is_answer = simplified(column) in usual.ANSWER and len(np.unique(cells)) <= len(
            question.columns
        )
        if is_off or (is_answer and simplified(column) not in ("y", "label", "vote")):
            strangers.append(column)
    return question, strangers


def checked(table: Table, question: Question, free: Columns) -> Question:
    """Check a question that is read on the user's word, which does not make everything a rating."""
    if is_evident(table, question, free):
        return question
    remedies: list[dict[str, Any]] = []
    if (answer := answer_beside(question, free)) is not None:
        shown = listing(question.columns, 6)
        cause = f"{quoted(answer)} looks like the answer, so {shown} may be no preferences"
        raise InputError(
            cause, remedies=[] if question.is_grid else [{"columns": question.columns}]
        )
    if not question.is_grid:
        return question
    grids = Grids(table, free)
    question, strangers = _sorted_out(grids, question)
    if strangers:
        rest = _without(question, strangers).columns
        if len(rest) > len(strangers) and _looks_rated(grids.values(rest)):
            remedies = [{"columns": rest}, {"columns": question.columns}]
        cause = f"the numbers in {listing(strangers, 6)} are unlike those in {listing(rest, 6)}"
        raise InputError(cause, remedies=remedies)
    return question


def guesses(table: Table, questions: list[Question], free: Columns) -> Iterator[dict[str, Any]]:
    """Yield keywords that would read questions which are not evident, but may well be ones."""
    grids = Grids(table, free)
    for question in questions:
        if not question.is_grid:
            if any(free[column].holds != "numbers" for column in question.columns):
                yield from ({"kind": "rankings"}, {"columns": question.columns})
        elif answer_beside(question, free) is None:
            question, strangers = _sorted_out(grids, question)
            rest = _without(question, strangers).columns
            is_ticks = len(rest) > 1 and grids.is_ticks(_without(question, strangers))
            if (
                len(rest) > max(len(strangers), 1)
                and _looks_rated(grids.values(rest))
                and not (is_ticks and strangers)
            ):
                named = {"columns": rest} if strangers or len(questions) > 1 else {}
                order = (
                    ("low", "high")
                    if question.form is Form.RANKS
                    else ("high",)
                    if is_ticks
                    else ("high", "low")
                )
                yield from (named | {"best": best} for best in order)
