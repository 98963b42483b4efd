"""Scoring every stated order by a model, and finding the comparisons that it gets wrong."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.orders import Orders
from bamlearn._core.stacks import Stacks

#: The most cells of a temporary array.
_BLOCK_CELLS = 2**22
#: Scoring all voters and alternatives pays where at least one in so many scores is needed.
_DENSE_SHARE = 20
#: The most scores that are held at once: 400 MB.
_MAX_SCORES = 5 * 10**7


@dataclass(frozen=True, eq=False)
class Stated:
    """The orders that say something, as entries: an alternative at its place in an order.

    Order i has the entries from ``starts[i]`` up to ``starts[i + 1]``. `tier` numbers the
    groups of tied entries, from the top of the first order to the bottom of the last.
    """

    orders: Orders
    ties_bind: bool
    owner: Array
    weight: Array
    starts: Array
    order: Array
    item: Array
    tier: Array

    @classmethod
    def of(cls, orders: Orders, ties_bind: bool) -> "Stated":
        """Leave out the orders of no weight, and those without a comparison."""
        lengths = np.diff(orders.offsets)
        order = np.repeat(np.arange(len(lengths)), lengths)
        opens = np.ones(len(order), dtype=bool)
        opens[1:] = (order[1:] != order[:-1]) | (orders.levels[1:] != orders.levels[:-1])
        n_compared = lengths if ties_bind else np.bincount(order[opens], minlength=len(lengths))
        speaks = (orders.weight > 0) & (n_compared > 1)
        kept = speaks[order]
        return cls(
            orders,
            ties_bind,
            owner=orders.owner[speaks],
            weight=orders.weight[speaks],
            starts=np.append(0, np.cumsum(lengths[speaks])),
            order=(np.cumsum(speaks) - 1)[order[kept]],
            item=orders.items[kept],
            tier=np.cumsum(opens[kept]) - 1,
        )

    @cached_property
    def voter(self) -> Array:
        """The voter of each entry."""
        return self.owner[self.order]


def scores_of(stacks: Stacks, voter: Array, alternative: Array) -> Array:
    """Return each voter's score of the alternative beside it."""
    levels, cares = stacks.levels, stacks.cares
    if len(cares) * len(levels) <= min(_DENSE_SHARE * len(voter), _MAX_SCORES):
        table = np.zeros((len(cares), len(levels)))  # Doubles count exactly up to 2**53.
        step = max(1, _BLOCK_CELLS // max(1, len(cares), len(levels)))
        for start in range(0, len(stacks.copies), step):
            some = slice(start, start + step)
            table += cares[:, some].astype(float) @ levels[:, some].astype(float).T
        return table[voter, alternative].astype(np.int64)
    scores = np.empty(len(voter), dtype=np.int64)
    step = max(1, _BLOCK_CELLS // max(1, len(stacks.copies)))
    for start in range(0, len(voter), step):
        some = slice(start, start + step)
        scores[some] = (levels[alternative[some]] * cares[voter[some]]).sum(axis=1, dtype=np.int64)
    return scores


def broken_orders(stated: Stated, scores: Array) -> Array:
    """Mark the orders with a violation, by comparing only each tier with the next."""
    broken = np.zeros(len(stated.owner), dtype=bool)
    if not len(scores):
        return broken
    firsts = np.flatnonzero(np.diff(stated.tier, prepend=-1))
    low, high = np.minimum.reduceat(scores, firsts), np.maximum.reduceat(scores, firsts)
    order = stated.order[firsts]
    wrong = (low < high) & stated.ties_bind
    wrong[:-1] |= (order[:-1] == order[1:]) & (low[:-1] <= high[1:])
    broken[order[wrong]] = True
    return broken


def violations(stated: Stated, scores: Array, orders: Array) -> Iterator[tuple[Array, Array]]:
    """Yield blocks of the entries of those orders, each with a row over its own order.

    The row marks what the entry should score above, or as much as, and does not.
    """
    lengths = np.diff(stated.starts)[orders]
    for length in np.unique(lengths).tolist():
        entries = stated.starts[orders[lengths == length], None] + np.arange(length)
        tiers, points = stated.tier[entries], scores[entries]
        step = max(1, _BLOCK_CELLS // length)
        for start in range(0, entries.size, step):
            row, place = np.divmod(np.arange(start, min(start + step, entries.size)), length)
            # Where the block is of one order, a single row serves all its entries.
            others = row[:1] if row[0] == row[-1] else row
            tier, score = tiers[row, place, None], points[row, place, None]
            wrong = (tier < tiers[others]) & (score <= points[others])
            if stated.ties_bind:
                wrong |= (tier == tiers[others]) & (score < points[others])
            yield entries[row, place], wrong
