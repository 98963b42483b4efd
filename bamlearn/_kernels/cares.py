"""One voter's best cares by a pruned enumeration of the 2^k sets: Theorem 11 of the paper."""

from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._kernels.bits import count, helper


@helper
def _assess(rows: Any, v: int, chosen: int, undecided: int, limit: float) -> Any:
    """Return the weight violated, the part of it that is beyond help, how many more attributes
    the rest needs, and the attributes that would help the row with the fewest to spare.
    """
    starts, plus, minus, gap, weight = rows
    violated, lost, needed, helpers, least_spare = 0.0, 0.0, 0, 0, 64
    for row in range(starts[v], starts[v + 1]):
        short = gap[row] - count(chosen & plus[row]) + count(chosen & minus[row])
        if short > 0:
            violated += weight[row]
            spare = count(undecided & plus[row]) - short
            if spare < 0:
                lost += weight[row]
                if lost > limit:
                    break
            else:
                needed = max(needed, short)
                if spare < least_spare:
                    least_spare, helpers = spare, undecided & plus[row]
    return violated, lost, needed, helpers


@helper
def _search(rows: Any, v: int, best: int, cost: float, n_nodes: int, stack: Array) -> Any:
    """Improve on `best`, of that cost; -1 stands for none yet. Also tell if the search ended."""
    size = 64 if best < 0 else count(best)
    stack[0, 0], stack[0, 1], depth = 0, 2**62 - 1, 1
    while depth and n_nodes:
        depth, n_nodes = depth - 1, n_nodes - 1
        chosen, undecided = stack[depth, 0], stack[depth, 1]
        low, high = cost * (1 - 1e-9), cost * (1 + 1e-9)
        violated, lost, needed, helpers = _assess(rows, v, chosen, undecided, high)
        if violated < low or (violated <= high and count(chosen) < size):
            best, cost, size = chosen, violated, count(chosen)
        if lost > high or not helpers or (lost >= low and count(chosen) + needed >= size):
            continue
        bit = helpers & -helpers
        stack[depth, 1] = stack[depth + 1, 1] = undecided ^ bit
        stack[depth + 1, 0] = chosen | bit
        depth += 2
    return best, cost, depth == 0


def best_cares(
    rows: Any, voters: Array, n_nodes: int, cares: Array, cost: Array, ended: Array
) -> None:
    """Find each voter's smallest set among those that violate the least weight.

    `rows` holds starts, the bit masks of the attributes for and against each row, gaps and
    weights. To allow no violation, start from cares of -1 at a cost of 0.
    """
    stack = np.empty((64, 2), dtype=np.int64)
    for v in voters:
        cares[v], cost[v], ended[v] = _search(rows, v, cares[v], cost[v], n_nodes, stack)
