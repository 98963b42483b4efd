"""Counts over the pairs of orders that may be too long to write out."""

import numpy as np

from bamlearn._core.arrays import Array, run_starts
from bamlearn._core.orders import Orders
from bamlearn._core.sampling import count_pairs, order_of_entries
from bamlearn._core.stacks import Stacks


def taking_part(orders: Orders, ties: bool) -> tuple[Array, Array]:
    """Mark the alternatives and the voters that occur in some comparison."""
    order, telling = order_of_entries(orders), count_pairs(orders, ties) > 0
    compared = np.bincount(orders.items[telling[order]], minlength=len(orders.alternatives))
    return compared > 0, np.bincount(orders.owner[telling], minlength=len(orders.voters)) > 0


def _earlier_equals(*keys: Array) -> Array:
    """Count, for each entry, the entries before it in a run of equal keys."""
    opens = run_starts(*keys)
    return np.arange(len(opens)) - np.flatnonzero(opens)[np.cumsum(opens) - 1]


def tie_share(orders: Orders) -> float:
    """Return the share of the pairs that are tied."""
    people = orders.counts[orders.owner]
    return float(1 - people @ count_pairs(orders, False) / (people @ count_pairs(orders, True)))


def _lower_before(order: Array, scores: Array) -> Array:
    """Count, for each entry, the entries before it in its order that have a lower score.

    Two scores first differ in one bit, so each bit takes one pass, as in a radix sort.
    """
    counts, place = np.zeros(len(scores), dtype=np.int64), np.arange(len(scores))
    for bit in reversed(range(int(scores.max(initial=0)).bit_length())):
        is_set = scores[place] >> bit & 1
        opens = run_starts(order[place], scores[place] >> bit + 1)
        run, clear_before = np.cumsum(opens) - 1, np.cumsum(1 - is_set) - (1 - is_set)
        counts[place] += is_set * (clear_before - clear_before[opens][run])
        place = place[np.argsort(2 * run + is_set, kind="stable")]
    return counts


def count_violations(orders: Orders, ties: bool, stacks: Stacks) -> tuple[int, float, float]:
    """Count the comparisons that a model leaves unexplained, without listing any.

    Return their number, their weight, and the share of the strict comparisons' weight among them.
    """
    order = order_of_entries(orders)
    tier = np.cumsum(run_starts(order, orders.levels))
    scores = stacks.margins(orders.owner[order], orders.items, np.zeros_like(order))
    scores = scores - scores.min(initial=0)
    # With each tier sorted from the top down, no lower score comes before a higher one within it.
    scores = scores[np.lexsort((-scores, tier))]
    level_in_tier, tied = _earlier_equals(tier, scores), _earlier_equals(tier)
    level = _earlier_equals(order, scores[np.lexsort((scores, order))])
    missed = _lower_before(order, scores) + level - level_in_tier
    violated = missed + (tied - level_in_tier) * ties
    weight = (orders.weight * orders.counts[orders.owner])[order]
    strict_weight = weight @ (_earlier_equals(order) - tied)
    share = weight @ missed / strict_weight if strict_weight else 0.0
    return int(violated[weight > 0].sum()), float(weight @ violated), float(share)
