"""Upper bounds: descend on a relaxed model, round it, and repair what is left.

Work is counted in estimated nanoseconds, so that a restart is the same on every machine.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array, pack, unpack
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.graph import Graph
from bamlearn._kernels.run import runnable
from bamlearn.bounds._lemmas import peak
from bamlearn.model import Model
from bamlearn.solvers._outcome import Finding
from bamlearn.solvers.engines.type_programs import cares_program

_EFFORT = 1e8
_SLICE = 4e7
_DESCENT_STEPS = 2500
_CARES_STEP = 1.6
_REPAIR_STEPS = 2000
_TRIAL_STEPS = 400
_TUNING_WORK = 500_000
_EXACT_VOTERS = 2
_EXACT_FROM = 48


class _OutOfTime(Exception):
    pass


class _Search:
    """The working state of one restart."""

    def __init__(self, c: Constraints, rng: np.random.Generator, budget: Budget) -> None:
        self.c, self.rng, self.budget = c, rng, budget
        self.rows = (c.starts, c.winner.astype(np.uint32), c.loser.astype(np.uint32), c.gap)
        self.work = 0.0
        self.hardness = np.ones(c.n_voters)
        self._ready: set[Any] = set()

    @cached_property
    def _degree(self) -> Array:
        """The most rows that each voter has on one alternative."""
        graph = Graph.of(self.c)
        return peak(np.bincount(np.append(graph.upper, graph.lower)), graph.voter, self.c.n_voters)

    def _run(self, function: Callable[..., None], *arguments: Any) -> None:
        if function not in self._ready:
            runnable(function, self.rows, *arguments, budget=self.budget)
            self._ready.add(function)
        if self.budget.expired:
            raise _OutOfTime
        function(self.rows, *arguments)

    def affordable_steps(self, k: int, effort: int, length: float) -> int:
        """Return the length of a descent, cut short if it would exceed the effort."""
        return int(np.clip(effort * _EFFORT / self.step_cost(k), 200, length * _DESCENT_STEPS))

    def step_cost(self, k: int) -> float:
        """Estimate the work of one step of the descent."""
        return len(self.c) * (20 + 0.3 * k) + k * (self.c.n_alternatives + 0.5 * self.c.n_voters)

    def relax(self, k: int, n_steps: int, margin: float) -> Model:
        """Descend from a random point, and round."""
        from bamlearn._kernels.relaxed import Relaxed, descend

        c, rng, f32 = self.c, self.rng, np.float32
        has, cares = (rng.random((n, k), dtype=f32) for n in (c.n_alternatives, c.n_voters))
        state = Relaxed(
            has,
            cares,
            np.zeros_like(has),
            np.zeros_like(cares),
            np.zeros(len(c), dtype=f32),
            np.ones(c.n_voters, dtype=f32),
            (margin * c.gap).astype(f32),
            (_CARES_STEP / k / np.maximum(1, self._degree / 2)).astype(f32),
            np.zeros(1),
        )
        noise = rng.normal(0, rng.uniform(0.07, 0.13), 8191 + k).astype(f32)
        scratch = (np.zeros_like(has), np.zeros(c.n_voters, dtype=f32))
        stride = max(1, int(_SLICE / self.step_cost(k)))
        for first in range(0, n_steps, stride):
            self._run(descend, state, first, min(first + stride, n_steps), n_steps, noise, scratch)
        self.work += n_steps * self.step_cost(k)
        return Model(has > 0.5, cares > rng.random(cares.shape, dtype=f32))

    def _packed(self, model: Model) -> Any:
        from bamlearn._kernels.repair import N_HIGH_PLANES, Packed

        n, cares = self.c.n_voters, pack(model.cares, np.uint64)
        return Packed(
            has=pack(model.has, np.uint64),
            cares=cares,
            slack=np.zeros(len(self.c), dtype=np.int64),
            deficit=np.zeros(n, dtype=np.int64),
            counters=np.array([self.rng.integers(2**63), 0], dtype=np.uint64),
            weight=np.ones(n),
            fragility=np.full(n, 0.3),
            order=np.argsort(-self.hardness, kind="stable"),
            words=np.zeros((3, cares.shape[1]), dtype=np.uint64),
            planes=np.zeros(N_HIGH_PLANES, dtype=np.uint64),
            saved_cares=np.zeros_like(cares),
            saved=np.zeros(n, dtype=np.int64),
        )

    def tune(self, model: Model, length: float) -> tuple[Model, Array]:
        """Search for each voter's cares, then tune has; also return the voters still stuck."""
        from bamlearn._kernels.repair import repair_voters, tune_has

        c, k, state = self.c, model.n_attributes, self._packed(model)
        flip_cost = 25 + 5 * len(c) / c.n_voters * state.has.shape[1]
        n_steps = max(20, min(_REPAIR_STEPS, int(_SLICE / flip_cost)))
        stride = max(1, int(_SLICE / flip_cost / n_steps))
        for first in range(0, c.n_voters, stride):
            self._run(repair_voters, state, first, min(first + stride, c.n_voters), n_steps)
        stop = int(state.counters[1]) + length * (_TUNING_WORK + 200 * c.n_voters)
        while state.deficit.any() and state.counters[1] < stop:
            work = int(min(_SLICE / flip_cost, stop - state.counters[1])) + 1
            self._run(tune_has, state, k, min(n_steps, _TRIAL_STEPS), work)
        self.work += float(state.counters[1]) * flip_cost
        self.hardness = state.weight * (state.fragility + 0.01)
        return Model(unpack(state.has, k), unpack(state.cares, k)), np.flatnonzero(state.deficit)

    def repair(self, model: Model, length: float) -> Model | None:
        """Tune, and hand the last stuck voters to HiGHS where tabu search may miss their cares."""
        model, stuck = self.tune(model, length)
        if len(stuck) > (_EXACT_VOTERS if model.n_attributes >= _EXACT_FROM else 0):
            return None
        for v in stuck:
            self.work += _EFFORT
            own = self.c.of_voters(np.array([v]))
            found = cares_program(own, model.has, False, 50, self.budget, smallest=False).model
            if found is None:
                return None
            model.cares[v] = found.cares[0]
        return model

    def without_one(self, model: Model) -> Model:
        """Drop one of the attributes that the hard voters use least."""
        use = self.hardness @ model.cares * self.rng.uniform(1, 1.3, model.n_attributes)
        return model._columns(np.arange(model.n_attributes) != use.argmin())


@dataclass(frozen=True)
class Restart:
    """Look for a model with k attributes, and then for smaller ones down to `goal`.

    It tries until `effort` is spent. `length` scales one try, and `margin` is what the
    relaxed model aims for. With `start`, it only shrinks that model.
    """

    constraints: Constraints
    k: int
    goal: int
    effort: int
    stream: tuple[int, ...]
    length: float = 1.0
    margin: float = 1.0
    start: Model | None = None

    def __call__(self, budget: Budget) -> Finding:
        search = _Search(self.constraints, budget.rng(*self.stream), budget)
        allowed, best = self.effort * _EFFORT, self.start
        n_steps = search.affordable_steps(self.k, self.effort, self.length)
        try:
            while best is None and search.work < 0.7 * allowed:
                best = search.repair(search.relax(self.k, n_steps, self.margin), self.length)
            while best is not None and best.n_attributes > self.goal and search.work < 2 * allowed:
                smaller = search.repair(search.without_one(best), self.length)
                if smaller is None and (self.start is None or search.work > allowed):
                    break
                best = smaller or best
        except _OutOfTime:
            pass
        return Finding("local_search", best)


def near_miss(
    c: Constraints, k: int, effort: int, stream: tuple[int, ...], budget: Budget
) -> Model | None:
    """Return the end of one try with k attributes, whether or not it explains everything."""
    search = _Search(c, budget.rng(*stream), budget)
    try:
        return search.tune(search.relax(k, search.affordable_steps(k, effort, 1), 1.0), 1)[0]
    except _OutOfTime:
        return None
