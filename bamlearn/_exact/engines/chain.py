"""A Markov chain over models: the sampler's engine, and the annealer's."""

from typing import Any

import numpy as np

from bamlearn._core.arrays import Array, offsets_of, pack, unpack
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._kernels.gibbs import update
from bamlearn._kernels.run import runnable
from bamlearn.model import Model

#: Up to so many rows times attributes, plain Python is done before Numba would have loaded.
_TINY_CELLS = 1500
#: The work between two looks at the budget: under a tenth of a second.
_SLICE_CELLS = 3 * 10**7
#: Drawing a bit takes as long as looking at so many rows.
ROWS_A_DRAW = 8
#: A draw of exactly 0 would have no logarithm.
_LEAST_UNIFORM = np.float32(1e-8)


class Chain:
    """A model whose bits are resampled under an energy that depends on the rows' margins.

    `has_weight`, if given, replaces the rows' weights when has is resampled.
    """

    def __init__(
        self,
        constraints: Constraints,
        start: Model,
        rng: np.random.Generator,
        has_weight: Array | None = None,
        compiled: bool = False,
    ) -> None:
        c, self.k = constraints, start.n_attributes
        self.constraints, self.rng = c, rng
        #: The margins that `set_energy` takes a value for.
        self.grid = np.arange(-self.k - 1, self.k + 2)
        self._zero = (self.k + 1 + c.gap * len(self.grid)).astype(np.int32)
        self._steps = np.zeros(0, dtype=np.float32)
        #: Whether the sweeps run as plain Python.
        self.tiny = not compiled and len(c) * self.k <= _TINY_CELLS
        self._update: Any = None
        self.reset(start)
        rows, nobody = np.arange(len(c)), np.full(len(c), c.n_voters)
        ends = np.concatenate([c.winner, c.loser])
        order = np.argsort(ends, kind="stable")
        self._sides = {
            "cares": _side(c.starts, rows, c.winner, c.loser, c.weight),
            "has": _side(
                offsets_of(np.bincount(ends, minlength=c.n_alternatives)),
                np.tile(rows, 2)[order],
                np.concatenate([c.voter, nobody])[order],
                np.concatenate([nobody, c.voter])[order],
                np.tile(c.weight if has_weight is None else has_weight, 2)[order],
            ),
        }
        longest = max(int(np.diff(side[0]).max()) for side in self._sides.values())
        kinds = (np.uint32, np.uint32, np.float32, np.float32, np.uint32)
        self._scratch = tuple(np.zeros(longest, dtype=kind) for kind in kinds)

    def reset(self, model: Model) -> None:
        """Move to another model of the same size."""
        c = self.constraints
        # The last row of cares is empty: it is the "nobody" of the has side.
        padded = np.pad(model.cares, ((0, 1), (0, 0)))
        self._words = {"has": pack(model.has, np.uint32), "cares": pack(padded, np.uint32)}
        self._position = (self._zero + model.margins(c.voter, c.winner, c.loser)).astype(np.int32)

    @property
    def model(self) -> Model:
        """A copy of the current model."""
        return Model(unpack(self._words["has"], self.k), unpack(self._words["cares"][:-1], self.k))

    @property
    def margins(self) -> Array:
        """Each row's current margin."""
        return self._position - self._zero

    def set_energy(self, tables: Any) -> None:
        """Set the energy of a unit of weight at each margin of `grid`, for gaps of 0 and of 1."""
        self._steps = np.diff(np.ravel(tables), append=0).astype(np.float32)

    def sweep(self, what: str, prior: Any, heat: float, budget: Budget) -> bool:
        """Resample every bit of "has" or "cares", given each attribute's prior log-odds.

        A heat of 1 samples and a heat of 0 descends. Return False if the budget cut it short.
        """
        side, other = self._sides[what], self._words["cares" if what == "has" else "has"]
        n_units = len(side[0]) - 1
        step = max(1, _SLICE_CELLS * n_units // (self.k * (len(side[1]) + ROWS_A_DRAW * n_units)))
        odds = np.broadcast_to(np.asarray(prior, dtype=np.float32), (n_units, self.k))
        for first in range(0, n_units, step):
            uniform = self.rng.random((min(step, n_units - first), self.k), dtype=np.float32)
            uniform = np.maximum(uniform, _LEAST_UNIFORM)
            threshold = (
                np.log(uniform / (1 - uniform)) * np.float32(heat) + odds[first : first + step]
            )
            state = (self._position, self._steps)
            arguments = (side, self._words[what], other, state, first, threshold, self._scratch)
            self._update = self._update or runnable(
                update, *arguments, budget=budget, tiny=self.tiny
            )
            if budget.expired:
                return False
            with np.errstate(over="ignore"):
                self._update(*arguments)
        return True


def _side(
    starts: Array, row: Array, gains: Array, loses: Array, weight: Array
) -> tuple[Array, ...]:
    indices = (array.astype(np.uint32) for array in (row, gains, loses))
    return (starts, *indices, weight.astype(np.float32))
