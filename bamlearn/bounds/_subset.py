"""Restricting a profile to a subset of its alternatives without losing the gaps."""

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.constraints import Constraints
from bamlearn._core.graph import Graph
from bamlearn._core.tiers import Tiers
from bamlearn.bounds._lemmas import peak


def contested_first(graph: Graph | Tiers) -> Array:
    """Sort the alternatives by how often some voters put them high and others low."""
    height, depth = graph.levels()
    m = graph.n_alternatives
    high, low = (np.bincount(graph.alternative, x.astype(float) ** 3, m) for x in (height, depth))
    span = peak(height, graph.alternative, m) + peak(depth, graph.alternative, m)
    return np.lexsort((-span, -high * low))


def restrict(c: Constraints, subset: Array) -> Constraints:
    """Keep only `subset`, renumbered from 0; a path through dropped ones becomes one row.

    Two more alternatives stand for "has every attribute" (number ``len(subset)``) and
    "has none" (the next), so that chains above and below the subset count too. The rows
    must be in each voter's order from the top down.
    """
    code = dict(zip(subset.tolist(), range(len(subset))))
    top, bottom = len(subset), len(subset) + 1
    rows, starts, kept = c.rows(), c.starts.tolist(), []
    for v in range(c.n_voters):
        below: dict[int, dict[int, int]] = {}
        own = rows[starts[v] : starts[v + 1]]
        for _, a, b, gap in reversed(own):
            ends = {code[b]: 0} if b in code else below.get(b, {bottom: 0})
            reach = below.setdefault(a, {})
            for end, length in ends.items():
                reach[end] = max(reach.get(end, 0), length + gap)
        losers = {b for _, _, b, gap in own if gap}
        for a, reach in below.items():
            if a in code or a not in losers:
                source = code.get(a, top)
                kept += [(v, source, b, gap) for b, gap in reach.items() if b != source]
    voter, winner, loser, gaps = np.array(kept, dtype=np.int64).reshape(-1, 4).T
    return Constraints(c.n_voters, len(subset) + 2, voter, winner, loser, gaps, np.ones(len(gaps)))
