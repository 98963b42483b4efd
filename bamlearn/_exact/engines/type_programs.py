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
from bamlearn._core.weights import as_integers
from bamlearn._exact.engines.exact_program import minimise_exactly
from bamlearn._exact.outcome import Outcome
from bamlearn.model import Model

#: The nodes that a program gets in the first round. Most small ones end at the root.
FIRST_NODES = 100


def _solve_counts(
    c: Constraints,
    margins: Any,
    sizes: Array,
    smallest: bool,
    soft: bool,
    n_nodes: int,
    budget: Budget,
) -> tuple[str, Array | None, int]:
    """Minimise the violated weight and then, if `smallest`, the sum of the counts.

    Return the status, the counts and a floor under the weight.
    """
    matrix, upper, cost = margins, sizes, np.full(len(sizes), int(smallest), dtype=object)
    # A unit of weight must cost more than all the attributes together.
    price = 1 + int(sizes.sum()) * smallest
    if soft:
        # A row's indicator makes up for the lowest margin that the counts allow.
        shortfall = np.maximum(c.gap - margins.minimum(0) @ sizes, 0)
        matrix = sparse.hstack([margins, sparse.diags_array(shortfall.astype(float))], "csr")
        upper = np.concatenate([sizes, np.ones(len(c))])
        cost = np.concatenate([cost, as_integers(c.weight) * price])
    answer = minimise_exactly(cost, matrix, c.gap.astype(float), upper, budget, n_nodes)
    if answer.values is None:
        return "infeasible" if answer.proven and not soft else "unknown", None, 0
    status = "optimal" if answer.proven else "feasible"
    return status, answer.values[: len(sizes)], answer.floor // price


def cares_program(
    c: Constraints, has: Array, soft: bool, n_nodes: int, budget: Budget, smallest: bool = True
) -> Outcome:
    """Find the cares of the one voter of `c`."""
    local, alternatives = c.compact()
    types, group, sizes = column_types(has[alternatives])
    margins = sparse.csr_array(types[local.winner].astype(np.int64) - types[local.loser])
    status, counts, floor = _solve_counts(c, margins, sizes, smallest, soft, n_nodes, budget)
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
    status, counts, floor = _solve_counts(c, margins, upper, False, soft, n_nodes, budget)
    if counts is None:
        return Outcome(status, "ilp", floor=floor)
    has = take_from_types(counts.reshape(c.n_alternatives, -1), group)
    return Outcome(status, "ilp", Model(has, cares), floor=floor)
