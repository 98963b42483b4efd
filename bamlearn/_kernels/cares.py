"""One voter's best cares by a pruned enumeration of the 2^k sets: Theorem 11 of the paper.

Weights come as rows of digits. A cost is the sum of the leading ones, which settles most
comparisons; the others are made exactly.
"""

from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.weights import DIGIT_BITS
from bamlearn._kernels.bits import count, helper

#: A set of attributes is a signed word, and the enumeration also needs one more than all.
MAX_BITS = 62


@helper
def _assess(rows: Any, v: int, chosen: int, undecided: int, limit: int) -> Any:
    """Return the weight violated, the part of it that is beyond help, how many more attributes
    the rest needs, and the attributes that would help the row with the fewest to spare.

    An attribute adds at most 1 to the margins along a path of rows, so their shortfalls add up.
    """
    starts, plus, minus, gap, weight, follows = rows
    violated, lost, needed, helpers, least_spare = 0, 0, 0, 0, MAX_BITS + 1
    path_short, path_plus, path_minus = 0, 0, 0
    for row in range(starts[v], starts[v + 1]):
        short = gap[row] - count(chosen & plus[row]) + count(chosen & minus[row])
        if path_short <= 0 or not follows[row]:
            path_short, path_plus, path_minus = 0, 0, 0
        path_short += short
        turned = path_plus & minus[row] | path_minus & plus[row]
        path_plus, path_minus = (path_plus | plus[row]) ^ turned, (path_minus | minus[row]) ^ turned
        if short > 0:
            violated += weight[row, 0]
            if count(undecided & plus[row]) < short:
                lost, path_short = lost + weight[row, 0], 0
                if lost > limit:
                    break
            else:
                spare = count(undecided & path_plus) - path_short
                needed = max(needed, path_short if spare >= 0 else MAX_BITS + 1)
                if spare < least_spare:
                    least_spare, helpers = (
                        spare,
                        undecided & (path_plus if spare >= 0 else plus[row]),
                    )
    return violated, lost, needed, helpers


@helper
def _exact_excess(rows: Any, v: int, chosen: int, undecided: int, best: int) -> Any:
    """Return a number with the sign of: the weight beyond help, less what `best` violates."""
    starts, plus, minus, gap, weight, _ = rows
    excess, remainder = 0, 0
    for place in range(weight.shape[1] - 1, -1, -1):
        remainder |= excess & (2**DIGIT_BITS - 1)
        excess >>= DIGIT_BITS
        for row in range(starts[v], starts[v + 1]):
            if count((chosen | undecided) & plus[row]) - count(chosen & minus[row]) < gap[row]:
                excess += weight[row, place]
            if best >= 0 and count(best & plus[row]) - count(best & minus[row]) < gap[row]:
                excess -= weight[row, place]
    return excess if excess else remainder


@helper
def _search(rows: Any, v: int, best: int, n_nodes: int, stack: Array) -> Any:
    """Improve on `best`, and tell whether the search ended."""
    starts, weight = rows[0], rows[4]
    # The lower digits add less than 1 a row, so costs that differ by more need no second look.
    doubt = starts[v + 1] - starts[v] if weight.shape[1] > 1 else 0
    cost, size = 0, MAX_BITS + 1
    if best >= 0:
        cost, size = _assess(rows, v, best, 0, 2**MAX_BITS)[0], count(best)
    stack[0, 0], stack[0, 1], depth = 0, 2**MAX_BITS - 1, 1
    while depth and n_nodes:
        depth, n_nodes = depth - 1, n_nodes - 1
        chosen, undecided = stack[depth, 0], stack[depth, 1]
        violated, lost, needed, helpers = _assess(rows, v, chosen, undecided, cost + doubt)
        excess = violated - cost
        if abs(excess) <= doubt and doubt:
            excess = _exact_excess(rows, v, chosen, 0, best)
        if excess < 0 or (excess == 0 and count(chosen) < size):
            best, cost, size = chosen, violated, count(chosen)
        excess = lost - cost
        if abs(excess) <= doubt and doubt:
            excess = _exact_excess(rows, v, chosen, undecided, best)
        if excess > 0 or not helpers or (excess == 0 and count(chosen) + needed >= size):
            continue
        bit = helpers & -helpers
        stack[depth, 1] = stack[depth + 1, 1] = undecided ^ bit
        stack[depth + 1, 0] = chosen | bit
        depth += 2
    return best, depth == 0


def best_cares(rows: Any, voters: Array, n_nodes: int, cares: Array, ended: Array) -> None:
    """Find each voter's smallest set among those that violate the least weight.

    `rows` holds starts, the bit masks of the attributes for and against each row, gaps, weights,
    and whether each row's winner is the loser of the row before. To allow no violation, start
    from cares of -1.
    """
    stack = np.empty((MAX_BITS + 2, 2), dtype=np.int64)
    for v in voters:
        cares[v], ended[v] = _search(rows, v, cares[v], n_nodes, stack)
