"""Cluster-robust variances, by voter and by prompt at once.

An estimate's error is, to first order, a sum of one contribution for each comparison. With S the
sum of a cluster's contributions and h its leverage, the variance under one clustering is

    V = sum over the clusters of S^2 / (1 - h).

Under two it is ``V(voter) + V(prompt) - V(both)`` (Cameron, Gelbach and Miller), and never less
than either alone. Few clusters get Student's t, with Satterthwaite's degrees of freedom.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from bamlearn._core.arrays import Array

#: A cluster that alone decides an estimate leaves no residual that could be scaled up.
_MAX_LEVERAGE = 0.9
#: What rests on fewer effective prompts belongs to its prompt, as an answer to a question does.
_FEWEST_PROMPTS = 1.5
_TINY = 1e-300


class Variance(NamedTuple):
    """The variances of some estimates, and the degrees of freedom that they are known with."""

    value: Any
    freedom: Any = np.inf

    def plus(self, other: "Variance") -> "Variance":
        """Add an independent source of error."""
        return _satterthwaite(self.value + other.value, [self, other])

    def margin(self, level: float) -> Any:
        """Return half the width of the interval."""
        return special.stdtrit(self.freedom, (1 + level) / 2) * np.sqrt(self.value)

    def p_value(self, estimate: Any) -> Any:
        """Return the two-sided chance of so large an estimate, were the truth 0."""
        return 2 * special.stdtr(self.freedom, -np.abs(estimate) / np.sqrt(self.value + _TINY))


def _satterthwaite(total: Any, parts: Sequence[Variance]) -> Variance:
    shares = [(part.value + _TINY) / (total + _TINY) for part in parts]
    unsteadiness = sum(share**2 / part.freedom for share, part in zip(shares, parts))
    fewest = np.min(np.broadcast_arrays(*(part.freedom for part in parts)), axis=0)
    return Variance(total, np.maximum(1 / np.maximum(unsteadiness, 1e-9), fewest))


def two_way(variances: Sequence[Variance]) -> Variance:
    """Combine the variances under `Votes.clusterings`: by voter, or also by prompt and by both."""
    if len(variances) == 1:
        return variances[0]
    by_voter, by_prompt, by_both = variances
    of_prompts = by_prompt.value * (by_prompt.freedom >= _FEWEST_PROMPTS - 1)
    total = np.max([by_voter.value, of_prompts, by_voter.value + of_prompts - by_both.value], 0)
    return _satterthwaite(total, [by_voter, Variance(of_prompts, np.maximum(by_prompt.freedom, 1))])


@dataclass(frozen=True, eq=False)
class Clustering:
    """A grouping of comparisons, of alternative `a` with `b`, into independent clusters.

    Row i occurs ``times[i]`` times in ``cluster[i]``, and cluster c stands for ``copies[c]``.
    """

    cluster: Array
    times: Array | float
    copies: Array
    a: Array
    b: Array
    n_alternatives: int

    def totals(self, values: Array) -> Array:
        """Add up a value of each row within each cluster."""
        return np.bincount(self.cluster, values * self.times, len(self.copies))

    @cached_property
    def cells(self) -> tuple[Array, Array]:
        """The distinct (cluster, alternative) keys, and the key of each a and then of each b."""
        keys = np.tile(self.cluster, 2) * self.n_alternatives + np.append(self.a, self.b)
        return np.unique(keys, return_inverse=True)

    def by_alternative(self, for_a: Array, for_b: Array) -> sparse.csr_array:
        """Add up a value for each side of each row into a (clusters, alternatives) matrix.

        All such matrices have their entries in the same places.
        """
        keys, cell = self.cells
        cluster, alternative = np.divmod(keys, self.n_alternatives)
        starts = np.searchsorted(cluster, np.arange(len(self.copies) + 1))
        sums = np.bincount(cell, np.append(for_a * self.times, for_b * self.times))
        return sparse.csr_array((sums, alternative, starts), (len(starts) - 1, self.n_alternatives))

    def effective_number(self, information: sparse.csr_array | Array) -> Array:
        """Count, for each column, the equal clusters that would be as good as these (Kish)."""
        return (self.copies @ information) ** 2 / np.maximum(self.copies @ information**2, _TINY)

    def variance(self, contribution: Array, leverage: Array) -> Variance:
        """Return an estimate's variance from each row's contribution to it, and its leverage."""
        leverage = self.totals(leverage)
        value = self.copies @ (self.totals(contribution) ** 2 * inflation(leverage))
        return Variance(value, self.effective_number(leverage) - 1)


def inflation(leverage: Array) -> Array:
    """Return the factor that restores to a squared residual what the fit has absorbed."""
    return 1 / (1 - leverage.clip(0, _MAX_LEVERAGE))


def clustered(clusterings: Sequence[Clustering], contribution: Array, leverage: Array) -> Variance:
    """Return the two-way variance of one estimate."""
    by_voter, *others = (clusters.variance(contribution, leverage) for clusters in clusterings)
    return two_way([Variance(by_voter.value, max(1, by_voter.freedom)), *others])
