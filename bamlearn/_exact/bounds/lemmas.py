"""The bound of Lemmas 1 and 2."""

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.graph import Graph
from bamlearn._core.tiers import Tiers
from bamlearn._exact.bounds.certificate import Certificate


def peak(values: Array, groups: Array, n_groups: int) -> Array:
    """Return the largest value of each group, or 0."""
    peaks = np.zeros(n_groups, dtype=np.int64)
    np.maximum.at(peaks, groups, values)
    return peaks


def rank_bound(graph: Graph | Tiers, height: Array, depth: Array) -> Certificate:
    """Bound by one alternative: it has as many attributes as its height, lacks its depth.

    With chains in place of ranks, this holds for any comparisons, not just linear orders.
    """
    if not height.any():
        return Certificate()
    m = graph.n_alternatives
    needs = peak(height, graph.alternative, m) + peak(depth, graph.alternative, m)
    a = int(needs.argmax())
    nodes = np.flatnonzero(graph.alternative == a)
    high, low = nodes[height[nodes].argmax()], nodes[depth[nodes].argmax()]
    rows = (
        (int(graph.voter[high]), a, None, int(height[high]), 1),
        (int(graph.voter[low]), None, a, int(depth[low]), 1),
    )
    return Certificate("pattern", int(needs[a]), "rank_bound", tuple(r for r in rows if r[3]))
