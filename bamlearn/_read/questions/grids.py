"""Finding the questions that have a column of numbers for each alternative."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cache
from itertools import combinations

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.cells import is_nested, to_grade
from bamlearn._core.labels import listing
from bamlearn._core.table import Table
from bamlearn._read import names as usual
from bamlearn._read.bystanders import contents_of
from bamlearn._read.questions.listed import Columns
from bamlearn._read.questions.question import Form, Question, title_and_item
from bamlearn._read.questions.ranks import CLEAR_FIT, counts_up, is_telling, rank_fit, rank_runs

#: How many cells of the table the search for questions looks at, in whole rows.
_SAMPLE_CELLS = 100_000
_LEAST_ROWS = 50
#: Every subset of the columns in doubt is tried, so their number is kept small.
_MOST_DOUBTED = 6
USUAL_SCALES = (5, 7, 10, 100)
#: An ID is at least this many times a usual rating, or counts up in at least this many steps.
_FAR_OFF = 10
_TELLING_STEPS = 5
#: Larger numbers are cut to this for the search, so that its sums cannot overflow.
_HUGE = 1e100
_STEM = re.compile(r"(.+?)(?: - |: )(.+)|(.+)[._](.+)", re.DOTALL)
NUMBERED_QUESTION = re.compile(r"(q|question|v)[ _]?\d+[a-z]?", re.IGNORECASE)


class Grids:
    """The search among the columns of numbers. Those that `free` gives a role are in doubt."""

    def __init__(self, table: Table, free: Columns) -> None:
        self.table = table
        self.free = {c: it for c, it in free.items() if it.holds not in ("text", "lists")}
        self._rows = max(_LEAST_ROWS, _SAMPLE_CELLS // max(len(self.free), 1))
        self._sampled = cache(self._sample)

    def _sample(self, column: Hashable) -> Array:
        cells = [None if is_nested(c) else c for c in self.table.columns[column][: self._rows]]
        grades = {cell: to_grade(cell) for cell in dict.fromkeys(cells)}
        grades |= {cell: to_grade(cell, ",") for cell, grade in grades.items() if grade is None}
        numbers = np.array([grades[cell] for cell in cells], dtype=np.float64)
        return numbers.clip(-_HUGE, _HUGE)

    def values(self, columns: Sequence[Hashable]) -> Array:
        """Return the first rows of some columns as numbers."""
        return np.column_stack([self._sampled(column) for column in columns])

    def question(self, title: str, columns: list[Hashable], items: list[Hashable]) -> Question:
        """Return the question of these columns, in the form that their values have."""
        holds = [self.free[column].holds for column in columns if column in self.free]
        if holds.count("places") > holds.count("numbers"):
            return Question(title, Form.NAMED_RANKS, columns, items)
        form = Form.RANKS if counts_up(self.values(columns)) else Form.NUMBERS
        return Question(title, form, columns, items)

    def _plain(self, columns: list[Hashable]) -> Question:
        title = f"{columns[0]} to {columns[-1]}"
        return self.question(title, columns, columns)

    def is_ticks(self, question: Question) -> bool:
        """Tell ticked boxes: zeros and ones, or in each column its own code or nothing."""
        values = self.values(question.columns)
        values = values[~np.isnan(values).all(axis=1)]
        if np.isin(np.nan_to_num(values), (0, 1)).all():
            return bool(len(values))
        one_code = np.fmax.reduce(values) == np.fmin.reduce(values)
        return bool(np.isnan(values).any() and one_code.all() and len(values) > 1)

    def are_rankings(self, columns: list[Hashable]) -> bool:
        """Tell whether each row ranks the columns, without ties."""
        return rank_fit(self.values(columns)) == 1

    def is_sure(self, question: Question) -> bool:
        """Tell whether a question's numbers can hardly be anything but ranks."""
        values = self.values(question.columns)
        fits = is_telling(values) and rank_fit(values) > CLEAR_FIT
        return fits or question.form is Form.NAMED_RANKS

    def titled(self) -> list[Question]:
        """Find the questions that the header marks, as in "Drinks [tea]"."""
        groups: dict[str, dict[Hashable, str]] = defaultdict(dict)
        for column in self.free:
            if (found := title_and_item(self.table, column)) is not None:
                title, item = found
                # A form may ask two questions in the same words.
                while item in groups[title].values():
                    title += " (again)"
                groups[title][column] = item
        return [
            self.question(title, list(group), list(group.values()))
            for title, group in groups.items()
            if len(group) > 1 and any(self.free[column].cells for column in group)
        ]

    def _stemmed(self, columns: list[Hashable]) -> list[Question]:
        """Group columns such as "ch.tea" or "Q1_2" by what comes before the item."""
        groups: dict[str, dict[Hashable, str]] = defaultdict(dict)
        for column in columns:
            if match := _STEM.fullmatch(str(column)):
                stem, item = match[1] or match[3], match[2] or match[4]
                groups[stem][column] = str(column) if item.isdecimal() else item
        stems = {stem: group for stem, group in groups.items() if len(group) > 1}
        return [self.question(s, list(group), list(group.values())) for s, group in stems.items()]

    def _is_flag(self, column: Hashable) -> bool:
        values = self._sampled(column)
        return len(values) > _TELLING_STEPS and set(values.tolist()) == {0, 1}

    def _may_be_ranked(self, column: Hashable, most: int) -> bool:
        values = self._sampled(column)
        ranks = values[values > 0]
        repeats = len(np.unique(ranks)) < len(ranks)
        return bool(len(ranks)) and ranks.max() <= most and (repeats or not self.free[column].sure)

    def _ranked(self, plain: list[Hashable], doubted: list[Hashable]) -> list[Hashable] | None:
        """Return the plain columns with those in doubt that complete their rankings, if any do."""
        most = len(plain) + len(doubted)
        doubted = [c for c in doubted if self._may_be_ranked(c, most)][:_MOST_DOUBTED]
        best, best_fit = None, 0.0
        for size in range(len(doubted) + 1):
            for added in combinations(doubted, size):
                columns = [c for c in self.free if c in added] + plain
                fit = rank_fit(self.values(columns)) if len(columns) > 1 else 0.0
                # An option that everyone ranks last adds nothing to a perfect fit.
                last = (
                    fit == 1 and len(self.table) > 1 and not any(self.free[c].sure for c in added)
                )
                unlikely = fit < 1 and any(self.free[c].sure for c in added)
                if (fit > best_fit and not unlikely) or last:
                    best, best_fit = set(columns), fit
        return None if best is None else [column for column in self.free if column in best]

    def _numbering(self, columns: list[Hashable]) -> list[Hashable]:
        """Find IDs of any name: a first column that counts the rows, or numbers far too large."""
        values = self.values(columns)
        is_whole = ~(values % 1 != 0).any(axis=0)
        usual_top = float(np.median(np.nan_to_num(values).max(axis=0)))
        found = is_whole & (values.min(axis=0) > max(_FAR_OFF * usual_top, USUAL_SCALES[-1]))
        steps, role = np.diff(values[:, 0]), self.free[columns[0]].role
        if is_whole[0] and len(steps) and (steps > 0).all():
            counts_rows = (steps == 1).all() and (role == "ID" or len(steps) >= _TELLING_STEPS)
            off_scale = len(steps) > 1 and not self._is_on_scale(columns[0], columns[1:])
            found[0] |= counts_rows or off_scale
        return [column for column, is_id in zip(columns, found) if is_id]

    def _is_on_scale(self, column: Hashable, plain: list[Hashable]) -> bool:
        values, others = self._sampled(column), np.nan_to_num(self.values(plain))
        values = values[~np.isnan(values)]
        top = next((top for top in USUAL_SCALES if others.max() <= top), 2 * float(others.max()))
        as_whole = (others % 1).any() or not (values % 1).any()
        low = min(others.min(), 0)
        return bool(len(values) and as_whole and low <= values.min() and values.max() <= top)

    def _rated(self, plain: list[Hashable], doubted: list[Hashable]) -> list[Hashable]:
        """Return the plain columns with those in doubt that are on their scale."""
        order = list(self.free)
        inside = range(order.index(plain[0]), order.index(plain[-1]))
        kept = set(plain)
        for column in doubted:
            contents = self.free[column]
            # A weight, total or class stands at the edge; an option so named among the others.
            at_edge = (
                contents.role in ("weight", "total", "group") and order.index(column) not in inside
            )
            if not contents.sure and not at_edge and self._is_on_scale(column, plain):
                kept.add(column)
        return [column for column in order if column in kept]

    def _parts(self, columns: list[Hashable], ratings: bool) -> list[Question]:
        """Split numbers that are no ranking as a whole, if they surely are several questions."""
        stemmed = self._stemmed(columns)
        numbered = [q for q in stemmed if NUMBERED_QUESTION.fullmatch(q.title)]
        if ratings:
            return numbered if len(numbered) > 1 else []
        strict = [q for q in stemmed if self.are_rankings(q.columns)]
        if numbered or any(is_telling(self.values(q.columns)) for q in strict) or len(strict) > 1:
            return stemmed
        values = self.values(columns)
        found = []
        for run in rank_runs(values):
            rest = np.delete(values, run, axis=1)
            # Few rows prove nothing, unless the other columns can be no ranks at all.
            far_off = (np.nan_to_num(rest).min(axis=0) > 2 * len(columns)).all()
            if far_off or is_telling(values[:, run]):
                found.append(self._plain(columns[run]))
        return found

    def _candidates(self, taken: set[Hashable]) -> list[Hashable]:
        """Return the other columns, without those that their values show to be of another sort."""
        columns = [column for column in self.free if column not in taken]
        worded = [column for column in columns if self.free[column].holds == "places"]
        # Beside "1st" and "2nd", plain numbers are something else, and the other way round.
        other_sort = "numbers" if len(worded) > 1 else "places"
        columns = [column for column in columns if self.free[column].holds != other_sort]
        unsure = [column for column in columns if not self.free[column].sure]
        if len(unsure) < 3 or self.are_rankings(unsure):
            return columns
        ids = [c for c in self._numbering(unsure) if self.free[c].role in (None, "ID")]
        self.table.account.unused |= dict.fromkeys(ids, "ID")
        return [column for column in columns if column not in ids]

    def loose(self, taken: set[Hashable], ratings: bool) -> list[Question]:
        """Find the questions among the other columns; with `ratings`, high numbers are best."""
        columns = self._candidates(taken)
        unsure = [column for column in columns if not self.free[column].sure]
        flags = [column for column in columns if self._is_flag(column)]
        flags = flags if 2 * len(flags) < len(columns) else []
        doubted = [c for c in columns if self.free[c].role is not None or c in flags]
        plain = [column for column in columns if column not in doubted]
        ranked = self._ranked(plain, doubted)
        whole = ranked and self.are_rankings(ranked)
        if not plain and not whole:
            plain = [c for c in doubted if not self.free[c].sure]
        if not ranked and not plain:
            return []
        rated = ranked if ranked and (whole or not ratings) else self._rated(plain, doubted)
        parts = [] if whole or len(unsure) < 3 else self._parts(unsure, ratings)
        # Two rankings side by side are also one ranking with ties.
        if len(parts) > 1 or (parts and not ranked):
            return parts
        return [self._plain(rated)] if len(rated) > 1 else []

    def note_doubts(self, question: Question) -> None:
        """Say what was assumed about columns of numbers that could have been read otherwise."""
        account = self.table.account
        # Among ranks, an ambiguous column was kept because it completes the rankings.
        is_plain = question.form is Form.NUMBERS and question.items == question.columns
        doubted = [c for c, it in self.free.items() if it.role is not None and is_plain]
        if kept := [column for column in doubted if column in question.columns]:
            reason = f"{listing(kept)} is an alternative, as it is on the scale of the others"
            account.note(
                "assumed",
                reason,
                otherwise=[{"columns": [c for c in question.columns if c not in kept]}],
            )
        for column in (c for c in doubted if c not in kept and self.free[c].role == "weight"):
            if self._is_on_scale(column, question.columns):
                reason = f"{column!r} is the row's weight, not an alternative"
                account.note("assumed", reason, settled_by=[{"weight": column}])
        stemmed = self._stemmed(question.columns)
        if len(stemmed) > 1 and len({tuple(q.items) for q in stemmed}) == 1:
            reason = f"the columns of {listing(q.title for q in stemmed)} are all one question"
            account.note("assumed", reason, otherwise=[{"prefix": q.title} for q in stemmed[:1]])


def are_ranked(table: Table, columns: list[Hashable]) -> bool:
    """Tell whether columns with the names of roles are options that were ranked with others."""
    if any(c is None or contents_of(table, c).holds not in ("numbers", "places") for c in columns):
        return False
    free = {c: contents_of(table, c) for c in table.columns if c not in table.account.roles}
    grids = Grids(
        table.with_own_account(), {c: it for c, it in free.items() if table.find(usual.VOTER) != c}
    )
    return any(
        set(columns) < set(question.columns) and grids.is_sure(question)
        for question in grids.loose(set(), ratings=False)
    )
