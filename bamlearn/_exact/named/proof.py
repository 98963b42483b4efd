"""Searches that leave no selection of conditions out. They yield after each node, to be resumed."""

import math
from collections.abc import Callable, Generator, Iterator
from itertools import combinations_with_replacement

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._exact.named.problem import MAX_ENUMERATED, NamedProblem, Selection
from bamlearn._exact.named.programs import cut

#: Work is counted in nodes, of about 0.1 ms. A linear program is worth so many.
PROGRAM_WORK = 50
#: A node's worth of comparisons times sets times candidates.
_CELLS_A_NODE = 10**6
#: The cuts of single comparisons that a search starts with, and the voters asked for a new one.
_FIRST_CUTS, _NEW_CUTS = 500, 3
#: Rounded costs that are as close as this share are compared exactly.
_ROUNDING = 1e-9


class BendersSearch:
    """Branch and bound for few conditions under which no voter's cost is above their target.

    A comparison that weighs more than its voter's target must be explained, and only such
    comparisons give cuts. Targets may fall during the search, as all that it has ruled out then
    stays so.
    """

    def __init__(self, problem: NamedProblem, target: Callable[[], Array]) -> None:
        self.problem, self.target = problem, target
        strict = np.flatnonzero(self._binding() & (problem.c.gap > 0))
        helps = np.unique(problem.signs(strict[:: 1 + len(strict) // 20_000]) > 0, axis=0)
        sparsest = np.argsort(helps.sum(axis=1), kind="stable")[:_FIRST_CUTS]
        self.cuts, self.needed = helps[sparsest].astype(np.int64), np.ones(len(sparsest), np.int64)

    def _binding(self) -> Array:
        c = self.problem.c
        return np.asarray(c.weight > self.target()[c.voter], dtype=bool)

    def _add_cuts(self, voters: Array, copies: Array) -> int:
        """Learn why these voters fail, and return the number of cuts found."""
        binding, n_before = self._binding(), len(self.cuts)
        for rows in map(self.problem.rows_of, voters):
            if (found := cut(self.problem, rows[binding[rows]], copies)) is not None:
                self.cuts = np.vstack([self.cuts, found[0]])
                self.needed = np.append(self.needed, found[1])
        return len(self.cuts) - n_before

    def _branches(self, chosen: list[int], allowed: Array, left: int) -> Array | None:
        """Return candidates of which one must be added, best first; None if all cuts are met."""
        short = self.needed - self.cuts[:, chosen].sum(axis=1)
        broken, columns = np.flatnonzero(short > 0), np.flatnonzero(allowed)
        if not len(broken):
            return None
        cuts, short = self.cuts[broken][:, columns], short[broken]
        if left <= 1:
            return columns[(left * cuts >= short[:, None]).all(axis=0)]
        most, helps = cuts.max(axis=1, initial=0), cuts > 0
        if (left * most < short).any():
            return columns[:0]
        # Cuts that share no candidate each need attributes of their own.
        apart, n_needed = np.argsort(helps.sum(axis=1), kind="stable"), 0
        narrowest = helps[apart[0]]
        while len(apart) and n_needed <= left:
            n_needed += math.ceil(short[apart[0]] / most[apart[0]])
            apart = apart[~helps[apart][:, helps[apart[0]]].any(axis=1)]
        if n_needed > left:
            return columns[:0]
        progress = np.minimum(cuts[:, narrowest] / short[:, None], 1).sum(axis=0)
        return columns[narrowest][np.argsort(-progress, kind="stable")]

    def _visit(
        self, chosen: list[int], allowed: Array, left: int
    ) -> Generator[int, None, Selection | None]:
        yield 1
        problem, branches = self.problem, self._branches(chosen, allowed, left)
        if branches is None:
            columns = np.array(chosen, dtype=np.int64)
            model = problem.best(columns)
            failing = np.flatnonzero(model.cost > self.target())
            if not len(failing):
                return model
            worst = failing[np.argsort(-model.cost[failing], kind="stable")[:_NEW_CUTS]]
            n_cuts = self._add_cuts(worst, np.bincount(columns, minlength=problem.n_candidates))
            yield PROGRAM_WORK * len(worst) + (len(problem.c) << min(len(chosen), 20)) // 10**4
            branches = self._branches(chosen, allowed, left) if n_cuts else None
            if branches is None:
                helps = (problem.signs(problem.rows_of(failing[0])) > 0).any(axis=0)
                branches = np.flatnonzero(allowed & helps & (left > 0))
        allowed = allowed.copy()
        for column in branches.tolist():
            if (
                found := (yield from self._visit([*chosen, column], allowed, left - 1))
            ) is not None:
                return found
            allowed[column] = False
        return None

    def within(self, k: int) -> Generator[int, None, Selection | None]:
        """Return a model of at most k attributes that meets the targets, or None if none does."""
        return self._visit([], np.ones(self.problem.n_candidates, dtype=bool), k)


def _table_work(problem: NamedProblem, k: int) -> int:
    n_blocks = len(np.unique(problem.c.sizes))
    return n_blocks + (len(problem.c) * problem.n_candidates << k - 1) // _CELLS_A_NODE


def exhaustive_work(problem: NamedProblem, k: int) -> float:
    """Return the nodes that `every_selection` takes."""
    if k > MAX_ENUMERATED:
        return math.inf
    return math.comb(problem.n_candidates + k - 2, k - 1) * _table_work(problem, k)


def every_selection(
    problem: NamedProblem, k: int, best: Callable[[], Selection]
) -> Iterator[int | Selection]:
    """Try all selections of k conditions, and yield those that beat the `best` so far."""
    n = problem.n_candidates
    for first in combinations_with_replacement(range(n), k - 1):
        columns = np.array(first, dtype=np.int64)
        if k > MAX_ENUMERATED:
            costs = np.full(n, -np.inf)
        else:
            costs = problem.costs_with_each(columns, problem.c.gap)
        for last in range(max(first, default=0), n):
            to_beat = best().cost.sum()
            if costs[last] < problem.in_table_units(to_beat) * (1 + _ROUNDING * problem.is_rounded):
                model = problem.best(np.append(columns, last))
                yield model if model.cost.sum() < to_beat else PROGRAM_WORK
        yield _table_work(problem, min(k, MAX_ENUMERATED))
