"""Each voter's comparisons as a graph: its cycles, and how high and deep each alternative is."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from bamlearn._core.arrays import Array
from bamlearn._core.constraints import Constraints


def adjacency(n_nodes: int, source: Array, target: Array) -> csr_array:
    """Return the sparse matrix of a directed graph."""
    return csr_array((np.ones(len(source), dtype=bool), (source, target)), (n_nodes, n_nodes))


def strong_components(n_nodes: int, source: Array, target: Array) -> Array:
    """Number the strongly connected components so that no arc leads to a higher number."""
    n, labels = connected_components(adjacency(n_nodes, source, target), connection="strong")
    if (labels[source] < labels[target]).any():  # SciPy's order is this one, but not by promise.
        sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(n), ()))
        for a, b in zip(labels[source].tolist(), labels[target].tolist()):
            sorter.add(a, *([b] if a != b else []))
        labels = np.argsort(list(sorter.static_order()))[labels]
    return labels.astype(np.int64)


def _longest_paths(n_nodes: int, source: Array, target: Array, gap: Array, order: Array) -> Array:
    lengths = [0] * n_nodes
    for a, b, step in zip(source[order].tolist(), target[order].tolist(), gap[order].tolist()):
        if lengths[b] + step > lengths[a]:
            lengths[a] = lengths[b] + step
    return np.array(lengths, dtype=np.int64)


@dataclass(frozen=True)
class Graph:
    """A node for each voter and alternative that the voter compares, sorted by voter.

    `upper` and `lower` are each row's two nodes. `rank` numbers the nodes from the bottom
    up, equally where the rows tie them or form a cycle.
    """

    constraints: Constraints
    voter: Array
    alternative: Array
    upper: Array
    lower: Array
    rank: Array
    is_linear: bool

    @classmethod
    def of(cls, c: Constraints) -> "Graph":
        """Build the graph, without a search where each voter gives one linear order."""
        m = c.n_alternatives
        if c.are_chains:
            upper = np.arange(len(c)) + (np.cumsum(c.sizes > 0) - 1)[c.voter]
            keys = np.empty(len(c) + np.count_nonzero(c.sizes), dtype=np.int64)
            keys[upper], keys[upper + 1] = c.voter * m + c.winner, c.voter * m + c.loser
            if np.diff(np.sort(keys)).all():
                rank = np.arange(len(keys))[::-1]
                return cls(c, keys // m, keys % m, upper, upper + 1, rank, True)
        ends = np.concatenate([c.voter * m + c.winner, c.voter * m + c.loser])
        keys, nodes = np.unique(ends, return_inverse=True)
        upper, lower = np.split(nodes, 2)
        rank = strong_components(len(keys), upper, lower)
        return cls(c, keys // m, keys % m, upper, lower, rank, False)

    @property
    def n_voters(self) -> int:
        """The number of voters, with or without nodes."""
        return self.constraints.n_voters

    @property
    def n_alternatives(self) -> int:
        """The number of alternatives, with or without nodes."""
        return self.constraints.n_alternatives

    @property
    def looped(self) -> Array:
        """Mark the rows within a set of alternatives that holds a contradiction."""
        inside = self.rank[self.upper] == self.rank[self.lower]
        broken = np.zeros(len(self.rank), dtype=bool)
        broken[self.rank[self.upper[inside & (self.constraints.gap > 0)]]] = True
        return inside & broken[self.rank[self.upper]]

    def levels(self) -> tuple[Array, Array]:
        """Return the longest chain below and above each node, in a graph without cycles."""
        return self._levels

    @cached_property
    def _levels(self) -> tuple[Array, Array]:
        c = self.constraints
        if self.is_linear:
            depth = np.zeros(len(self.voter), dtype=np.int64)
            depth[self.lower] = np.arange(1, len(c) + 1) - c.starts[c.voter]
            return c.sizes[self.voter] - depth, depth
        upper, lower, n = self.rank[self.upper], self.rank[self.lower], len(self.rank)
        height = _longest_paths(n, upper, lower, c.gap, np.argsort(upper))
        depth = _longest_paths(n, lower, upper, c.gap, np.argsort(-lower))
        return height[self.rank], depth[self.rank]

    def short_cycle(self) -> list[int]:
        """Return the rows of a shortest cycle through one contradicted preference."""
        c, looped = self.constraints, self.looped
        row = int(np.flatnonzero(looped & (c.gap > 0))[0])
        arcs: dict[int, list[tuple[int, int]]] = {}
        for r in np.flatnonzero(looped & (c.voter == c.voter[row])).tolist():
            arcs.setdefault(int(c.winner[r]), []).append((int(c.loser[r]), r))
        return [row, *(shortest_path(arcs, int(c.loser[row]), int(c.winner[row])) or [])]


def shortest_path(
    arcs: Mapping[int, Iterable[tuple[int, int]]], start: int, goal: int
) -> list[int] | None:
    """Return the rows along a shortest path; `arcs` maps a node to (next node, row) pairs."""
    came: dict[int, tuple[int, int]] = {start: (start, -1)}
    queue = deque([start])
    while queue and goal not in came:
        node = queue.popleft()
        for after, row in arcs.get(node, ()):
            if after not in came:
                came[after] = (node, row)
                queue.append(after)
    if goal not in came:
        return None
    rows = []
    while goal != start:
        goal, row = came[goal]
        rows.append(row)
    return rows[::-1]
