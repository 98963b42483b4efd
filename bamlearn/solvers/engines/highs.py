"""Integer programs through SciPy's HiGHS, without losing the deadline or Ctrl-C."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget

_INFEASIBLE = 2


class Answer(NamedTuple):
    """The best solution, rounded, and a proven bound on the cost (infinite if infeasible)."""

    values: Array | None
    bound: float
    proven: bool


def minimise(
    cost: Array, matrix: Any, at_least: Array, upper: Any, budget: Budget, n_nodes: int
) -> Answer:
    """Minimise ``cost @ x`` over integers ``0 <= x <= upper`` with ``matrix @ x >= at_least``.

    HiGHS cannot be interrupted, so it runs in a thread and always has a node limit.
    """
    options: dict[str, float] = {"mip_rel_gap": 0, "node_limit": min(n_nodes, 2**30)}
    if budget.remaining < math.inf:
        options["time_limit"] = max(0.01, 0.95 * budget.remaining)
    result = budget.wait(
        lambda: milp(
            cost,
            constraints=LinearConstraint(matrix, lb=at_least),
            integrality=np.ones(len(cost)),
            bounds=Bounds(0, upper),
            options=options,
        )
    )
    if result is not None and result.status == _INFEASIBLE:
        return Answer(None, math.inf, True)
    if result is None or result.x is None:
        return Answer(None, 0.0, False)
    values = np.rint(result.x).astype(np.int64)
    if (matrix @ values < at_least - 1e-6).any():
        return Answer(None, 0.0, False)
    if result.status == 0:
        return Answer(values, float(cost @ values), True)
    return Answer(values, max(0.0, result.mip_dual_bound - 1e-6), False)
