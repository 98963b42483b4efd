"""What each known attribute is worth to the population, with the others held equal."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from bamlearn._core.arrays import Array
from bamlearn._inference.leaderboard.strengths import effective_voters, fit_strengths
from bamlearn._inference.leaderboard.votes import Votes

#: However many comparisons a voter makes, they count for no more than this many lone ones.
_MOST_VOTES = 5.0
#: The attributes are expected to leave little unexplained, until the data say otherwise.
_USUAL_UNEXPLAINED = 0.02
#: With more alternatives, their own parts average out, and would only cost time.
_MAX_OWN_PARTS = 1_500
#: Brands are still a group if a few alternatives, such as "none of these", have no brand.
_NEARLY_ALL = 0.95
_TINY = 1e-6


@dataclass(frozen=True)
class Contrasts:
    """Log-odds for each feature, with its interval.

    A feature is not `separable` if the compared alternatives do not tell it from the others.
    One of a `group` of flags, of which each alternative has exactly one, is measured against
    the rest of its group.
    """

    value: Array
    low: Array
    high: Array
    separable: Array
    in_group: Array


def _groups(features: Array, is_flag: Array) -> list[Array]:
    """Find the sets of flags of which a row has exactly one, such as a column's categories."""
    flags = np.flatnonzero(is_flag & (np.ptp(features, axis=0) > 0))
    met, missing = features[:, flags] > 0, features[:, flags] == 0
    together = met.T.astype(float) @ met > 0
    groups, free = [], np.ones(len(flags), dtype=bool)
    for start in range(len(flags)):
        members = [start]
        for other in np.flatnonzero(free & ~together[start]).tolist():
            if not together[other, members].any():
                members.append(other)
        covered = (met | missing)[:, members].any(axis=1).mean()
        if free[start] and len(members) > 1 and covered >= _NEARLY_ALL:
            free[members] = False
            groups.append(flags[members])
    return groups


def contrasts(votes: Votes, features: Array, is_flag: Array, level: float) -> Contrasts:
    """Estimate the log-odds of one unit of each column of centred `features`."""
    weight = votes.weight / np.median(votes.weight)
    made = np.bincount(votes.voter, weight)[votes.voter]
    votes = replace(votes, weight=weight / (1 + (made - 1) / _MOST_VOTES))
    usual = _USUAL_UNEXPLAINED if len(votes.compared) <= _MAX_OWN_PARTS else 0
    fit = fit_strengths(votes, features, usual)
    shared = slice(len(fit.parameters) - features.shape[1], None)
    covariance = fit.covariance(fit.pulls(fit.chance))[shared, shared]

    compared = features[votes.compared]
    weights, in_group = np.eye(features.shape[1]), np.zeros(features.shape[1], dtype=bool)
    for group in _groups(compared, is_flag):
        others = (compared[:, group] > 0).sum(axis=0) * (1 - np.eye(len(group)))
        weights[np.ix_(group, group)] -= others / others.sum(axis=1, keepdims=True)
        in_group[group] = True
    differences = features[votes.first] - features[votes.second]
    unseen = linalg.null_space(differences.T @ differences, rcond=_TINY**2)
    separable = np.linalg.norm(weights @ unseen, axis=1) < np.sqrt(_TINY)

    value = weights @ fit.parameters[shared]
    error = np.sqrt(np.einsum("ij,ij->i", weights @ covariance, weights))
    n_voters = effective_voters(votes.people, fit.information.sum(axis=1))
    reach = special.stdtrit(max(1.0, float(n_voters) - 1), (1 + level) / 2) * error
    return Contrasts(value, value - reach, value + reach, separable, in_group)
