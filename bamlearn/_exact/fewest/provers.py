"""The methods of the race that prove a lower bound."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import count

import numpy as np
from scipy import sparse

from bamlearn._core.arrays import Array, bit_rows, take_from_types
from bamlearn._exact.bounds.ascent import Ascent
from bamlearn._exact.bounds.lemmas import rank_bound
from bamlearn._exact.engines.encoding import n_clauses
from bamlearn._exact.engines.enumeration import enumerate_models
from bamlearn._exact.engines.highs import minimise
from bamlearn._exact.engines.sat import MAX_CLAUSES, Sat
from bamlearn._exact.fewest.method import EFFORT, QUICK_ROWS, Part, RaceState, Resumable
from bamlearn._exact.outcome import MethodResult, doubled, solver_word
from bamlearn.model import Model

_STREAM = 20

#: The integer program settles a tiny input in a moment and a small one in seconds. Beyond the
#: last size it cannot even be built.
_TINY_VARIABLES = 400
_SMALL_VARIABLES = 1500
MAX_VARIABLES = 300_000
#: Its first try has this many nodes, each of which takes these nanoseconds a variable.
_FIRST_NODES = 100
_NODE_WORK = 2000

#: SAT settles a tiny formula in a moment. A small one can be written within a time limit.
_TINY_CLAUSES = 15_000
_SMALL_CLAUSES = 3_000_000
#: Clause learning pays for a few attributes, or near the bound that its propagation gives.
_FEW_ATTRIBUTES = 14
_NEAR_RANK_BOUND = 1.5


def n_variables(part: Part) -> int:
    """Return the size of the integer program."""
    return (part.n_voters + 1) * 2 ** min(part.n_alternatives, 40)


def _n_clauses(part: Part, k: int) -> float:
    return n_clauses(part.constraints, k) if part.n_rows <= QUICK_ROWS else math.inf


def is_tiny(part: Part, k: int) -> bool:
    """Tell whether a prover should settle the part sooner than a search could be compiled."""
    if part.has_large_classes:
        return False
    return n_variables(part) <= _TINY_VARIABLES or _n_clauses(part, k) <= _TINY_CLAUSES


class PatternBound(Resumable):
    """Raise the lower bound by the linear relaxation of the pattern program."""

    name = "pattern_bound"

    def applies(self, state: RaceState) -> bool:
        """For one voter the bound of Lemma 2 is already the best."""
        return self.part.n_voters > 1

    def _search(self) -> Iterator[float]:
        ascent = Ascent(self.part.preferences, self._budget.rng(_STREAM, self.part.number))
        for work in ascent.run():
            ascent.known = self._state.lower
            self._result = replace(self._result, certificate=ascent.certificate)
            yield work


class PatternProgram(Resumable):
    """Count attributes by the set of alternatives that have them, which leaves no symmetry."""

    name = "ilp"
    first_round = 1

    def applies(self, state: RaceState) -> bool:
        """The program doubles in size with each alternative."""
        return n_variables(self.part) <= _SMALL_VARIABLES

    def _matrix(self, patterns: Array) -> sparse.csr_array:
        """Over x[H] and then y[v, H]: the margins, and x[H] - y[v, H]."""
        c, size = self.part.constraints, len(patterns)
        change = patterns.T[c.winner].astype(np.int8) - patterns.T[c.loser]
        row, column = np.nonzero(change)
        entries = (change[row, column], (row, c.voter[row] * size + column))
        margins = sparse.csr_array(entries, (len(c), c.n_voters * size))
        bought = sparse.kron(np.ones((c.n_voters, 1)), sparse.eye_array(size))
        blocks = [[None, margins], [bought, -sparse.eye_array(c.n_voters * size)]]
        return sparse.block_array(blocks, format="csr")

    def _search(self) -> Iterator[float]:
        """Solve from scratch, each time with twice the nodes."""
        c = self.part.constraints
        patterns = bit_rows(np.arange(1, 2**c.n_alternatives - 1), c.n_alternatives)
        size, matrix = len(patterns), self._matrix(patterns)
        cost = np.concatenate([np.ones(size), np.zeros(c.n_voters * size)])
        at_least = np.concatenate([c.gap, np.zeros(c.n_voters * size)])
        for n_nodes in (doubled(_FIRST_NODES, n_tries) for n_tries in count()):
            answer = minimise(cost, matrix, at_least, np.inf, self._budget, n_nodes)
            if answer.values is not None:
                group = np.repeat(np.arange(size), answer.values[:size])
                cares = take_from_types(answer.values[size:].reshape(c.n_voters, size), group)
                word = solver_word(math.ceil(answer.bound - 1e-6), self.name)
                self._result = MethodResult(self.name, Model(patterns[group].T, cares), word)
            if answer.proven:
                return
            yield _NODE_WORK * n_nodes * len(cost)


class SatProver(Resumable):
    """Ask a SAT solver whether the goal can be reached."""

    name = "sat"
    first_round = 1

    def __init__(self, part: Part, is_last_resort: bool = False) -> None:
        super().__init__(part)
        self._is_last_resort = is_last_resort

    @cached_property
    def _rank_bound(self) -> int:
        said = self.part.preferences
        return rank_bound(said, *said.levels()).bound

    def applies(self, state: RaceState) -> bool:
        """Where only a proof can end the run, try any formula that fits in memory."""
        part = self.part
        if n_variables(part) <= _TINY_VARIABLES:
            return False
        if self._is_last_resort:
            return _n_clauses(part, state.goal) <= MAX_CLAUSES
        if part.has_large_classes:
            return False
        is_promising = state.goal <= max(_FEW_ATTRIBUTES, _NEAR_RANK_BOUND * self._rank_bound)
        return is_promising and _n_clauses(part, state.goal) <= _SMALL_CLAUSES

    def _decide(self, k: int) -> MethodResult:
        return self._solver.step(k, 1, self._budget)

    @cached_property
    def _solver(self) -> Sat:
        return Sat(self.part.constraints)

    def _search(self) -> Iterator[float]:
        """Work on the goal. An answer ends the turn, since it changes the goal."""
        while True:
            self._result = found = self._decide(self._state.goal)
            yield self._credit if found.model or found.certificate else EFFORT


class Enumeration(SatProver):
    """Decide each size by trying every has, in place of the SAT solver."""

    name = "enumeration"

    def _decide(self, k: int) -> MethodResult:
        outcome = enumerate_models(self.part.constraints.unweighted(), k, None, self._budget)
        if outcome.status != "optimal":
            return MethodResult(self.name)
        if outcome.floor > 0:
            return MethodResult(self.name, None, solver_word(k + 1, self.name))
        return MethodResult(self.name, outcome.model)
