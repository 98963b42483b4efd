"""A model written short: the attributes that the same voters care about, counted together."""

from dataclasses import dataclass

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.limits import check_model_size
from bamlearn._core.pickling import pickled_as

#: The most cells of a temporary array, which keeps each block of work within 100 MB or so.
_BLOCK_CELLS = 2**23


@pickled_as("Stacks")
@dataclass(frozen=True, eq=False)
class Stacks:
    """Stack j is ``copies[j]`` Boolean attributes, which the voters ``cares[:, j]`` care about.

    Alternative a has the first ``levels[a, j]`` of them. So an attribute worth p points is a
    stack whose levels are 0 or p, and a ranking of any length is one stack.
    """

    levels: Array
    cares: Array
    copies: Array

    @classmethod
    def plain(cls, has: Array, cares: Array) -> "Stacks":
        """Give each attribute a stack of its own."""
        return cls(has, cares, np.ones(np.shape(has)[1], dtype=np.int64))

    @classmethod
    def tight(cls, levels: Array, cares: Array) -> "Stacks":
        """Stack integer levels, without the copies that cannot change any comparison."""
        levels = levels - levels.min(axis=0)
        useful = levels.any(axis=0) & cares.any(axis=0)
        levels = levels[:, useful].astype(np.int32)
        return cls(levels, cares[:, useful].astype(bool), levels.max(axis=0).astype(np.int64))

    @property
    def n_attributes(self) -> int:
        """The number of Boolean attributes."""
        return int(self.copies.sum())

    @property
    def starts(self) -> Array:
        """The first attribute of each stack."""
        return np.cumsum(self.copies) - self.copies

    @property
    def is_plain(self) -> bool:
        """Whether each stack is one attribute."""
        return bool((self.copies == 1).all())

    def take(self, stacks: Array) -> "Stacks":
        """Select or reorder the stacks."""
        return Stacks(self.levels[:, stacks], self.cares[:, stacks], self.copies[stacks])

    def expanded_has(self, alternatives: Array | slice = slice(None)) -> Array:
        """Return a column for each attribute."""
        levels = self.levels[alternatives]
        check_model_size(len(levels), self.n_attributes)
        if self.is_plain:
            return levels.astype(bool)
        has = np.empty((len(levels), self.n_attributes), dtype=bool)
        for start, copies, level in zip(self.starts, self.copies, levels.T):
            has[:, start : start + copies] = level[:, None] > np.arange(copies)
        return has

    def expanded_cares(self) -> Array:
        """Return a column for each attribute."""
        check_model_size(len(self.cares), self.n_attributes)
        return np.repeat(self.cares, self.copies, axis=1)

    def scores(self, voters: Array | slice = slice(None)) -> Array:
        """Return a row of scores for each voter."""
        # Single precision is twice as fast, and counts exactly up to 2**24.
        exact = np.float32 if self.n_attributes < 2**24 else np.float64
        cares, levels = self.cares[voters], self.levels
        scores = np.zeros((len(cares), len(levels)), dtype=exact)
        step = max(1, _BLOCK_CELLS // max(1, len(cares) + len(levels)))
        for start in range(0, len(self.copies), step):
            block = slice(start, start + step)
            scores += cares[:, block].astype(exact) @ levels[:, block].T.astype(exact)
        return scores.astype(np.int64)

    def margins(self, voter: Array, a: Array, b: Array) -> Array:
        """Return ``score(voter, a) - score(voter, b)`` for arrays of row numbers."""
        n_scores = len(self.cares) * len(self.levels)
        # A matrix product is some 30 times as fast a cell as gathering rows.
        if n_scores <= min(30 * len(voter), 4 * _BLOCK_CELLS):
            scores = self.scores()
            return scores[voter, a] - scores[voter, b]
        margins = np.empty(len(voter), dtype=np.int64)
        step = max(1, _BLOCK_CELLS // max(1, len(self.copies)))
        for start in range(0, len(voter), step):
            rows = slice(start, start + step)
            lead = self.levels[a[rows]].astype(np.int32) - self.levels[b[rows]]
            margins[rows] = (lead * self.cares[voter[rows]]).sum(axis=1)
        return margins
