"""Upper bounds: descend on a relaxed model, round it, and repair what is left.

Work is counted in estimated nanoseconds, so that a restart is the same on every machine.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array, pack, unpack
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.graph import Graph
from bamlearn._core.parallel import Task
from bamlearn._exact.bounds.lemmas import peak
from bamlearn._exact.engines.type_programs import cares_program
from bamlearn._exact.fewest.method import EFFORT, Aim, Method, Part, RaceState
from bamlearn._exact.outcome import MethodResult
from bamlearn._kernels.run import runnable
from bamlearn.model import Model

#: The work of one call of a kernel, between two looks at the budget.
_SLICE = 4e7

#: A descent of length 1 has this many steps, and none is of use with fewer than the second.
_DESCENT_STEPS = 2500
_MIN_STEPS = 200
#: A descent from a given model begins at this progress, where the noise changes few bits.
_WARM_PROGRESS = 0.55
#: The step of a voter's cares, over the number of attributes; a longer one oscillates.
_CARES_STEP = 1.6
#: Each descent draws the strength of its noise from this range, as inputs differ in what suits.
_NOISE_RANGE = (0.07, 0.13)
#: The noise is read at random offsets from a table of this length, which stays in the cache.
_NOISE_TABLE = 8191

#: The flips of a voter's cares in the first repair (fewer if they would overrun a slice), and in
#: the trial of a flip of has.
_REPAIR_STEPS = 2000
_FEWEST_REPAIR_STEPS = 20
_TRIAL_STEPS = 400
#: The flips that tuning of length 1 may take in all, and further for each voter.
_TUNING_FLIPS = 500_000
_TUNING_FLIPS_A_VOTER = 200

#: From this many attributes on, tabu search may miss cares that exist, so HiGHS gets the last
#: few stuck voters, and this many nodes for each.
_EXACT_FROM = 48
_EXACT_VOTERS = 2
_EXACT_NODES = 50

#: No try starts after this share of a restart's effort, since it would overrun the rest. A
#: success is worth more, and is shrunk until this multiple of the effort is spent.
_LAST_TRY = 0.7
_SHRINKING = 2
#: An attribute's use is overstated by up to this factor, so that tries drop different ones.
_USE_NOISE = 1.3

#: The length of a try, and the margin that its relaxed model aims for. Short tries suit easy
#: sizes; long ones with a wider margin round better on hard ones.
_STYLES = ((1, 1.0), (6, 1.1), (1, 1.0), (2.5, 1.05))
#: The length of a try that only shrinks the best model.
_SHRINK_LENGTH = 2
#: A restart's effort, beyond which more restarts do better than longer ones. On a large input
#: it is a unit for this many rows instead, which pays for a descent of full length.
_MAX_EFFORT = 8
_ROWS_AN_EFFORT = 600
#: The largest size of a round, as a multiple of the smallest. Most optima lie within it.
_SPREAD = 4
#: Flips move one attribute at a time, and gain nothing on stacks beyond this goal.
_MAX_GOAL = 128
#: A step of the descent cannot be interrupted, so it may take this many nanoseconds at most.
_MAX_STEP_WORK = 1e8


def _step_work(n_rows: int, n_voters: int, n_alternatives: int, k: int) -> float:
    """Estimate the nanoseconds of one step of the descent."""
    return n_rows * (20 + 0.3 * k) + k * (n_alternatives + 0.5 * n_voters)


class OutOfTime(Exception):
    """The budget ended within a search."""


class RowDescent:
    """Descent and repair on the rows of some voters, with a count of the work done."""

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
            raise OutOfTime
        function(self.rows, *arguments)

    def affordable_steps(self, k: int, effort: int, length: float) -> int:
        """Return the length of a descent, cut short if it would exceed the effort."""
        return int(
            np.clip(effort * EFFORT / self.step_cost(k), _MIN_STEPS, length * _DESCENT_STEPS)
        )

    def step_cost(self, k: int) -> float:
        """Estimate the work of one step of the descent."""
        return _step_work(len(self.c), self.c.n_voters, self.c.n_alternatives, k)

    def relax(self, k: int, n_steps: int, margin: float, start: Model | None = None) -> Model:
        """Descend from a random point, or from `start` with the voters' hardness; and round."""
        from bamlearn._kernels.relaxed import Relaxed, descend

        c, rng, f32 = self.c, self.rng, np.float32
        if start is None:
            has, cares = (rng.random((n, k), dtype=f32) for n in (c.n_alternatives, c.n_voters))
            weight, total = np.ones(c.n_voters, dtype=f32), n_steps
        else:
            has, cares = (half.astype(f32, order="C") for half in (start.has, start.cares))
            weight, total = self.hardness.astype(f32), int(n_steps / (1 - _WARM_PROGRESS))
        state = Relaxed(
            has,
            cares,
            np.zeros_like(has),
            np.zeros_like(cares),
            np.zeros(len(c), dtype=f32),
            weight,
            (margin * c.gap).astype(f32),
            (_CARES_STEP / k / np.maximum(1, self._degree / 2)).astype(f32),
            np.zeros(1),
        )
        noise = rng.normal(0, rng.uniform(*_NOISE_RANGE), _NOISE_TABLE + k).astype(f32)
        scratch = (np.zeros_like(has), np.zeros(c.n_voters, dtype=f32))
        stride = max(1, int(_SLICE / self.step_cost(k)))
        for first in range(total - n_steps, total, stride):
            self._run(descend, state, first, min(first + stride, total), total, noise, scratch)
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

    def _flip_cost(self, k: int) -> float:
        """Estimate the work of one flip of a voter's cares, which reads all their rows."""
        return 25 + 5 * len(self.c) / self.c.n_voters * math.ceil(k / 64)

    def _with_cares(self, model: Model, n_steps: int) -> Any:
        """Pack a model, and give each voter that many flips to find their cares."""
        from bamlearn._kernels.repair import repair_voters

        state, n = self._packed(model), self.c.n_voters
        stride = max(1, int(_SLICE / self._flip_cost(model.n_attributes) / n_steps))
        for first in range(0, n, stride):
            self._run(repair_voters, state, first, min(first + stride, n), n_steps)
        return state

    def _unpacked(self, state: Any, k: int) -> tuple[Model, Array]:
        """Count the work done, and return the model and the voters who are stuck."""
        self.work += float(state.counters[1]) * self._flip_cost(k)
        return Model(unpack(state.has, k), unpack(state.cares, k)), np.flatnonzero(state.deficit)

    def find_cares(self, model: Model, n_steps: int) -> tuple[Model, Array]:
        """Search for each voter's cares, leaving has as it is; also return the voters stuck."""
        return self._unpacked(self._with_cares(model, n_steps), model.n_attributes)

    def tune(self, model: Model, length: float) -> tuple[Model, Array]:
        """Search for each voter's cares, then tune has; also return the voters still stuck."""
        from bamlearn._kernels.repair import tune_has

        k = model.n_attributes
        flips_a_slice = _SLICE / self._flip_cost(k)
        n_steps = int(np.clip(flips_a_slice, _FEWEST_REPAIR_STEPS, _REPAIR_STEPS))
        state = self._with_cares(model, n_steps)
        n_flips = length * (_TUNING_FLIPS + _TUNING_FLIPS_A_VOTER * self.c.n_voters)
        stop = int(state.counters[1]) + n_flips
        while state.deficit.any() and state.counters[1] < stop:
            work = int(min(flips_a_slice, stop - state.counters[1])) + 1
            self._run(tune_has, state, k, min(n_steps, _TRIAL_STEPS), work)
        self.hardness = state.weight * (state.fragility + 0.01)
        return self._unpacked(state, k)

    def repair(self, model: Model, length: float) -> Model | None:
        """Tune, and hand the last stuck voters to HiGHS where tabu search may miss their cares."""
        model, stuck = self.tune(model, length)
        if len(stuck) > (_EXACT_VOTERS if model.n_attributes >= _EXACT_FROM else 0):
            return None
        for v in stuck:
            self.work += EFFORT
            own = self.c.of_voters(np.array([v]))
            found = cares_program(own, model.has, False, _EXACT_NODES, self.budget, smallest=False)
            if found.model is None:
                return None
            model.cares[v] = found.model.cares[0]
        return model

    def without_one(self, model: Model) -> Model:
        """Drop one of the attributes that the hard voters use least."""
        use = self.hardness @ model.cares * self.rng.uniform(1, _USE_NOISE, model.n_attributes)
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

    def __call__(self, budget: Budget) -> MethodResult:
        search = RowDescent(self.constraints, budget.rng(*self.stream), budget)
        allowed, best = self.effort * EFFORT, self.start
        n_steps = search.affordable_steps(self.k, self.effort, self.length)
        try:
            while best is None and search.work < _LAST_TRY * allowed:
                best = search.repair(search.relax(self.k, n_steps, self.margin), self.length)
            while best and best.n_attributes > self.goal and search.work < _SHRINKING * allowed:
                smaller = search.repair(search.without_one(best), self.length)
                if smaller is None and (self.start is None or search.work > allowed):
                    break
                best = smaller or best
        except OutOfTime:
            pass
        return MethodResult(LocalSearch.name, best)


def suits_row_descent(part: Part, goal: int) -> bool:
    """Tell whether the rows are worth writing out, and the model small enough to gain by flips."""
    return not part.has_large_classes and (goal <= _MAX_GOAL or not part.has_rankings)


class LocalSearch(Method):
    """Independent restarts at sizes from the aim up to the best model, which they also shrink."""

    name = "local_search"
    first_round = 1
    is_stateless = True

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        self._aim = Aim(0)
        self._n_turns = self._last_size = self._last_upper = 0

    def _step_work(self, k: int) -> float:
        return _step_work(self.part.n_rows, self.part.n_voters, self.part.n_alternatives, k)

    def applies(self, state: RaceState) -> bool:
        """Many voters are left to the active set."""
        is_quick = self._step_work(state.goal) <= _MAX_STEP_WORK
        return (
            suits_row_descent(self.part, state.goal) and is_quick and not self.part.has_many_voters
        )

    def _sizes(self, state: RaceState) -> list[int]:
        """Return a size for each style. The smallest of the last turn tells how to aim now."""
        if state.upper <= self._last_size:
            self._aim.note_success(state.upper)
        elif self._last_size:
            self._aim.note_failure(self._last_size, state, state.upper)
        least = self._last_size = self._aim.size(state, state.upper)
        most = least if state.decide else min(state.upper - 1, _SPREAD * least)
        sizes = np.geomspace(least, most, len(_STYLES)).round().astype(int).tolist()
        return [k if self._step_work(k) <= _MAX_STEP_WORK else state.goal for k in sizes]

    def turn(self, state: RaceState, effort: int) -> list[Task[MethodResult]]:
        """Share the effort among restarts."""
        self._credit += effort * EFFORT
        if self._credit <= 0:
            return []
        c, goal, sizes = self.part.constraints, state.goal, self._sizes(state)
        each = min(effort // len(_STYLES), max(_MAX_EFFORT, len(c) // _ROWS_AN_EFFORT))
        tasks: list[Task[MethodResult]] = []
        for i, k in enumerate(sizes * (effort // each // len(_STYLES))):
            length, margin = _STYLES[(i + self._n_turns) % len(_STYLES)]
            stream = (0, self.part.number, self._n_turns, i)
            tasks.append(Restart(c, k, goal, each, stream, min(length, each), margin))
            self._credit -= max(each * EFFORT, _MIN_STEPS * self._step_work(k))
        is_new_and_near = self._last_upper != state.upper <= sizes[-1] + 1
        if is_new_and_near and not state.decide:
            stream, start = (1, self.part.number, self._n_turns, 0), state.model
            tasks.append(Restart(c, state.upper, goal, each, stream, _SHRINK_LENGTH, start=start))
        self._n_turns, self._last_upper = self._n_turns + 1, state.upper
        return tasks


def near_miss(
    c: Constraints, k: int, effort: int, stream: tuple[int, ...], budget: Budget
) -> Model | None:
    """Return the end of one try with k attributes, whether or not it explains everything."""
    search = RowDescent(c, budget.rng(*stream), budget)
    try:
        return search.tune(search.relax(k, search.affordable_steps(k, effort, 1), 1.0), 1)[0]
    except OutOfTime:
        return None
