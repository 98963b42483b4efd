"""The linear and integer programs of one voter.

By Farkas' lemma, no cares explains a voter's comparisons, even in fractions, exactly if some
multipliers y >= 0 of them have

    sum over c of n[c] * max(0, y @ s[:, c]) < y @ gap.

Whole multipliers thus give an inequality that every n must meet: a Benders cut. If the left side is
0 for all n, no conditions at all explain the comparisons that y weighs.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from bamlearn._core.arrays import Array
from bamlearn._exact.engines.exact_program import minimise_exactly
from bamlearn._exact.engines.highs import minimise
from bamlearn._exact.named.problem import NamedProblem, Selection, StepAbandoned

#: A voter with more comparisons has a linear program that takes seconds.
MAX_ROWS = 5000
_TOLERANCE = 1e-7
#: The least multiplier is tried as each of these whole numbers.
_SCALES = (1, 2, 3, 4, 6, 12, 60)
#: The most copies of one condition that one voter may add.
_MAX_COPIES = 1000
_NODES = 200
_INFEASIBLE = 2


def _solved(problem: NamedProblem, cost: Array, matrix: Any) -> Array | None:
    """Minimise over x >= 0, where the last row of `matrix` is at most -1 and the others 0."""
    if problem.budget.expired:
        raise StepAbandoned
    limits = np.append(np.zeros(matrix.shape[0] - 1), -1)
    result = linprog(cost, matrix, limits, options={"time_limit": problem.budget.remaining})
    if result.status not in (0, _INFEASIBLE):
        raise StepAbandoned
    solution: Array | None = result.x
    return solution


def cut(problem: NamedProblem, rows: Array, copies: Array) -> tuple[Array, int] | None:
    """Return a cut that these `copies` break, if one can be found from a voter's rows."""
    if not 0 < len(rows) <= MAX_ROWS:
        return None
    signs, gap = problem.signs(rows).astype(np.int64), problem.c.gap[rows]
    # The variables are y and each candidate's coefficient. The least sum makes a sparse cut.
    blocks = [[signs.T, -sparse.eye_array(len(copies))], [-gap[None], copies[None]]]
    cost = np.append(np.zeros(len(rows)), np.ones(len(copies)))
    solution = _solved(problem, cost, sparse.block_array(blocks))
    if solution is None:
        return None
    y = solution[: len(rows)]
    for scale in _SCALES:
        whole = np.rint(scale * y / y[y > _TOLERANCE * y.max()].min()).clip(0).astype(np.int64)
        coefficients, needed = np.maximum(whole @ signs, 0), int(whole @ gap)
        if coefficients @ copies < needed:
            return coefficients, needed
    return None


def conflict(problem: NamedProblem, rows: Array) -> Array | None:
    """Return some of a voter's rows that no conditions explain together, if there are any."""
    if not len(rows):
        return None
    matrix = sparse.csr_array(np.vstack([problem.signs(rows).T, -problem.c.gap[rows]]))
    y = _solved(problem, np.ones(len(rows)), matrix)
    return None if y is None else rows[y > _TOLERANCE * y.max()]


def least_loss(problem: NamedProblem, voter: int) -> Iterator[tuple[int, Array]]:
    """Narrow down the least weight of a voter that any conditions must leave unexplained.

    Yield a lower bound and rows that can all be explained, until the two agree. The bound is the
    lightest set of rows that meets every conflict found so far: an implicit hitting set.
    """
    rows, weight = problem.rows_of(voter), problem.c.weight
    conflicts: list[Array] = []
    floor, kept = 0, rows
    while True:
        n_known = len(conflicts)
        while (found := conflict(problem, kept)) is not None:
            conflicts.append(np.isin(rows, found))
            kept = kept[kept != found[weight[found].argmin()]]
        if len(conflicts) == n_known:
            yield floor, kept
            return
        matrix, once = sparse.csr_array(np.array(conflicts, dtype=float)), np.ones(len(conflicts))
        n_nodes = _NODES * len(conflicts)
        hitting = minimise_exactly(weight[rows], matrix, once, 1, problem.budget, n_nodes)
        if hitting.values is None:
            raise StepAbandoned
        floor = max(floor, hitting.floor)
        yield floor, kept
        kept = rows[hitting.values == 0]


def explaining(
    problem: NamedProblem, model: Selection, voter: int, rows: Array, may_add: bool
) -> tuple[Array, Array] | None:
    """Return the columns and the cares with which a voter explains rows, adding few attributes."""
    n = problem.n_candidates
    signs, copies = sparse.csr_array(problem.signs(rows)), np.bincount(model.columns, minlength=n)
    # The variables are how many old and how many new copies of each candidate the voter takes.
    upper = np.append(copies, np.full(n, _MAX_COPIES * may_add))
    matrix = sparse.hstack([signs, signs], format="csr").astype(np.int64)
    cost, gap = np.repeat([0, 1], n), problem.c.gap[rows]
    taken = minimise(cost, matrix, gap, upper, problem.budget, _NODES).values
    if taken is None:
        return None
    wanted = taken[:n] + taken[n:]
    columns = np.append(model.columns, np.repeat(np.arange(n), np.maximum(wanted - copies, 0)))
    cares = np.pad(model.cares, ((0, 0), (0, len(columns) - len(model))))
    earlier_copies = np.tril(columns[:, None] == columns, -1).sum(axis=1)
    cares[voter] = earlier_copies < wanted[columns]
    return columns, cares
