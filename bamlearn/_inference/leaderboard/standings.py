"""Each alternative's chance of being preferred to a random other, by a random voter."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from bamlearn._core.arrays import Array, net_wins
from bamlearn._core.limits import check_size
from bamlearn._inference.leaderboard.strengths import (
    USUAL_VARIANCE,
    Strengths,
    effective_voters,
    fit_strengths,
    laplacian,
)
from bamlearn._inference.leaderboard.votes import Votes

#: The fit inverts a matrix with a row for each compared alternative.
MAX_COMPARED = 5_000
#: How far the chance in one pair may stray from what the two strengths say.
_PAIR_VARIANCE = 0.07**2
#: The variance, in log-odds, that features are expected to leave, until the data say otherwise.
_USUAL_UNEXPLAINED = 0.25
#: Of more alternatives, this many, evenly spread over the strengths, stand for all the others.
_MAX_OPPONENTS = 2_000
#: The variance of the score that a voter with a random order gives an alternative.
_RANDOM_VOTER_VARIANCE = 1 / 12
#: With that voter's variance added, few voters' is steadier than their number says. On planted
#: data, this many more degrees of freedom bring two to five voters to the stated level.
_ADDED_FREEDOM = 2


@dataclass(frozen=True)
class Standings:
    """The scores, their variances, and the degrees of freedom that those are estimated with."""

    score: Array
    variance: Array
    freedom: Array

    def interval(self, level: float) -> tuple[Array, Array]:
        """Return Wilson's interval, for as many coin flips as would give the same variance."""
        error = np.sqrt(self.variance).clip(1e-12, 0.5)
        inner = np.clip(self.score, error, 1 - error)
        t = special.stdtrit(self.freedom, (1 + level) / 2)
        doubt = t**2 * error**2 / (inner * (1 - inner))
        half = np.sqrt(doubt * self.score * (1 - self.score) + doubt**2 / 4)
        low, high = ((self.score + doubt / 2 + side) / (1 + doubt) for side in (-half, half))
        # Within a standard error of 0 or 1, the score may be just that.
        low, high = np.where(inner > self.score, 0, low), np.where(inner < self.score, 1, high)
        return low.clip(0, self.score), high.clip(self.score, 1)


def _against_the_field(fit: Strengths, rows: Array, opponents: Array) -> tuple[Array, Array, Array]:
    """Return the fitted scores of `rows`, their slopes in own strength, and their gradients."""
    others = rows[:, None] != opponents
    share = others / others.sum(axis=1, keepdims=True)
    chance = special.expit(fit.values[rows, None] - fit.values[opponents])
    slopes = share * chance * (1 - chance)
    own_slope = slopes.sum(axis=1)
    gradient = own_slope[:, None] * fit.design[rows].toarray() - slopes @ fit.design[opponents]
    return (share * chance).sum(axis=1), own_slope, gradient


def standings(votes: Votes, features: Array) -> Standings:
    """Estimate the scores, on a row of `features` for each alternative.

    A pair's chance is that of the fitted strengths, moved towards the share who prefer the
    first as more voters have compared the two. So with enough voters nothing is assumed.
    """
    check_size(len(votes.compared), MAX_COMPARED, "compared alternatives in a leaderboard")
    m, votes = votes.n_alternatives, votes.discounted()
    fit = fit_strengths(votes, features, _USUAL_UNEXPLAINED if features.size else USUAL_VARIANCE)

    total = votes.by_pair(votes.weight)
    n_direct = total**2 / votes.by_pair(votes.weight**2)
    trust = n_direct / (n_direct + 0.25 / _PAIR_VARIANCE)
    shift = trust * (votes.by_pair(votes.weight * votes.won) / total - fit.chance)
    chance = fit.chance + shift

    # A voter moves a score directly, through the shares, and through the fitted parameters.
    pulls = fit.pulls(chance)
    reach = (trust / total / (m - 1))[votes.pair]
    direct = fit.surprises(reach * votes.weight * (votes.won - chance[votes.pair]))
    covariance = fit.covariance(pulls)
    joint = sparse.csr_array(direct.T @ pulls @ fit.design)
    replaced = laplacian(votes, trust * fit.chance * (1 - fit.chance) / (m - 1)) @ fit.design

    score = net_wins(m, votes.first, votes.second, shift) / (m - 1)
    variance, own_slope = (direct**2).sum(axis=0), np.zeros(m)
    places = np.linspace(0, m - 1, min(m, _MAX_OPPONENTS)).round().astype(np.int64)
    opponents = np.argsort(fit.values, kind="stable")[places]
    for rows in np.array_split(np.arange(m), 1 + m // 1000):
        fitted, own_slope[rows], gradient = _against_the_field(fit, rows, opponents)
        gradient -= replaced[rows].toarray()
        score[rows] += fitted
        spread = gradient @ covariance + 2 * joint[rows].toarray() @ fit.inverse
        variance[rows] += (spread * gradient).sum(axis=1)
    variance = np.maximum(variance, 0) + _doubt_of_pairs(votes, trust, total)
    return _with_the_unobserved(fit, score.clip(0, 1), variance, own_slope)


def _doubt_of_pairs(votes: Votes, trust: Array, total: Array) -> Array:
    """Return the variance that comes of meeting some opponents more often than others.

    The strengths stand in for the untrusted part of every pair, but are fitted to the pairs
    in proportion to their votes. Each pair's own deviation counts for the difference.
    """
    m, ends = votes.n_alternatives, np.concatenate([votes.first, votes.second])
    untrusted, total = np.tile(1 - trust, 2), np.tile(total, 2)
    n_unmet = m - 1 - np.bincount(ends, minlength=m)
    stood_in_for = n_unmet + np.bincount(ends, untrusted, m)
    mismatch = untrusted - stood_in_for[ends] * total / np.bincount(ends, total)[ends]
    return _PAIR_VARIANCE * (n_unmet + np.bincount(ends, mismatch**2, m)) / (m - 1) ** 2


def _with_the_unobserved(
    fit: Strengths, score: Array, variance: Array, own_slope: Array
) -> Standings:
    """Add the doubt that no residual shows: of alternatives and of voters not yet seen."""
    votes = fit.votes
    is_compared = np.isin(np.arange(len(score)), votes.compared)
    of_own_part = ~is_compared * own_slope**2 * fit.own_variance
    # A few voters may agree by chance, so allow for one more, who ranks at random.
    n_voters = effective_voters(votes.people, fit.information)
    dissent = _RANDOM_VOTER_VARIANCE + (score - 0.5) ** 2
    of_next_voter = is_compared * dissent / (n_voters + 1) ** 2
    variance = variance + of_own_part + of_next_voter
    # Where the prior sets the variance, it does not matter how few voters there are.
    information = votes.people @ fit.information / fit.dispersion
    from_data = information / (information + 1 / fit.own_variance)
    return Standings(
        score, variance, (n_voters + _ADDED_FREEDOM) / np.maximum(from_data, 1e-3) ** 2
    )


def standings_of_draws(draws: Iterable[tuple[Array, float]], people: Array) -> Standings:
    """Estimate the scores from draws of the voters' integer scores and of the slope.

    The variance is that between the draws, plus that of having sampled these voters.
    """
    means, spreads = [], []
    for scores, slope in draws:
        points = np.arange(scores.max() + 1)
        tally = np.zeros((len(scores), len(points)))
        np.add.at(tally, (np.arange(len(scores))[:, None], scores), 1)
        wins = tally @ special.expit(slope * (points - points[:, None]))
        chances = (np.take_along_axis(wins, scores, axis=1) - 0.5) / (scores.shape[1] - 1)
        means.append(np.average(chances, axis=0, weights=people))
        spreads.append(np.average((chances - means[-1]) ** 2, axis=0, weights=people))
    freedom = max(1, people.sum() - 1)
    variance = np.var(means, axis=0) + np.mean(spreads, axis=0) / freedom
    return Standings(np.mean(means, axis=0), variance, np.full(len(variance), freedom + 1))
