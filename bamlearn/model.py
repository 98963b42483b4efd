"""A has/cares pair and its scores."""

from dataclasses import dataclass

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.constraints import Constraints

__all__ = ["Model"]

_BLOCK_BYTES = 2**24


@dataclass(frozen=True, eq=False)
class Model:
    """A Boolean attribute model.

    Attributes
    ----------
    has : ndarray of bool, shape (alternatives, attributes)
    cares : ndarray of bool, shape (voters, attributes)
    """

    has: Array
    cares: Array

    @property
    def n_attributes(self) -> int:
        """The number of attributes."""
        return int(self.has.shape[1])

    def scores(self) -> Array:
        """Return how many attributes each voter (row) likes in each alternative (column)."""
        return (self.cares.astype(np.float64) @ self.has.T).astype(np.int64)

    def margins(self, voter: Array, a: Array, b: Array) -> Array:
        """Return ``score(voter, a) - score(voter, b)`` for arrays of row numbers."""
        has, cares = np.packbits(self.has, axis=1), np.packbits(self.cares, axis=1)
        margins = np.empty(len(voter), dtype=np.int64)
        step = max(1, _BLOCK_BYTES // max(1, has.shape[1]))
        for start in range(0, len(voter), step):
            rows = slice(start, start + step)
            liked = cares[voter[rows]]
            for_a = np.bitwise_count(liked & has[a[rows]]).sum(axis=1, dtype=np.int64)
            for_b = np.bitwise_count(liked & has[b[rows]]).sum(axis=1, dtype=np.int64)
            margins[rows] = for_a - for_b
        return margins

    def _violated(self, constraints: Constraints) -> Array:
        c = constraints
        return self.margins(c.voter, c.winner, c.loser) < c.gap

    def _cost(self, constraints: Constraints) -> float:
        return float(constraints.weight[self._violated(constraints)].sum())

    def _checked(self, constraints: Constraints) -> "Model":
        if self._violated(constraints).any():
            raise RuntimeError("a solver returned a model that fails the check; please report it")
        return self

    def _columns(self, columns: Array) -> "Model":
        return Model(self.has[:, columns], self.cares[:, columns])

    def _trimmed(self) -> "Model":
        """Drop the attributes that cannot change any comparison."""
        useful = self.has.any(axis=0) & ~self.has.all(axis=0) & self.cares.any(axis=0)
        return self._columns(np.asarray(useful))

    def _padded(self, n_attributes: int) -> "Model":
        extra = ((0, 0), (0, n_attributes - self.n_attributes))
        return Model(np.pad(self.has, extra), np.pad(self.cares, extra))
