"""The consensus model in real numbers: a latent class logit, whose classes are patterns of cares.

A *kind* of voter is one pattern c of cares. Such a voter scores alternative a, and chooses it from
n options, by

    score(a) = mean(a) + sum over j of points_j * has_j(a) * (c_j - centre_j)
    P(a) = 2 * lapse / n + (1 - 2 * lapse) * exp(score(a)) / sum over the options of exp(score)

How common a kind is follows a log-linear model: a leaning for each attribute, which the voter's
traits shift, and a coupling for each two attributes.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._inference.consensus.evidence import Contests

#: Beyond this margin the sigmoid is 0 or 1 in single precision, and its exponential soon overflows.
_MAX_MARGIN = 60.0
#: Likewise, and products of smaller chances would be subnormal numbers, which are slow.
_MIN_LOG_CHANCE = -30.0
_FIRST_LAPSE, _MANY_LAPSES = 0.01, 0.025
_FIRST_SPREAD = 2.0
_FIRST_POINTS = 1.5


def normalised(log_weights: Array) -> tuple[Array, Array]:
    """Return each row's weights as shares, and the logarithm of their sum."""
    top = log_weights.max(axis=1, keepdims=True)
    shares = np.exp(np.maximum(log_weights - top, _MIN_LOG_CHANCE))
    total = shares.sum(axis=1, keepdims=True)
    shares /= total
    return shares, (top + np.log(total))[:, 0]


def losing_odds(margins: Array) -> Array:
    """Return the odds of the loser against the winner."""
    return np.exp(np.minimum(-margins, _MAX_MARGIN))


def win_chances(odds: Array, lapse: float, n_options: Array | float = 2) -> tuple[Array, Array]:
    """Return the chance of a win against these summed odds, and what it would be without lapses."""
    logit_chance = 1 / (1 + odds)
    return 2 * lapse / n_options + (1 - 2 * lapse) * logit_chance, logit_chance


@dataclass(frozen=True, eq=False)
class Mixture:
    """Scores for each kind of voter, and how common each kind is.

    `has` holds 0 or 1, but for graded columns and those that are fitted loose. The mean score
    of an alternative is `by_features`, its features times `item_weights`, plus its `own` part,
    whose prior has the standard deviation `spread`. An attribute is centred, so that a change of
    has leaves the mean alone. Row 0 of `leaning` is the constant, and `coupling` is upper
    triangular. `kind_bias` is added to the kinds' log-weights, to give graded cares a distribution.
    `value` is the log-posterior on the evidence last fitted.
    """

    has: Array
    points: Array
    own: Array
    item_weights: Array
    by_features: Array
    kinds: Array
    centre: Array
    leaning: Array
    coupling: Array
    lapse: float = _FIRST_LAPSE
    spread: float = _FIRST_SPREAD
    value: float = -np.inf
    kind_bias: Array | float = 0.0

    @classmethod
    def blank(cls, evidence: Contests) -> "Mixture":
        """Return the model in which all alternatives and all voters are alike."""
        m, n_features = evidence.items.features.shape
        return cls(
            has=np.zeros((m, 0)),
            points=np.zeros(0),
            own=np.zeros(m),
            item_weights=np.zeros(n_features),
            by_features=np.zeros(m),
            kinds=np.zeros((1, 0)),
            centre=np.zeros(0),
            leaning=np.zeros((1 + evidence.traits.shape[1], 0)),
            coupling=np.zeros((0, 0)),
        )

    @property
    def n_attributes(self) -> int:
        """The number of attributes."""
        return len(self.points)

    def scores(self) -> Array:
        """Return a row an alternative and a column a kind."""
        mean = self.own + self.by_features
        return mean[:, None] + (self.has * self.points) @ (self.kinds - self.centre).T

    def log_prior(self, traits: Array) -> Array:
        """Return how common each kind is, unnormalised: a row a voter, or one row for all."""
        signs = self.kinds - 0.5
        shared = signs @ self.leaning[0] + ((signs @ self.coupling) * signs).sum(axis=1)
        shared = shared + self.kind_bias
        return shared + (traits @ self.leaning[1:]) @ signs.T if traits.shape[1] else shared[None]

    def with_has(self, j: int, column: Array) -> "Mixture":
        """Replace one column of has."""
        has = self.has.copy()
        has[:, j] = column
        return replace(self, has=has, value=-np.inf)

    def with_attribute(self, column: Array, common: Array) -> "Mixture":
        """Keep the `common` kinds, and add an attribute that half of each care about."""
        kinds = np.tile(self.kinds[common], (2, 1))
        return replace(
            self,
            has=np.column_stack([self.has, column]),
            points=np.append(self.points, _FIRST_POINTS),
            kinds=np.column_stack([kinds, np.repeat([0.0, 1.0], len(common))]),
            centre=np.append(self.centre, 0.5),
            leaning=np.pad(self.leaning, ((0, 0), (0, 1))),
            coupling=np.pad(self.coupling, (0, 1)),
            value=-np.inf,
        )

    def softened(self) -> "Mixture":
        """Trade many lapses for flatter scores.

        A consensus alone writes a minority's answers off as lapses, and grows so steep that no
        new attribute could win them back by small steps.
        """
        if self.n_attributes or self.lapse < _MANY_LAPSES:
            return self
        widest = np.log((1 - self.lapse) / self.lapse)
        factor = widest / max(widest, np.ptp(self.own + self.by_features))
        return replace(
            self,
            own=factor * self.own,
            item_weights=factor * self.item_weights,
            by_features=factor * self.by_features,
            lapse=_FIRST_LAPSE,
        )

    def of_attributes(self, columns: Array) -> "Mixture":
        """Select or reorder the attributes."""
        both_ways = self.coupling + self.coupling.T
        kinds = self.kinds[:, columns]
        return replace(
            self,
            has=self.has[:, columns],
            points=self.points[columns],
            kinds=np.unique(kinds, axis=0) if len(columns) else kinds[:1],
            centre=self.centre[columns],
            leaning=self.leaning[:, columns],
            coupling=np.triu(both_ways[np.ix_(columns, columns)]),
            value=-np.inf,
        )

    def turned(self, complement: Array) -> "Mixture":
        """Write the same model with positive points, and the complements of the marked sets."""
        points = np.where(complement, -self.points, self.points)
        swapped = points < 0
        sign = np.where(swapped, -1, 1)
        return replace(
            self,
            has=np.where(complement, 1 - self.has, self.has),
            points=np.abs(points),
            kinds=np.where(swapped, 1 - self.kinds, self.kinds),
            centre=np.where(swapped, 1 - self.centre, self.centre),
            leaning=self.leaning * sign,
            coupling=self.coupling * np.outer(sign, sign),
        )

    def centred(self, popularity: Array) -> "Mixture":
        """Write the same model around the scores of voters who care with these chances."""
        own = self.own + (self.has * self.points) @ (popularity - self.centre)
        return replace(self, own=own - own.mean(), centre=popularity)


class KindPosterior:
    """What kind each voter is, given what they said. Tables have a column a kind.

    `margins`, `odds` and `slopes` have a row a pair, and `chances` and `wins` a row a contest.
    """

    def __init__(self, evidence: Contests, mixture: Mixture) -> None:
        self.evidence, self.mixture = evidence, mixture
        scores = mixture.scores().astype(np.float32)
        self.margins = scores.take(evidence.winner, axis=0) - scores.take(evidence.loser, axis=0)
        self.odds = losing_odds(self.margins)
        against = evidence.over_contests(self.odds)
        self.chances, self.logit_chances = win_chances(against, mixture.lapse, evidence.n_options)
        log_prior = mixture.log_prior(evidence.traits).astype(np.float32)
        self.prior, log_total = normalised(log_prior)
        self.kinds, log_joint = normalised(evidence.by_voter @ np.log(self.chances) + log_prior)
        self.log_likelihood = log_joint - log_total

    @cached_property
    def people(self) -> Array:
        """The expected number of people of each kind, a row a voter."""
        return self.kinds * self.evidence.people[:, None].astype(np.float32)

    @cached_property
    def wins(self) -> Array:
        """The expected weight of each contest."""
        return self.evidence.by_contest @ self.people

    @cached_property
    def slopes(self) -> Array:
        """How the log-chance of each pair's contest changes with its margin."""
        factors = (1 - 2 * self.mixture.lapse) * self.logit_chances / self.chances
        return self.evidence.to_pairs(factors * self.logit_chances) * self.odds

    @cached_property
    def information(self) -> Array:
        """The Fisher information on each pair's margin, over all people."""
        e, lapse = self.evidence, self.mixture.lapse
        reversed_chances = win_chances(1 / np.maximum(self.odds, 1e-6), lapse)[0]
        curvature = self.slopes * (1 - 2 * lapse) * self.odds / (1 + self.odds) ** 2
        return (e.to_pairs(self.wins) * curvature / reversed_chances).sum(axis=1, dtype=float)

    @property
    def shares(self) -> Array:
        """The share of people of each kind."""
        total = self.people.sum(axis=0, dtype=float)
        return total / total.sum()
