"""The pattern program in integers, as a prover."""

import math

import numpy as np
from scipy import sparse

from bamlearn._core.arrays import Array, bit_rows, take_from_types
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._exact.engines.highs import minimise
from bamlearn._exact.outcome import Finding, solver_word
from bamlearn.model import Model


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
