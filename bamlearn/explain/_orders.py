"""What the rankers said, kept without the rankers, and where a card departs from it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bamlearn._core.arrays import Array, run_starts
from bamlearn._core.labels import codes_of
from bamlearn._core.orders import Orders, orders_of_pairs
from bamlearn._core.pickling import pickled_as
from bamlearn._core.sampling import order_of_entries, sample_pairs
from bamlearn._inference.scorecard.evidence import KnownOrder, Pairs, Scores
from bamlearn._inference.scorecard.facts import Term
from bamlearn._inference.scorecard.select import MOST_PAIRS
from bamlearn._results.ranker import GroupFit, WrongPair

#: Several rankings of the same items are sampled down to this many pairs for a card.
_MOST_PAIRS = 400_000
_MOST_LISTED = 10
#: Groups are ranked as if each also had this many average pairs, or one unlucky pair would do.
_PRIOR_PAIRS = 10


def pairs_of_each_voter(
    orders: Orders, most: int, rng: np.random.Generator
) -> tuple[Array, Array, Array, Array]:
    """Return `Orders.pairs` with ties, or a sample of `most` of them for a voter who has more."""
    by_voter = np.argsort(orders.owner, kind="stable")
    found = []
    for own in np.split(by_voter, np.cumsum(np.bincount(orders.owner))[:-1]):
        part = orders.take(own)
        pairs = sample_pairs(part, most, rng, ties=True)
        items = part.items[pairs.first], part.items[pairs.second]
        found.append((own[pairs.order], *items, pairs.strict))
    order, first, second, strict = map(np.concatenate, zip(*found))
    return order, first, second, strict


@pickled_as("Answers")
@dataclass(frozen=True, eq=False)
class RankerOrders:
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
        order = order_of_entries(self.orders)
        levels = self.orders.levels.astype(np.int64) * (self.weights[order] > 0)
        return Scores(order, -levels)

    def of_voter(self, voter: int) -> "RankerOrders":
        """Keep one voter's orders."""
        return replace(self, orders=self.orders.take(np.flatnonzero(self.orders.owner == voter)))

    def evidence(self, rng: np.random.Generator) -> KnownOrder:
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
            order, a, b, strict = pairs_of_each_voter(orders, max_pairs, rng)
        else:
            order, a, b, strict = orders.pairs(ties=True)
        voter, weight = orders.owner[order], self.weights[order]
        return orders_of_pairs(orders.alternatives, orders.voters, voter, a, b, 1 * strict, weight)


def worst_groups(answers: RankerOrders, points: Array) -> list[GroupFit]:
    """Return the voters, worst first, whose pairs the points order worse than the average."""
    orders, voters = answers.orders, answers.orders.voters
    by_order = answers.entries.tally(points[orders.items])
    owner = orders.owner[: len(by_order[0])]
    right, total = (np.bincount(owner, tally, len(voters)) for tally in by_order)
    average = right.sum() / total.sum()
    steadied = (right + _PRIOR_PAIRS * average) / (total + _PRIOR_PAIRS)
    worst = np.argsort(steadied, kind="stable")[:_MOST_LISTED]
    return [
        GroupFit(voters[v], float(right[v] / total[v]), int(total[v]))
        for v in worst.tolist()
        if steadied[v] < average - 1e-12
    ]


def wrong_pairs(answers: RankerOrders, points: Array, rng: np.random.Generator) -> list[WrongPair]:
    """Return the pairs on which ranker and card are both surest, and disagree; no item twice."""
    orders, entries = answers.orders, answers.entries
    order, points = entries.groups, points[orders.items]
    place = np.arange(len(order))
    rank = np.maximum.accumulate(place * run_starts(order, entries.scores)) - orders.offsets[order]
    size = np.diff(orders.offsets)[order]
    pairs = entries.pairs(5 * MOST_PAIRS, rng)
    pairs = pairs.kept(pairs.margins(points) < 0)
    clearness = pairs.margins(points) * pairs.margins(rank / size)
    found: list[WrongPair] = []
    while len(pairs) and len(found) < _MOST_LISTED:
        a, b = (int(side[clearness.argmax()]) for side in (pairs.winner, pairs.loser))
        labels = [orders.alternatives[item] for item in orders.items[[a, b]]]
        ranks = [int(rank[entry]) + 1 if size[a] > 2 else None for entry in (a, b)]
        voter = orders.voters[orders.owner[order[a]]]
        found.append(WrongPair(voter, *labels, int(points[a]), int(points[b]), *ranks))  # type: ignore[call-arg, arg-type]
        is_new = ~np.isin(orders.items, orders.items[[a, b]])
        left = is_new[pairs.winner] & is_new[pairs.loser]
        pairs, clearness = pairs.kept(left), clearness[left]
    return found


def mistakes(
    pairs: list[WrongPair], labels: Sequence[Hashable], met: Array, terms: Sequence[Term]
) -> dict[tuple[str, ...], WrongPair]:
    """Return each set of conditions that puts a wrong item ahead, with the first of its pairs.

    `met` has a row for each of `labels` and a column for each term.
    """
    found: dict[tuple[str, ...], WrongPair] = {}
    rows = codes_of([item for pair in pairs for item in (pair.preferred, pair.other)], labels)
    for pair, (preferred, other) in zip(pairs, rows.reshape(-1, 2)):
        only_other = np.flatnonzero(met[other] & ~met[preferred]).tolist()
        found.setdefault(tuple(terms[j].condition for j in only_other), pair)
    return found
