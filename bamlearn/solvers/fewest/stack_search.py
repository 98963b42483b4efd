"""Small models for long rankings: relax the stacks, settle their members, round their levels.

One descent goes on for as long as the search does. After each stretch, a copy of it is turned
into a model, and the next stretch is twice as long and has more stacks. The constants were
fitted on a few PrefLib files of 20 to 900 alternatives; halving or doubling one changes the
result by a percent or two.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from bamlearn._core.stacks import Stacks
from bamlearn._core.tiers import Tiers
from bamlearn.model import Model
from bamlearn.solvers.fewest.method import Part
from bamlearn.solvers.fewest.pieces import Piecewise
from bamlearn.solvers.fewest.stack_relaxation import F, Layout, Relaxation

_STREAM = 10

_FIRST_STEPS = 100
_MAX_DOUBLINGS = 7
_SPARE_STACKS = 16
_STACKS_A_MEMBER = 1.5
_MAX_STEP_WORK = 2e8
_MEASURE_EVERY = 10
_WARM_UP = 30

_PRICE = 30.0
_SETTLED_PRICE = 3.0
_MEMBER_RATE = 0.06
_MEMBER_PUSH = 0.05
_SETTLING = 0.85
_RELAX = 1.0
_SETTLE = 1.0
_ROUND = 2.0

_OWN_PRICES = (2.0, 0.05)
_LEVEL_PUSHES = (0.02, 0.7)
_OWN_COPIES = 0.5
_OWN_MOBILITY = 30.0
_ROUNDING_TARGET_SHARE = 0.3
_DUAL_DECAY = 0.995
_JITTER = 0.02
_N_READINGS = 12
_READ_FROM = 0.7


def _step_work(n_members: int, n_holders: int, n_entries: int, n_stacks: int) -> float:
    """Estimate the nanoseconds of one step, with its share of the measuring."""
    n_scores = n_members * n_holders
    products = 0.06 * n_stacks * n_scores + 0.02 * n_members * n_scores + 0.02 * n_members**3
    return 30_000 + products + 0.4 * n_stacks * n_holders + 2 * n_scores + 12 * n_entries


def _layout(part: Part, transposed: bool) -> Layout:
    """Lay out the tiers. A partial order is made a weak one by its heights, which asks more."""
    said = part.preferences
    if isinstance(said, Tiers):
        return Layout(said, transposed)
    return Layout(Tiers.by_height(said), transposed, tied=not said.constraints.gap.all())


class StackSearch(Piecewise):
    """Count attributes by the voters who care about them or, `transposed`, by who has them."""

    def __init__(self, part: Part, transposed: bool) -> None:
        super().__init__(part, "stack_search")
        self._transposed = transposed
        sides = part.n_voters, part.n_alternatives
        self.n_members, self._n_holders = sides[::-1] if transposed else sides

    def _work(self, n_stacks: int) -> float:
        n_entries = len(self.part.preferences.voter)
        return _step_work(self.n_members, self._n_holders, n_entries, n_stacks)

    def _n_stacks(self, stretch: int) -> int:
        return _SPARE_STACKS + int(_STACKS_A_MEMBER * self.n_members * (stretch + 1))

    @property
    def is_quick(self) -> bool:
        """Whether a step is short enough not to overrun a deadline."""
        return self._work(self._n_stacks(0)) <= _MAX_STEP_WORK

    def _relax(self, state: Relaxation, n_steps: int) -> Iterator[Relaxation]:
        """Let everything move freely."""
        for done in range(n_steps):
            if done < _WARM_UP or done % _MEASURE_EVERY == 0:
                state.measure()
            state.step(_PRICE)
            state.move_members(_MEMBER_RATE, 0.0)
            yield state

    def _settle(self, state: Relaxation, n_steps: int) -> Iterator[Relaxation]:
        """Make members and copies whole, the nearest first, while the others make up for it."""
        n_moving = int(_SETTLING * n_steps)
        for done, price in enumerate(np.geomspace(_PRICE, _SETTLED_PRICE, n_steps)):
            progress = done / n_moving
            if done == n_moving:
                state.members = np.rint(state.members)
            if done % _MEASURE_EVERY == 0 or done == n_moving:
                state.close(progress / 2)
                state.measure()
            state.step(price)
            if done < n_moving:
                state.move_members(_MEMBER_RATE, _MEMBER_PUSH * progress**2)
            yield state

    def _round(
        self, state: Relaxation, n_steps: int, rng: np.random.Generator
    ) -> Iterator[Relaxation]:
        """Push the levels to whole numbers, while each member's own stack takes up the errors.

        An own stack needs no push: once the others are whole, so is what they leave to it.
        """
        state.levels += F(_JITTER) * rng.standard_normal(state.levels.shape, dtype=F)
        # A stack of few members disturbs few scores, so it is the first to give way.
        reach = np.maximum(state.members.sum(axis=1), 1)
        own = np.full(self.n_members, _OWN_MOBILITY, dtype=F)
        mobility = np.append(state.copies * reach.mean() / reach, own)
        state.add_own_stacks(_OWN_COPIES)
        state.measure(mobility, _ROUNDING_TARGET_SHARE, allowance=1.0)
        readings = np.linspace(_READ_FROM * n_steps, n_steps - 1, _N_READINGS).astype(int).tolist()
        prices, pushes = np.geomspace(*_OWN_PRICES, n_steps), np.geomspace(*_LEVEL_PUSHES, n_steps)
        for done in range(n_steps):
            state.duals *= F(_DUAL_DECAY)
            state.step(prices[done], pushes[done])
            if done in readings:
                self._offer(state.rounded())
            yield state

    def _offer(self, stacks: Stacks) -> None:
        best = self._finding.model
        if best is None or stacks.n_attributes < best.n_attributes:
            self._finding = replace(self._finding, model=Model._of(stacks))

    def _run(self, state: Relaxation, rng: np.random.Generator) -> Iterator[Relaxation]:
        """Yield the state that has moved after each step, for ever."""
        for stretch in (min(i, _MAX_DOUBLINGS) for i in count()):
            n_steps, n_stacks = _FIRST_STEPS * 2**stretch, self._n_stacks(stretch)
            if self._work(n_stacks) <= _MAX_STEP_WORK:
                state.split(n_stacks, rng)
            yield from self._relax(state, int(_RELAX * n_steps))
            trial = state.fork()
            yield from self._settle(trial, int(_SETTLE * n_steps))
            yield from self._round(trial, int(_ROUND * n_steps), rng)

    def _search(self) -> Iterator[float]:
        rng = self._budget.rng(_STREAM, self.part.number, self._transposed)
        state = Relaxation(_layout(self.part, self._transposed), self._n_stacks(0), rng)
        while not state.compile(self._budget):
            yield 0
        for moved in self._run(state, rng):
            yield self._work(len(moved.copies))
