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
from bamlearn._inference.consensus.evidence import Evidence
from bamlearn._inference.consensus.mixture import Mixture, Posterior, win_chances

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
    e: Evidence, mixture: Mixture, doubt: Array, rows: Array, sharpness: float
) -> tuple[float, Calibration]:
    """Return the least loss on left-out rows at one sharpness, and what reaches it."""
    posterior = Posterior(e.scaled(sharpness), mixture)
    c, pair = e.rows.take(rows), e.weights.indices[rows]
    others = posterior.kinds[c.voter] * posterior.chances[pair] ** (-sharpness * c.weight[:, None])
    prior = np.broadcast_to(posterior.prior, posterior.kinds.shape)[c.voter]
    cares = np.vstack([others / others.sum(axis=1, keepdims=True), prior]) @ mixture.kinds
    weight = np.outer([1, _UNSEEN_WEIGHT], c.weight * e.people[c.voter]).ravel()
    winner, loser = np.tile(c.winner, 2), np.tile(c.loser, 2)
    mean = mixture.own + mixture.by_features
    steps = (mixture.has[winner] - mixture.has[loser]) * mixture.points
    leads = np.column_stack([mean[winner] - mean[loser], steps * (cares - mixture.centre)])
    variances, in_doubt = steps**2 * cares * (1 - cares), doubt[winner] + doubt[loser]

    def loss(theta: Array) -> float:
        variance = in_doubt + theta[-1] * variances @ theta[1:-1] ** 2
        chances = win_chances(flattened(leads @ theta[:-1], variance), mixture.lapse)[0]
        return -float(np.average(np.log(chances), weights=weight))

    bounds = [_FACTOR_RANGE] * leads.shape[1] + [_WAVERING_RANGE]
    best = minimize(loss, np.ones(len(bounds)), bounds=bounds, tol=1e-5)
    return best.fun, Calibration(float(best.x[0]), best.x[1:-1], sharpness, float(best.x[-1]))


def calibrated(evidence: Evidence, mixture: Mixture, doubt: Array, budget: Budget) -> Calibration:
    """Tune the mixture if its voters left gaps, and there is evidence and time enough."""
    best, least = Calibration(1.0, np.ones(mixture.n_attributes)), np.inf
    n_rows = evidence.weights.nnz
    enough = n_rows >= _FEWEST_COMPARISONS * np.count_nonzero(evidence.exposure)
    if not mixture.n_attributes or not enough or budget.expired or not evidence.has_gaps:
        return best
    rows = np.sort(budget.rng(26).permutation(n_rows)[:_MOST_ROWS])
    for sharpness in _SHARPNESSES:
        loss, tuned = _tuned(evidence, mixture, doubt, rows, sharpness)
        if loss > (1 - _LEAST_SAVING) * least:
            break
        best, least = tuned, loss
        if budget.expired:
            break
    return best
