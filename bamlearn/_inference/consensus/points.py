"""The consensus model in whole points, which is what predicts and what users read."""

from dataclasses import dataclass, replace

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.stacks import Stacks
from bamlearn._inference.consensus.evidence import Evidence
from bamlearn._inference.consensus.mixture import Mixture, Posterior, normalised, win_chances
from bamlearn._inference.consensus.residuals import tempered

#: The log-odds that one point may be worth. The coarsest that loses next to nothing is taken.
_SLOPES = 0.5 * 0.75 ** np.arange(28)
#: To keep the order, the mean scores span a point an alternative, within these limits, as long as
#: that takes no finer slope than the one at this index, about a twentieth.
_STEPS, _FINEST_FOR_ORDER = (10, 50), 8
#: Rounding may add this share to the log-loss, and to the weight of comparisons ordered wrongly.
_LOSS_ALLOWED, _ERRORS_ALLOWED = 0.003, 0.005
#: The most cells of a temporary table of pairs by kinds.
_BLOCK_CELLS = 2**22


@dataclass(frozen=True, eq=False)
class Points:
    """A fitted model. One point is worth `slope` in log-odds.

    `doubt` is the variance of each consensus score, in log-odds, and `spread` the standard
    deviation of one that only features predict: ``offset + features @ item_weights`` is its mean
    score, in points. `correlation` is that of two comparisons by one voter that share an
    alternative. The other fields are those of `Mixture`.
    """

    consensus: Array
    has: Array
    points: Array
    doubt: Array
    item_weights: Array
    kinds: Array
    centre: Array
    leaning: Array
    coupling: Array
    slope: float
    lapse: float
    spread: float
    offset: float
    correlation: float

    def _mixture(self) -> Mixture:
        return Mixture(
            has=self.has.astype(float),
            points=self.slope * self.points,
            own=self.slope * self.consensus,
            item_weights=np.zeros(0),
            by_features=np.zeros(len(self.has)),
            kinds=self.kinds.astype(float),
            centre=np.zeros(len(self.points)),
            leaning=self.leaning,
            coupling=self.coupling,
            lapse=self.lapse,
        )

    def kinds_before(self, traits: Array) -> Array:
        """Return the chance of each kind for voters who have compared nothing, a row each."""
        prior = normalised(self._mixture().log_prior(traits))[0].astype(np.float32)
        return np.broadcast_to(prior, (len(traits), len(self.kinds)))

    def kinds_after(self, evidence: Evidence) -> Array:
        """Return the chance of each kind for each voter, given what they said."""
        return Posterior(tempered(evidence, self.correlation), self._mixture()).kinds

    def scores(self) -> Array:
        """Return the points of each alternative (row) for each kind of voter (column)."""
        return self.consensus[:, None] + (self.has * self.points) @ self.kinds.T

    def log_odds(self, kinds: Array, voter: Array, a: Array, b: Array) -> Array:
        """Return the log-odds that a is preferred, averaged over the rows `voter` of `kinds`.

        The alternative -1 is an average one, whose score is as much in doubt as scores differ.
        """
        scores = self.slope * self.scores()
        doubt = np.append(self.doubt, scores.var(axis=0).mean())
        scores = np.vstack([scores, scores.mean(axis=0)])
        odds = np.empty(len(voter))
        step = max(1, _BLOCK_CELLS // len(self.kinds))
        for rows in (slice(i, i + step) for i in range(0, len(voter), step)):
            # The mean of a sigmoid under normal doubt is nearly a flatter sigmoid.
            flatter = np.sqrt(1 + np.pi / 8 * (doubt[a[rows]] + doubt[b[rows]]))
            margins = (scores[a[rows]] - scores[b[rows]]) / flatter[:, None]
            chances = kinds[voter[rows]].astype(float)
            lean = np.einsum("is,is->i", chances, np.tanh(margins / 2)) / chances.sum(axis=1)
            odds[rows] = 2 * np.arctanh((1 - 2 * self.lapse) * lean)
        return odds

    def stacks(self, cares: Array) -> Stacks:
        """Return the Boolean model: the consensus, which all care about, then each attribute."""
        levels = np.column_stack([self.consensus, self.has * self.points]).astype(np.int32)
        everybody = np.ones(len(cares), dtype=bool)
        copies = np.append(self.consensus.max(), self.points)
        return Stacks(levels, np.column_stack([everybody, cares]), copies).take(copies > 0)

    def with_uncompared(self, rows: Array, features: Array, has: Array) -> "Points":
        """Predict the alternatives at `rows`, which may lie past the end. The least stays at 0."""
        n_new = max(0, int(rows.max(initial=0)) + 1 - len(self.has))
        consensus, doubt = np.pad(self.consensus, (0, n_new)), np.pad(self.doubt, (0, n_new))
        all_has = np.pad(self.has, ((0, n_new), (0, 0)))
        mean = self.offset + features @ self.item_weights
        consensus[rows] = np.rint(mean - (has * self.points) @ self.centre)
        all_has[rows], doubt[rows], least = has, self.spread**2, int(consensus.min())
        return replace(
            self, consensus=consensus - least, has=all_has, doubt=doubt, offset=self.offset - least
        )


def _at_slope(mixture: Mixture, slope: float, doubt: Array, correlation: float) -> Points:
    """Round the attributes' points, and then the consensus that keeps each mean score."""
    points = np.maximum(1, np.rint(mixture.points / slope)).astype(np.int64)
    mean = (mixture.own + mixture.by_features) / slope
    consensus = mean - (mixture.has * points) @ mixture.centre
    return Points(
        consensus=np.rint(consensus - consensus.min()).astype(np.int64),
        has=mixture.has > 0,
        points=points,
        doubt=doubt,
        item_weights=mixture.item_weights / slope,
        kinds=mixture.kinds > 0,
        centre=mixture.centre,
        leaning=mixture.leaning,
        coupling=mixture.coupling,
        slope=float(slope),
        lapse=mixture.lapse,
        spread=mixture.spread,
        offset=-float(consensus.min()),
        correlation=correlation,
    )


def _losses(posterior: Posterior, scores: Array) -> Array:
    """Return the log-loss of other scores, and the weight that they order wrongly."""
    e, scores = posterior.evidence, scores.astype(np.float32)
    margins = scores.take(e.winner, axis=0) - scores.take(e.loser, axis=0)
    log_chances = np.log(win_chances(margins, posterior.mixture.lapse)[0])
    wrong = (1 - np.sign(margins)) / 2
    return np.array([(posterior.wins * t).sum(dtype=float) for t in (-log_chances, wrong)])


def rounded(evidence: Evidence, mixture: Mixture, correlation: float) -> Points:
    """Turn a mixture with positive points into the fewest whole points that do as well."""
    posterior = Posterior(evidence, mixture)
    doubt = 1 / (evidence.at_both_ends(posterior.information) + mixture.spread**-2)
    allowed = _losses(posterior, mixture.scores()) * [1 + _LOSS_ALLOWED, 1 + _ERRORS_ALLOWED]
    mean = (mixture.own + mixture.by_features)[evidence.exposure > 0]
    coarsest = max(np.ptp(mean) / np.clip(len(mean), *_STEPS), _SLOPES[_FINEST_FOR_ORDER])
    for slope in _SLOPES[coarsest >= _SLOPES]:
        model = _at_slope(mixture, slope, doubt, correlation)
        if (_losses(posterior, slope * model.scores()) <= allowed).all():
            break
    return model
