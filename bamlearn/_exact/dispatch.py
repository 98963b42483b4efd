"""The one way into the solvers: the paper's four problems, exactly or with violations."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.graph import Graph
from bamlearn._core.parallel import one_blas_thread
from bamlearn._core.solver_names import SPECIAL_SOLVERS
from bamlearn._core.tiers import Tiers
from bamlearn._exact.bounds.certificate import Certificate
from bamlearn._exact.bounds.lemmas import rank_bound
from bamlearn._exact.completion.given_cares import complete_has, pool_equal_cares
from bamlearn._exact.completion.given_has import complete_cares
from bamlearn._exact.fewest.generalise import generalise, is_worth_tuning
from bamlearn._exact.fewest.search import cycle_outcome, fewest_attributes
from bamlearn._exact.least_violations import least_violations
from bamlearn._exact.outcome import Outcome, does_not_apply
from bamlearn._exact.violations.conflict import minimal_conflict
from bamlearn._exact.violations.consistent import consistent_subset
from bamlearn.model import Model


@dataclass(frozen=True)
class Problem:
    """What to explain, and what is known of the model.

    `expand` writes out the comparisons, and `counts` is how many people each voter stands for.
    `tiers` say the same without any pair, if each voter states one weak order.
    """

    expand: Callable[..., Constraints]
    counts: Array
    k: int | None = None
    has: Array | None = None
    cares: Array | None = None
    tiers: Tiers | None = None

    @property
    def said(self) -> Tiers | Constraints:
        """The shortest form of the preferences."""
        return self.tiers or self.adjacent

    @cached_property
    def adjacent(self) -> Constraints:
        """The comparisons, without the pairs that follow within a ranking."""
        return self.expand(adjacent=True)

    @cached_property
    def pairs(self) -> Constraints:
        """Every comparison as given."""
        return self.expand()

    @cached_property
    def weighed(self) -> Constraints:
        """Every comparison, with whole weights whose sums are exact."""
        return self.expand(whole=True)

    def _margins(self, model: Model) -> tuple[Constraints, Array]:
        """Return the adjacent rows or, if one is violated, all of them; and their margins."""
        c = self.adjacent
        margins = model.margins(c.voter, c.winner, c.loser)
        if (margins < c.gap).any():
            c = self.weighed
            margins = model.margins(c.voter, c.winner, c.loser)
        return c, margins

    def violations(self, model: Model) -> Constraints:
        """Return the comparisons that a model leaves unexplained."""
        if self.tiers and not len(self.tiers.failing_voters(model._stacks)):
            return Constraints.empty(self.tiers.n_voters, self.tiers.n_alternatives)
        c, margins = self._margins(model)
        return c.take(margins < c.gap)

    def explained(self, model: Model) -> Constraints:
        """Return enough rows to imply every comparison that a model explains."""
        c, margins = self._margins(model)
        return c.take(np.where(c.gap > 0, margins > 0, margins == 0))


def _with_rank_bound(problem: Problem, outcome: Outcome) -> Outcome:
    """Attach the bound of Lemma 2 for the comparisons that the model explains."""
    if outcome.model is None:
        return outcome
    graph = Graph.of(problem.explained(outcome.model))
    return replace(outcome, certificate=rank_bound(graph, *graph.levels()))


def _exact_has(c: Constraints, cares: Array, solver: str, budget: Budget) -> Outcome:
    outcome = complete_has(*pool_equal_cares(c, cares), solver, budget)
    return replace(outcome, model=outcome.model and Model(outcome.model.has, cares))


def _solve_exactly(problem: Problem, solver: str, budget: Budget) -> Outcome:
    has, cares = problem.has, problem.cares
    if has is None and cares is None:
        return fewest_attributes(problem.said, problem.k, solver, budget)
    c = problem.adjacent
    if (graph := Graph.of(c)).looped.any():
        outcome = cycle_outcome(graph)
        # Under a known half, part of a cycle may already be impossible.
        (voter,) = {row[0] for row in outcome.certificate.rows}
        c = c.take(graph.looped & (c.voter == voter))
    elif has is not None:
        outcome = complete_cares(c, None, has, solver, budget)
    elif cares is not None:
        outcome = _exact_has(c, cares, solver, budget)
    if outcome.status == "infeasible" and outcome.certificate.kind != "conflict":
        k = (has if has is not None else cares).shape[1]  # type: ignore[union-attr]
        conflict = minimal_conflict(c, k, has, cares, outcome.solver, budget)
        return replace(outcome, certificate=conflict)
    if outcome.model is not None:
        outcome.model._checked(c)
    return _with_rank_bound(problem, outcome)


def _fit_has(problem: Problem, cares: Array, solver: str, budget: Budget) -> Outcome:
    if not Graph.of(problem.adjacent).looped.any():
        exact = _exact_has(problem.adjacent, cares, solver, budget.share(0.5))
        if exact.model is not None:
            return replace(exact, status="optimal")
    pooled, distinct = pool_equal_cares(problem.weighed, cares)
    outcome = least_violations(pooled, cares.shape[1], distinct, solver, budget)
    return replace(outcome, model=outcome.model and Model(outcome.model.has, cares))


def _fit_size(
    problem: Problem, k: int, solver: str, budget: Budget, floor: Fraction, start: Model | None
) -> Outcome:
    """Minimise the violations of k attributes, with equal voters solved once."""
    c = problem.weighed.merge_repeats()
    first, group = c.distinct_voters(weighted=True)
    c, alternatives = c.of_voters(first).compact()
    c = replace(c, weight=c.weight * np.bincount(group)[c.voter])
    start = start and Model(start.has[alternatives], start.cares[first])
    outcome = least_violations(c, k, None, solver, budget, floor, start)
    assert outcome.model is not None
    has = np.zeros((problem.adjacent.n_alternatives, k), dtype=bool)
    has[alternatives] = outcome.model.has
    model = Model(has, outcome.model.cares[group])._trimmed()
    return _with_rank_bound(problem, replace(outcome, model=model))


def _fit_freely(problem: Problem, solver: str, budget: Budget, start: Model | None) -> Outcome:
    kept, floor, proven, k = problem.said, Fraction(0), True, problem.k
    if isinstance(kept, Constraints) and Graph.of(kept).looped.any():
        kept, floor, proven = consistent_subset(problem.weighed, budget.share(0.3))
    outcome = fewest_attributes(kept, k, solver, budget if k is None else budget.share(0.5))
    if outcome.model is None:
        assert k is not None
        if outcome.status == "infeasible" and kept is problem.said:
            floor = problem.weighed.unit * int(problem.weighed.weight.min())
        return _fit_size(problem, k, solver, budget, floor, start)
    proven &= k is not None or outcome.status == "optimal"
    return replace(outcome, status="optimal" if proven else "feasible", floor=floor)


def _check_solver(problem: Problem, solver: str) -> None:
    if solver in SPECIAL_SOLVERS and (problem.has is not None or problem.cares is not None):
        raise does_not_apply(solver, "it learns both has and cares")


@one_blas_thread()
def solve_exactly(problem: Problem, solver: str, budget: Budget) -> Outcome:
    """Explain every comparison, or show that this is impossible.

    BLAS gets one thread: more gain nothing at these sizes, and would change the rounding.
    """
    _check_solver(problem, solver)
    return _solve_exactly(problem, solver, budget)


@one_blas_thread()
def solve_tolerantly(
    problem: Problem, solver: str, budget: Budget, start: Model | None = None
) -> Outcome:
    """Always return a model. It is "optimal" if all that was asked for is proven."""
    _check_solver(problem, solver)
    if problem.has is not None:
        outcome = complete_cares(
            problem.adjacent, lambda: problem.weighed, problem.has, solver, budget
        )
    elif problem.cares is not None:
        outcome = _fit_has(problem, problem.cares, solver, budget)
    else:
        return _fit_freely(problem, solver, budget, start)
    return _with_rank_bound(problem, outcome)


def tuned_for_prediction(problem: Problem, model: Model, budget: Budget) -> Model:
    """Choose among the models of this size that explain the same comparisons."""
    sizes = problem.said.sizes
    if not is_worth_tuning(int(sizes.sum()), model.n_attributes):
        stacks = model._stacks
        return Model._of(replace(stacks, cares=stacks.cares & (sizes > 0)[:, None]))
    kept = problem.explained(model := Model(model.has, model.cares))
    return generalise(kept, model, problem.counts, budget)._checked(kept)._trimmed()


def conflict_of(problem: Problem, certificate: Certificate, budget: Budget) -> Certificate:
    """Return comparisons that cannot all be explained, given the proof that there are some."""
    if certificate.kind in ("cycle", "conflict") or problem.k is None:
        return certificate
    c = problem.adjacent
    if certificate.rows:
        c = c.take(np.isin(c.voter, [row[0] for row in certificate.rows]))
    return minimal_conflict(c, problem.k, None, None, certificate.method, budget)
