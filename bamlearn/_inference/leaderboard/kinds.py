"""Which kinds of voter favour what: Welch's tests on residuals, with Bonferroni's correction.

A voter's leaning towards a subject is the mean of (outcome - the population's chance) over their
comparisons for and against it, so it does not depend on which opponents they met. The leanings
inside and outside each condition on the voters' features are then compared.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.orders import Orders
from bamlearn._core.pickling import pickled_as
from bamlearn._features import Condition, Features, candidates
from bamlearn._inference.leaderboard.clusters import Variance, clustered
from bamlearn._inference.leaderboard.effects import Regression, fit_for_effects
from bamlearn._inference.leaderboard.strengths import Strengths
from bamlearn._inference.leaderboard.votes import Votes

#: The chance that features which mean nothing yield any finding at all.
_FALSE_ALARM = 0.05
#: A smaller group is a few people, and not a kind.
_LEAST_PEOPLE = 5
#: A few thresholds of each number are tested; one that matters is then placed among many.
_TESTED_THRESHOLDS, _FINE_THRESHOLDS = 8, 64
#: Only the most compared alternatives are looked at.
_MAX_SUBJECTS = 60
#: The usual variance of voters' true leanings, which no number of answers averages out. It sets
#: how much more a busy voter counts, and so the test's power but not its level.
_TASTE_VARIANCE = 0.2**2
_TINY = 1e-12


@pickled_as("Kind")
@dataclass(frozen=True)
class Kind:
    """The voters who meet a condition, and the share of its comparisons that a subject wins.

    That is `inside` with them and `outside` with the others, had both met the same opponents.
    """

    condition: Condition
    n_voters: int
    inside: float
    outside: float


class _Leanings(NamedTuple):
    """Each voter's leaning, its variance up to a factor, and its weight, which may be 0."""

    value: Array
    variance: Array
    weight: Array
    people: Array


class _Group(NamedTuple):
    """The mean leaning on one side of each condition, with two estimates of its variance."""

    n_people: Array
    mean: Array
    own: Variance
    expected: Array


def _group(members: Array, leanings: _Leanings) -> _Group:
    value, variance, weight, people = leanings
    squared = people * weight**2
    terms = [people * (weight > 0), people * weight, people * weight * value, squared * variance]
    terms += [squared, squared * value, squared * value**2]
    n_people, total, sums, expected, *moments = np.array(terms) @ members.T
    total = np.maximum(total, _TINY)
    mean, freedom = sums / total, np.maximum(total**2 / (moments[0] + _TINY) - 1, 1)
    squares = (moments[2] - 2 * mean * moments[1] + mean**2 * moments[0]).clip(0)
    own = Variance(squares / total**2 * (freedom + 1) / freedom, freedom)
    return _Group(n_people, mean, own, expected / total**2)


class _Splits:
    """The conditions on some features, and which voters meet each."""

    def __init__(self, features: Features, n_thresholds: int, active: Array) -> None:
        self.features = features
        self.conditions = candidates(features.take(active), n_thresholds)
        met = np.array([condition.holds(features) for condition in self.conditions], dtype=float)
        self.met = met.reshape(len(self.conditions), len(features))

    def p_values(self, leanings: _Leanings) -> Array:
        """Test each condition, or give NaN if a side of it is too small.

        A small group may agree by chance, so it must also pass with the spread of all voters.
        """
        inside, outside = _group(self.met, leanings), _group(1 - self.met, leanings)
        difference = inside.mean - outside.mean
        value, variance, weight, people = leanings
        people = people * (weight > 0)
        deviations = value - np.average(value, weights=people * weight)
        pooled = np.average(deviations**2 / variance, weights=people)
        with_pooled = Variance(pooled * (inside.expected + outside.expected)).p_value(difference)
        p_values = np.maximum(inside.own.plus(outside.own).p_value(difference), with_pooled)
        testable = np.minimum(inside.n_people, outside.n_people) >= _LEAST_PEOPLE
        return np.where(testable, p_values, np.nan)

    def kind(self, i: int, leanings: _Leanings, share: float) -> Kind:
        """Return the side of condition i that leans more, given the `share` of all voters."""
        sides = _group(np.array([self.met[i], 1 - self.met[i]]), leanings)
        overall = np.average(leanings.value, weights=leanings.people * leanings.weight)
        shares, higher = (share + sides.mean - overall).clip(0, 1), int(sides.mean.argmax())
        (clause,) = self.conditions[i].clauses
        clause = clause.opposite(self.features.columns[clause.feature]) if higher else clause
        n_voters = round(sides.n_people[higher])
        return Kind(Condition((clause,)), n_voters, float(shares.max()), float(shares.min()))


class _Subject:
    """The comparisons for and against a subject, of which a has `lead` more than b."""

    def __init__(self, votes: Votes, fit: Strengths, lead: Array) -> None:
        def by_voter(values: Array) -> Array:
            return np.bincount(votes.voter, values, len(votes.people))

        self.votes, self.residuals = votes, np.sign(lead) * fit.residuals
        size = votes.weight * np.abs(lead)
        #: Each row's part in its voter's leaning.
        self.part = size / np.maximum(by_voter(size), _TINY)[votes.voter]
        variance = _TASTE_VARIANCE + by_voter(self.part**2 * fit.spread)
        weight = votes.survey * (by_voter(size) > 0) / variance
        value = by_voter(self.part * self.residuals)
        self.leanings = _Leanings(value, variance, weight, votes.people)
        net = by_voter(self.part * np.sign(lead) * (votes.won - 0.5))
        self.share = 0.5 + (votes.people * weight) @ net / max(votes.people @ weight, _TINY)

    def p_value_over_prompts(self, met: Array) -> float:
        """Test a condition again, as its two sides may have been given different prompts."""
        votes, (value, _, weight, people) = self.votes, self.leanings
        side = met.astype(np.int64)
        totals = np.bincount(side, people * weight)
        means = np.bincount(side, people * weight * value) / totals
        leverage = self.part * (weight / totals[side])[votes.voter]
        deviation = (2 * met - 1)[votes.voter] * (self.residuals - means[side][votes.voter])
        variance = clustered(votes.clusterings, leverage * deviation, leverage)
        return float(variance.p_value(means[1] - means[0]))


class KindSearch:
    """Finds, for each of several subjects, the kind of voter that most clearly favours it.

    The evidence is each voter's own comparisons, and not a model that was told their features.
    """

    def __init__(
        self, orders: Orders, votes: Votes, voters: Features, items: Features | None
    ) -> None:
        self.votes, self.active = votes, np.unique(votes.voter)
        self.items = Regression.of_alternatives(votes, items)
        self.shown = Regression.of_entries(votes, orders)
        self.fit = fit_for_effects(orders, votes, self.items, self.shown)
        self.voters = voters.take(np.arange(len(votes.people)))
        self.tested = _Splits(self.voters, _TESTED_THRESHOLDS, self.active)

    def _kind(self, lead: Array, n_subjects: int) -> Kind | None:
        subject = _Subject(self.votes, self.fit, lead)
        if not subject.leanings.weight.any():
            return None
        p_values = self.tested.p_values(subject.leanings)
        bar = _FALSE_ALARM / max(1, np.isfinite(p_values).sum() * n_subjects)
        if not (p_values <= bar).any():
            return None
        splits, best = self.tested, int(np.nanargmin(p_values))
        if self.votes.prompt is not None and subject.p_value_over_prompts(splits.met[best]) > bar:
            return None
        feature = self.voters.only(splits.conditions[best].features)
        finer = _Splits(feature, _FINE_THRESHOLDS, self.active)
        if ((finer_p := finer.p_values(subject.leanings)) < p_values[best]).any():
            splits, best = finer, int(np.nanargmin(finer_p))
        return splits.kind(best, subject.leanings, subject.share)

    def _leads(self, marks: Iterable[Array]) -> Iterable[Array]:
        return (1.0 * mark[self.votes.a] - mark[self.votes.b] for mark in marks)

    def favouring(self, marks: Array) -> list[Kind | None]:
        """Test each column of `marks`, which says how much of a subject each alternative has."""
        return [self._kind(lead, marks.shape[1]) for lead in self._leads(marks.T)]

    def all_kinds(self, labels: Array) -> list[tuple[str, Kind]]:
        """Test each feature and, if no feature describes the labels, each alternative."""
        votes, regressors = self.votes, self.items.regressors + self.shown.regressors
        names = [r.name if r.clause else f"higher {r.name}" for r in regressors]
        leads = chain(self._leads(self.items.matrix.T), map(votes.differences, self.shown.matrix.T))
        if not self.items.regressors:
            busiest = np.argsort(-votes.n_voters_of, kind="stable")[:_MAX_SUBJECTS]
            names += map(str, labels[busiest])
            leads = chain(leads, self._leads(np.arange(len(labels)) == a for a in busiest))
        names = names[:_MAX_SUBJECTS]
        kinds = ((name, self._kind(lead, len(names))) for name, lead in zip(names, leads))
        found = [(name, kind) for name, kind in kinds if kind is not None]
        return sorted(found, key=lambda pair: pair[1].outside - pair[1].inside)
