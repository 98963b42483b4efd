"""Integer programs with costs of any size, solved exactly by a solver that rounds.

HiGHS is given the leading digits of the costs, rounded down, so its bound holds for the true
costs. The next program keeps what a solution exceeds that bound by as a new variable, and
minimises the next digits. So it goes on until the bound meets the best solution.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._core.weights import as_integers
from bamlearn._exact.engines.highs import minimise

#: The largest cost that HiGHS sees. Times its tolerance of 1e-6, that is far below one unit.
MAX_COST = 10_000
#: What is taken off the bound of an unfinished search, before it is rounded up.
_BOUND_MARGIN = 0.05


class ExactAnswer(NamedTuple):
    """The best solution, a bound on the cost, and whether it is met or there is no solution."""

    values: Array | None
    floor: int
    proven: bool


def _step(cost: Array) -> int:
    """Return the unit in which to count the leading digits."""
    divisor = math.gcd(*cost) or 1
    return divisor if cost.max() <= MAX_COST * divisor else int(-(-cost.max() // MAX_COST))


def minimise_exactly(
    cost: Array,
    matrix: Any,
    at_least: Array,
    upper: Any,
    budget: Budget,
    n_nodes: int,
    roughly: bool = False,
) -> ExactAnswer:
    """Do as `minimise` does, for whole costs from 0 and finite `upper`.

    With `roughly`, stop after the leading digits.
    """
    n, cost = len(cost), as_integers(cost)
    upper = as_integers(np.full(n, upper))
    # Throughout, a solution costs floor + left @ x, if each new variable is as low as it can be.
    left, floor = cost, 0
    best: Array | None = None
    while True:
        step = _step(left)
        leading = (left // step).astype(np.int64)
        answer = minimise(leading, matrix, at_least, upper, budget, n_nodes, best)
        if answer.values is None:
            if best is None:
                return ExactAnswer(None, 0, answer.proven)
            return ExactAnswer(best[:n], floor, False)
        if best is None or left @ answer.values < left @ best:
            best = answer.values
        bound = math.ceil(answer.bound - _BOUND_MARGIN)
        floor += step * bound
        excess = cost @ best[:n] - floor
        if excess <= 0 or roughly or not answer.proven:
            return ExactAnswer(best[:n], floor, excess == 0)
        blocks = [[matrix, None], [sparse.csr_array(-leading[None]), sparse.eye_array(1)]]
        matrix, at_least = sparse.block_array(blocks, format="csr"), np.append(at_least, -bound)
        best = np.append(best, leading @ best - bound)
        left, upper = (
            np.array([*left % step, step], object),
            np.array([*upper, excess // step], object),
        )
        # A variable that alone would cost more than the best solution is fixed at 0.
        too_dear = left > excess
        left[too_dear], upper[too_dear] = 0, 0
