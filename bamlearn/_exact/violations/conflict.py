"""Shrinking comparisons that have no model to a minimal such set."""

from collections.abc import Callable

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._exact.bounds.certificate import Certificate
from bamlearn._exact.engines.encoding import n_clauses
from bamlearn._exact.engines.sat import Sat
from bamlearn._exact.engines.type_programs import cares_program, has_program

#: Tells whether rows are infeasible, or returns None if it could not decide.
Oracle = Callable[[Constraints], bool | None]

#: The largest formula that is built for one test; that takes about a third of a second.
_MAX_CLAUSES = 300_000
#: After so many undecided tests, the conflict is returned as it is.
_MAX_UNDECIDED = 3
#: What one test may spend, by SAT or by HiGHS.
_EFFORT, _NODES = 10, 20_000


def _shrink(c: Constraints, infeasible: Oracle, budget: Budget) -> tuple[Constraints, bool]:
    """Delete ever smaller blocks of rows for as long as the rest stays infeasible."""
    size, undecided = len(c), 0
    while size > 1:
        size, start = (min(size, len(c)) + 1) // 2, 0
        while start < len(c) and size < len(c):
            if budget.expired or (undecided >= _MAX_UNDECIDED and not budget.unlimited):
                return c, False
            rest = c.take(np.r_[:start, start + size : len(c)])
            verdict = infeasible(rest)
            undecided += verdict is None
            c, start = (rest, start) if verdict else (c, start + size)
    return c, undecided == 0


def _oracle(k: int, has: Array | None, cares: Array | None, budget: Budget) -> Oracle:
    def infeasible(c: Constraints) -> bool | None:
        voters = np.flatnonzero(c.sizes)
        c, alternatives = c.of_voters(voters).compact()
        known = None if cares is None else cares[voters]
        if has is not None:
            status = cares_program(c, has[alternatives], False, _NODES, budget, False).status
        elif n_clauses(c, k) <= _MAX_CLAUSES:
            found = Sat(c, known).step(k, _EFFORT, budget)
            status = "infeasible" if found.certificate else "optimal" if found.model else "unknown"
        else:
            status = (
                "unknown" if known is None else has_program(c, known, False, _NODES, budget).status
            )
        return None if status == "unknown" else status == "infeasible"

    return infeasible


def minimal_conflict(
    c: Constraints, k: int, has: Array | None, cares: Array | None, method: str, budget: Budget
) -> Certificate:
    """Shrink rows that are known to be infeasible; with `has`, they are one voter's."""
    if k == 0:
        c, minimal = c.take(np.flatnonzero(c.gap)[:1]), True
    else:
        c, minimal = _shrink(c, _oracle(k, has, cares, budget), budget)
    rows = tuple(row[:3] for row in c.rows())
    return Certificate("conflict", 0, method, rows, minimal=minimal)
