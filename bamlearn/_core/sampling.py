"""Pairs that stand for all the pairs of some orders, and what an order's weight means."""

from typing import NamedTuple

import numpy as np

from bamlearn._core.arrays import Array, ranges, run_starts
from bamlearn._core.orders import Orders

#: However long an order is, each of its places is paired at this many distances.
_FEWEST_DISTANCES = 4
#: As a share of the largest weight. A smaller one counts as little, and its square may underflow.
_LEAST_WEIGHT = 1e-30


class PairSample(NamedTuple):
    """Pairs of entries of ``Orders.items``: `first` is above `second`, or tied if not `strict`.

    Each `stands_for` so many pairs of its `order`. The weights of the orders are not in that.
    """

    order: Array
    first: Array
    second: Array
    strict: Array
    stands_for: Array

    def take(self, rows: Array) -> "PairSample":
        """Select some of the pairs."""
        return PairSample(*(column[rows] for column in self))

    def with_ties_both_ways(self) -> "PairSample":
        """Append each tie again with its sides swapped, so that each side wins it once."""
        ties = self.take(~self.strict)
        swapped = ties._replace(first=ties.second, second=ties.first)
        return PairSample(*map(np.append, self, swapped))


def order_of_entries(orders: Orders) -> Array:
    """Return the order that each entry of ``orders.items`` belongs to."""
    return np.repeat(np.arange(len(orders.owner)), np.diff(orders.offsets))


def _partners(orders: Orders, ties: bool) -> tuple[Array, Array, Array]:
    """Return each entry's order, and the start and stop of the later entries it is paired with."""
    order = order_of_entries(orders)
    opens = run_starts(order, orders.levels)
    tier_end = np.append(np.flatnonzero(opens), len(order))[np.cumsum(opens)]
    start = np.arange(1, len(order) + 1) if ties else tier_end
    return order, start, np.where(orders.weight[order] > 0, orders.offsets[order + 1], start)


def count_pairs(orders: Orders, ties: bool) -> Array:
    """Count each order's pairs. An order of weight 0 has none."""
    order, start, stop = _partners(orders, ties)
    return np.bincount(order, stop - start, len(orders.owner)).astype(np.int64)


def sample_pairs(orders: Orders, most: int, rng: np.random.Generator, ties: bool) -> PairSample:
    """Return all the pairs or, if there are more, a simple random sample of `most` of them."""
    order, start, stop = _partners(orders, ties)
    ends, total = np.cumsum(stop - start), int((stop - start).sum())
    if total <= most:
        first, second = ranges(start, stop)
    else:
        index = np.sort(rng.choice(total, most, replace=False))
        first = np.searchsorted(ends, index, side="right")
        second = stop[first] - (ends[first] - index)
    strict = orders.levels[first] != orders.levels[second]
    stands_for = np.full(len(first), total / max(1, len(first)))
    return PairSample(order[first], first, second, strict, stands_for)


def stratified_pairs(
    orders: Orders, about: int, rng: np.random.Generator, ties: bool, near: bool = False
) -> PairSample:
    """Return all the pairs or, if they are more than `about`, a sample that misses no entry.

    Short orders stay whole. A long one is bent into a circle, the distances round it are cut into
    ranges, and each place meets the one at a random distance from each range. So a place wins
    close to its true share. With `near`, the ranges widen geometrically from single distances,
    which keeps the close neighbours that settle the order.
    """
    n_pairs, lengths = count_pairs(orders, ties), np.diff(orders.offsets)
    n_ranges = max(_FEWEST_DISTANCES, about // max(1, len(orders.items)))
    is_long = (n_pairs > n_ranges * lengths) & (n_pairs.sum() > about)
    order, start, stop = _partners(orders, ties)
    first, second = ranges(start, np.where(is_long[order], start, stop))
    stands_for = np.ones(len(first))
    if is_long.any():
        entry, long = np.flatnonzero(is_long[order]), np.cumsum(is_long) - 1
        radius, step = (lengths[is_long] - 1) / 2, np.arange(n_ranges + 1)[:, None]
        geometric = np.maximum(step, (radius + 1) ** (step / n_ranges) - 1)
        edges = geometric if near else radius * step / n_ranges
        widths = np.diff(edges, axis=0)
        distance = 1 + (edges[:-1] + widths * rng.random(widths.shape)).astype(np.int64)
        own, top = long[order[entry]], orders.offsets[order[entry]]
        other = top + (entry - top + distance[:, own]) % lengths[order[entry]]
        first = np.append(first, np.minimum(entry, other))
        second = np.append(second, np.maximum(entry, other))
        stands_for = np.append(stands_for, widths[:, own])
    strict = orders.levels[first] != orders.levels[second]
    return PairSample(order[first], first, second, strict, stands_for).take(strict | ties)


def split_weights(orders: Orders) -> tuple[Array, Array]:
    """Return each voter's survey weight, and each order's weight within its voter.

    A voter's survey weight is the mean weight of their orders. It says how much they matter, and
    not how much they said. It has mean 1 over the people who said something, and is 0 for the
    others, so a factor common to all weights changes neither result.

    A lone voter has nobody to be weighed against. Their weights, if whole numbers that differ,
    count repeated answers, as in a table of wins, and stay as they are.
    """
    weight, n_voters = orders.weight.astype(float), len(orders.voters)
    speaks = weight > 0
    if not speaks.any():
        return np.zeros(n_voters), weight
    relative = speaks * np.maximum(weight / weight.max(), _LEAST_WEIGHT)
    n_orders = np.bincount(orders.owner, speaks, n_voters)
    mean = np.bincount(orders.owner, relative, n_voters) / np.maximum(n_orders, 1)
    people = orders.counts * (n_orders > 0)
    survey = mean / np.average(mean, weights=people)
    if people.sum() == 1 and np.ptp(weight[speaks]) and (weight == np.rint(weight)).all():
        return survey, weight
    return survey, relative / np.where(mean > 0, mean, 1)[orders.owner]
