"""The least weight of unexplained comparisons, with the number of attributes or cares given."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bamlearn._core.arrays import Array, net_wins
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.limits import check_model_size
from bamlearn._core.parallel import run_tasks
from bamlearn.model import Model
from bamlearn.solvers._outcome import Outcome, at_most, does_not_apply
from bamlearn.solvers.completion.given_has import with_better_cares
from bamlearn.solvers.engines.encoding import n_clauses
from bamlearn.solvers.engines.enumeration import enumerate_models, n_cells
from bamlearn.solvers.engines.sat import max_sat
from bamlearn.solvers.engines.type_programs import has_program
from bamlearn.solvers.fewest.local_search import near_miss
from bamlearn.solvers.fewest.search import PATIENCE
from bamlearn.solvers.violations.anneal import anneal

_QUICK_CELLS = 10**8
_SLOW_CELLS = 2 * 10**9
_TINY_CLAUSES = 5_000
_SMALL_CLAUSES = 40_000
_SMALL_ROWS = 1500


def _common_scale(c: Constraints, k: int, cares: Array | None) -> Model:
    """Return a first model at once: everybody ranks by the alternatives' net wins."""
    m = c.n_alternatives
    net = net_wins(m, c.winner, c.loser, c.weight * c.gap)
    level = np.argsort(np.argsort(net, kind="stable")) * (k + 1) // m
    everything = np.ones((c.n_voters, k), dtype=bool)
    return Model(level[:, None] > np.arange(k), everything if cares is None else cares)


def _from_near_miss(
    c: Constraints, start: Model, effort: int, stream: tuple[int, ...], budget: Budget
) -> Model:
    """Where little must be given up, the search for an exact model comes closest."""
    model = near_miss(c, start.n_attributes, effort, stream, budget) or start
    model = anneal(c, model, ("cares",), (effort + 1) // 2, stream, budget)
    return with_better_cares(c, model, budget)


def _searches(
    c: Constraints, best: Model, free: tuple[str, ...], level: int
) -> list[Callable[[Budget], Model]]:
    effort, k = 1 << min(level, 3), best.n_attributes
    tasks = [partial(anneal, c, best, free, effort, (5, k, level, i)) for i in range(3)]
    if "cares" in free:
        tasks.insert(1, partial(_from_near_miss, c, best, effort, (5, k, level, 3)))
    return list(tasks)


def _proof_method(
    c: Constraints, k: int, cares: Array | None, solver: str, level: int, budget: Budget
) -> str | None:
    """Name the exact method to try in this round, if one is in reach."""
    if solver != "auto":
        return None if solver == "local_search" else solver
    if n_cells(c, k, cares) <= (_SLOW_CELLS if level >= PATIENCE else _QUICK_CELLS):
        return "enumeration"
    size = n_clauses(c, k)
    if size <= _TINY_CLAUSES:
        return "ilp" if cares is not None and level % 2 else "sat"
    if level == 0:
        return None
    if cares is not None and (budget.unlimited or len(c) <= _SMALL_ROWS):
        return "ilp"
    return "sat" if budget.unlimited or size <= _SMALL_CLAUSES else None


def _prove(
    method: str, c: Constraints, k: int, cares: Array | None, level: int, budget: Budget
) -> Outcome:
    if method == "enumeration":
        return enumerate_models(c, k, cares, budget)
    if method == "sat":
        return max_sat(c, k, 2 << min(level, 20), budget, cares=cares)
    if method == "ilp" and cares is not None:
        return has_program(c, cares, True, 100 << min(level, 20), budget)
    raise does_not_apply(method, f"it cannot minimise the violations of {k} attributes")


def least_violations(
    c: Constraints,
    k: int,
    cares: Array | None,
    solver: str,
    budget: Budget,
    floor: float = 0.0,
    start: Model | None = None,
) -> Outcome:
    """Anneal for a good model, and prove it best where an exact method is in reach.

    `floor` is a weight known to be unavoidable. Where no proof is in reach, the search ends
    once it has stopped gaining.
    """
    check_model_size(c.n_voters + c.n_alternatives, k)
    best, used, idle = _common_scale(c, k, cares), "construction", 0
    if start is not None and start._cost(c) < best._cost(c):
        best = start._padded(k)
    cost = best._cost(c)
    floor = cost if k == 0 else floor
    for level in () if at_most(cost, floor) else budget.rounds():
        method, found = _proof_method(c, k, cares, solver, level, budget), []
        if solver == "local_search" or (solver == "auto" and (level > 0 or method is None)):
            free = ("has",) if cares is not None else ("cares", "has")
            models = run_tasks(_searches(c, best, free, level), budget)
            model = min(models, key=lambda model: model._cost(c))
            found += [
                ("local_search", with_better_cares(c, model, budget) if cares is None else model)
            ]
        if method is not None:
            outcome = _prove(method, c, k, cares, level, budget)
            floor = max(floor, outcome.floor)
            found += [(method, outcome.model)] if outcome.model else []
        idle += 1
        for name, model in found:
            if not at_most(cost, new := model._cost(c)):
                best, cost, used, idle = model, new, name, 0
        budget.say(f"{floor:g} <= violated weight <= {cost:g}")
        if at_most(cost, floor):
            used = method or used
            break
        if method is None and idle > PATIENCE:
            break
    return Outcome("optimal" if at_most(cost, floor) else "feasible", used, best, floor=floor)
