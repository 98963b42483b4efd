"""Ballots and choices dealt out afresh, to show "auto" what noise alone would gain."""

from dataclasses import replace

import numpy as np

from bamlearn._core.arrays import Array, offsets_of, ranges, run_starts
from bamlearn._core.orders import Orders
from bamlearn._inference.consensus.evidence import Aids, Evidence
from bamlearn._inference.consensus.pairs import choice_starts, evidence_of, tie_share

#: From this share of tied pairs, orders count as ballots, whose ties the search gives this weight.
#: At full weight it finds single popular alternatives and misses the camps; at none, it cannot
#: tell a voter who does not care from one who was not asked.
_MANY_TIES, _SEARCH_TIE_WEIGHT = 0.15, 0.1
_MOST_SHUFFLED = 2000
#: Choices are dealt out only if the voters made this many on average, or little would change.
_FEWEST_CHOICES = 3


def _shuffled_ballots(orders: Orders, rng: np.random.Generator) -> Orders:
    """Draw ballots, and deal out each alternative's places among those that list it."""
    people = orders.counts[orders.owner] * (orders.weight > 0)
    n = int(min(people.sum(), _MOST_SHUFFLED))
    drawn = rng.choice(len(people), n, p=people / people.sum())
    order, entry = ranges(orders.offsets[drawn], orders.offsets[drawn + 1])
    items, offsets = orders.items[entry], offsets_of(np.diff(orders.offsets)[drawn])
    tier = np.cumsum(run_starts(order, orders.levels[entry]))
    # The last tier, of the rejected or the unranked, means the same on ballots of any length.
    place = np.where(tier == tier[offsets[order + 1] - 1], len(tier), tier - tier[offsets[order]])
    place[np.argsort(items, kind="stable")] = place[np.lexsort((rng.random(len(items)), items))]
    by_place = np.lexsort((place, order))
    ballots = (np.arange(n), np.ones(n), offsets, items[by_place], place[by_place])
    return Orders(orders.alternatives, tuple(range(n)), np.ones(n, dtype=np.int64), *ballots)


def _shuffled_choices(orders: Orders, opens: Array, rng: np.random.Generator) -> Orders:
    """Deal the choices out among the voters, each of whom keeps their number of choices."""
    owner = rng.permutation(orders.owner[opens])[np.cumsum(opens) - 1]
    return replace(orders, owner=owner, weight=1.0 * (orders.weight > 0))


def aids_of(orders: Orders, ties: bool, evidence: Evidence, rng: np.random.Generator) -> Aids:
    """Prepare what the search needs for ballots with many ties, and for choices."""

    def view(source: Orders, tie_weight: float, fewest_members: int) -> Evidence | None:
        traits = evidence.traits if source is orders else np.zeros((len(source.voters), 0))
        seen = evidence_of(source, tie_weight, traits, evidence.side, rng)
        return replace(seen, fewest_members=fewest_members) if seen.weights.nnz else None

    if np.diff(orders.offsets).max() > 2 and tie_share(orders) >= _MANY_TIES:
        # Who approves of one alternative is one mark, which an attribute would merely repeat.
        sources = (orders, _shuffled_ballots(orders, rng))
        return Aids(*(view(source, _SEARCH_TIE_WEIGHT * ties, 2) for source in sources))
    opens = choice_starts(orders)
    if opens is not None and opens.sum() >= _FEWEST_CHOICES * np.count_nonzero(evidence.counts):
        return Aids(shuffled=view(_shuffled_choices(orders, opens, rng), ties, 1))
    return Aids()
