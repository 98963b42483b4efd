"""A has/cares pair and its scores."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.constraints import Constraints
from bamlearn._core.stacks import Stacks

__all__ = ["Model"]

_BLOCK_BYTES = 2**24


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A Boolean attribute model.

    A large one is kept short, and `has` or `cares` is written out when it is first read.

    Attributes
    ----------
    has : ndarray of bool, shape (alternatives, attributes)
    cares : ndarray of bool, shape (voters, attributes)
    """

    has: Array
    cares: Array

    @classmethod
    def _of(cls, stacks: Stacks) -> "Model":
        """Return the model that the stacks stand for, without writing it out."""
        if stacks.is_plain:
            return cls(stacks.levels.astype(bool, copy=False), stacks.cares)
        model = object.__new__(cls)
        vars(model)["_short"] = stacks
        return model

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "counts" in state:  # Release 16cbaa5 pickled a model of two voters so.
            counts, likes = state.pop("counts"), state.pop("likes")
            state["_short"] = Stacks(counts, likes, counts.max(axis=0))
        vars(self).update(state)

    if not TYPE_CHECKING:  # A type checker would take this to allow any name.

        def __getattr__(self, name: str) -> Array:
            if name not in ("has", "cares") or "_short" not in vars(self):
                raise AttributeError(f"'Model' object has no attribute {name!r}")
            vars(self)[name] = getattr(self._short, f"expanded_{name}")()
            return vars(self)[name]

    @property
    def _stacked(self) -> Stacks | None:
        """The short form, if there is one and no half has been edited since it was written out."""
        short = vars(self).get("_short")
        if short is None:
            return None
        if "has" in vars(self) and not np.array_equal(self.has, short.expanded_has()):
            return None
        if "cares" in vars(self) and not np.array_equal(self.cares, short.expanded_cares()):
            return None
        return short

    @property
    def _stacks(self) -> Stacks:
        """Any model as stacks, for code that need not tell the two forms apart."""
        return self._stacked or Stacks.plain(self.has, self.cares)

    def __repr__(self) -> str:
        if (short := self._stacked) is None:
            return f"Model(has={self.has!r}, cares={self.cares!r})"
        return f"<Model: {short.n_attributes:,} attributes in {len(short.copies):,} stacks>"

    @property
    def n_attributes(self) -> int:
        """The number of attributes."""
        short = vars(self).get("_short")
        return int(self.has.shape[1]) if short is None else int(short.n_attributes)

    def scores(self) -> Array:
        """Return how many attributes each voter (row) likes in each alternative (column)."""
        return self._stacks.scores()

    def margins(self, voter: Array, a: Array, b: Array) -> Array:
        """Return ``score(voter, a) - score(voter, b)`` for arrays of row numbers."""
        if short := self._stacked:
            return short.margins(voter, a, b)
        has, cares = np.packbits(self.has, axis=1), np.packbits(self.cares, axis=1)
        margins = np.empty(len(voter), dtype=np.int64)
        step = max(1, _BLOCK_BYTES // max(1, has.shape[1]))
        for start in range(0, len(voter), step):
            rows = slice(start, start + step)
            liked = cares[voter[rows]]
            for_a = np.bitwise_count(liked & has[a[rows]]).sum(axis=1, dtype=np.int64)
            for_b = np.bitwise_count(liked & has[b[rows]]).sum(axis=1, dtype=np.int64)
            margins[rows] = for_a - for_b
        return margins

    def _violated(self, constraints: Constraints) -> Array:
        c = constraints
        return self.margins(c.voter, c.winner, c.loser) < c.gap

    def _checked(self, constraints: Constraints) -> "Model":
        if self._violated(constraints).any():
            raise RuntimeError("a solver returned a model that fails the check; please report it")
        return self

    def _columns(self, columns: Array) -> "Model":
        return Model(self.has[:, columns], self.cares[:, columns])

    def _trimmed(self) -> "Model":
        """Drop the attributes that cannot change any comparison."""
        if short := self._stacked:
            return Model._of(Stacks.tight(short.levels, short.cares))
        useful = self.has.any(axis=0) & ~self.has.all(axis=0) & self.cares.any(axis=0)
        return self._columns(np.asarray(useful))

    def _padded(self, n_attributes: int) -> "Model":
        extra = ((0, 0), (0, n_attributes - self.n_attributes))
        return Model(np.pad(self.has, extra), np.pad(self.cares, extra))
