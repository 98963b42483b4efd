"""The pairs of orders that may be too long to write out: a sample to fit, and a count to check."""

from dataclasses import replace

import numpy as np

from bamlearn._core.arrays import Array, ranges, run_starts
from bamlearn._core.constraints import Constraints
from bamlearn._core.graph import Graph
from bamlearn._core.orders import Orders
from bamlearn._core.stacks import Stacks
from bamlearn._inference.consensus.evidence import Evidence, Side

#: The pairs that a fit takes from rankings. Among few alternatives they repeat, and cost less.
_MOST_PAIRS, _MOST_REPEATED_PAIRS, _FEW_ALTERNATIVES = 300_000, 2_000_000, 100
_FEWEST_DISTANCES = 4
#: Pairs are taken for choices if this share repeat the winner of the row before. A choice among
#: three makes it a half; separate answers give a quarter or so, even in a fixed order.
_CHOICE_RUNS = 0.45
#: Pairs are taken for rankings if fewer than this share are of voters who go round in a circle.
_CYCLIC_SHARE = 0.05
#: Voters who have compared this share of the pairs among their alternatives leave none to predict.
_COMPLETE = 0.95
_ROWS_EXAMINED = 50_000


def taking_part(orders: Orders, ties: bool) -> tuple[Array, Array]:
    """Mark the alternatives and the voters that occur in some comparison."""
    order = np.repeat(np.arange(len(orders.owner)), np.diff(orders.offsets))
    steps = np.ones(len(order)) if ties else run_starts(order, orders.levels)
    telling = (np.bincount(order, steps, len(orders.owner)) > 1) & (orders.weight > 0)
    compared = np.bincount(orders.items[telling[order]], minlength=len(orders.alternatives))
    return compared > 0, np.bincount(orders.owner[telling], minlength=len(orders.voters)) > 0


def _distance_bounds(lengths: Array, n_pairs: int) -> Array:
    """Cut the distances between places into ranges that widen geometrically, as few as needed."""
    longest = int(lengths.max())
    sizes, n_orders = np.unique(lengths, return_counts=True)
    n_ranges = min(n_pairs, 8 * longest)
    while True:
        bounds = np.unique(np.rint(np.geomspace(1, longest, n_ranges + 1)).astype(np.int64))
        taken = n_orders @ np.maximum(sizes[:, None] - bounds[:-1], 0).sum(axis=1)
        if taken <= n_pairs or n_ranges <= _FEWEST_DISTANCES:
            return bounds
        n_ranges = n_ranges * 3 // 4


def _spread_pairs(
    orders: Orders, ties: bool, n_pairs: int, rng: np.random.Generator
) -> tuple[Constraints, Array]:
    """Return about `n_pairs` pairs, and the number of pairs that each stands for.

    Each place meets its near neighbours, which settle the order, and one place at random from
    each range of distances beyond.
    """
    starts, stops = orders.offsets[:-1], orders.offsets[1:]
    bounds, parts = _distance_bounds(stops - starts, n_pairs), []
    for near, width in zip(bounds[:-1], np.diff(bounds)):
        distance = near + rng.integers(width, size=len(starts))
        order, first = ranges(starts, np.maximum(starts, stops - distance))
        parts.append([order, first, first + distance[order], np.full(len(order), width)])
    order, first, second, width = np.concatenate(parts, axis=1)
    strict, counted = orders.levels[first] != orders.levels[second], orders.weight[order] > 0
    forward = np.flatnonzero(counted & (strict | ties))
    backward = np.flatnonzero(counted & ~strict & ties)
    rows = np.concatenate([forward, backward])
    c = Constraints(
        len(orders.voters),
        len(orders.alternatives),
        orders.owner[order[rows]],
        orders.items[np.concatenate([first[forward], second[backward]])],
        orders.items[np.concatenate([second[forward], first[backward]])],
        strict[rows].astype(np.int64),
        orders.weight[order[rows]],
    )
    by_voter = np.argsort(c.voter, kind="stable")
    return c.take(by_voter), width[rows][by_voter]


def choice_starts(orders: Orders) -> Array | None:
    """Mark the pairs that open a choice, if the orders are pairs that come from choices."""
    if (np.diff(orders.offsets) != 2).any():
        return None
    opens = run_starts(orders.owner, orders.items[::2])
    n_followers = np.count_nonzero(~run_starts(orders.owner))
    return opens if np.count_nonzero(~opens) > _CHOICE_RUNS * n_followers else None


def _are_transitive(c: Constraints) -> bool:
    return bool(np.isin(c.voter, c.voter[Graph.of(c).looped]).mean() < _CYCLIC_SHARE)


def _have_gaps(c: Constraints) -> bool:
    m, low, high = c.n_alternatives, np.minimum(c.winner, c.loser), np.maximum(c.winner, c.loser)
    n_pairs = len(np.unique(np.column_stack([c.voter, low * m + high]), axis=0))
    n_seen = np.bincount(np.unique(np.append(c.voter * m + low, c.voter * m + high)) // m)
    return bool(n_pairs < _COMPLETE * (n_seen @ (n_seen - 1)) / 2)


def evidence_of(
    orders: Orders, tie_weight: float, traits: Array, side: Side, rng: np.random.Generator
) -> Evidence:
    """Gather all the pairs of the orders or, if they are too many, pairs that stand for them."""
    lengths, ties = np.diff(orders.offsets), tie_weight > 0
    most = _MOST_REPEATED_PAIRS if len(orders.alternatives) <= _FEW_ALTERNATIVES else _MOST_PAIRS
    if (lengths * (lengths - 1) // 2).sum() > max(most, len(lengths)):
        c, stands_for = _spread_pairs(orders, ties, most, rng)
    else:
        c = replace(orders, counts=np.ones_like(orders.counts)).constraints(ties).merge_repeats()
        stands_for = np.ones(len(c))
    factor = stands_for * np.where(c.gap > 0, 1, tie_weight / 2)
    evidence = Evidence.of(c, factor, orders.counts, traits, side)
    if not len(c) or lengths.max() > 2:
        return replace(evidence, in_one_go=True)
    c = c.take(c.voter <= c.voter[min(len(c), _ROWS_EXAMINED) - 1])
    in_one_go = choice_starts(orders) is not None or _are_transitive(c)
    return replace(evidence, in_one_go=in_one_go, has_gaps=_have_gaps(c))


def _earlier_equals(*keys: Array) -> Array:
    """Count, for each entry, the entries before it in a run of equal keys."""
    opens = run_starts(*keys)
    return np.arange(len(opens)) - np.flatnonzero(opens)[np.cumsum(opens) - 1]


def tie_share(orders: Orders) -> float:
    """Return the share of the pairs' weight that is tied."""
    order = np.repeat(np.arange(len(orders.owner)), np.diff(orders.offsets))
    weight = (orders.weight * orders.counts[orders.owner])[order]
    return float(weight @ _earlier_equals(order, orders.levels) / (weight @ _earlier_equals(order)))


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
    order = np.repeat(np.arange(len(orders.owner)), np.diff(orders.offsets))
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
