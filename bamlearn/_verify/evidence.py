"""What the voters' comparisons force, which is all that a certificate may rest on."""

from collections import defaultdict
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._verify.replay import Stated, broken_orders


class Rejected(Exception):
    """A claim is wrong; the message says which."""


class _Voter:
    """One voter's orders: those that the model keeps whole, and those that it breaks."""

    def __init__(self, stated: Stated, scores: Array | None, whole: Array, broken: Array) -> None:
        self._stated, self._scores = stated, scores
        self._whole, self._broken = (
            [slice(stated.starts[i], stated.starts[i + 1]) for i in orders.tolist()]
            for orders in (whole, broken)
        )
        self._chains: dict[int | None, Array] = {}

    @cached_property
    def tiers(self) -> list[list[list[int]]]:
        """The whole orders, as lists of tiers."""
        orders = []
        for span in self._whole:
            tiers = defaultdict(list)
            for tier, item in zip(
                self._stated.tier[span].tolist(), self._stated.item[span].tolist()
            ):
                tiers[tier].append(item)
            orders.append(list(tiers.values()))
        return orders

    @cached_property
    def _depths(self) -> dict[int, dict[int, int]]:
        """For each alternative, how many tiers lie above it in each whole order that has it."""
        depths: dict[int, dict[int, int]] = defaultdict(dict)
        for order, tiers in enumerate(self.tiers):
            for depth, tier in enumerate(tiers):
                for item in tier:
                    depths[item][order] = depth
        return dict(depths)

    def one_order_shows(self, better: int | None, worse: int | None, gap: int) -> bool:
        """Tell whether a single whole order has that many steps between the two."""
        if better is None and worse is None:
            return any(len(tiers) > gap for tiers in self.tiers)
        if better is None:
            return worse in self._depths and max(self._depths[worse].values()) >= gap
        tops = self._depths.get(better, {})
        if worse is None:
            return any(len(self.tiers[order]) - depth > gap for order, depth in tops.items())
        bottoms = self._depths.get(worse, {})
        least = gap if self._stated.ties_bind else max(gap, 1)
        return any(bottoms[order] - tops[order] >= least for order in tops.keys() & bottoms.keys())

    def _arcs_of_whole(self, span: slice) -> list[Array]:
        """Lead from each tier to the next through one junction, in place of all their pairs."""
        item, tier = self._stated.item[span], self._stated.tier[span]
        junction = len(self._stated.orders.alternatives) + tier
        has_next, has_previous = tier < tier[-1], tier > tier[0]
        arcs = [
            _arcs(item[has_next], junction[has_next], 1),
            _arcs(junction[has_previous] - 1, item[has_previous], 0),
        ]
        if self._stated.ties_bind:
            tied = np.flatnonzero(tier[:-1] == tier[1:])
            arcs += [_arcs(item[tied], item[tied + 1], 0), _arcs(item[tied + 1], item[tied], 0)]
        return arcs

    def _arcs_of_broken(self, span: slice) -> list[Array]:
        assert self._scores is not None
        item, tier, score = self._stated.item[span], self._stated.tier[span], self._scores[span]
        upper, lower = np.nonzero((tier[:, None] < tier) & (score[:, None] > score))
        arcs = [_arcs(item[upper], item[lower], 1)]
        if self._stated.ties_bind:
            upper, lower = np.nonzero((tier[:, None] == tier) & (score[:, None] == score))
            arcs.append(_arcs(item[upper], item[lower], 0))
        return arcs

    @cached_property
    def _graph(self) -> tuple[Array, Array, Array, Array]:
        """The nodes, and the source, target and step of each arc."""
        blocks = [np.zeros((3, 0), dtype=np.int64)]
        blocks += [arcs for span in self._whole for arcs in self._arcs_of_whole(span)]
        blocks += [arcs for span in self._broken for arcs in self._arcs_of_broken(span)]
        source, target, step = np.hstack(blocks)
        nodes = np.union1d(source, target)
        return nodes, np.searchsorted(nodes, source), np.searchsorted(nodes, target), step

    def _longest_chains(self, better: int | None) -> Array:
        """Return the most steps from `better` down to each node, or -1 where no chain leads.

        A cycle would give any number, so they are counted only up to the number of nodes.
        """
        nodes, source, target, step = self._graph
        reached = np.zeros_like(nodes) if better is None else np.where(nodes == better, 0, -1)
        grown = reached == 0
        while grown.any():
            before, active = reached.copy(), grown[source]
            longer = np.minimum(before[source[active]] + step[active], len(nodes))
            np.maximum.at(reached, target[active], longer)
            grown = reached > before
        return reached

    def a_chain_shows(self, better: int | None, worse: int | None, gap: int) -> bool:
        """Tell whether comparisons from any of the orders join up to that many steps."""
        if better not in self._chains:
            self._chains[better] = self._longest_chains(better)
        reached = self._chains[better]
        ends = reached if worse is None else reached[self._graph[0] == worse]
        return int(ends.max(initial=-1)) >= gap


def _arcs(source: Array, target: Array, step: int) -> Array:
    return np.array([source, target, np.full(len(source), step)], dtype=np.int64)


class KeptComparisons:
    """The comparisons that a model keeps: all of the profile's, but for its violations."""

    def __init__(self, stated: Stated, scores: Array | None) -> None:
        self._stated, self._scores = stated, scores
        self._broken = np.zeros(len(stated.owner), dtype=bool)
        if scores is not None:
            self._broken = broken_orders(stated, scores)
        self._by_owner = np.argsort(stated.owner, kind="stable")
        self._owners = stated.owner[self._by_owner]
        self._voter_codes = {label: v for v, label in enumerate(stated.orders.voters)}
        self._codes = {label: a for a, label in enumerate(stated.orders.alternatives)}
        self._voters: dict[int, _Voter] = {}

    def _voter(self, label: Hashable) -> _Voter:
        v = self._voter_codes.get(label, -1)
        if v not in self._voters:
            first, last = np.searchsorted(self._owners, [v, v + 1])
            own = self._by_owner[first:last]
            broken = self._broken[own]
            self._voters[v] = _Voter(self._stated, self._scores, own[~broken], own[broken])
        return self._voters[v]

    def tiers(self, voter: Hashable) -> list[list[list[Hashable]]]:
        """Return the voter's orders that the model keeps whole, as tiers of labels, best first."""
        labels = self._stated.orders.alternatives
        orders = self._voter(voter).tiers
        return [[[labels[item] for item in tier] for tier in tiers] for tiers in orders]

    def forces(self, voter: Hashable, better: Any, worse: Any, gap: int) -> bool:
        """Tell whether a chain of the voter's comparisons puts `better` that far above `worse`.

        None stands for an alternative that has every attribute (as better) or none (as worse).
        """
        if gap == 0 and (better is None or worse is None):
            return True
        own = self._voter(voter)
        top, bottom = (x if x is None else self._codes.get(x, -1) for x in (better, worse))
        return own.one_order_shows(top, bottom, gap) or own.a_chain_shows(top, bottom, gap)
