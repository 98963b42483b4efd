"""From a fit's orders to votes, in time that grows with their length and not with their pairs."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bamlearn._core.arrays import Array, ranges, run_starts
from bamlearn._core.orders import Orders
from bamlearn._inference.leaderboard.votes import Votes

#: Past this many pairs, a sample of each long order's pairs stands for them all.
_MOST_PAIRS = 10**6
_FEWEST_OPPONENTS = 4
#: More people add no precision that floating point can show.
_MAX_PEOPLE = 1e9


def n_people(orders: Orders) -> int:
    """Count the people who compared something."""
    informative = (orders.weight > 0) & (np.diff(orders.offsets) > 1)
    return int(orders.counts[np.unique(orders.owner[informative])].sum())


def _pairs_in(orders: Orders, ties: bool) -> Array:
    """Count each order's pairs."""
    lengths = np.diff(orders.offsets)
    order = np.repeat(np.arange(len(lengths)), lengths)
    opens = run_starts(order, orders.levels)
    tiers = np.diff(np.flatnonzero(opens), append=len(order))
    tied = np.bincount(order[opens], tiers * (tiers - 1) // 2, len(lengths))
    return (lengths * (lengths - 1) // 2 - (0 if ties else tied)) * (orders.weight > 0)


def _sampled_pairs(orders: Orders, chosen: Array, n_opponents: int, ties: bool) -> list[Array]:
    """Return `Orders.pairs` for a sample, and how many pairs each stands for.

    Each place meets one from each of `n_opponents` equal stretches of the order, counted round
    from itself. So every pair is as likely, and a place wins close to its true share.
    """
    rng, lengths = np.random.default_rng(0), np.diff(orders.offsets)[chosen]
    which, place = ranges(np.zeros_like(lengths), lengths)
    stretch = np.arange(n_opponents)[:, None] + rng.random((n_opponents, len(chosen)))
    distance = 1 + (stretch * (lengths - 1) / n_opponents).astype(np.int64)
    other = (place + distance[:, which]) % lengths[which]
    start = orders.offsets[chosen][which]
    first, second = ((start + side(place, other)).ravel() for side in (np.minimum, np.maximum))
    strict, which = orders.levels[first] != orders.levels[second], np.tile(which, n_opponents)
    stands_for = (lengths[which] - 1) / (2 * n_opponents)
    columns = (chosen[which], orders.items[first], orders.items[second], strict, stands_for)
    return [column[strict | ties] for column in columns]


def votes_of(orders: Orders, n_alternatives: int, ties: bool) -> Votes:
    """Group the comparisons by voter. Of a lone voter, each answer is a unit of its own."""
    n_pairs = _pairs_in(orders, ties)
    n_opponents = max(_FEWEST_OPPONENTS, _MOST_PAIRS // len(orders.items))
    is_long = (n_pairs > n_opponents * np.diff(orders.offsets)) & (n_pairs.sum() > _MOST_PAIRS)
    whole = replace(orders, weight=orders.weight * ~is_long).pairs(ties)
    sampled = _sampled_pairs(orders, np.flatnonzero(is_long), n_opponents, ties)
    columns = zip([*whole, np.ones(len(whole[0]))], sampled)
    order, winner, loser, strict, stands_for = map(np.concatenate, columns)

    voter, people, weight = orders.owner[order], orders.counts, orders.weight[order] * stands_for
    if n_people(orders) == 1:
        voter, people, weight = order, orders.weight, stands_for
    people = people / math.ceil(people.sum(dtype=float) / _MAX_PEOPLE)
    sides = {"winner": winner, "loser": loser, "strict": strict}
    return Votes.of(n_alternatives, people, voter=voter, weight=weight, **sides)


def parts_of(orders: Orders, ties: bool) -> list[Array]:
    """Return the groups of alternatives that comparisons connect, largest first."""
    telling = np.flatnonzero(_pairs_in(orders, ties))
    _, entry = ranges(orders.offsets[telling], orders.offsets[telling + 1] - 1)
    neighbours, m = orders.items[np.array([entry, entry + 1])], len(orders.alternatives)
    graph = sparse.coo_array((np.ones(len(entry)), tuple(neighbours)), (m, m))
    compared = np.unique(neighbours)
    part = connected_components(graph, directed=False)[1][compared]
    order = np.argsort(part, kind="stable")
    groups = np.split(compared[order], np.flatnonzero(np.diff(part[order])) + 1)
    return sorted(groups, key=len, reverse=True)
