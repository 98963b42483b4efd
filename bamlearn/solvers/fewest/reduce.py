"""Reductions that leave the fewest attributes unchanged."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from bamlearn._core.arrays import Array, offsets_of
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.graph import Graph, adjacency
from bamlearn.bounds._certificate import Certificate
from bamlearn.model import Model

_MAX_IMPLIED_VOTERS = 20_000
_MAX_IMPLIED_PAIRS = 10**6
_MAX_BITSET_CELLS = 10**9
_MAX_PARTS = 64


def transitive_reduction(graph: Graph) -> Constraints:
    """Drop the rows that follow from a voter's others, and sort the rest from the top down."""
    c = graph.constraints
    upper, lower = graph.rank[graph.upper], graph.rank[graph.lower]
    order = np.lexsort((-lower, upper, c.voter))
    sizes = np.bincount(graph.voter, minlength=c.n_voters)
    keep = np.ones(len(c), dtype=bool)
    if int(sizes.max()) ** 2 <= _MAX_BITSET_CELLS:
        voter = -1
        bit: dict[int, int] = {}
        below: dict[int, int] = {}
        columns = (order, c.voter[order], upper[order], lower[order], c.gap[order])
        for row, v, a, b, gap in zip(*(column.tolist() for column in columns)):
            if v != voter:
                voter, bit, below = v, {}, {}
            mark, reached = 1 << bit.setdefault(b, len(bit)), below.get(a, 0)
            if gap and reached & mark:
                keep[row] = False
            elif gap:
                below[a] = reached | mark | below.get(b, 0)
    order = np.lexsort((c.loser, c.winner, -upper, c.voter))
    return c.take(order[keep[order]])


def _implied_by(c: Constraints, budget: Budget) -> Array:
    """For each voter, find one whose rows imply all of theirs; it may be the voter."""
    target = np.arange(c.n_voters)
    if c.n_voters > _MAX_IMPLIED_VOTERS or int(c.sizes @ c.sizes) > 2 * _MAX_IMPLIED_PAIRS:
        return target
    rows, starts = c.rows(), c.starts.tolist()
    closures = []
    for v in range(c.n_voters):
        below: dict[int, set[int]] = {}
        own = rows[starts[v] : starts[v + 1]]
        for _, a, b, gap in reversed(own):
            if gap:
                below.setdefault(a, set()).update(below.get(b, ()), [b])
        ties = [(a, b, 0) for _, a, b, gap in own if not gap]
        closures.append([(a, b, 1) for a in below for b in below[a]] + ties)
    holders: dict[tuple[int, int, int], int] = {}
    for v in sorted(range(c.n_voters), key=lambda v: -len(closures[v])):
        if budget.expired:
            break
        common = -1
        for row in rows[starts[v] : starts[v + 1]]:
            common &= holders.get(row[1:], 0)
        if common:
            target[v] = common.bit_length() - 1
        else:
            for pair in closures[v]:
                holders[pair] = holders.get(pair, 0) | 1 << v
    return target


@dataclass(frozen=True)
class Part:
    """Voters and alternatives that share nothing with the rest, renumbered from 0."""

    constraints: Constraints
    voters: Array
    alternatives: Array

    def lift(self, certificate: Certificate) -> Certificate:
        """Restate a certificate in the numbers of the input."""
        return certificate._renamed(self.voters.tolist(), self.alternatives.tolist())


@dataclass(frozen=True)
class Reduction:
    """The parts of a profile, and for each voter the one whose cares will do (or -1)."""

    parts: list[Part]
    stand_in: Array
    n_alternatives: int

    def assemble(self, models: list[Model]) -> Model:
        """Join the parts' models, which reuse the same attributes."""
        k = max(model.n_attributes for model in models)
        has = np.zeros((self.n_alternatives, k), dtype=bool)
        cares = np.zeros((len(self.stand_in) + 1, k), dtype=bool)
        for part, model in zip(self.parts, models):
            has[part.alternatives, : model.n_attributes] = model.has
            cares[part.voters, : model.n_attributes] = model.cares
        return Model(has, cares[self.stand_in])


def _split(c: Constraints, voters: Array) -> list[Part]:
    """Find the components; a voter joins all that they compare, having one set of cares."""
    ends = np.concatenate([c.winner, c.loser]) + c.n_voters
    links = adjacency(c.n_voters + c.n_alternatives, np.tile(c.voter, 2), ends)
    component = connected_components(links, directed=False)[1][: c.n_voters]
    by_size = np.argsort(np.argsort(-np.bincount(component, c.sizes), kind="stable"))
    component = np.minimum(by_size[component], _MAX_PARTS - 1)
    members = np.split(
        np.argsort(component, kind="stable"), offsets_of(np.bincount(component))[1:-1]
    )
    parts = []
    for group in members:
        constraints, alternatives = c.of_voters(group).compact()
        parts.append(Part(constraints, voters[group], alternatives))
    return parts


def reduce_profile(constraints: Constraints, budget: Budget) -> Reduction:
    """Merge the equal and implied voters of a transitive reduction, and split it into parts."""
    active = np.flatnonzero(constraints.sizes)
    c = constraints.of_voters(active)
    first, group = c.distinct_voters()
    c = c.of_voters(first)
    implied_by = _implied_by(c, budget)
    kept = np.unique(implied_by)
    stand_in = np.full(constraints.n_voters, -1)
    stand_in[active] = active[first[implied_by[group]]]
    return Reduction(_split(c.of_voters(kept), active[first[kept]]), stand_in, c.n_alternatives)
