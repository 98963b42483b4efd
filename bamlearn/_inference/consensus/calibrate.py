"""Tuning a fitted mixture to predict the comparisons that its voters have not made.

Real tastes come in degrees, and the mixture takes them for all or nothing. Cares that are read
less sharply stand in for the degrees, and predict better. How much less, and what the consensus
and each attribute are then worth, is settled by predicting each comparison from the voter's others.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._inference.consensus.evidence import Contests
from bamlearn._inference.consensus.mixture import KindPosterior, Mixture, losing_odds, win_chances

_SHARPNESSES = (1.0, 0.55, 0.3)
#: A softer reading must save this share of the loss, so that tastes that are sharp stay sharp.
_LEAST_SAVING = 0.002
#: The weight of predicting voters from nothing, beside predicting them from their other answers.
_UNSEEN_WEIGHT = 0.25
_MOST_ROWS = 10_000
#: With fewer comparisons an alternative, the tuning would only undo the priors' shrinkage.
_FEWEST_COMPARISONS = 30
_FACTOR_RANGE, _WAVERING_RANGE = (0.5, 3.0), (0.0, 2.0)


@dataclass(frozen=True)
class Calibration:
    """Factors on a mixture's mean scores and points, and the two numbers of `Points` so named."""

    on_means: float
    on_points: Array
    sharpness: float = 1.0
    wavering: float = 1.0


def flattened(lead: Array, variance: Array) -> Array:
    """Return the margin whose sigmoid is about the mean sigmoid of a lead that is in doubt."""
    return lead / np.sqrt(1 + np.pi / 8 * variance)


def _tuned(
    e: Contests, mixture: Mixture, doubt: Array, rows: Array, sharpness: float
) -> tuple[float, Calibration]:
    """Return the least loss on left-out rows at one sharpness, and what reaches it."""
    posterior = KindPosterior(e.scaled(sharpness), mixture)
    c, pair = e.rows.take(rows), e.pair_weights.indices[rows]
    opens = np.flatnonzero(np.isin(pair, e.offsets))
    answers, contest = c.take(opens), np.searchsorted(e.offsets, pair[opens])
    own_term = posterior.chances[contest] ** (sharpness * answers.weight[:, None])
    others = posterior.kinds[answers.voter] / own_term
    prior = np.broadcast_to(posterior.prior, posterior.kinds.shape)[answers.voter]
    cares = np.stack([others / others.sum(axis=1, keepdims=True), prior]) @ mixture.kinds
    cares = np.repeat(cares, np.diff(opens, append=len(c)), axis=1)
    weight = np.outer([1, _UNSEEN_WEIGHT], answers.weight * e.people[answers.voter])
    mean = mixture.own + mixture.by_features
    steps = (mixture.has[c.winner] - mixture.has[c.loser]) * mixture.points
    mean_lead, leads = mean[c.winner] - mean[c.loser], steps * (cares - mixture.centre)
    variances, in_doubt = steps**2 * cares * (1 - cares), doubt[c.winner] + doubt[c.loser]

    def loss(theta: Array) -> float:
        variance = in_doubt + theta[-1] * variances @ theta[1:-1] ** 2
        odds = losing_odds(flattened(theta[0] * mean_lead + leads @ theta[1:-1], variance))
        against = np.add.reduceat(odds, opens, axis=1)
        chances = win_chances(against, mixture.lapse, e.n_options[contest, 0])[0]
        return -float(np.average(np.log(chances), weights=weight))

    bounds = [_FACTOR_RANGE] * (1 + mixture.n_attributes) + [_WAVERING_RANGE]
    best = minimize(loss, np.ones(len(bounds)), bounds=bounds, tol=1e-5)
    return best.fun, Calibration(float(best.x[0]), best.x[1:-1], sharpness, float(best.x[-1]))


def calibrated(evidence: Contests, mixture: Mixture, doubt: Array, budget: Budget) -> Calibration:
    """Tune the mixture if its voters left gaps, and there is evidence and time enough."""
    best, least = Calibration(1.0, np.ones(mixture.n_attributes)), np.inf
    n_rows, items = len(evidence.rows), evidence.items
    enough = n_rows >= _FEWEST_COMPARISONS * np.count_nonzero(
        evidence.exposure * items.has_own_score
    )
    if not mixture.n_attributes or not enough or budget.expired or not evidence.have_gaps:
        return best
    answer = np.cumsum(np.isin(evidence.pair_weights.indices, evidence.offsets)) - 1
    rows = np.flatnonzero(budget.rng(26).permutation(evidence.weights.nnz)[answer] < _MOST_ROWS)
    for sharpness in _SHARPNESSES:
        loss, tuned = _tuned(evidence, mixture, doubt, rows, sharpness)
        if loss > (1 - _LEAST_SAVING) * least:
            break
        best, least = tuned, loss
        if budget.expired:
            break
    return best
