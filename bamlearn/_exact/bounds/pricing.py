"""Finding the patterns that earn most from given weights.

`net` has a row for each member of the side that is enumerated, voters or alternatives, and a
column for each member of the other. A pattern is a set of rows, written as the bits of a code.
Its value is the sum of the positive column totals, as the other side joins where that pays.
"""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from bamlearn._core.arrays import Array, bit_rows

#: The nanoseconds that enumeration spends on one column of one pattern.
CELL_COST = 0.2

#: A block of totals of about this size stays in the processor's cache.
_BLOCK_CELLS = 2**16
#: Cells between two pauses of an enumeration: some 10 ms.
_SLICE_CELLS = 2**26
#: A climb starts from a known pattern with this share of its bits flipped.
_MUTATION = 0.15
_CLIMB_STEPS = 3


@dataclass(frozen=True)
class Patterns:
    """The sets of the first `n_free` of `n_rows` rows.

    Where alternatives are enumerated, two more rows follow: the top, which is in every
    pattern, and the bottom, which is in none.
    """

    n_free: int
    n_rows: int

    def __len__(self) -> int:
        return int(2**self.n_free)

    def matrix(self, codes: Array) -> Array:
        """Return a row of 0 and 1 for each pattern."""
        return bit_rows(codes + len(self), self.n_rows).astype(np.float32)

    def values(self, net: Array, codes: Array) -> Array:
        """Return the values of some patterns."""
        return np.maximum(self.matrix(codes) @ net, 0) @ np.ones(net.shape[1], dtype=np.float32)

    def best(self, net: Array, n_wanted: int) -> Generator[float, None, tuple[Array, float]]:
        """Try every pattern, yielding the work done; return the best codes and the top value.

        Whole numbers give exact values, provided that their sizes add up to less than 2**24.
        """
        net = np.ascontiguousarray(net[:, net.any(axis=0)], dtype=np.float32)
        ones = np.ones(net.shape[1], dtype=np.float32)
        n_low = min(self.n_free, max(1, _BLOCK_CELLS // (len(ones) + 1)).bit_length())
        low = self.matrix(np.arange(2**n_low)) @ net
        highs = bit_rows(np.arange(len(self) >> n_low), self.n_free - n_low)
        stride = max(1, _SLICE_CELLS // len(low) // (len(ones) + _BLOCK_CELLS // 1024))
        block, codes, values = np.empty_like(low), np.zeros(0, dtype=np.int64), ones[:0]
        for first in range(0, len(highs), stride):
            high = highs[first : first + stride] @ net[n_low : self.n_free]
            # max(low + high, 0) is max(low, -high) + high, which saves a pass over the block.
            found = np.array([np.maximum(low, row, out=block) @ ones for row in -high])
            found = (found + (high @ ones)[:, None]).ravel()
            new = np.flatnonzero(found > (values.min() if len(values) == n_wanted else -1))
            codes, values = np.append(codes, new + (first << n_low)), np.append(values, found[new])
            kept = largest(values, n_wanted)
            codes, values = codes[kept], values[kept]
            yield CELL_COST * len(found) * len(ones)
        return codes, float(values.max())

    def climb(self, net: Array, starts: Array, rng: np.random.Generator) -> Array:
        """Disturb some patterns, and let the two sides take turns at their best response."""
        powers = 2 ** np.arange(self.n_free)
        codes = starts ^ (rng.random((len(starts), self.n_free)) < _MUTATION) @ powers
        visited = [starts ^ rng.choice(powers, len(starts))]
        for _ in range(_CLIMB_STEPS):
            joining = (self.matrix(codes) @ net > 0).astype(np.float32)
            codes = (joining @ net[: self.n_free].T > 0) @ powers
            visited.append(codes)
        return np.unique(visited)


def largest(values: Array, n: int) -> Array:
    """Return the positions of the n largest values, or of all if there are fewer."""
    if len(values) <= n:
        return np.arange(len(values))
    return np.sort(np.argpartition(values, -n)[-n:])
