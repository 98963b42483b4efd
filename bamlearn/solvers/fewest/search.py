"""The dispatcher for an exact model with the fewest attributes, or with at most k."""

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.graph import Graph
from bamlearn._core.solver_names import SPECIAL_SOLVERS
from bamlearn.bounds._certificate import Certificate
from bamlearn.bounds._lemmas import rank_bound
from bamlearn.model import Model
from bamlearn.solvers._outcome import Outcome, does_not_apply, solver_word
from bamlearn.solvers.fewest.race import Race
from bamlearn.solvers.fewest.reduce import reduce_profile, transitive_reduction
from bamlearn.solvers.fewest.two_sat import two_attribute_model
from bamlearn.solvers.fewest.two_voters import two_voter_model
from bamlearn.solvers.fewest.uniform import uniform_model

#: Local search proves nothing, so on its own it gives up after this many idle rounds.
PATIENCE = 4


def cycle_outcome(graph: Graph) -> Outcome:
    """Report that a voter contradicts themselves."""
    rows = graph.constraints.take(np.array(graph.short_cycle())).rows()
    cycle = Certificate("cycle", 0, "cycle_check", tuple(row[:3] for row in rows), minimal=True)
    return Outcome("infeasible", "cycle_check", None, cycle)


def _conclude(model: Model | None, certificate: Certificate, k: int | None, method: str) -> Outcome:
    if k is not None and certificate.bound > k:
        return Outcome("infeasible", certificate.method, None, certificate)
    if model is None or (k is not None and model.n_attributes > k):
        return Outcome("unknown", method, None, certificate)
    status = "optimal" if model.n_attributes == certificate.bound else "feasible"
    return Outcome(status, method, model, certificate)


def _why_not(solver: str, graph: Graph, k: int | None) -> str | None:
    """Say why one of the paper's special cases does not apply, if it does not."""
    sizes = graph.constraints.sizes
    sizes = sizes[sizes > 0]
    if not graph.is_linear:
        return "it is for linear orders, and these preferences have ties or are partial orders"
    if solver == "two_voters" and len(sizes) > 2:
        return f"it is for two voters, and there are {len(sizes)}"
    if solver == "uniform" and (sizes != (sizes[0] if k is None else k)).any():
        return "it needs every order to have length n_attributes + 1"
    if solver == "two_sat" and (sizes.max() if k is None else k) > 2:
        return "it is for at most two attributes"
    return None


def _special_case(
    solver: str, graph: Graph, height: Array, bound: Certificate, k: int | None
) -> tuple[Model | None, Certificate]:
    c = graph.constraints
    if solver == "two_voters":
        return two_voter_model(graph, height), bound
    if solver == "uniform" or bound.bound == 1:
        return uniform_model(graph, height, int(c.sizes.max())), bound
    model = None if bound.bound > 2 or k == 1 else two_attribute_model(c)
    return model, bound if model or k == 1 else bound._or_better(solver_word(3, "two_sat"))


def _by_special_case(
    solver: str, graph: Graph, height: Array, bound: Certificate, k: int | None
) -> Outcome:
    """Settle the question in linear time if the paper shows how; otherwise return "unknown"."""
    for name in SPECIAL_SOLVERS if solver == "auto" else (solver,):
        reason = _why_not(name, graph, k)
        if reason is None:
            model, bound = _special_case(name, graph, height, bound, k)
            if model is not None and (k is None or model.n_attributes <= k):
                return _conclude(model._checked(graph.constraints), bound, k, name)
            if k is not None and bound.bound > k:
                return Outcome("infeasible", name, None, bound)
            reason = f"these preferences need at least {bound.bound} attributes"
        if solver != "auto":
            raise does_not_apply(name, reason)
    return Outcome("unknown", solver, None, bound)


def _search(
    graph: Graph, bound: Certificate, k: int | None, solver: str, budget: Budget
) -> Outcome:
    reduction = reduce_profile(graph.constraints, budget)
    races = [Race(part, solver, number) for number, part in enumerate(reduction.parts)]

    def standing() -> tuple[int, list[Race]]:
        """Return the size to aim for, and the races that have not reached it."""
        lower = max(bound.bound, *(race.certificate.bound for race in races))
        widest = max(races, key=lambda race: race.upper)
        budget.record(lower, widest.upper, widest.method)
        goal = lower if k is None else k
        return goal, [race for race in races if race.upper > goal >= lower]

    behind = standing()[1]
    for _ in budget.rounds() if behind else ():
        for race in behind:
            goal, behind = standing()
            if race in behind and not budget.expired:
                race.run_round(goal, k is not None, budget)
        behind = standing()[1]
        if not behind or (solver == "local_search" and behind[0].n_fruitless >= PATIENCE):
            break
    for race in races:
        bound = bound._or_better(race.part.lift(race.certificate))
    widest = max(races, key=lambda race: race.upper)
    model = reduction.assemble([race.model for race in races])._checked(graph.constraints)
    return _conclude(model, bound, k, widest.method if solver == "auto" else solver)


def fewest_attributes(c: Constraints, k: int | None, solver: str, budget: Budget) -> Outcome:
    """Explain all of `c` with at most k attributes, or with as few as possible if k is None."""
    if not c.gap.any():
        empty = Model(np.zeros((c.n_alternatives, 0), bool), np.zeros((c.n_voters, 0), bool))
        return Outcome("optimal", "construction", empty)
    graph = Graph.of(c)
    if graph.looped.any():
        return cycle_outcome(graph)
    if not graph.is_linear:
        graph = Graph.of(transitive_reduction(graph))
    height, depth = graph.levels()
    bound = rank_bound(graph, height, depth)
    if solver == "auto" or solver in SPECIAL_SOLVERS:
        outcome = _by_special_case(solver, graph, height, bound, k)
        bound = outcome.certificate
        if outcome.model is not None:
            budget.record(bound.bound, outcome.model.n_attributes, outcome.solver)
        if outcome.status != "unknown":
            return outcome
    if k is not None and bound.bound > k:
        return _conclude(None, bound, k, solver)
    return _search(graph, bound, k, solver, budget)
