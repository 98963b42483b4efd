"""Where a card fails, and how the cards of several voters differ, as plain data."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from bamlearn._core.arrays import Array, run_starts
from bamlearn._core.pickling import pickled_as
from bamlearn._inference.scorecard.select import MOST_PAIRS
from bamlearn.estimators._scorecard import Scorecard
from bamlearn.explain._answers import Answers

_MOST_LISTED = 10
#: Groups are ranked as if each also had this many average pairs, or one unlucky pair would do.
_PRIOR_PAIRS = 10


@pickled_as("GroupFit")
@dataclass(frozen=True)
class GroupFit:
    """How well a scorecard orders the items of one group, or the pairs of one voter.

    Attributes
    ----------
    group : label
    fidelity : float
        The share of its pairs in the right order, a tie counting half.
    n_pairs : int
    """

    group: Hashable
    fidelity: float
    n_pairs: int


@pickled_as("WrongPair")
@dataclass(frozen=True)
class WrongPair:
    """Two items that a scorecard puts in the opposite order to the ranker.

    Attributes
    ----------
    voter : label
        The group or the ranker.
    preferred, other : labels
    preferred_points, other_points : int
    preferred_rank, other_rank : int or None
        Their places by the ranker, from 1, if it ranked more than these two.
    """

    voter: Hashable
    preferred: Hashable
    other: Hashable
    preferred_points: int
    other_points: int
    preferred_rank: int | None
    other_rank: int | None


@pickled_as("VoterDifference")
@dataclass(frozen=True)
class VoterDifference:
    """What the scorecards of several voters make of one feature.

    Attributes
    ----------
    feature : str
    importance : dict from voter to float
    direction : dict from voter to "higher", "lower", "mixed" or None
        Which values earn more; None if the voter's card does not read the feature.
    """

    feature: str
    importance: dict[Hashable, float]
    direction: dict[Hashable, str | None]


def worst_groups(answers: Answers, points: Array) -> list[GroupFit]:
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


def wrong_pairs(answers: Answers, points: Array, rng: np.random.Generator) -> list[WrongPair]:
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


def differences(cards: Mapping[Hashable, Scorecard]) -> list[VoterDifference]:
    """Compare the cards on each feature that one of them reads, the most disputed first."""
    effects = {voter: {e.feature: e for e in card.effects_} for voter, card in cards.items()}
    rows = [
        VoterDifference(
            name,
            {v: own[name].importance if name in own else 0.0 for v, own in effects.items()},
            {v: own[name].direction if name in own else None for v, own in effects.items()},
        )
        for name in dict.fromkeys(name for own in effects.values() for name in own)
    ]

    def dispute(row: VoterDifference) -> float:
        signed = [-x if row.direction[v] == "lower" else x for v, x in row.importance.items()]
        return max(signed) - min(signed)

    return sorted(rows, key=dispute, reverse=True)
