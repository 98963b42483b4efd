"""Small models for long rankings: relax the stacks, settle their members, round their levels.

One descent goes on for as long as the search does. After each stretch, a copy of it is turned
into a model, and the next stretch is twice as long and has more stacks. The constants were
fitted on a few PrefLib files of 20 to 900 alternatives.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from bamlearn._core.stacks import Stacks
from bamlearn._core.tiers import Tiers
from bamlearn._exact.fewest.method import Part
from bamlearn._exact.fewest.pieces import Piecewise
from bamlearn._exact.fewest.stack_relaxation import F, Layout, Relaxation
from bamlearn.model import Model

_STREAM = 10

#: The steps of the first stretch's relaxing and of its settling; rounding gains most from more.
_FIRST_STEPS = 100
_ROUNDING_LENGTH = 2
#: Each doubling gains less, so stretches beyond this many are further tries at rounding.
_MAX_DOUBLINGS = 7
#: Each stretch adds this many stacks a member to a few spare ones, up to this many an attribute.
_SPARE_STACKS = 16
_STACKS_A_MEMBER = 1.5
_STACKS_AN_ATTRIBUTE = 1.5
#: A step cannot be interrupted, so it may take this many nanoseconds at most.
_MAX_STEP_WORK = 2e8
#: Measuring inverts a matrix, so it is done at every step only while the members move fast.
_MEASURE_EVERY = 10
_WARM_UP = 30
#: A descent whose copies exceed the best model by this factor is lost, and starts afresh.
_LOST = 1000

#: The price of a copy. A high one moves the stacks quickly, and a low one orders them exactly.
_PRICE = 30.0
_SETTLED_PRICE = 3.0
#: The typical step of a member, and the push toward 0 or 1 that it meets in the end.
_MEMBER_RATE = 0.06
_MEMBER_PUSH = 0.08
#: Members are whole after this share of the settling, and so are stacks of this many copies at
#: most. The larger ones stay open to the end, to make up for them.
_SETTLING = 0.75
_FEW_COPIES = 3

#: Through the rounding, own stacks get cheaper and the push on the other levels gets stronger.
#: The last price must lie far under the last push, or some levels stay fractions to the end.
_OWN_PRICES = (0.5, 0.03)
_LEVEL_PUSHES = (0.02, 0.6)
#: An own stack starts with this many copies, and moves this much more readily than the others.
_OWN_COPIES = 0.5
_OWN_MOBILITY = 16.0
#: Targets move more readily too, so that errors can travel along a ranking to where it has room.
_ROUNDING_TARGET_SHARE = 0.3
#: Noise on the levels, since one that lies exactly between two whole numbers feels no push.
_JITTER = 0.1
#: The model is read off this many times, from this share of the rounding on.
_N_READINGS = 12
_READ_FROM = 0.7


def _step_work(n_members: int, n_holders: int, n_entries: int, n_stacks: int) -> float:
    """Estimate the nanoseconds of one step, with its share of the measuring."""
    n_scores = n_members * n_holders
    products = 0.06 * n_stacks * n_scores + 0.02 * n_members * n_scores + 0.02 * n_members**3
    return 60_000 + products + 0.4 * n_stacks * n_holders + 2 * n_scores + 12 * n_entries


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
                state.close(progress / 2, _FEW_COPIES)
                state.measure()
            state.step(price)
            if done < n_moving:
                state.move_members(_MEMBER_RATE, _MEMBER_PUSH * progress**2)
            yield state
        state.close(tolerance=1)

    def _round(
        self, state: Relaxation, n_steps: int, rng: np.random.Generator
    ) -> Iterator[Relaxation]:
        """Push the levels to whole numbers, while each member's own stack takes up the errors.

        An own stack needs no push: once the others are whole, so is what they leave to it.
        """
        state.levels += F(_JITTER) * rng.standard_normal(state.levels.shape, dtype=F)
        # A stack of few members disturbs few scores, so it is the first to give way.
        reach = np.maximum(state.members.sum(axis=1), 1)
        own = np.full(self.n_members, _OWN_MOBILITY * state.copies.mean(), dtype=F)
        mobility = np.append(state.copies * reach.mean() / reach, own)
        state.add_own_stacks(_OWN_COPIES)
        state.measure(mobility, _ROUNDING_TARGET_SHARE, allowance=1.0)
        readings = np.linspace(_READ_FROM * n_steps, n_steps - 1, _N_READINGS).astype(int).tolist()
        prices, pushes = np.geomspace(*_OWN_PRICES, n_steps), np.geomspace(*_LEVEL_PUSHES, n_steps)
        for done in range(n_steps):
            state.step(prices[done], pushes[done])
            if done in readings and state.copies[~state.is_open].sum() < self._standing.upper:
                self._offer(state.rounded())
            yield state

    def _offer(self, stacks: Stacks) -> None:
        best = self._finding.model
        if best is None or stacks.n_attributes < best.n_attributes:
            self._finding = replace(self._finding, model=Model._of(stacks))

    def _run(self, state: Relaxation, rng: np.random.Generator) -> Iterator[Relaxation]:
        """Yield the state that has moved after each step, for ever."""
        for stretch in (min(i, _MAX_DOUBLINGS) for i in count()):
            useful = _SPARE_STACKS + int(_STACKS_AN_ATTRIBUTE * state.copies.sum())
            n_steps, n_stacks = _FIRST_STEPS * 2**stretch, min(self._n_stacks(stretch), useful)
            if self._work(n_stacks) <= _MAX_STEP_WORK:
                state.split(n_stacks, rng)
            yield from self._relax(state, n_steps)
            trial = state.fork()
            yield from self._settle(trial, n_steps)
            yield from self._round(trial, _ROUNDING_LENGTH * n_steps, rng)

    def _search(self) -> Iterator[float]:
        rng = self._budget.rng(_STREAM, self.part.number, self._transposed)
        layout = _layout(self.part, self._transposed)
        while True:
            state = Relaxation(layout, self._n_stacks(0), rng)
            while not state.compile(self._budget):
                yield 0
            for moved in self._run(state, rng):
                yield self._work(len(moved.copies))
                if not moved.copies.sum() < _LOST * self._standing.upper:
                    break
