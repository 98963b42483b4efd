"""Closing in on the fewest attributes of one part, a round at a time."""

from functools import partial

import numpy as np

from bamlearn._core.budget import Budget
from bamlearn._core.graph import Graph
from bamlearn._core.parallel import Task, run_tasks
from bamlearn.bounds._clique import clique_bound
from bamlearn.bounds._lemmas import rank_bound
from bamlearn.solvers._outcome import Finding, Prover, does_not_apply
from bamlearn.solvers.engines.encoding import n_clauses
from bamlearn.solvers.engines.enumeration import Enumeration
from bamlearn.solvers.engines.sat import MAX_CLAUSES, Sat
from bamlearn.solvers.fewest.construct import construct
from bamlearn.solvers.fewest.local_search import Restart
from bamlearn.solvers.fewest.pattern_program import PatternBound, PatternProgram, n_variables
from bamlearn.solvers.fewest.reduce import Part

_TINY_VARIABLES = 400
_TINY_CLAUSES = 15_000
_TINY_ROUNDS = 8
_SMALL_VARIABLES = 1500
_MAX_VARIABLES = 300_000
_SMALL_CLAUSES = 3_000_000
_MAX_EFFORT = 8
_LENGTHS = (1, 6, 1, 2.5)
_MARGINS = (1.0, 1.1, 1.0, 1.05)


class Race:
    """The best model and the best bound of a part, and the methods that improve them."""

    def __init__(self, part: Part, solver: str, number: int) -> None:
        c = self.constraints = part.constraints
        self.part, self.solver, self._number = part, solver, number
        graph = Graph.of(c)
        height, depth = graph.levels()
        self.model, self.method = construct(graph, height)._checked(c), "construction"
        self.certificate = rank_bound(graph, height, depth)
        self._rank_bound = self.certificate.bound
        if self.certificate.bound < self.upper:
            self.certificate = self.certificate._or_better(clique_bound(c))
        if solver == "ilp" and n_variables(c) > _MAX_VARIABLES:
            sizes = f"{c.n_voters} voters over {c.n_alternatives} alternatives"
            raise does_not_apply("ilp", f"the pattern program of {sizes} is too large")
        self._bound, self._program, self._sat = PatternBound(c), PatternProgram(c), Sat(c)
        self.n_rounds = self.n_fruitless = self._n_searches = 0

    @property
    def upper(self) -> int:
        """The size of the best model."""
        return self.model.n_attributes

    def _effort(self) -> int:
        """Double each round, up to a cap that is higher where one descent costs more."""
        return int(min(2**self._n_searches, max(_MAX_EFFORT, len(self.constraints) // 600)))

    def _width(self) -> int:
        """The number of restarts; it grows so that more workers can share a long run."""
        return 4 * 2 ** min(3, self.n_fruitless // 4)

    def _provers(self, goal: int, budget: Budget) -> list[tuple[Prover, int]]:
        """Return the exact methods of this round, each with its effort."""
        c, effort = self.constraints, self._effort() * self._width() // 4
        if self.solver in ("sat", "enumeration"):
            return [(self._sat if self.solver == "sat" else Enumeration(c), _MAX_EFFORT)]
        if self.solver == "local_search":
            return []
        provers: list[tuple[Prover, int]] = []
        if not self._bound.finished:
            provers.append((self._bound, 2 + 2 * effort))
        if self.n_rounds == 0:
            return provers
        small = n_variables(c) <= (_SMALL_VARIABLES if self.n_fruitless > 2 else _TINY_VARIABLES)
        if self.solver == "ilp" or (small and not self._program.finished):
            return [*provers, (self._program, effort)]
        # Clause learning pays while the optimum is near the bound that propagation gives.
        promising = goal <= max(14, 1.5 * self._rank_bound)
        fits = n_clauses(c, goal) <= (MAX_CLAUSES if budget.unlimited else _SMALL_CLAUSES)
        if fits and promising:
            provers.append((self._sat, 3 * effort))
        elif fits and budget.unlimited:
            provers.append((self._sat, effort))
        return provers

    def _searches(self, goal: int) -> bool:
        if self.solver != "auto":
            return self.solver == "local_search"
        c = self.constraints
        tiny = n_variables(c) <= _TINY_VARIABLES or n_clauses(c, goal) <= _TINY_CLAUSES
        return self.n_rounds >= (_TINY_ROUNDS if tiny else 1)

    def _targets(self, goal: int, decide: bool) -> list[int]:
        """Spread over the gap while that gains ground, and then aim just under the best model."""
        if decide:
            return [goal] * self._width()
        gap, near = self.upper - 1 - goal, 2 * goal + 8
        if self._n_searches == 0:
            return [goal + round(share * min(gap, near)) for share in (0, 0.1, 0.3, 1)]
        if self.method == "construction" and gap > near:
            return [goal + round(step) for step in np.geomspace(near, gap, 5)[1:]]
        shares = (0.3, 0.6, 0.8, 1) if self.n_fruitless == 0 else (1, 1, 1, 0.85)
        return [goal + round(share * gap) for share in shares] * (self._width() // 4)

    def _restarts(self, goal: int, decide: bool) -> list[Task[Finding]]:
        c, effort, turn = self.constraints, self._effort(), self._n_searches
        restarts: list[Task[Finding]] = []
        for i, k in enumerate(self._targets(goal, decide)):
            style = (i + turn) % len(_LENGTHS)
            length = min(_LENGTHS[style], effort)
            stream = (0, self._number, turn, i)
            restarts.append(Restart(c, k, goal, effort, stream, length, _MARGINS[style]))
        if self.method == "local_search" and self.n_fruitless == 0:
            own = (1, self._number, turn)
            restarts.append(Restart(c, self.upper, goal, effort, own, 2, start=self.model))
        return restarts

    def _accept(self, finding: Finding) -> bool:
        before = self.upper
        self.certificate = self.certificate._or_better(finding.certificate)
        if (
            finding.model is not None
            and (model := finding.model._trimmed()).n_attributes < self.upper
        ):
            self.model, self.method = model._checked(self.constraints), finding.method
        if self.certificate.bound > self.upper:
            raise RuntimeError("a lower bound exceeds a checked model; please report it")
        return before != self.upper

    def run_round(self, goal: int, decide: bool, budget: Budget) -> None:
        """Work toward `goal` attributes: a proven lower bound, or with `decide`, a wish."""
        restarts = self._restarts(goal, decide) if self._searches(goal) else []
        provers = self._provers(goal, budget)
        steps: list[Task[Finding]] = [partial(p.step, goal, effort) for p, effort in provers]

        def enough(finding: Finding) -> bool:
            """Tell whether the round's other restarts have nothing left to add."""
            size = self.upper if finding.model is None else finding.model.n_attributes
            if decide and finding.certificate and finding.certificate.bound > goal:
                return True
            found = finding.method == "local_search" and size < self.upper
            return size <= goal or (found and self.n_fruitless > 0)

        gains = [self._accept(finding) for finding in run_tasks(restarts, budget, steps, enough)]
        self.n_rounds += 1
        if restarts:
            self._n_searches += 1
            self.n_fruitless = 0 if any(gains) else self.n_fruitless + 1
