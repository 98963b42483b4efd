"""The leaderboard: its rows, what must be said about them, and its printed form."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.orders import Orders
from bamlearn._core.pickling import pickled_as
from bamlearn._core.text import aligned, counted, joined, wrapped
from bamlearn._inference.leaderboard.pairs import n_people
from bamlearn._inference.leaderboard.standings import Standings
from bamlearn._results.tables import ResultTable

#: With fewer voters, the reader is told why the intervals are wide.
_FEW_VOTERS = 10
_MAX_PARTS_NAMED = 4


@pickled_as("Standing")
class Standing(NamedTuple):
    """One row of a `Leaderboard`.

    Attributes
    ----------
    alternative : label
    score : float
        The chance that a random voter prefers the alternative to a random other.
    low, high : float
        The interval of the score.
    best_rank, worst_rank : int
        The places, from 1, that it can take while every score stays within its interval.
    """

    alternative: Hashable
    score: float
    low: float
    high: float
    best_rank: int
    worst_rank: int


@pickled_as("Leaderboard")
@dataclass(frozen=True, repr=False)
class Leaderboard(ResultTable[Standing]):
    """The alternatives, best first. It can be iterated and indexed, and prints as a table.

    Attributes
    ----------
    rows : tuple of Standing
    level : float
        The share of such intervals that hold the true score.
    parts : tuple of tuples of labels
        The groups of alternatives that comparisons connect, largest first.
    uncompared : tuple of labels
        The alternatives that are in no comparison.
    notes : tuple of str
        What limits the answer, as sentences. They are printed under the table.
    """

    rows: tuple[Standing, ...]
    level: float
    parts: tuple[tuple[Hashable, ...], ...] = ()
    uncompared: tuple[Hashable, ...] = ()
    notes: tuple[str, ...] = ()

    _columns = Standing._fields

    def _remarks(self) -> dict[Hashable, str]:
        """Mark the alternatives whose place no comparison with the rest supports."""
        remarks = dict.fromkeys(self.uncompared, "not compared")
        for number, part in enumerate(self.parts if len(self.parts) > 1 else (), 1):
            remarks |= dict.fromkeys(part, f"part {number}")
        return remarks

    def __repr__(self) -> str:
        narrowest = min(row.high - row.low for row in self.rows)
        digits = 3 if narrowest > 0.004 else 4
        lines = [["", "alternative", "score", f"{100 * self.level:g}% interval", "ranks", ""]]
        remarks = self._remarks()
        for place, row in enumerate(self.rows, 1):
            score, low, high = (f"{x:.{digits}f}" for x in (row.score, row.low, row.high))
            ranks = " to ".join(map(str, sorted({row.best_rank, row.worst_rank})))
            remark = remarks.get(row.alternative, "")
            lines.append(
                [str(place), str(row.alternative), score, f"{low} to {high}", ranks, remark]
            )
        meaning = "Score: the chance that a random voter prefers the alternative to a random other."
        return "\n".join([*aligned(lines, "><><<<"), "", *wrapped(meaning, *self.notes)])


def leaderboard_of(standings: Standings, labels: Array, level: float, **facts: Any) -> Leaderboard:
    """Sort and label the scores."""
    low, high = standings.interval(level)
    best = 1 + len(low) - np.searchsorted(np.sort(low), high, side="right")
    worst = len(low) - np.searchsorted(np.sort(high), low, side="left")
    order = np.argsort(-standings.score.round(12), kind="stable")
    columns = (labels, standings.score, low, high, best, worst)
    rows = map(Standing, *(column[order].tolist() for column in columns))
    return Leaderboard(tuple(rows), level, **facts)


def sample_notes(orders: Orders) -> list[str]:
    """Say what intervals mean when there are hardly any voters to sample."""
    n_voters = n_people(orders)
    if n_voters == 1:
        return [
            "All comparisons are one voter's. The intervals treat their answers as independent, "
            "and say nothing of what other voters would prefer."
        ]
    if n_voters < _FEW_VOTERS:
        return [f"The intervals are wide because they rest on only {n_voters} voters."]
    return []


def unconnected_note(parts: Sequence[Sequence[Hashable]]) -> str:
    """Say that scores from different parts cannot be compared."""
    named = [f"({n}) {joined(part)}" for n, part in enumerate(parts[:_MAX_PARTS_NAMED], 1)]
    more = len(parts) - len(named)
    return (
        f"The alternatives fall into {len(parts):,} parts that are not connected by any "
        f"comparison: {'; '.join(named)}{f'; and {more:,} more' if more else ''}. The data do not "
        "say how one part stands against another, so compare scores only within a part."
    )


def uncompared_note(labels: Sequence[Hashable], have_features: bool) -> str:
    """Say what the scores of alternatives without comparisons rest on."""
    basis = "is predicted from its features" if have_features else "is that of an average one"
    return (
        f"No comparison includes {counted(len(labels), 'alternative')}: {joined(labels)}. "
        f"The score of such an alternative {basis}."
    )
