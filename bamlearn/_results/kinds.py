"""Which kinds of voter care about what, as a record and in words."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bamlearn._core.arrays import Array
from bamlearn._core.pickling import pickled_as
from bamlearn._core.text import Sentence, aligned, isolated, named, percent, wrapped
from bamlearn._features import Condition, Features, candidates
from bamlearn._inference.leaderboard.kinds import Kind
from bamlearn._results.tables import ResultTable

_MAX_SHOWN = 12


@pickled_as("VoterKind")
class VoterKind(NamedTuple):
    """A `kind` of voter, with whom `subject` wins `inside` of its comparisons and not `outside`."""

    kind: str
    n_voters: int
    subject: str
    inside: float
    outside: float


@pickled_as("VoterKinds")
@dataclass(frozen=True, repr=False)
class VoterKinds(ResultTable[VoterKind]):
    """The kinds of voter that differ from the others beyond chance, the largest gap first."""

    rows: tuple[VoterKind, ...]
    notes: tuple[str, ...] = ()

    _columns = VoterKind._fields

    @property
    def sentence(self) -> Sentence | None:
        """The largest difference, if there is any."""
        if not self.rows:
            return None
        row = self.rows[0]
        return Sentence(
            f"One kind of voter ({isolated(row.kind)}) cares more for {named(row.subject)}",
            f": it wins {percent(row.inside)} of its comparisons with them, and "
            f"{percent(row.outside)} with the others.",
        )

    @property
    def meaning(self) -> str:
        """How to read the table, or why it is empty."""
        if not self.rows:
            return "No kind of voter differs from the others by more than chance would explain."
        return (
            "The shares are of the comparisons that it wins, with such voters and with the "
            "others, adjusted for which opponents each was shown."
        )

    def _lines(self, most: int | None = None) -> list[str]:
        if not self.rows:
            return [self.meaning]
        rows = self.rows if most is None else self.rows[: min(most, _MAX_SHOWN)]
        cells = [["kind of voter", "voters", "care more for", "with them", "with others"]]
        for kind, n_voters, subject, *shares in rows:
            cells.append([kind, f"{n_voters:,}", subject, *map(percent, shares)])
        more = [f"... and {n_more:,} more"] if (n_more := len(self) - len(rows)) else []
        return [*aligned(cells, "<><>>"), *more, "", *wrapped(self.meaning, *self.notes)]

    def __repr__(self) -> str:
        return "\n".join(self._lines())


# What follows is kept until its callers have moved to the record above.
#: The chance that features which mean nothing yield any clear finding at all.
_FALSE_ALARM = 0.05
#: A difference that would be this rare by chance, had only it been looked at, is worth a mention.
_WORTH_MENTIONING = 0.005
#: A smaller group is a few people, and not a kind.
_LEAST_PEOPLE = 5
#: A few thresholds of each number are tested; one that matters is then placed among many.
_TESTED_THRESHOLDS, _FINE_THRESHOLDS = 8, 64


class _Splits:
    """How the mean of each column of values differs between the sides of each condition."""

    def __init__(self, features: Features, n_thresholds: int, values: Array, people: Array) -> None:
        self.features = features
        self.conditions = candidates(features.take(np.flatnonzero(people)), n_thresholds)
        met = np.array([condition.holds(features) for condition in self.conditions], dtype=float)
        met = met.reshape(len(self.conditions), len(features))
        weight, values = people[:, None] * ~np.isnan(values), np.nan_to_num(values)
        n_all, sums = weight.sum(axis=0), weight * values
        self.n_inside = met @ weight
        self.n_outside = n_all - self.n_inside
        with np.errstate(divide="ignore", invalid="ignore"):
            self.inside = met @ sums / self.n_inside
            self.outside = (sums.sum(axis=0) - met @ sums) / self.n_outside
            squares = (sums * values).sum(axis=0) - sums.sum(axis=0) ** 2 / n_all
            between = (self.inside - self.outside) ** 2 * self.n_inside * self.n_outside / n_all
        self.testable = np.minimum(self.n_inside, self.n_outside) >= _LEAST_PEOPLE
        #: The share of the variance that a condition explains, and the t-test's p-value for it.
        self.explained = np.where(self.testable, between / (squares + 1e-9), 0).clip(0, 1)
        self.by_chance = special.betaincc(0.5, np.maximum(n_all - 2, 1) / 2, self.explained)

    def kind(self, i: int, j: int, clear: bool) -> Kind:
        """Return the side of condition i on which column j is higher."""
        inside, outside = float(self.inside[i, j]), float(self.outside[i, j])
        if inside > outside:
            return Kind(self.conditions[i], int(self.n_inside[i, j]), inside, outside, clear)
        (clause,) = self.conditions[i].clauses
        opposite = Condition((clause.opposite(self.features.columns[clause.feature]),))
        return Kind(opposite, int(self.n_outside[i, j]), outside, inside, clear)


def kinds_of_voter(features: Features, values: Array, people: Array) -> list[Kind | None]:
    """For each column of `values`, find the kind of voter for whom it is most clearly higher.

    There is none if no difference is worth a mention. A voter with no `people`, or with NaN,
    is left out.
    """
    tested = _Splits(features, _TESTED_THRESHOLDS, values, people)
    kinds: list[Kind | None] = [None] * values.shape[1]
    for j in np.flatnonzero(tested.testable.any(axis=0)).tolist():
        i = int(tested.explained[:, j].argmax())
        clear = bool(tested.by_chance[i, j] * tested.testable.sum() <= _FALSE_ALARM)
        if clear or tested.by_chance[i, j] <= _WORTH_MENTIONING:
            feature = features.only(tested.conditions[i].features)
            finer = _Splits(feature, _FINE_THRESHOLDS, values[:, [j]], people)
            is_better = finer.explained.max() > tested.explained[i, j]
            best = int(finer.explained.argmax())
            kinds[j] = finer.kind(best, 0, clear) if is_better else tested.kind(i, j, clear)
    return kinds
