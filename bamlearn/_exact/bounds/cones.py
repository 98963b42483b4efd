"""The weights that may be put on some voters' comparisons, and the step toward the best ones.

A cone has a row for each voter and a column for each alternative. Its last two columns are
made up: the top has every attribute and the bottom has none, so that the chains above and
below a subset of the alternatives count too.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.sparse import csr_array

from bamlearn._core.arrays import Array, net_wins, run_starts
from bamlearn._core.constraints import Constraints

#: Gradient steps that stand in for one projection. Each goes on from where the last ended.
_PROJECTION_STEPS = 4


class TierCone:
    """Weak orders, with a net weight on each entry. No pair is written out.

    The entries are sorted by voter and then best first. Heights may skip numbers.
    """

    def __init__(
        self, shape: tuple[int, int], voter: Array, alternative: Array, height: Array
    ) -> None:
        self.shape = shape
        self._voter, self._alternative, self._height = voter, alternative, height
        self._cell = voter * shape[1] + alternative
        self._tier = np.cumsum(run_starts(voter, height))
        self._has_ties = len(voter) > 0 and self._tier[-1] < len(voter)
        #: What each weight adds to the weighted sum of the gaps.
        self.gaps = height.astype(np.float64)
        #: The nanoseconds that `mend` takes.
        self.cost = len(voter) * (45 if self._has_ties else 22)

    def mend(self, scores: Array) -> Array:
        """Return the weights whose `net` is the least change that orders the scores rightly."""
        excess = self.gaps - scores.ravel()[self._cell]
        apart = 2 * np.abs(excess).max() + 1
        order = np.argsort(excess + apart * self._tier) if self._has_ties else slice(None)
        # Lifting each voter clear of the one before lets one regression serve them all.
        rising = excess[order] + apart * self._voter
        weights = np.empty(len(excess))
        weights[order] = rising - isotonic_regression(rising).x
        return weights

    def net(self, weights: Array) -> Array:
        """Return the weight that each alternative wins with each voter, less what it loses."""
        net = np.zeros(self.shape, dtype=np.float32)
        net.ravel()[self._cell] = weights
        return net

    def rows(self, weights: Array) -> Constraints:
        """Pair gains with losses from the top down, as comparisons with whole weights."""
        gained = np.rint(np.cumsum(np.maximum(weights, 0))).astype(np.int64)
        lost = np.rint(np.cumsum(np.maximum(-weights, 0))).astype(np.int64)
        ends = np.union1d(gained, lost)
        ends = ends[(ends > 0) & (ends <= min(gained[-1], lost[-1]))]
        upper, lower = np.searchsorted(gained, ends), np.searchsorted(lost, ends)
        gap = self._height[upper] - self._height[lower]
        pair = self._alternative[upper], self._alternative[lower]
        rows = Constraints(*self.shape, self._voter[upper], *pair, gap, np.diff(ends, prepend=0))
        # Rounding can pair two entries that no voter compares.
        return rows.take((gap > 0) & (self._voter[upper] == self._voter[lower]))


class RowCone:
    """Any comparisons, with a weight on each."""

    def __init__(self, c: Constraints) -> None:
        self.shape = (c.n_voters, c.n_alternatives)
        self._constraints = c
        upper, lower = (c.voter * c.n_alternatives + end for end in (c.winner, c.loser))
        rows, signs = np.tile(np.arange(len(c)), 2), np.repeat([1.0, -1.0], len(c))
        size = (len(c), c.n_voters * c.n_alternatives)
        self._margins = csr_array((signs, (rows, np.append(upper, lower))), size)
        self._wins = self._margins.T
        degree = np.bincount(np.append(upper, lower))
        self._step = 1 / (degree[upper] + degree[lower])
        self._weights = np.zeros(len(c))
        self.gaps = c.gap.astype(np.float64)
        self.cost = _PROJECTION_STEPS * (15_000 + 8 * len(c))

    def mend(self, scores: Array) -> Array:
        """Approach the weights whose `net` is the least change that orders the scores rightly."""
        for _ in range(_PROJECTION_STEPS):
            short = self.gaps - self._margins @ (scores.ravel() + self._wins @ self._weights)
            self._weights = np.maximum(self._weights + self._step * short, 0)
        return self._weights

    def net(self, weights: Array) -> Array:
        """Return the weight that each alternative wins with each voter, less what it loses."""
        return (self._wins @ weights).astype(np.float32).reshape(self.shape)

    def rows(self, weights: Array) -> Constraints:
        """Return the comparisons with whole weights."""
        rows = replace(self._constraints, weight=np.rint(weights).astype(np.int64))
        return rows.take(rows.weight > 0)


Cone = TierCone | RowCone


def net_of(rows: Constraints) -> Array:
    """Return the net weights of weighted comparisons, laid out as in a cone."""
    first, size = rows.voter * rows.n_alternatives, rows.n_voters * rows.n_alternatives
    net = net_wins(size, first + rows.winner, first + rows.loser, rows.weight)
    return net.reshape(rows.n_voters, rows.n_alternatives)
