"""Gradient descent on a relaxed model, with a threshold between classes in place of their pairs.

A cut says that one voter puts some alternatives above some others. That holds if the first
score half a point above a threshold and the others half a point below it: one constraint an
alternative. Both has and cares lie in [0, 1] and are pushed outward ever harder, so that the
entries which are still free make up for those that have settled.
"""

from dataclasses import dataclass

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._core.graph import Graph
from bamlearn._core.tiers import Tiers
from bamlearn._kernels.run import runnable
from bamlearn.model import Model

F = np.float32

#: The push away from 1/2 at the end, the power of the progress with which it rises, and the
#: most that it rises to afterwards, to settle the last entries.
_PUSH = 0.04
_PUSH_POWER = 1.75
_MAX_PUSH = 0.09
#: The noise at the start and at the end. It is read from a table that stays in the cache.
_FIRST_HEAT = 0.08
_LAST_HEAT = 0.017
_NOISE_TABLE = 2**14
#: Cares settle before has does, which then has the last word.
_CARES_PUSH = 2.1
_CARES_HEAT = 0.4
#: The size of a step. It must stay well above the push, or the model freezes where it is.
_CARES_STRIDE = F(0.12)
_HAS_STRIDE = F(0.15)
#: A smaller gradient is not scaled up, which would shake a model that is nearly right apart.
_CARES_FLOOR = F(0.06)
_HAS_FLOOR = F(0.2)
#: Toward the end, scores are computed from a has this much steeper, and so nearly rounded.
#: Thrice as much, or the same for cares, makes the descent oscillate.
_SHARPENING = 0.6
#: A voter who keeps failing comes to count eight times as much as one who never does.
_WEIGHT_STEP = 0.2
_WEIGHT_DECAY = 0.97
#: New entries are drawn from 0 up to this; sparse starts do better than even ones.
_START = F(0.45)


@dataclass(frozen=True)
class Cuts:
    """Cut c of ``voter[c]`` asks for `gap` between the alternatives with `side` 1 and -1."""

    voter: Array
    side: Array
    gap: Array

    @classmethod
    def of(cls, said: Graph | Tiers) -> "Cuts":
        """Cut between neighbouring tiers, or under each alternative of a partial order."""
        m = said.n_alternatives
        if isinstance(said, Graph):
            c = said.constraints
            _, first, cut = np.unique(2 * said.upper + c.gap, True, True)
            side = np.zeros((len(first), m), dtype=F)
            side[cut, c.winner], side[cut, c.loser] = 1, -1
            return cls(c.voter[first], side, c.gap[first])
        first = said.tier_starts[:-1]
        tier = np.repeat(np.arange(len(first)), np.diff(said.tier_starts))
        side = np.zeros((len(first), m), dtype=F)
        side[tier, said.alternative] = 1
        above = np.flatnonzero(said.height[first])
        return cls(said.voter[first[above]], side[above] - side[above + 1], np.ones_like(above))

    def failing_voters(self, model: Model) -> Array:
        """Return the voters of the cuts that a model breaks."""
        scores = (model.cares.astype(F) @ model.has.T.astype(F))[self.voter]
        # Shifted this far, the upper side holds the least entry and the lower side the greatest.
        shift = model.n_attributes + 1
        scores -= F(shift) * self.side
        lead = scores.min(axis=1) - scores.max(axis=1) + 2 * shift
        return np.unique(self.voter[lead < self.gap])


class CutDescent:
    """The state of one descent, whose number of attributes may change along the way."""

    def __init__(self, cuts: Cuts, n_voters: int, k: int, rng: np.random.Generator) -> None:
        self._cuts, self._rng = cuts, rng
        m = cuts.side.shape[1]
        self._cares, self._has = self._fresh(n_voters, k), self._fresh(m, k)
        self._cares_scale, self._has_scale = np.zeros(n_voters, dtype=F), np.zeros(m, dtype=F)
        self._scores, self._forces = np.zeros((2, n_voters, m), dtype=F)
        margin, threshold = (cuts.gap / 2).astype(F), np.zeros(len(cuts.gap), dtype=F)
        self._cut_state = (cuts.voter, cuts.side, margin, threshold, np.zeros_like(cuts.side))
        self._weight = np.ones(n_voters, dtype=F)
        self._noise = rng.standard_normal(2 * _NOISE_TABLE, dtype=F)

    def _fresh(self, n_rows: int, k: int) -> Array:
        state = np.zeros((3, n_rows, k), dtype=F)
        state[0] = _START * self._rng.random((n_rows, k), dtype=F)
        return state

    @property
    def k(self) -> int:
        """The number of attributes."""
        return int(self._has.shape[2])

    @property
    def rounded(self) -> Model:
        """The nearest Boolean model."""
        return Model(self._has[0] > 0.5, self._cares[0] > 0.5)

    def favour(self, voters: Array) -> None:
        """Give these voters more say in has, and let the others' fade."""
        self._weight = 1 + (self._weight - 1) * _WEIGHT_DECAY
        self._weight[voters] += _WEIGHT_STEP

    def resize(self, k: int) -> None:
        """Add attributes, or drop those that move the scores least."""
        use = self._cares[0].sum(axis=0) * self._has[0].var(axis=0)
        kept, n_new = np.argsort(-use, kind="stable")[:k], max(0, k - self.k)
        self._cares, self._has = (
            np.ascontiguousarray(np.dstack([state[..., kept], self._fresh(state.shape[1], n_new)]))
            for state in (self._cares, self._has)
        )

    def compile(self, budget: Budget) -> bool:
        """Tell whether the kernels were ready before the budget ended."""
        from bamlearn._kernels.thresholds import find_forces, move, spread_forces

        matrix = self._scores
        calls = [
            (find_forces, *self._cut_state, matrix, matrix),
            (spread_forces, matrix, self._weight, matrix, matrix, matrix, matrix),
            (move, self._has, self._has_scale, matrix, self._noise, (F(0),) * 4),
        ]
        return all(runnable(*call, budget=budget) for call in calls)

    def step(self, progress: float) -> None:
        """Take one step, with the push and the noise of that stage; 1 is the end."""
        from bamlearn._kernels.thresholds import find_forces, move, spread_forces

        push = F(min(_PUSH * progress**_PUSH_POWER, _MAX_PUSH))
        progress = min(progress, 1)
        cares, has = self._cares[0], self._has[0]
        has = np.clip((has - F(0.5)) * F(1 + _SHARPENING * progress**3) + F(0.5), 0, 1)
        # Centring has keeps the thresholds still when a voter's cares change.
        centred = has - np.full(len(has), 1 / len(has), dtype=F) @ has
        np.matmul(cares, centred.T, out=self._scores)
        find_forces(*self._cut_state, self._scores, self._forces)
        for_cares, for_has = np.zeros_like(cares), np.zeros_like(has)
        weight = self._weight / self._weight.mean()
        spread_forces(self._forces, weight, cares, centred, for_cares, for_has)
        heat = F(_FIRST_HEAT + progress * (_LAST_HEAT - _FIRST_HEAT))
        first, second = (self._noise[self._rng.integers(_NOISE_TABLE) :] for _ in range(2))
        cares_rules = _CARES_STRIDE, _CARES_FLOOR, push * _CARES_PUSH, heat * _CARES_HEAT
        move(self._cares, self._cares_scale, for_cares, first, cares_rules)
        move(self._has, self._has_scale, for_has, second, (_HAS_STRIDE, _HAS_FLOOR, push, heat))
