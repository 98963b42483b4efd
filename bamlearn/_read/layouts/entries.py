"""Orders from loose entries, each an alternative at some level of some order."""

from dataclasses import dataclass, replace

import numpy as np

from bamlearn._core.arrays import Array, offsets_of, run_starts
from bamlearn._core.limits import MAX_PAIRS, check_size
from bamlearn._core.orders import Context, Orders
from bamlearn._core.reading import Account
from bamlearn._core.sampling import order_of_entries
from bamlearn._read.spellings import Labels


@dataclass(frozen=True)
class Entries:
    """Entry i puts `item[i]` at `level[i]` of `order[i]`; lower is better, and equal is tied."""

    labels: Labels
    order: Array
    item: Array
    level: Array
    rating: Array | None = None

    def take(self, kept: Array) -> "Entries":
        """Return some of the entries."""
        rating = None if self.rating is None else self.rating[kept]
        return Entries(self.labels, self.order[kept], self.item[kept], self.level[kept], rating)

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
            context=Context(rating=ranked.rating),
        )


def with_unlisted_last(orders: Orders, account: Account) -> Orders:
    """Tie what each order leaves out below what it lists. An empty order stays empty."""
    account.note("assumed", "what a ballot leaves out is tied below what it lists", asked=True)
    lengths, n_alternatives = np.diff(orders.offsets), len(orders.alternatives)
    check_size(len(lengths) * n_alternatives, MAX_PAIRS, "places on the completed ballots")
    order = order_of_entries(orders)
    level = np.full((len(lengths), n_alternatives), len(order) + 1)
    level[order, orders.items] = np.cumsum(run_starts(order, orders.levels))
    order, item = np.nonzero(level * (lengths > 0)[:, None])
    entries = Entries(orders.alternatives, order, item, level[order, item])
    completed = entries.orders(orders.voters, orders.owner, orders.weight, orders.counts)
    return replace(completed, anonymous=orders.anonymous)
