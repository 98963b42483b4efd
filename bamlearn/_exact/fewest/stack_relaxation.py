"""Stacks whose members, copies and levels may be fractions, and the steps that improve them.

A stack has *members* on one side of the profile and a level for each *holder* on the other.
Usually its members are the voters who care about it, and an alternative has as many of its
copies as its level says. Transposed, its members are the alternatives that have it, and a voter
cares about that many copies. Either way the scores are ``members.T @ levels``.

For fixed members, finding the fewest copies is a linear program. It is solved by a primal-dual
method that keeps `targets`, which are rightly ordered scores, and `duals`, which draw the
scores and the targets together. No step looks at a pair of alternatives.

Levels are measured from the middle of their stack, which leaves each member's scores short by
an offset. A voter's offset changes no comparison. An alternative's does: it moves freely at
first, and its membership is drawn toward supplying it. Otherwise the order that the voters have
in common would dominate every gradient.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array, equal_blocks
from bamlearn._core.budget import Budget
from bamlearn._core.stacks import Stacks
from bamlearn._core.tiers import Tiers
from bamlearn._kernels.run import runnable
from bamlearn.model import Model

F = np.float32

#: Scores are products of two halves that each vary by 1/2, so they take about this many copies
#: for each unit of `ScoreLayout.disagreement`. From far fewer, the first steps overshoot.
_COPIES_A_DISAGREEMENT = 10
#: Every holder resists the loss of a copy, so beyond this many the price grows with them.
_HOLDERS_A_PRICE = 1000
#: A stack moves as readily as its copies would one by one; this keeps a nearly empty one alive.
_LEAST_MOBILITY = 0.1
#: How readily a target moves, as a share of all stacks' mobility.
_TARGET_MOBILITY = 0.1
#: The members drift from those that the dual step was measured for, so it is shortened.
_DRIFT_ALLOWANCE = 1.5
#: Mobility follows the copies by at most this factor a measurement. Were it quicker, duals that
#: have overshot would feed on the growth that they cause.
_MOBILITY_GROWTH = 1.05
#: No member moves by more than this many typical steps, as gradients have heavy tails.
_STEP_CLIP = 2.0
#: Members that move too fast swing against the duals, and the copies run away. So their gain is
#: cut whenever their move turns back, and otherwise grows slowly.
_GAIN_CUT = 0.7
_GAIN_GROWTH = 1.05
#: A swing can be violent before it is noticed, so the gain stays under this, over the holders.
_MAX_GAIN = 10.0
#: Swings start along the order that all stacks have in common. There, this share of each change
#: in the duals is held back from the members, and let through at this rate a step.
_HELD_BACK = 0.8
_RELEASE_RATE = 0.02
#: Each step, a member closes this share of the gap to its offset, but moves by no more than this.
_OFFSET_RATE = 0.15
_MAX_OFFSET_MOVE = 0.05
#: The halves of a split stack start this far apart, so that they can part ways.
_SPLIT_NOISE = 0.1


def _centred(values: Array, group: Array) -> Array:
    """Subtract each group's mean."""
    return values - (np.bincount(group, values) / np.maximum(np.bincount(group), 1))[group]


def _merged(members: Array, levels: Array) -> tuple[Array, Array]:
    """Add up the stacks that have the same members, which may then need fewer copies."""
    first, group = equal_blocks(members, np.arange(len(members) + 1))
    merged = np.zeros((len(first), levels.shape[1]), dtype=levels.dtype)
    for stack, level in zip(group, levels):
        merged[stack] += level
    return members[first], merged


@dataclass(frozen=True, eq=False)
class ScoreLayout:
    """Tiers as cells of a matrix of scores, members by holders.

    With `tied`, the alternatives of a tier must score equally.
    """

    tiers: Tiers
    transposed: bool
    tied: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of members and of holders."""
        n, m = self.tiers.n_voters, self.tiers.n_alternatives
        return (m, n) if self.transposed else (n, m)

    @cached_property
    def cells(self) -> Array:
        """Each entry's place in the flattened scores."""
        ends = self.tiers.voter, self.tiers.alternative
        return np.ravel_multi_index(ends[::-1] if self.transposed else ends, self.shape)

    def disagreement(self) -> float:
        """Return the typical length of a holder's heights, less what the voters agree on."""
        tiers = self.tiers
        rest = _centred(_centred(tiers.height, tiers.voter), tiers.alternative)
        return float(np.sqrt(rest @ rest / self.shape[1]))

    def ordering(self) -> tuple[Any, ...]:
        """Return fresh arguments for `order_scores`, which changes them."""
        tiers = self.tiers
        spans = np.column_stack([tiers.tier_starts[:-1], tiers.tier_starts[1:]])
        wide = spans[np.diff(tiers.tier_starts) > 1]
        pools = np.zeros((2, tiers.n_alternatives), dtype=F)
        cells, height = self.cells.astype(np.uint32), tiers.height.astype(F)
        return cells, height, tiers.starts, wide, self.tied, pools

    def lifts(self, scores: Array) -> Array:
        """Return the least that must be added to each score to put all tiers in order."""
        tiers, first = self.tiers, self.tiers.tier_starts[:-1]
        excess = scores.ravel()[self.cells].astype(np.int64) - tiers.height
        # One running maximum from the bottom up serves all voters, each set above the next.
        excess -= tiers.voter * (np.ptp(excess) + 1)
        needed = np.maximum.accumulate(np.maximum.reduceat(excess, first)[::-1])[::-1]
        if not self.tied:
            needed = np.append(needed[1:], excess.min())
        lifts = np.zeros(scores.size, dtype=np.int32)
        lifts[self.cells] = np.maximum(np.repeat(needed, np.diff(tiers.tier_starts)) - excess, 0)
        return lifts.reshape(scores.shape)

    def mended(self, members: Array, levels: Array) -> Stacks:
        """Make whole stacks explain the tiers, by adding one for each member alone who needs it.

        The result has a row of `cares` for each member, whichever side that is.
        """
        lifts = self.lifts(members.T @ levels)
        members = np.vstack([members > 0, np.eye(len(lifts), dtype=bool)])
        members, levels = _merged(members, np.vstack([levels.astype(np.int32), lifts]))
        if not self.transposed:
            return Stacks.tight(levels.T, members.T)
        copies = levels.max(axis=1) * (members.any(axis=1) & ~members.all(axis=1))
        return Stacks(levels.T, members.T, copies).take(copies > 0)

    def model(self, stacks: Stacks) -> Model:
        """Turn the result of `mended` into a model."""
        if self.transposed:
            return Model(stacks.expanded_cares(), stacks.expanded_has())
        return Model._of(stacks)


class StackRelaxation:
    """The state of one descent. The copies of a stack may change while it `is_open`."""

    def __init__(self, layout: ScoreLayout, n_stacks: int, rng: np.random.Generator) -> None:
        from bamlearn._kernels import stacking

        self.layout, self._kernels, self._ordering = layout, stacking, layout.ordering()
        n_members, n_holders = layout.shape
        self.members = rng.integers(2, size=(n_stacks, n_members)).astype(F)
        # A member is in half of the stacks, which must span the longest ranking and the disputes.
        total = 2 * layout.tiers.height.max() + _COPIES_A_DISAGREEMENT * layout.disagreement()
        self.copies = np.full(n_stacks, total / n_stacks, dtype=F)
        self.levels = np.zeros((n_stacks, n_holders), dtype=F)
        #: The share of the copies that levels are measured from.
        self._anchor = 0.5
        self._offsets = np.zeros(n_members, dtype=F) if layout.transposed else None
        self.is_open = np.ones(n_stacks, dtype=bool)
        self.targets = self.members.T @ self.levels
        self.duals, self._residual = np.zeros_like(self.targets), np.zeros_like(self.targets)
        self._move, self._gain, self._price = np.zeros(0), 1 / n_holders, 1.0
        self._common_pull = np.zeros(n_members, dtype=F)
        self._scale = self.copies.sum()
        self.measure()
        self._start_at_least_squares()

    def _start_at_least_squares(self) -> None:
        """Aim at the heights, with the levels that come nearest to them."""
        tiers = self.layout.tiers
        self.targets.ravel()[self.layout.cells] = _centred(tiers.height, tiers.voter)
        wanted = self.targets
        if self._offsets is not None:
            wanted = wanted - wanted.mean(axis=1, keepdims=True)
        force = self.members @ (F(_DRIFT_ALLOWANCE) * self._dual_step @ wanted)
        self.levels = self._mobility[:, None] * force

    def compile(self, budget: Budget) -> bool:
        """Compile the kernels, unless the budget ends first."""
        stacks = self.levels, self.copies, self.levels, self._mobility, self.is_open
        return bool(
            runnable(self._kernels.move_levels, *stacks, 0.0, 0.0, self.copies, budget=budget)
            and runnable(self._kernels.order_scores, self.copies, *self._ordering, budget=budget)
        )

    def fork(self) -> "StackRelaxation":
        """Return a copy that can be moved on its own."""
        other = copy(self)
        for name in ("members", "copies", "levels", "is_open", "targets", "duals"):
            setattr(other, name, getattr(self, name).copy())
        return other

    def measure(
        self,
        mobility: Array | None = None,
        target_share: float = _TARGET_MOBILITY,
        allowance: float = _DRIFT_ALLOWANCE,
    ) -> None:
        """Work out the dual step that would just close the gap between scores and targets."""
        total = self.copies.sum()
        self._scale = min(total, F(_MOBILITY_GROWTH) * self._scale)
        if mobility is None:
            mobility = (self.copies + F(_LEAST_MOBILITY) * self.copies.mean()) * self._scale / total
        self._mobility, members = mobility, self.members
        self._target_mobility = F(target_share * self._scale)
        spread = self._target_mobility + mobility @ (members * (1 - members))
        response = (members.T * mobility) @ members + np.diag(spread)
        self._dual_step = np.linalg.inv(response) / F(allowance)

    def step(self, price: float, push: Array | None = None) -> None:
        """Move levels and copies, then targets, then duals. A copy costs `price`.

        `push` is how hard each closed stack's levels are driven toward whole numbers.
        """
        price *= max(1, self.layout.shape[1] / _HOLDERS_A_PRICE)
        push = np.zeros_like(self.copies) if push is None else push
        self.duals *= F(price / self._price)
        self._price = price
        stacks = self.levels, self.copies, self.members @ self.duals, self._mobility, self.is_open
        self._kernels.move_levels(*stacks, self._anchor, float(price), push)
        self.targets -= self._target_mobility * self.duals
        self._kernels.order_scores(self.targets.ravel(), *self._ordering)
        residual = self.targets - self.members.T @ self.levels
        if self._offsets is not None:
            self._offsets = residual.mean(axis=1)
            residual -= self._offsets[:, None]
        self.duals += self._dual_step @ (2 * residual - self._residual)
        self._residual = residual

    def _calmed_duals(self) -> Array:
        """Return the duals, with their quick changes along the stacks' common order held back."""
        common = self.levels.sum(axis=0)
        common /= np.linalg.norm(common) + F(1e-12)
        change = self.duals @ common / F(self._price) - self._common_pull
        self._common_pull = self._common_pull + F(_RELEASE_RATE) * change
        return self.duals - np.outer(F(_HELD_BACK * self._price) * change, common)

    def move_members(self, rate: float, push: float) -> None:
        """Let members join the stacks that help them, and push them toward 0 or 1."""
        if self._offsets is not None:
            missing = self._offsets - self.copies @ self.members / 2
            share = (missing - missing.mean()) / (self.copies.sum() / 2)
            self.members += np.clip(F(_OFFSET_RATE) * share, -_MAX_OFFSET_MOVE, _MAX_OFFSET_MOVE)
        gradient = self.levels @ self._calmed_duals().T
        gradient /= self.copies[:, None]
        typical = float(np.vdot(gradient, gradient) / gradient.size) ** 0.5
        self._gain = min(self._gain, _MAX_GAIN / self.layout.shape[1], rate / (typical + 1e-12))
        wanted = np.clip(F(self._gain) * gradient, -_STEP_CLIP * rate, _STEP_CLIP * rate)
        move = np.clip(self.members + wanted, 0, 1) - self.members
        swings = move.shape == self._move.shape and np.vdot(move, self._move) < 0
        self._gain *= _GAIN_CUT if swings else _GAIN_GROWTH
        self._move = move
        self.members += move
        if push:
            self.members = np.clip(self.members + F(push) * (self.members - F(0.5)), 0, 1)

    def _offset_shift(self) -> float:
        """Return what the members supply beyond their offsets, on average."""
        return float((self.copies @ self.members / 2 - self._offsets).mean())

    def bind_offsets(self) -> None:
        """Measure levels from 0 instead, so that the stacks alone make up the scores."""
        if self._offsets is not None:
            self.levels += self.copies[:, None] / 2
            self.targets += F(self._offset_shift())
            self._anchor, self._offsets = 0.0, None

    def fix_members(self) -> None:
        """Round the members. One with an offset joins its likeliest stacks until they supply it."""
        if self._offsets is not None:
            likeliest = np.argsort(-self.members, axis=0, kind="stable")
            supplies = self.copies[likeliest] / 2
            joins = (
                np.cumsum(supplies, axis=0) - supplies / 2 < self._offsets + self._offset_shift()
            )
            np.put_along_axis(self.members, likeliest, joins, axis=0)
            self.bind_offsets()
        self.members = np.rint(self.members)

    def _take(self, stacks: Array) -> None:
        self.members, self.levels = self.members[stacks], self.levels[stacks]
        self.copies, self.is_open = self.copies[stacks], self.is_open[stacks]

    def close(self, tolerance: float, most: float = np.inf) -> None:
        """Fix the copies within `tolerance` of a whole number up to `most`; drop empty stacks."""
        whole = np.rint(self.copies)
        whole[self.copies.argmax()] = max(1, whole.max())
        closing = self.is_open & (abs(whole - self.copies) <= tolerance) & (whole <= most)
        self.copies[closing], self.is_open[closing] = whole[closing], False
        self._take(self.copies > 0)

    def split(self, n_stacks: int, rng: np.random.Generator) -> None:
        """Share out `n_stacks` places by copies: large stacks are split, and tiny ones dropped."""
        quota = np.cumsum(self.copies, dtype=np.float64) * n_stacks / self.copies.sum()
        places = np.diff(np.rint(quota), prepend=0).astype(np.int64)
        self._take(np.repeat(np.arange(len(places)), places))
        shares = np.repeat(places, places).astype(F)
        self.copies /= shares
        self.levels /= shares[:, None]
        noise = F(_SPLIT_NOISE) * rng.standard_normal(self.members.shape, dtype=F)
        self.members = (self.members + noise * (shares[:, None] > 1)).clip(0, 1)

    def add_stacks(self, members: Array, copies: float, is_open: bool) -> None:
        """Append stacks with all their levels in the middle."""
        levels = np.full((len(members), self.layout.shape[1]), (0.5 - self._anchor) * copies, F)
        self.members = np.vstack([self.members, members], dtype=F)
        self.levels = np.vstack([self.levels, levels])
        self.copies = np.append(self.copies, np.full(len(members), copies, dtype=F))
        self.is_open = np.append(self.is_open, np.full(len(members), is_open))

    def rounded(self) -> Stacks:
        """Round and mend the closed stacks, whose members must be whole."""
        closed = ~self.is_open
        levels = self.levels[closed] + F(self._anchor) * self.copies[closed, None]
        return self.layout.mended(self.members[closed], np.rint(levels))
