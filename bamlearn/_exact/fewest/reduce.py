"""Reductions that leave the fewest attributes unchanged."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from bamlearn._core.arrays import Array, offsets_of
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.graph import Graph, adjacency
from bamlearn._core.stacks import Stacks
from bamlearn._core.tiers import Tiers
from bamlearn._exact.bounds.certificate import Certificate
from bamlearn._exact.fewest.method import Part
from bamlearn.model import Model

#: The search for implied voters runs in Python, and takes about a second at these sizes.
_MAX_IMPLIED_VOTERS = 20_000
_MAX_IMPLIED_PAIRS = 10**6
#: The transitive reduction keeps a bit for each pair of one voter's alternatives.
_MAX_BITSET_CELLS = 10**9
#: Each part has a race of its own, so the smallest parts beyond this many are raced as one.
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


def _implied_by(said: Tiers | Constraints, budget: Budget) -> Array:
    """For each voter, find one whose rows imply all of theirs; it may be the voter."""
    target = np.arange(said.n_voters)
    n_pairs = np.square(said.sizes, dtype=np.float64).sum() / 2
    if said.n_voters > _MAX_IMPLIED_VOTERS or n_pairs > _MAX_IMPLIED_PAIRS:
        return target
    c = said.constraints() if isinstance(said, Tiers) else said
    rows, starts = c.rows(), c.starts.tolist()
    closures = []
    for v in range(c.n_voters):
        if budget.expired:
            return target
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


def as_tiers(graph: Graph) -> Tiers | Graph:
    """Return a transitive reduction as tiers, if it can be."""
    return Tiers.of(graph) or graph


@dataclass(frozen=True)
class Component:
    """A part that shares nothing with the rest, and its voters and alternatives in the input."""

    part: Part
    voters: Array
    alternatives: Array

    def lift(self, certificate: Certificate) -> Certificate:
        """Restate a certificate in the numbers of the input."""
        return certificate._renamed(self.voters.tolist(), self.alternatives.tolist())


@dataclass(frozen=True)
class Reduction:
    """The components of a profile, and for each voter the one whose cares will do (or -1)."""

    components: list[Component]
    stand_in: Array
    n_alternatives: int

    def assemble(self, models: list[Model]) -> Model:
        """Join the parts' models, which reuse the same attributes.

        A stack of the whole ends wherever a stack of some part does.
        """
        parts = [model._stacks for model in models]
        ends = np.unique(np.concatenate([np.cumsum(stacks.copies) for stacks in parts]))
        copies = np.diff(ends, prepend=0)
        levels = np.zeros((self.n_alternatives, len(ends)), dtype=np.int32)
        cares = np.zeros((len(self.stand_in) + 1, len(ends)), dtype=bool)
        for component, stacks in zip(self.components, parts):
            width = np.searchsorted(ends, stacks.n_attributes, side="right")
            first = (ends - copies)[:width]
            source = np.searchsorted(stacks.starts, first, side="right") - 1
            left = stacks.levels[:, source] - (first - stacks.starts[source])
            levels[component.alternatives, :width] = left.clip(0, copies[:width])
            cares[component.voters, :width] = stacks.cares[:, source]
        return Model._of(Stacks(levels, cares[self.stand_in], copies))


def _connected_voters(said: Tiers | Constraints) -> list[Array]:
    """Group the voters, largest group first. A voter joins all that they compare."""
    if isinstance(said, Tiers):
        voter, alternative = said.voter, said.alternative
    else:
        voter, alternative = np.tile(said.voter, 2), np.concatenate([said.winner, said.loser])
    n = said.n_voters
    links = adjacency(n + said.n_alternatives, voter, alternative + n)
    group = connected_components(links, directed=False)[1][:n]
    by_size = np.argsort(np.argsort(-np.bincount(group, said.sizes), kind="stable"))
    group = np.minimum(by_size[group], _MAX_PARTS - 1)
    return np.split(np.argsort(group, kind="stable"), offsets_of(np.bincount(group))[1:-1])


def reduce_profile(preferences: Tiers | Graph, budget: Budget) -> Reduction:
    """Merge the equal and implied voters of a transitive reduction, and split it into parts."""
    said = preferences if isinstance(preferences, Tiers) else preferences.constraints
    active = np.flatnonzero(said.sizes)
    first, group = said.of_voters(active).distinct_voters()
    distinct = active[first]
    stand_in = np.full(said.n_voters, -1)
    stand_in[active] = distinct[_implied_by(said.of_voters(distinct), budget)[group]]
    kept = np.unique(stand_in[active])
    components = []
    for number, voters in enumerate(_connected_voters(said.of_voters(kept))):
        own, alternatives = said.of_voters(kept[voters]).compact()
        part = Part(own if isinstance(own, Tiers) else as_tiers(Graph.of(own)), number)
        components.append(Component(part, kept[voters], alternatives))
    return Reduction(components, stand_in, said.n_alternatives)
