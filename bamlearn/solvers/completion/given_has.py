"""Completing a model whose has is known. Voters are independent, so they go in batches."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bamlearn._core.arrays import Array, bit_rows, pack
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.parallel import run_tasks
from bamlearn._kernels.cares import best_cares
from bamlearn._kernels.run import runnable
from bamlearn.model import Model
from bamlearn.solvers._outcome import Outcome, does_not_apply
from bamlearn.solvers.engines.sat import max_sat
from bamlearn.solvers.engines.type_programs import cares_program
from bamlearn.solvers.fewest.search import PATIENCE
from bamlearn.solvers.violations.anneal import anneal, voter_costs
from bamlearn.solvers.violations.conflict import minimal_conflict

_MAX_BITS = 62
_FIRST_WORK = 400_000  # rows looked at for one voter, in the first round
_MAX_WORK = 2 * 10**8
_BATCH_WORK = 2 * 10**8
_TINY_WORK = 30_000
_MAX_PROGRAM_ROWS = 2000


@dataclass
class _Answers:
    """Each voter's best cares and their cost, a floor under it, and whether all is proven."""

    cares: Array
    cost: Array
    floor: Array
    settled: Array

    @classmethod
    def none(cls, n: int, k: int) -> "_Answers":
        return cls(np.zeros((n, k), bool), np.full(n, np.inf), np.zeros(n), np.zeros(n, bool))

    def take(self, voters: Array) -> "_Answers":
        return _Answers(*(column[voters] for column in vars(self).values()))

    def improve(self, voters: Array, new: "_Answers") -> bool:
        """Keep what is better, and tell whether any cost fell."""
        old = self.take(voters)
        cheaper = new.cost < old.cost * (1 - 1e-9)
        smaller = new.cares.sum(axis=1) < old.cares.sum(axis=1)
        better = cheaper | (smaller & (new.cost <= old.cost * (1 + 1e-9)))
        self.cares[voters[better]], self.cost[voters[better]] = new.cares[better], new.cost[better]
        self.floor[voters] = np.maximum(old.floor, new.floor)
        self.settled[voters] |= new.settled
        return bool(cheaper.any())


@dataclass(frozen=True)
class _Batch:
    """Some voters, what is known of them, and the ways to learn more."""

    c: Constraints
    has: Array
    known: _Answers
    soft: bool
    level: int

    def enumeration(self, budget: Budget) -> _Answers:
        c, k = self.c, self.has.shape[1]
        masks = pack(self.has, np.uint64).view(np.int64)[:, 0]
        winner, loser = masks[c.winner], masks[c.loser]
        rows = (c.starts, winner & ~loser, loser & ~winner, c.gap, c.weight)
        found = np.isfinite(self.known.cost)
        cares = np.where(found, pack(self.known.cares, np.uint64).view(np.int64)[:, 0], -1)
        cost, ended = np.where(found, self.known.cost, 0.0), np.zeros(c.n_voters, dtype=bool)
        work = _enumeration_work(self.level)
        voters = np.arange(c.n_voters)
        tiny = len(c) * 2**k <= _TINY_WORK
        search = runnable(best_cares, rows, voters, 1, cares, cost, ended, budget=budget, tiny=tiny)
        for size in np.unique(c.sizes).tolist():
            if not budget.expired:
                search(rows, voters[c.sizes == size], max(200, work // size), cares, cost, ended)
        cost[cares < 0] = np.inf
        return _Answers(bit_rows(np.maximum(cares, 0), k), cost, np.where(ended, cost, 0), ended)

    def local_search(self, budget: Budget) -> _Answers:
        start, n = Model(self.has, self.known.cares), self.c.n_voters
        model = anneal(self.c, start, ("cares",), 1 << min(self.level, 3), (3, self.level), budget)
        cost = voter_costs(self.c, model._violated(self.c))
        cost = cost if self.soft else np.where(cost > 0, np.inf, 0)
        return _Answers(model.cares, cost, np.zeros(n), np.zeros(n, dtype=bool))

    def ilp(self, budget: Budget) -> _Answers:
        nodes = 100 << min(2 * self.level, 20)
        return self._each(lambda c: cares_program(c, self.has, self.soft, nodes, budget))

    def sat(self, budget: Budget) -> _Answers:
        k, effort = self.has.shape[1], 4 << self.level
        return self._each(lambda c: max_sat(c, k, effort, budget, has=self.has, soft=self.soft))

    def _each(self, solve: Callable[[Constraints], Outcome]) -> _Answers:
        answers = _Answers.none(*self.known.cares.shape)
        for v in range(self.c.n_voters):
            outcome = solve(own := self.c.of_voters(np.array([v])))
            if outcome.model is not None:
                answers.cares[v], answers.cost[v] = outcome.model.cares[0], outcome.model._cost(own)
            answers.floor[v] = np.inf if outcome.status == "infeasible" else outcome.floor
            answers.settled[v] = outcome.status in ("optimal", "infeasible")
        return answers


def _enumeration_work(level: int) -> int:
    return min(_FIRST_WORK << 3 * level, _MAX_WORK)


def _methods(solver: str, k: int, soft: bool, level: int) -> list[str]:
    if solver != "auto":
        return [solver]
    if k > _MAX_BITS:
        return ["local_search", "ilp"] if soft else ["ilp"]
    if level == 0:
        return ["enumeration"]
    return [*(["local_search"] if soft else []), "enumeration", *(["ilp"] if level > 1 else [])]


def _run(method: str, batch: _Batch, answers: _Answers, voters: Array, budget: Budget) -> bool:
    """Apply one method to the given voters, in batches, and tell whether any cost fell."""
    per_batch = {"enumeration": _BATCH_WORK // _enumeration_work(batch.level), "local_search": 500}
    size = per_batch.get(method, 4)
    groups = [voters[i : i + size] for i in range(0, len(voters), size)]

    def task(group: Array) -> Callable[[Budget], _Answers]:
        return getattr(
            replace(batch, c=batch.c.of_voters(group), known=answers.take(group)), method
        )

    gained = False
    for i in range(0, len(groups), 64):
        if not budget.expired:
            results = run_tasks([task(group) for group in groups[i : i + 64]], budget)
            gains = [answers.improve(*pair) for pair in zip(groups[i : i + 64], results)]
            gained |= any(gains)
    return gained


def _solve_voters(
    c: Constraints, has: Array, solver: str, soft: bool, budget: Budget, stop_at_conflict: bool
) -> tuple[_Answers, str]:
    """Solve each distinct voter once, with more work each round for those not yet settled."""
    first, group = c.distinct_voters(weighted=soft)
    c, k = c.of_voters(first), has.shape[1]
    answers, used = _Answers.none(c.n_voters, k), "construction"
    empty_cost = voter_costs(c, c.gap > 0)
    answers.settled[:] = empty_cost == 0
    answers.cost[:] = empty_cost if soft else np.where(answers.settled, 0, np.inf)
    idle = 0
    for level in budget.rounds():
        gained = False
        for method in _methods(solver, k, soft, level):
            voters = np.flatnonzero(~answers.settled)
            if method == "ilp" and soft and solver == "auto" and not budget.unlimited:
                voters = voters[c.sizes[voters] <= _MAX_PROGRAM_ROWS]
            if len(voters):
                gained |= _run(
                    method, _Batch(c, has, answers, soft, level), answers, voters, budget
                )
                used = method
        budget.say(f"{int(answers.settled.sum()):,} of {c.n_voters:,} distinct voters settled")
        idle = 0 if gained else idle + 1
        out_of_reach = solver == "local_search" or (
            soft and not budget.unlimited and (c.sizes[~answers.settled] > _MAX_PROGRAM_ROWS).all()
        )
        stuck = solver == "enumeration" and _FIRST_WORK << 3 * level > _MAX_WORK
        if answers.settled.all() or stuck or (out_of_reach and idle >= PATIENCE):
            break
        if stop_at_conflict and np.isinf(answers.floor).any():
            break
    return answers.take(group), used


def with_better_cares(c: Constraints, model: Model, budget: Budget) -> Model:
    """Improve each voter who has a violation by a short enumeration under the model's has."""
    if model.n_attributes > _MAX_BITS:
        return model
    cost = voter_costs(c, model._violated(c))
    answers = _Answers(model.cares.copy(), cost, np.zeros_like(cost), cost == 0)
    batch = _Batch(c, model.has, answers, True, 0)
    _run("enumeration", batch, answers, np.flatnonzero(cost), budget)
    return Model(model.has, answers.cares)


def _between_kinds(c: Constraints, has: Array) -> Constraints:
    """Merge the rows that differ only by alternatives with equal attributes."""
    _, first, kind = np.unique(has, axis=0, return_index=True, return_inverse=True)
    same = first[kind.ravel()]
    return replace(c, winner=same[c.winner], loser=same[c.loser]).merge_repeats()


def complete_cares(
    adjacent: Constraints,
    pairs: Callable[[], Constraints] | None,
    has: Array,
    solver: str,
    budget: Budget,
) -> Outcome:
    """Give each voter a smallest set of cares that explains them.

    With `pairs`, which returns all comparisons, a voter who has no such set gets a smallest
    one among those that violate the least weight.
    """
    if solver == "enumeration" and has.shape[1] > _MAX_BITS:
        raise does_not_apply(solver, f"it is for at most {_MAX_BITS} attributes")
    if pairs is not None and solver == "local_search":
        answers, used = _Answers.none(adjacent.n_voters, has.shape[1]), solver
    else:
        exact = budget if pairs is None else budget.share(0.6)
        answers, used = _solve_voters(adjacent, has, solver, False, exact, pairs is None)
    left = np.flatnonzero(np.isinf(answers.cost))
    if len(left) and pairs is None:
        for v in np.flatnonzero(np.isinf(answers.floor))[:1]:
            own = adjacent.take(adjacent.voter == v)
            conflict = minimal_conflict(own, has.shape[1], has, None, used, budget)
            return Outcome("infeasible", used, None, conflict)
        return Outcome("unknown", used)
    if len(left) and pairs is not None:
        noisy = _between_kinds(pairs().of_voters(left), has)
        rest, used = _solve_voters(noisy, has, solver, True, budget, False)
        answers.floor[left], answers.settled[left] = 0, False
        answers.improve(left, rest)
    status = "optimal" if answers.settled.all() else "feasible"
    return Outcome(status, used, Model(has, answers.cares), floor=float(answers.floor.sum()))


def swappable(c: Constraints, model: Model, budget: Budget) -> tuple[Array, Array]:
    """Given each voter's best cares, tell which bits differ in some equally good cares.

    Return that for each voter and attribute, and whether it is proven.
    """
    c = _between_kinds(c, model.has)
    cost, size = voter_costs(c, model._violated(c)), model.cares.sum(axis=1)
    differs, proven = np.zeros_like(model.cares), np.zeros_like(model.cares)
    solver = "enumeration" if model.n_attributes <= _MAX_BITS else "ilp"
    for j in range(model.n_attributes):
        # Without the column, an attribute is forbidden; with its effect in the gaps, forced.
        has, forced = model.has.copy(), ~model.cares[:, j]
        effect = has[c.winner, j].astype(np.int64) - has[c.loser, j]
        flipped = replace(c, gap=c.gap - effect * forced[c.voter])
        has[:, j] = False
        for soft in (False, True):
            v = np.flatnonzero((cost > 0) == soft)
            if len(v) and not budget.expired:
                other, _ = _solve_voters(flipped.of_voters(v), has, solver, soft, budget, False)
                as_small = other.cares.sum(axis=1) + forced[v] <= size[v]
                differs[v, j] = as_small & (other.cost <= cost[v] * (1 + 1e-9))
                proven[v, j] = differs[v, j] | other.settled
    return differs, proven
