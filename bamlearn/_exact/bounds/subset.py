"""Restricting a profile to some voters and alternatives without losing the gaps."""

import numpy as np

from bamlearn._core.arrays import Array, run_starts
from bamlearn._core.constraints import Constraints
from bamlearn._core.graph import Graph
from bamlearn._core.tiers import Tiers
from bamlearn._exact.bounds.cones import Cone, RowCone, TierCone
from bamlearn._exact.bounds.lemmas import peak

#: The most rows of partial orders in one excerpt, which `restrict` walks in plain Python.
_MAX_ROWS = 30_000


def contested_first(graph: Graph | Tiers) -> Array:
    """Sort the alternatives by how often some voters put them high and others low."""
    height, depth = graph.levels()
    m = graph.n_alternatives
    high, low = (np.bincount(graph.alternative, x.astype(float) ** 3, m) for x in (height, depth))
    span = peak(height, graph.alternative, m) + peak(depth, graph.alternative, m)
    return np.lexsort((-span, -high * low))


def demanding_first(said: Graph | Tiers) -> Array:
    """Sort the voters by how widely they spread the alternatives."""
    height, n = said.levels()[0], said.n_voters
    mean = np.bincount(said.voter, height, n) / np.maximum(np.bincount(said.voter, minlength=n), 1)
    return np.argsort(-np.bincount(said.voter, np.abs(height - mean[said.voter]), n), kind="stable")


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


def _restrict_tiers(tiers: Tiers, subset: Array) -> TierCone:
    """Keep `subset` at its heights, with the top and the bottom as in `restrict`."""
    top, bottom = len(subset), len(subset) + 1
    code = np.full(tiers.n_alternatives, -1)
    code[subset] = np.arange(len(subset))
    column = code[tiers.alternative]
    first = tiers.tier_starts[:-1]
    lost = first[np.maximum.reduceat(column, first) < 0]
    column[lost[run_starts(tiers.voter)[lost]]] = top
    column[lost[tiers.height[lost] == 0]] = bottom
    kept = column >= 0
    shape = (tiers.n_voters, len(subset) + 2)
    return TierCone(shape, tiers.voter[kept], column[kept], tiers.height[kept])


def excerpt(said: Graph | Tiers, voters: Array, alternatives: Array) -> Cone:
    """Return the cone of these voters and alternatives, numbered in the order given."""
    if isinstance(said, Tiers):
        return _restrict_tiers(said.of_voters(voters), alternatives)
    c = said.constraints.of_voters(voters)
    return RowCone(restrict(c.take(np.arange(min(len(c), _MAX_ROWS))), alternatives))
