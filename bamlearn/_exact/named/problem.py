"""Comparisons in terms of candidate conditions, and the best cares for a selection of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bamlearn._core.arrays import Array, bit_rows
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.weights import approximate, sums_by
from bamlearn._exact.completion.given_has import complete_cares
from bamlearn.model import Model

#: The most attributes whose sets of cares are all written out.
MAX_ENUMERATED = 12
#: The cells of one temporary table, which then stays in the processor's cache.
_BLOCK_CELLS = 2**19
#: Single precision adds whole numbers exactly up to this.
_MAX_SINGLE = 2**24


class StepAbandoned(Exception):
    """The budget ended within a step, or its solver failed, so that it has no result."""


@dataclass(frozen=True, eq=False)
class Selection:
    """A model: the candidate behind each attribute, the cares, and each voter's exact cost."""

    columns: Array
    cares: Array
    cost: Array

    def __len__(self) -> int:
        return len(self.columns)


@dataclass(frozen=True, eq=False)
class NamedProblem:
    """Comparisons with whole weights, and which alternative `meets` which candidate."""

    c: Constraints
    meets: Array
    budget: Budget

    @property
    def n_candidates(self) -> int:
        """The number of conditions to choose from."""
        return int(self.meets.shape[1])

    @property
    def is_rounded(self) -> bool:
        """Whether the weights are too fine for floats, so that the tables only come close."""
        return bool(self.c.weight.dtype == object)

    @cached_property
    def _weight(self) -> Array:
        weight = approximate(self.c.weight)
        fits = (
            not self.is_rounded and sums_by(self.c.voter, weight).max(initial=0) < _MAX_SINGLE / 2
        )
        return weight.astype(np.float32 if fits else np.float64)

    def rows_of(self, voter: int) -> Array:
        """Return the positions of a voter's comparisons."""
        return np.arange(self.c.starts[voter], self.c.starts[voter + 1])

    def signs(self, rows: Array, columns: Array | None = None) -> Array:
        """Return s[r, c], along a new last axis."""
        meets = (self.meets if columns is None else self.meets[:, columns]).view(np.int8)
        return meets[self.c.winner[rows]] - meets[self.c.loser[rows]]

    def margins(self, columns: Array, cares: Array) -> Array:
        """Return by how many points each comparison's winner leads."""
        return Model(self.meets[:, columns], cares).margins(
            self.c.voter, self.c.winner, self.c.loser
        )

    def selection(self, columns: Array, cares: Array) -> Selection:
        """Return a model with its costs, without the attributes that nobody cares about."""
        wrong, used = self.margins(columns, cares) < self.c.gap, cares.any(axis=0)
        cost = sums_by(self.c.voter[wrong], self.c.weight[wrong], self.c.n_voters)
        return Selection(columns[used], cares[:, used], cost)

    def _blocks(self, n_sets: int, width: int = 0) -> Iterator[tuple[Array, list[Array]]]:
        """Yield groups of voters with equally many comparisons, and those as matrices of rows."""
        sizes = self.c.sizes
        for size in np.unique(sizes[sizes > 0]).tolist():
            voters = np.flatnonzero(sizes == size)
            n_voters = max(1, _BLOCK_CELLS // (max(n_sets, width) * max(size, min(n_sets, width))))
            n_rows = max(1, _BLOCK_CELLS // max(n_sets, width))
            for first in range(0, len(voters), n_voters):
                if self.budget.expired:
                    raise StepAbandoned
                some = voters[first : first + n_voters]
                rows = self.c.starts[some, None] + np.arange(size)
                yield some, [rows[:, i : i + n_rows] for i in range(0, size, n_rows)]

    def _slack(self, columns: Array, gap: Array, rows: Array) -> Array:
        """Return margin less gap, by voter, set of cares and row. Bit j of a set is attribute j."""
        sets = bit_rows(np.arange(2 ** len(columns)), len(columns)).astype(np.float32)
        signs = self.signs(rows, columns).astype(np.float32).swapaxes(1, 2)
        return sets @ signs - gap[rows].astype(np.float32)[:, None]

    def _weighed(self, values: Array, rows: Array) -> Array:
        """Add up a value for each voter, set and row, by the rows' weights."""
        return (values.astype(self._weight.dtype) @ self._weight[rows][..., None])[..., 0]

    def cheapest_cares(self, columns: Array, gap: Array) -> Array:
        """Give each voter a smallest set among those that miss these gaps in the least weight."""
        sets = bit_rows(np.arange(2 ** len(columns)), len(columns))
        by_size = np.argsort(sets.sum(axis=1), kind="stable")
        cares = np.zeros((self.c.n_voters, len(columns)), dtype=bool)
        for voters, parts in self._blocks(len(sets)):
            cost = np.sum(
                [self._weighed(self._slack(columns, gap, r) < 0, r) for r in parts], axis=0
            )
            cares[voters] = sets[by_size[cost[:, by_size].argmin(axis=1)]]
        return cares

    def costs_with_each(self, columns: Array, gap: Array) -> Array:
        """Return the least weight unexplained by these attributes and one more, by candidate."""
        totals, dtype = np.zeros(self.n_candidates), self._weight.dtype
        for _, parts in self._blocks(2 ** len(columns), self.n_candidates):
            without: Array = np.zeros(1, dtype)
            change: Array = np.zeros(1, dtype)
            for rows in parts:
                slack, signs = self._slack(columns, gap, rows), self.signs(rows)
                without = without + self._weighed(slack < 0, rows)
                # One more point mends the rows that are one short, and breaks those with no spare.
                at_stake = np.concatenate([slack == -1, slack == 0], axis=2).astype(dtype)
                weight = self._weight[rows][..., None]
                effect = np.concatenate([-weight * (signs > 0), weight * (signs < 0)], axis=1)
                change = change + at_stake @ effect
            change += without[..., None]
            least = np.minimum(change.min(axis=1), without.min(axis=1)[:, None])
            totals += least.sum(axis=0, dtype=np.float64)
        return totals

    def in_table_units(self, weight: float) -> float:
        """Put an exact weight on the scale of `costs_with_each`."""
        return weight / self.c.weight.max(initial=1) if self.is_rounded else weight

    def best(self, columns: Array) -> Selection:
        """Return these attributes with cares that are proven best."""
        if len(columns) <= (0 if self.is_rounded else MAX_ENUMERATED):
            return self.selection(columns, self.cheapest_cares(columns, self.c.gap))
        budget = replace(self.budget, max_iter=None, verbose=0, n_jobs=None)
        outcome = complete_cares(self.c, lambda: self.c, self.meets[:, columns], "auto", budget)
        if outcome.model is None or outcome.status != "optimal":
            raise StepAbandoned
        return self.selection(columns, outcome.model.cares)
