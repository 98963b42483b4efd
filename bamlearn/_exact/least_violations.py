"""The least weight of unexplained comparisons, with the number of attributes or cares given."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial

import numpy as np

from bamlearn._core.arrays import Array, net_wins
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.limits import check_model_size
from bamlearn._core.parallel import run_tasks
from bamlearn._core.weights import approximate, nearest_float
from bamlearn._exact.completion.given_has import with_better_cares
from bamlearn._exact.engines.encoding import n_clauses
from bamlearn._exact.engines.enumeration import enumerate_models, n_cells
from bamlearn._exact.engines.sat import max_sat
from bamlearn._exact.engines.type_programs import FIRST_NODES, has_program
from bamlearn._exact.fewest.local_search import near_miss
from bamlearn._exact.outcome import PATIENCE, Outcome, does_not_apply, doubled
from bamlearn._exact.violations.anneal import anneal, annealing_effort
from bamlearn.model import Model

#: Enumerations of about a second, tried at once, and of twenty, tried once annealing stalls.
_QUICK_CELLS = 10**8
_SLOW_CELLS = 2 * 10**9
#: MaxSAT settles a tiny formula sooner than the annealer compiles, and rarely one past small.
_TINY_CLAUSES = 5_000
_SMALL_CLAUSES = 40_000
#: With more rows, an integer program for has proves nothing within a usual limit.
_SMALL_ROWS = 1500
_FIRST_SAT_EFFORT = 2
#: The annealing runs of a round. The number is fixed, so that the workers change nothing.
_N_ANNEALERS = 3
#: Sets these searches' random numbers apart from those of the other solvers.
_STREAM = 5


def _common_scale(c: Constraints, k: int, cares: Array | None) -> Model:
    """Return a first model at once: everybody ranks by the alternatives' net wins."""
    m = c.n_alternatives
    net = net_wins(m, c.winner, c.loser, approximate(c.weight) * c.gap)
    level = np.argsort(np.argsort(net, kind="stable")) * (k + 1) // m
    everything = np.ones((c.n_voters, k), dtype=bool)
    return Model(level[:, None] > np.arange(k), everything if cares is None else cares)


def _from_near_miss(
    c: Constraints, start: Model, effort: int, stream: tuple[int, ...], budget: Budget
) -> Model:
    """Where little must be given up, the search for an exact model comes closest."""
    model = near_miss(c.unweighted(), start.n_attributes, effort, stream, budget) or start
    # With one side to move and not two, half the effort buys as many sweeps.
    model = anneal(c, model, ("cares",), (effort + 1) // 2, stream, budget)
    return with_better_cares(c, model, budget)


def _searches(
    c: Constraints, best: Model, free: tuple[str, ...], level: int
) -> list[Callable[[Budget], Model]]:
    effort, stream = annealing_effort(level), (_STREAM, best.n_attributes, level)
    tasks = [partial(anneal, c, best, free, effort, (*stream, i)) for i in range(_N_ANNEALERS)]
    if "cares" in free:
        tasks.insert(1, partial(_from_near_miss, c, best, effort, (*stream, _N_ANNEALERS)))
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
        # Each is quick where the other is slow, so they take turns.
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
        return max_sat(c, k, doubled(_FIRST_SAT_EFFORT, level), budget, cares=cares)
    if method == "ilp" and cares is not None:
        return has_program(c, cares, True, doubled(FIRST_NODES, level), budget)
    raise does_not_apply(method, f"it cannot minimise the violations of {k} attributes")


def least_violations(
    c: Constraints,
    k: int,
    cares: Array | None,
    solver: str,
    budget: Budget,
    unavoidable: int | Fraction = 0,
    start: Model | None = None,
) -> Outcome:
    """Anneal for a good model, and prove it best where an exact method is in reach.

    `unavoidable` is a weight that every model violates. Where no proof is in reach, the search
    ends once it has stopped gaining.
    """
    check_model_size(c.n_voters + c.n_alternatives, k)
    c = c.in_whole_units()

    def cost_of(model: Model) -> int:
        return c.weight_of(model._violated(c))

    best, used, idle = _common_scale(c, k, cares), "construction", 0
    if start is not None and cost_of(start) < cost_of(best):
        best = start._padded(k)
    cost = cost_of(best)
    floor: int | Fraction = cost if k == 0 else Fraction(unavoidable) // c.unit
    for level in () if cost <= floor else budget.rounds():
        method, found = _proof_method(c, k, cares, solver, level, budget), []
        if solver == "local_search" or (solver == "auto" and (level > 0 or method is None)):
            free = ("has",) if cares is not None else ("cares", "has")
            models = run_tasks(_searches(c, best, free, level), budget)
            model = min(models, key=cost_of)
            found += [
                ("local_search", with_better_cares(c, model, budget) if cares is None else model)
            ]
        if method is not None:
            outcome = _prove(method, c, k, cares, level, budget)
            floor = max(floor, outcome.floor)
            found += [(method, outcome.model)] if outcome.model else []
        idle += 1
        for name, model in found:
            if cost_of(model) < cost:
                best, cost, used, idle = model, cost_of(model), name, 0
        low, high = nearest_float(floor * c.unit), nearest_float(cost * c.unit)
        budget.say(f"{low:,.10g} <= violated weight <= {high:,.10g}")
        if cost <= floor:
            used = method or used
            break
        if method is None and idle > PATIENCE:
            break
    return Outcome("optimal" if cost <= floor else "feasible", used, best, floor=floor * c.unit)
