"""The dispatcher for an exact model with the fewest attributes, or with at most k."""

import numpy as np

from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.graph import Graph
from bamlearn._core.solver_names import SPECIAL_SOLVERS
from bamlearn._core.tiers import Tiers
from bamlearn._exact.bounds.certificate import Certificate
from bamlearn._exact.bounds.lemmas import rank_bound
from bamlearn._exact.fewest.method import checked
from bamlearn._exact.fewest.race import Race
from bamlearn._exact.fewest.reduce import as_tiers, reduce_profile, transitive_reduction
from bamlearn._exact.fewest.special_cases import two_attribute_model, two_voter_model, uniform_model
from bamlearn._exact.outcome import Outcome, does_not_apply, solver_word
from bamlearn.model import Model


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


def _why_not(solver: str, orders: Tiers, k: int | None) -> str | None:
    """Say why one of the paper's special cases does not apply to linear orders, if it does not."""
    sizes = orders.sizes[orders.sizes > 0]
    if solver == "two_voters" and len(sizes) > 2:
        return f"it is for two voters, and there are {len(sizes)}"
    if solver == "uniform" and (sizes != (sizes[0] if k is None else k)).any():
        return "it needs every order to have length n_attributes + 1"
    if solver == "two_sat" and (sizes.max() if k is None else k) > 2:
        return "it is for at most two attributes"
    return None


def _special_case(
    solver: str, orders: Tiers, bound: Certificate, k: int | None
) -> tuple[Model | None, Certificate]:
    if solver == "two_voters":
        return two_voter_model(orders, orders.height), bound
    if solver == "uniform" or bound.bound == 1:
        return uniform_model(orders), bound
    model = None if bound.bound > 2 or k == 1 else two_attribute_model(orders.constraints())
    return model, bound if model or k == 1 else bound._or_better(solver_word(3, "two_sat"))


def _by_special_case(solver: str, orders: Tiers, bound: Certificate, k: int | None) -> Outcome:
    """Settle the question in linear time if the paper shows how; otherwise return "unknown"."""
    for name in SPECIAL_SOLVERS if solver == "auto" else (solver,):
        reason = _why_not(name, orders, k)
        if reason is None:
            model, bound = _special_case(name, orders, bound, k)
            if model is not None and (k is None or model.n_attributes <= k):
                return _conclude(checked(model, orders), bound, k, name)
            if k is not None and bound.bound > k:
                return Outcome("infeasible", name, None, bound)
            reason = f"these preferences need at least {bound.bound} attributes"
        if solver != "auto":
            raise does_not_apply(name, reason)
    return Outcome("unknown", solver, None, bound)


def _search(
    said: Tiers | Graph, bound: Certificate, k: int | None, solver: str, budget: Budget
) -> Outcome:
    reduction = reduce_profile(said, budget)
    races = [Race(component.part, solver, budget) for component in reduction.components]

    def take_stock() -> tuple[int, list[Race]]:
        """Return the lower bound, and the races that have not reached the size to aim for."""
        lower = max(bound.bound, *(race.certificate.bound for race in races))
        widest = max(races, key=lambda race: race.upper)
        budget.record(lower, widest.upper, widest.method)
        goal = lower if k is None else k
        return lower, [race for race in races if race.upper > goal >= lower]

    behind = take_stock()[1]
    for _ in budget.rounds() if behind else ():
        for race in behind:
            lower, behind = take_stock()
            if race in behind and not budget.expired:
                race.run_round(lower, k, budget, take_stock)
        behind = take_stock()[1]
        if all(race.gives_up for race in behind):
            break
    for race, component in zip(races, reduction.components):
        bound = bound._or_better(component.lift(race.certificate))
    widest = max(races, key=lambda race: race.upper)
    model = checked(reduction.assemble([race.model for race in races]), said)
    return _conclude(model, bound, k, widest.method if solver == "auto" else solver)


def _solve_consistent(said: Tiers | Graph, k: int | None, solver: str, budget: Budget) -> Outcome:
    bound = rank_bound(said, *said.levels())
    if bound.bound == 0:
        none = np.zeros((said.n_alternatives, 0), bool), np.zeros((said.n_voters, 0), bool)
        return Outcome("optimal", "construction", Model(*none))
    if isinstance(said, Tiers) and said.is_linear and solver in ("auto", *SPECIAL_SOLVERS):
        outcome = _by_special_case(solver, said, bound, k)
        bound = outcome.certificate
        if outcome.model is not None:
            budget.record(bound.bound, outcome.model.n_attributes, outcome.solver)
        if outcome.status != "unknown":
            return outcome
    elif solver in SPECIAL_SOLVERS:
        reason = "it is for linear orders, and these preferences have ties or are partial orders"
        raise does_not_apply(solver, reason)
    if k is not None and bound.bound > k:
        return _conclude(None, bound, k, solver)
    return _search(said, bound, k, solver, budget)


def fewest_attributes(
    said: Tiers | Constraints, k: int | None, solver: str, budget: Budget
) -> Outcome:
    """Explain all that is said with at most k attributes, or with the fewest if k is None."""
    if isinstance(said, Tiers):
        return _solve_consistent(said, k, solver, budget)
    graph = Graph.of(said)
    if graph.looped.any():
        return cycle_outcome(graph)
    if not graph.is_linear:
        graph = Graph.of(transitive_reduction(graph))
    return _solve_consistent(as_tiers(graph), k, solver, budget)
