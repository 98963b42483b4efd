"""Integer programs that count attributes by type, when has or cares is known.

With has known, a type is the set of a voter's alternatives that have the attribute
(Theorem 10 of the paper). With cares known, it is the set of voters who care (Theorem 7).
"""

from typing import Any

import numpy as np
from scipy import sparse

from bamlearn._core.arrays import Array, column_types, take_from_types
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn.model import Model
from bamlearn.solvers._outcome import Outcome
from bamlearn.solvers.engines.highs import minimise


def _solve_counts(
    c: Constraints,
    margins: Any,
    sizes: Array,
    cost: Array,
    soft: bool,
    n_nodes: int,
    budget: Budget,
) -> tuple[str, Array | None, float]:
    """Minimise the violated weight, and then `cost`. Return the status, counts and floor."""
    fallback, floor = None, 0.0
    matrix, at_least, upper = margins, c.gap.astype(float), sizes
    if soft:
        # A row's indicator makes up for the lowest margin that the counts allow.
        shortfall = c.gap - margins.minimum(0) @ sizes
        matrix = sparse.hstack([margins, sparse.diags_array(shortfall.astype(float))], "csr")
        upper, unit = np.concatenate([sizes, np.ones(len(c))]), c.weight.min()
        violation = np.concatenate([np.zeros(len(sizes)), c.weight / unit])
        least = minimise(violation, matrix, at_least, upper, budget, n_nodes)
        floor = least.bound * unit if least.bound < np.inf else 0.0
        if least.values is None:
            return "unknown", None, floor
        fallback = least.values[: len(sizes)]
        if not least.proven or not cost.any():
            return "optimal" if least.proven else "feasible", fallback, floor
        matrix = sparse.vstack([matrix, sparse.csr_array(-violation[None])], "csr")
        at_least = np.append(at_least, -least.bound * (1 + 1e-10))
        cost = np.pad(cost, (0, len(c)))
    answer = minimise(cost, matrix, at_least, upper, budget, n_nodes)
    if answer.values is not None:
        return "optimal" if answer.proven else "feasible", answer.values[: len(sizes)], floor
    return "feasible" if soft else "infeasible" if answer.proven else "unknown", fallback, floor


def cares_program(
    c: Constraints, has: Array, soft: bool, n_nodes: int, budget: Budget, smallest: bool = True
) -> Outcome:
    """Find the cares of the one voter of `c`."""
    local, alternatives = c.compact()
    types, group, sizes = column_types(has[alternatives])
    margins = sparse.csr_array(types[local.winner].astype(np.int64) - types[local.loser])
    cost = np.full(len(sizes), float(smallest))
    status, counts, floor = _solve_counts(c, margins, sizes, cost, soft, n_nodes, budget)
    model = None if counts is None else Model(has, take_from_types(counts[None], group))
    return Outcome(status, "ilp", model, floor=floor)


def has_program(c: Constraints, cares: Array, soft: bool, n_nodes: int, budget: Budget) -> Outcome:
    """Find has, as how many attributes of each type each alternative has."""
    types, group, sizes = column_types(cares)
    row, kind = np.nonzero(types[c.voter])
    columns = np.concatenate([c.winner[row], c.loser[row]]) * len(sizes) + np.tile(kind, 2)
    entries = (np.repeat([1, -1], len(row)), (np.tile(row, 2), columns))
    margins = sparse.csr_array(entries, (len(c), c.n_alternatives * len(sizes)))
    upper = np.tile(sizes, c.n_alternatives)
    status, counts, floor = _solve_counts(c, margins, upper, 0.0 * upper, soft, n_nodes, budget)
    if counts is None:
        return Outcome(status, "ilp", floor=floor)
    has = take_from_types(counts.reshape(c.n_alternatives, -1), group)
    return Outcome(status, "ilp", Model(has, cares), floor=floor)
