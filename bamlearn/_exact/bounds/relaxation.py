"""The linear relaxation of the pattern program, solved for the weights that prove a bound.

Any weights on comparisons prove ``k >= sum(weight * gap) / max value of a pattern``. The best
ones maximise the numerator while no pattern is worth more than 1. That is done by
Douglas-Rachford splitting, between the weights' cone and the limit on each pattern in a pool.
"""

from collections.abc import Generator

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.constraints import Constraints
from bamlearn._exact.bounds.cones import Cone, net_of
from bamlearn._exact.bounds.pricing import CELL_COST, Patterns, largest

#: About this many patterns are at their limit near the optimum, if there are that many.
USUAL_POOL = 768

#: Splitting steps between two changes of the pool, and the patterns that join at each change.
_STEPS = 20
_NEW_PATTERNS = 200
#: The runners-up of an enumeration, which are priced again until the next one.
_RESERVE = 4000
#: The climbs of a round, where patterns are too many to keep them all in reserve.
_CLIMBERS = 600
#: How much the pool as a whole counts against the cone; thrice as much does about as well.
_POOL_WEIGHT = 12.0
#: The over-relaxation of each step, which may be anything under 2.
_OVERSHOOT = np.float32(1.6)
#: The rounds after which the penalty is matched to the size of the weights.
_REBALANCED = (2, 5, 10, 20)
#: More totals than this outgrow the processor's cache, and each takes up to twice as long.
_CACHED_CELLS = 700_000
#: Whole weights add up to about this, which is fine enough, and exact in single precision.
_TOTAL_WEIGHT = 2**22


class Relaxation:
    """The relaxation of one cone, with sets of voters or of alternatives as its patterns.

    `value` approaches the optimum. `estimate` is what the weights prove if no pattern is worth
    more than those seen so far. `mass` is the weight on each member of the other side.
    """

    def __init__(self, cone: Cone, by_voters: bool, rng: np.random.Generator) -> None:
        self.cone, self._by_voters, self._rng = cone, by_voters, rng
        n_voters, n_columns = cone.shape
        sizes = (n_voters, n_voters) if by_voters else (n_columns - 2, n_columns)
        self.patterns = Patterns(*sizes)
        self._ratio = np.float32(_POOL_WEIGHT / min(len(self.patterns) + 16, USUAL_POOL))
        self._reserve = np.unique(rng.integers(len(self.patterns), size=_RESERVE))
        weights = cone.mend(np.zeros(cone.shape))
        most = self.patterns.values(self._turned(cone.net(weights)), self._reserve).max()
        self._take(weights / max(most, 1))
        self.estimate = 0.0
        # The splitting's state: a point for the cone, and column totals for each pattern.
        self._point = self._net.copy()
        self._codes = np.zeros(0, dtype=np.int64)
        self._totals = np.zeros((0, self._net.shape[1]), dtype=np.float32)
        self._caps = np.zeros(0, dtype=np.float32)
        self._penalty = self._balanced_penalty()
        self.n_rounds = 0
        self._price()

    def _turned(self, matrix: Array) -> Array:
        """Put the enumerated side in the rows, or back."""
        return matrix if self._by_voters else matrix.T

    def _take(self, weights: Array) -> None:
        self._weights, self._net = weights, self._turned(self.cone.net(weights))
        self.value = float(weights @ self.cone.gaps)

    @property
    def mass(self) -> Array:
        """The weight on each member of the side that is not enumerated."""
        mass = np.abs(self._net).sum(axis=0)
        return mass[:-2] if self._by_voters else mass

    @property
    def round_cost(self) -> float:
        """The nanoseconds that a round takes."""
        n_rows, n_columns = self._net.shape
        cell = (2 + 0.06 * n_rows) * np.clip(self._totals.size / _CACHED_CELLS, 1, 2)
        step = 80_000 + self.cone.cost + self._totals.size * float(cell)
        return _STEPS * step + 1.5 * len(self._reserve) * (n_columns + 200)

    @property
    def proof_cost(self) -> float:
        """The nanoseconds that `prove` takes."""
        return CELL_COST * len(self.patterns) * self._net.shape[1]

    def _balanced_penalty(self) -> np.float32:
        size = np.linalg.norm(self._net) + 1e-9
        return np.float32(np.linalg.norm(self.cone.gaps) / size)

    def _rebalance(self) -> None:
        """Change the penalty by a factor of 2 at most, and rescale the multipliers with it."""
        change = np.clip(self._penalty / self._balanced_penalty(), 0.5, 2).astype(np.float32)
        self._point = self._net + (self._point - self._net) * change
        self._totals += np.clip(self._totals, 0, self._caps[:, None]) * (change - 1)
        self._caps *= change
        self._penalty /= change

    def _price(self) -> None:
        """Let idle patterns leave the pool, and the best of the others join."""
        patterns, net = self.patterns, self._net
        values = patterns.values(net, self._codes)
        busy = self._caps > 0
        others = self._reserve
        if len(patterns) > _RESERVE:
            starts = self._rng.choice(self._codes if len(values) else others, _CLIMBERS)
            others = np.union1d(others, patterns.climb(net, starts, self._rng))
        others = np.setdiff1d(np.union1d(others, self._codes), self._codes[busy])
        offers = patterns.values(net, others)
        self.estimate = self.value / max(values.max(initial=1e-9), offers.max(initial=0))
        self._reserve = others[largest(offers, _RESERVE)]
        new = others[largest(offers, _NEW_PATTERNS)]
        self._codes = np.append(self._codes[busy], new)
        self._totals = np.vstack([self._totals[busy], patterns.matrix(new) @ net])
        self._caps = np.pad(self._caps[busy], (0, len(new)))

    def _update_caps(self, scratch: Array) -> None:
        """Take a Newton step to the caps above which each pattern's totals add up to 1."""
        caps, ones = self._caps, np.ones(scratch.shape[1], dtype=np.float32)
        excess = np.maximum(self._totals, caps[:, None], out=scratch) @ ones - caps * len(ones)
        n_above = np.greater(self._totals, caps[:, None], out=scratch) @ ones
        self._caps = np.maximum(caps + (excess - 1) / np.maximum(n_above, 1), 0) * (n_above > 0)

    def improve(self) -> None:
        """Do one round: some splitting steps, and a change of the pool."""
        if self.n_rounds in _REBALANCED:
            self._rebalance()
        pool, totals = self.patterns.matrix(self._codes), self._totals
        gram = self._ratio * (pool.T @ pool).astype(np.float64) + np.eye(pool.shape[1])
        inverse, scratch = np.linalg.inv(gram).astype(np.float32), np.empty_like(totals)
        self._update_caps(scratch)
        recent = []
        for _ in range(_STEPS):
            self._update_caps(scratch)
            recent.append(self.cone.mend(self._turned(-self._penalty * self._point)))
            net = self._turned(self.cone.net(recent[-1])) / self._penalty
            bought = np.maximum(totals, 0, out=scratch)
            np.minimum(bought, self._caps[:, None], out=bought)
            reflected = self._ratio * (pool.T @ totals - 2 * (pool.T @ bought))
            agreed = inverse @ (reflected + 2 * net - self._point)
            self._point += _OVERSHOOT * (agreed - net)
            totals -= bought
            totals *= 1 - _OVERSHOOT
            totals += bought
            totals += np.matmul(pool, _OVERSHOOT * agreed, out=scratch)
        # The steps circle the optimum, so their mean is nearer to it than the last.
        self._take(np.mean(recent[_STEPS // 2 :], axis=0) / self._penalty)
        self.n_rounds += 1
        self._price()

    def exchange(self, cone: Cone, kept: Array) -> None:
        """Go on with a cone whose other side is the members `kept`, followed by new ones."""
        n_new = self._turned(np.empty(cone.shape)).shape[1] - len(kept)
        self._point, self._totals, self._net = (
            np.pad(state[:, kept], ((0, 0), (0, n_new)))
            for state in (self._point, self._totals, self._net)
        )
        self.cone = cone

    def prove(self) -> Generator[float, None, tuple[Constraints, float]]:
        """Round the weights and try every pattern, yielding the work done.

        Return the weighted rows and the value of the best pattern, a whole number.
        """
        scale = _TOTAL_WEIGHT / (np.abs(self._weights).sum() + 1e-9)
        rows = self.cone.rows(self._weights * scale)
        best, most = yield from self.patterns.best(self._turned(net_of(rows)), _RESERVE)
        self._reserve = np.union1d(self._reserve, best)
        self._price()
        return rows, most
