"""What the population prefers, with errors that treat the voter as the unit of sampling.

The chance that a random voter prefers a to b is fitted as ``sigmoid(strength difference)``.
A strength is a weighted sum of the alternative's features plus a part of its own, and the
spread of both is learned from the data. The errors do not assume that this form is right, or
that one voter's comparisons are independent: they are those of the sandwich estimator.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.special import expit

from bamlearn._core.arrays import Array, net_wins
from bamlearn._inference.leaderboard.votes import Votes

_MAX_STEPS = 40
#: The fit ends when no parameter moves by this share of its standard error.
_TOLERANCE = 0.02
#: In log-odds. Longer Newton steps overshoot where an alternative never loses.
_LONGEST_STEP = 2.0
#: Each variance is learned as if this many more values of its usual size had been seen.
_PRIOR_VALUES = 2.0
#: The usual variance, in log-odds, of a feature's weight, and of an own part without features.
USUAL_VARIANCE = 1.0
#: Voters who all agree must not make the strengths infinite.
_LEAST_DISPERSION = 0.05
#: Where most alternatives are alike, a few that stand out must not be pulled in with them.
_LEAST_OWN_VARIANCE = 0.4


@dataclass(frozen=True, eq=False)
class Strengths:
    """A fit, whose strengths are ``design @ parameters``; the features' weights come last.

    `precision` is each parameter's prior precision. `dispersion` is the variance of a voter's
    votes, as a multiple of that of independent ones.
    """

    votes: Votes
    design: sparse.csr_array
    parameters: Array
    precision: Array
    own_variance: float
    dispersion: float

    @cached_property
    def values(self) -> Array:
        """Each alternative's strength."""
        return self.design @ self.parameters

    @cached_property
    def chance(self) -> Array:
        """For each compared pair, the chance that the first is preferred."""
        return expit(self.values[self.votes.first] - self.values[self.votes.second])

    @cached_property
    def inverse(self) -> Array:
        """The inverse of the curvature of the log-posterior."""
        votes = self.votes
        curvature = votes.by_pair(votes.weight) * self.chance * (1 - self.chance) / self.dispersion
        design = self.design.T @ laplacian(votes, curvature) @ self.design
        return linalg.inv(design.toarray() + np.diag(self.precision), check_finite=False)

    @cached_property
    def information(self) -> sparse.csr_array:
        """What each voter tells about each alternative."""
        spread = self.votes.weight * (self.chance * (1 - self.chance))[self.votes.pair]
        return self.votes.by_voter(spread, spread)

    def surprises(self, residuals: Array) -> sparse.csr_array:
        """Add up the rows' residuals for each voter and alternative.

        They are enlarged for the part that the fit has absorbed, and weighted so that the sum
        of their squares counts every person.
        """
        people, information = self.votes.people, self.information
        total = people @ information + self.dispersion / self.own_variance
        leverage = information.data / total[information.indices]
        sums = self.votes.by_voter(residuals, -residuals)
        sums.data *= np.sqrt(np.repeat(people, np.diff(sums.indptr)) / (1 - leverage.clip(0, 0.9)))
        return sums

    def pulls(self, chance: Array) -> sparse.csr_array:
        """Return each voter's gradient in the strengths, were `chance` true of each pair."""
        votes = self.votes
        return self.surprises(votes.weight * (votes.won - chance[votes.pair])) / self.dispersion

    def covariance(self, pulls: sparse.csr_array) -> Array:
        """Return the parameters' covariance: from the sample of voters, and from the prior."""
        noise = (self.design.T @ (pulls.T @ pulls) @ self.design).toarray()
        return self.inverse @ (noise + np.diag(self.precision)) @ self.inverse


def laplacian(votes: Votes, weight: Array) -> sparse.csr_array:
    """Return the Laplacian of the graph of compared pairs, under a weight for each."""
    m = votes.n_alternatives
    links = sparse.csr_array((weight, (votes.first, votes.second)), (m, m))
    links = links + links.T
    return sparse.csr_array(sparse.diags_array(links.sum(axis=1)) - links)


def effective_voters(people: Array, information: sparse.csr_array | Array) -> Array:
    """Count, for each column, the equal voters who would be as good as these unequal ones."""
    return (people @ information) ** 2 / np.maximum(people @ information**2, 1e-300)


def _dispersion(fit: Strengths) -> float:
    """Estimate it from the alternatives that several voters have compared; with none, it is 1."""
    people = fit.votes.people
    seen = (fit.pulls(fit.chance).data ** 2).sum() * fit.dispersion**2
    ratio = seen / (people @ fit.information).sum()
    freedom = (effective_voters(people, fit.information)[fit.votes.compared] - 1).sum()
    pooled = (freedom * ratio + _PRIOR_VALUES) / (freedom + _PRIOR_VALUES)
    return max(_LEAST_DISPERSION, float(pooled))


def _variance(parameters: Array, determined: Array, usual: float) -> float:
    """MacKay's update: the sum of squares over the number of parameters that the data fix."""
    squares = parameters @ parameters + _PRIOR_VALUES * usual
    return float(squares / (determined.sum() + _PRIOR_VALUES))


def fit_strengths(votes: Votes, features: Array, usual: float) -> Strengths:
    """Fit by Newton's method, on a row of `features` for each alternative (or on no columns).

    `usual` is the variance that the own parts are expected to have. At 0 there are none.
    """
    m = len(features)
    owners = votes.compared if usual else votes.compared[:0]
    own = sparse.eye_array(m, format="csc")[:, owners]
    design = sparse.hstack([own, sparse.csc_array(features)], format="csr")
    is_own = np.arange(design.shape[1]) < len(owners)
    wins, total = votes.by_pair(votes.weight * votes.won), votes.by_pair(votes.weight)
    precision = np.full(len(is_own), 1 / USUAL_VARIANCE)
    fit = Strengths(votes, design, np.zeros(len(is_own)), precision, USUAL_VARIANCE, 1.0)
    for _ in range(_MAX_STEPS):
        gradient = net_wins(m, votes.first, votes.second, wins - total * fit.chance)
        step = fit.inverse @ (gradient @ design / fit.dispersion - fit.precision * fit.parameters)
        uncertainty = np.diag(fit.inverse)
        settled = (step**2 < _TOLERANCE**2 * uncertainty).all()
        parameters = fit.parameters + step / max(1, np.abs(design @ step).max() / _LONGEST_STEP)
        determined = 1 - uncertainty * fit.precision
        own_variance = _variance(parameters[is_own], determined[is_own], usual or USUAL_VARIANCE)
        own_variance = max(own_variance, 0 if features.size else _LEAST_OWN_VARIANCE)
        shared_variance = _variance(parameters[~is_own], determined[~is_own], USUAL_VARIANCE)
        precision = 1 / np.where(is_own, own_variance, shared_variance)
        fit = Strengths(votes, design, parameters, precision, own_variance, _dispersion(fit))
        if settled:
            break
    return fit
