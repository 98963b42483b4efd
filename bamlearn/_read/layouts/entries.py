"""Orders from loose entries, each an alternative at some level of some order."""

from dataclasses import dataclass

import numpy as np

from bamlearn._core.arrays import Array, offsets_of, run_starts
from bamlearn._core.orders import Orders
from bamlearn._read.spellings import Labels


@dataclass(frozen=True)
class Entries:
    """Entry i puts `item[i]` at `level[i]` of `order[i]`; lower is better, and equal is tied."""

    labels: Labels
    order: Array
    item: Array
    level: Array

    def take(self, kept: Array) -> "Entries":
        """Return some of the entries."""
        return Entries(self.labels, self.order[kept], self.item[kept], self.level[kept])

    def repeats(self) -> Array:
        """Mark the entries whose alternative stands at a better place of the same order."""
        by_item = np.lexsort((self.level, self.order * len(self.labels) + self.item))
        again = np.empty(len(by_item), dtype=bool)
        again[by_item] = ~run_starts(self.order[by_item], self.item[by_item])
        return again

    def orders(
        self, voters: Labels, owner: Array, weight: Array, counts: Array | None = None
    ) -> Orders:
        """Store the entries, given each order's voter and weight. Counted ballots have no names."""
        ranked = self.take(np.lexsort((self.item, self.level, self.order)))
        return Orders(
            self.labels,
            voters,
            np.ones(len(voters), dtype=np.int64) if counts is None else counts,
            owner,
            weight,
            offsets_of(np.bincount(ranked.order, minlength=len(owner))),
            ranked.item,
            np.cumsum(run_starts(ranked.level)),
            anonymous=counts is not None,
        )
