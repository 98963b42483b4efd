"""The pattern program in integers, and its relaxation, as provers."""

import math

import numpy as np
from scipy import sparse

from bamlearn._core.arrays import Array, bit_rows, take_from_types
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.graph import Graph
from bamlearn.bounds._pattern import MAX_ALTERNATIVES, PatternRelaxation
from bamlearn.bounds._subset import contested_first, restrict
from bamlearn.model import Model
from bamlearn.solvers._outcome import Finding, solver_word
from bamlearn.solvers.engines.highs import minimise

_MAX_RELAXED_ROWS = 60_000
_MAX_RESTRICTED_CELLS = 200_000


def n_variables(c: Constraints) -> int:
    """Return the size of the integer program."""
    return (c.n_voters + 1) * 2 ** min(c.n_alternatives, 40)


class PatternProgram:
    """Count attributes by the set of alternatives that have them, which leaves no symmetry."""

    def __init__(self, constraints: Constraints) -> None:
        self.constraints = constraints
        self.finished = False
        self._n_nodes = 50

    def _matrix(self, patterns: Array) -> sparse.csr_array:
        """Over x[H] and then y[v, H]: the margins, and x[H] - y[v, H]."""
        c, size = self.constraints, len(patterns)
        change = patterns.T[c.winner].astype(np.int8) - patterns.T[c.loser]
        row, column = np.nonzero(change)
        entries = (change[row, column], (row, c.voter[row] * size + column))
        margins = sparse.csr_array(entries, (len(c), c.n_voters * size))
        bought = sparse.kron(np.ones((c.n_voters, 1)), sparse.eye_array(size))
        blocks = [[None, margins], [bought, -sparse.eye_array(c.n_voters * size)]]
        return sparse.block_array(blocks, format="csr")

    def step(self, k: int, effort: int, budget: Budget) -> Finding:
        """Solve from scratch, with twice the nodes of the last try."""
        c = self.constraints
        patterns = bit_rows(np.arange(1, 2**c.n_alternatives - 1), c.n_alternatives)
        size = len(patterns)
        cost = np.concatenate([np.ones(size), np.zeros(c.n_voters * size)])
        at_least = np.concatenate([c.gap, np.zeros(c.n_voters * size)])
        self._n_nodes *= 2
        answer = minimise(cost, self._matrix(patterns), at_least, np.inf, budget, self._n_nodes)
        if answer.values is None:
            return Finding("ilp")
        self.finished = answer.proven
        group = np.repeat(np.arange(size), answer.values[:size])
        cares = take_from_types(answer.values[size:].reshape(c.n_voters, size), group)
        word = solver_word(math.ceil(answer.bound - 1e-6), "ilp")
        return Finding("ilp", Model(patterns[group].T, cares), word)


class PatternBound:
    """Raise the bound of the relaxation, on the most contested alternatives if they are many."""

    def __init__(self, constraints: Constraints) -> None:
        self.constraints = constraints
        self.finished = False
        self._relaxation: PatternRelaxation | None = None
        self._voters = np.arange(constraints.n_voters)

    def _prepare(self) -> PatternRelaxation | None:
        c, subset = self.constraints, None
        relevance = c.sizes
        if c.n_alternatives > MAX_ALTERNATIVES:
            subset = contested_first(Graph.of(c))[:MAX_ALTERNATIVES]
            ends = np.isin(c.winner, subset).astype(float) + np.isin(c.loser, subset)
            relevance = np.bincount(c.voter, ends, c.n_voters)
        order = np.argsort(-relevance, kind="stable")
        most = _MAX_RELAXED_ROWS if subset is None else _MAX_RESTRICTED_CELLS // MAX_ALTERNATIVES
        most >>= max(0, min(c.n_alternatives, MAX_ALTERNATIVES) - 12) // 2
        self._voters = np.sort(order[np.cumsum(c.sizes[order]) <= most])
        c = c.of_voters(self._voters)
        c = c if subset is None else restrict(c, subset)
        return PatternRelaxation(c, subset) if c.gap.any() else None

    def step(self, k: int, effort: int, budget: Budget) -> Finding:
        """Do as many outer iterations as the effort pays for."""
        relaxation = self._relaxation = self._relaxation or self._prepare()
        if relaxation is None:
            self.finished = True
            return Finding("pattern_bound")
        work = 0
        while work < effort * 40_000 and not (self.finished or budget.expired):
            relaxation.step(budget)
            self.finished = relaxation.finished
            n_voters = relaxation.constraints.n_voters
            work += 2500 + n_voters * (len(relaxation.codes) + len(relaxation.values) // 100) // 6
        names = range(self.constraints.n_alternatives)
        return Finding(
            "pattern_bound", None, relaxation.certificate._renamed(self._voters.tolist(), names)
        )
