"""What the rankers said, kept without the rankers, in the forms that the explanations need."""

from dataclasses import dataclass, replace

import numpy as np

from bamlearn._core.arrays import Array, offsets_of, ranges
from bamlearn._core.orders import Orders, orders_of_pairs
from bamlearn._core.pickling import pickled_as
from bamlearn._inference.scorecard.evidence import Evidence, Pairs, Scores

#: Several rankings of the same items are sampled down to this many pairs for a card.
_MOST_PAIRS = 400_000


def sampled_pairs(members: Array, most: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return all pairs of the members, or a random sample of `most` of them."""
    total = len(members) * (len(members) - 1) // 2
    index = np.arange(total) if total <= most else np.sort(rng.choice(total, most, replace=False))
    before = np.cumsum(np.arange(len(members)))
    second = np.searchsorted(before, index, side="right")
    return members[index - before[second - 1]], members[second]


@pickled_as("Answers")
@dataclass(frozen=True, eq=False)
class Answers:
    """Each voter's orders of the items, whose size grows with the items and not with the pairs.

    `group` is each item's group. If the voters `are_groups`, one ranker made all the orders. If
    they `are_scores`, any pair of an order could be asked about, and a sample will do.
    """

    orders: Orders
    group: Array
    are_groups: bool = False
    are_scores: bool = False

    @property
    def weights(self) -> Array:
        """The weight of a pair of each order."""
        return self.orders.weight * self.orders.counts[self.orders.owner]

    @property
    def entries(self) -> Scores:
        """Every place in an order as an item of its own, with the order as its group."""
        sizes = np.diff(self.orders.offsets)
        order = np.repeat(np.arange(len(sizes)), sizes)
        levels = self.orders.levels.astype(np.int64) * (self.weights[order] > 0)
        return Scores(order, -levels)

    def of_voter(self, voter: int) -> "Answers":
        """Keep one voter's orders."""
        orders = self.orders
        own = np.flatnonzero(orders.owner == voter)
        _, entries = ranges(orders.offsets[own], orders.offsets[own + 1])
        kept = replace(
            orders,
            owner=orders.owner[own],
            weight=orders.weight[own],
            offsets=offsets_of(np.diff(orders.offsets)[own]),
            items=orders.items[entries],
            levels=orders.levels[entries],
        )
        return replace(self, orders=kept)

    def evidence(self, rng: np.random.Generator) -> Evidence:
        """Return the orders as scores if each item is in just one, and otherwise as pairs."""
        entries, items = self.entries, self.orders.items
        occurs_once = (np.bincount(items, minlength=len(self.group)) == 1).all()
        if occurs_once and not np.ptp(self.weights):
            return entries.take(np.argsort(items))
        pairs = entries.pairs(_MOST_PAIRS, rng)
        weight = self.weights[entries.groups[pairs.winner]].astype(np.float64)
        return Pairs(self.group, items[pairs.winner], items[pairs.loser], weight)

    def comparisons(self, max_pairs: int, rng: np.random.Generator) -> Orders:
        """Return orders of two, ties included; of scores, `max_pairs` at most for a voter."""
        orders = self.orders
        if self.are_scores:
            n_orders = np.bincount(orders.owner)[orders.owner]
            spans = zip(orders.offsets, orders.offsets[1:], np.maximum(1, max_pairs // n_orders))
            sides = [
                sampled_pairs(np.arange(start, stop), most, rng) for start, stop, most in spans
            ]
            first, second = np.hstack(sides)
            order, a, b = self.entries.groups[first], orders.items[first], orders.items[second]
            strict = orders.levels[first] != orders.levels[second]
        else:
            order, a, b, strict = orders.pairs(ties=True)
        voter, weight = orders.owner[order], self.weights[order]
        return orders_of_pairs(orders.alternatives, orders.voters, voter, a, b, 1 * strict, weight)
