"""Which kinds of voter care about what."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bamlearn._core.arrays import Array
from bamlearn._core.pickling import pickled_as
from bamlearn._core.text import aligned
from bamlearn._features import Condition, Features, candidates
from bamlearn._inference.leaderboard.votes import Votes
from bamlearn._results.effects import regression_of

#: The chance that features which mean nothing yield any clear finding at all.
_FALSE_ALARM = 0.05
#: A difference that would be this rare by chance, had only it been looked at, is worth a mention.
_WORTH_MENTIONING = 0.005
#: A smaller group is a few people, and not a kind.
_LEAST_PEOPLE = 5
#: A few thresholds of each number are tested; one that matters is then placed among many.
_TESTED_THRESHOLDS, _FINE_THRESHOLDS = 8, 64
#: Only the most compared alternatives are looked at.
_MAX_SUBJECTS = 60
_MAX_SHOWN = 12


@pickled_as("Kind")
@dataclass(frozen=True)
class Kind:
    """The voters who meet a condition, whose mean is `inside` where the others' is `outside`.

    It is `clear` if the best of all the conditions tried would hardly differ so much by chance.
    """

    condition: Condition
    n_voters: int
    inside: float
    outside: float
    clear: bool


@dataclass(frozen=True)
class Taste:
    """A kind of voter who favours an alternative or an attribute more than the others do."""

    subject: str
    kind: Kind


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


def _win_shares(votes: Votes, marks: Array) -> Array:
    """Return, for each voter, the share of comparisons that the side with the higher mark won."""
    lead = marks[votes.a] - marks[votes.b]
    net = np.bincount(votes.voter, votes.weight * lead * (votes.won - 0.5), len(votes.people))
    total = np.bincount(votes.voter, votes.weight * np.abs(lead), len(votes.people))
    return 0.5 + net / np.where(total > 0, total, np.nan)


def tastes(votes: Votes, voters: Features, items: Features | None, labels: Array) -> list[Taste]:
    """Find who favours each feature of the `items` or, with none, each alternative.

    The evidence is each voter's own comparisons, and not a model that was told their features.
    """
    if items is None:
        frequency = np.bincount(np.concatenate([votes.a, votes.b]))
        chosen = np.argsort(-frequency, kind="stable")[:_MAX_SUBJECTS]
        marks = {str(labels[a]): 1.0 * (np.arange(len(labels)) == a) for a in chosen}
    else:
        design, matrix = regression_of(votes, items)
        names = [r.name if r.clause else f"higher {r.name}" for r in design.regressors]
        marks = dict(zip(names[:_MAX_SUBJECTS], matrix.T))
    if not marks:
        return []
    shares = np.column_stack([_win_shares(votes, mark) for mark in marks.values()])
    people = votes.people * ~np.isnan(shares).all(axis=1)
    kinds = kinds_of_voter(voters.take(np.arange(len(people))), shares, people)
    found = [Taste(subject, kind) for subject, kind in zip(marks, kinds) if kind is not None]
    return sorted(found, key=lambda t: (not t.kind.clear, t.kind.outside - t.kind.inside))


def taste_lines(found: list[Taste]) -> list[str]:
    """Write the findings as a table."""
    if not found:
        return ["No kind of voter differs from the others by more than chance would explain."]
    cells = [["kind of voter", "voters", "care more for", "with them", "with others", ""]]
    for taste in found[:_MAX_SHOWN]:
        kind = taste.kind
        shares = [
            f"{kind.inside:.0%}",
            f"{kind.outside:.0%}",
            "" if kind.clear else "may be chance",
        ]
        cells.append([str(kind.condition), f"{kind.n_voters:,}", taste.subject, *shares])
    more = [f"... and {len(found) - _MAX_SHOWN:,} more"] if len(found) > _MAX_SHOWN else []
    meaning = (
        "The shares are of the comparisons that it wins, with such voters and with the others."
    )
    return [*aligned(cells, "<><>><"), *more, "", meaning]
