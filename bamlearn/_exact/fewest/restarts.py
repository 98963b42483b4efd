"""Which restarts of the local search a round runs: how many, how long, and at what sizes."""

from typing import NamedTuple

import numpy as np

from bamlearn._core.parallel import Task
from bamlearn._exact.fewest.local_search import MIN_STEPS, Restart, step_work
from bamlearn._exact.fewest.method import EFFORT, Part, Standing
from bamlearn._exact.outcome import Finding


class _Style(NamedTuple):
    """How long one try is, and the margin that its relaxed model aims for."""

    length: float
    margin: float


#: Short tries suit easy sizes; long ones with a wider margin round better on hard ones.
_STYLES = (_Style(1, 1.0), _Style(6, 1.1), _Style(1, 1.0), _Style(2.5, 1.05))
#: The length of a try that only shrinks the best model.
_SHRINK_LENGTH = 2

#: A restart's effort, beyond which more restarts do better than longer ones. On a large input
#: it is a unit for this many rows instead, which pays for a descent of full length.
_MAX_EFFORT = 8
_ROWS_AN_EFFORT = 600
#: A step of the descent cannot be interrupted, so sizes that make it longer are not tried.
_MAX_STEP_WORK = 1e8

#: Where restarts aim, as shares of the way from the goal to just under the best model. At first
#: they try the low end, since planted and easy inputs lie there.
_FIRST_AIMS = (0, 0.1, 0.3, 1)
_GAINING_AIMS = (0.3, 0.6, 0.8, 1)
_IDLE_AIMS = (1, 1, 1, 0.85)

#: Most optima lie within this multiple of the goal, plus this many attributes, above it.
_NEAR_FACTOR = 2
_NEAR_SLACK = 8


class Restarts:
    """Plans the stateless tasks of the local search, which any worker may run."""

    NAME = "local_search"
    finished = False

    def __init__(self, part: Part) -> None:
        self._part = part
        self._n_turns = 0
        self._last_upper = 0
        self._has_gained = False

    def _step_work(self, k: int) -> float:
        return step_work(self._part.n_rows, self._part.n_voters, self._part.n_alternatives, k)

    def can_reach(self, k: int) -> bool:
        """Tell whether a descent with k attributes can keep a deadline."""
        return self._step_work(k) <= _MAX_STEP_WORK

    def least_effort(self, standing: Standing) -> int:
        """Return the effort of the shortest descents, one in each style."""
        return len(_STYLES) * max(1, int(MIN_STEPS * self._step_work(standing.goal) / EFFORT))

    def _sizes(self, standing: Standing, n_fruitless: int) -> list[int]:
        """Spread over the gap while that gains ground, and then aim just under the best model."""
        goal = standing.goal
        gap, near = standing.upper - 1 - goal, _NEAR_FACTOR * goal + _NEAR_SLACK
        if standing.decide:
            return [goal] * len(_STYLES)
        if self._n_turns == 0:
            return [goal + round(aim * min(gap, near)) for aim in _FIRST_AIMS]
        if gap > near and not self._has_gained:
            return [goal + round(up) for up in np.geomspace(near, gap, len(_STYLES) + 1)[1:]]
        return [goal + round(aim * gap) for aim in (_IDLE_AIMS if n_fruitless else _GAINING_AIMS)]

    def tasks(self, standing: Standing, effort: int, n_fruitless: int) -> list[Task[Finding]]:
        """Share the effort among restarts, given how many of their last turns gained nothing."""
        c, number, turn = self._part.constraints, self._part.number, self._n_turns
        self._has_gained |= turn > 0 and n_fruitless == 0
        each = min(effort // len(_STYLES), max(_MAX_EFFORT, len(c) // _ROWS_AN_EFFORT))
        sizes = self._sizes(standing, n_fruitless) * (effort // each // len(_STYLES))
        tasks: list[Task[Finding]] = []
        for i, k in enumerate(filter(self.can_reach, sizes)):
            length, margin = _STYLES[(i + turn) % len(_STYLES)]
            stream = (0, number, turn, i)
            tasks.append(Restart(c, k, standing.goal, each, stream, min(length, each), margin))
        if standing.upper < self._last_upper and self.can_reach(standing.upper):
            sizes_and_effort = standing.upper, standing.goal, each
            stream = (1, number, turn, 0)
            tasks.append(
                Restart(c, *sizes_and_effort, stream, _SHRINK_LENGTH, start=standing.model)
            )
        self._n_turns, self._last_upper = turn + 1, standing.upper
        return tasks
