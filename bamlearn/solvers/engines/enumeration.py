"""The search over has, for tiny inputs: Algorithm 1 and Theorem 8 of the paper."""

from collections.abc import Iterator
from itertools import combinations_with_replacement, islice
from math import comb

import numpy as np

from bamlearn._core.arrays import Array, bit_rows
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn.model import Model
from bamlearn.solvers._outcome import Finding, Outcome, does_not_apply, solver_word

MAX_CELLS = 2 * 10**10
_BLOCK_CELLS = 2**20


def n_cells(c: Constraints, k: int, cares: Array | None) -> int:
    """Count the checks of one row against one model that an enumeration makes."""
    m = c.n_alternatives
    if m > 40 or k > 40:
        return 2**80
    return len(c) * (comb(2**m + k - 3, k) * 2**k if cares is None else 2 ** (m * k) * k)


def _models(c: Constraints, k: int) -> Iterator[tuple[Model, float]]:
    """Try each has up to the order of its columns, with each voter's best cares.

    Yield the best model of each block, and the weight that it violates.
    """
    m = c.n_alternatives
    subsets = bit_rows(np.arange(2**k), k)
    firsts = c.starts[:-1][c.sizes > 0]
    choices = combinations_with_replacement(range(1, 2**m - 1), k)
    while block := list(islice(choices, max(1, _BLOCK_CELLS // (2**k * len(c))))):
        has = bit_rows(np.ravel(block), m).reshape(len(block), k, m)
        scores = subsets.astype(np.int8) @ has
        violated = scores[..., c.winner] - scores[..., c.loser] < c.gap
        costs = np.add.reduceat(violated * c.weight, firsts, axis=2)
        totals = costs.min(axis=1).sum(axis=1)
        best = int(totals.argmin())
        cares = np.zeros((c.n_voters, k), dtype=bool)
        cares[c.sizes > 0] = subsets[costs[best].argmin(axis=0)]
        yield Model(has[best].T, cares), float(totals[best])


def _models_with_cares(c: Constraints, cares: Array) -> Iterator[tuple[Model, float]]:
    m, k = c.n_alternatives, cares.shape[1]
    step = max(1, _BLOCK_CELLS // (len(c) * k))
    for start in range(0, 2 ** (m * k), step):
        codes = np.arange(start, min(start + step, 2 ** (m * k)))
        has = bit_rows(codes, m * k).reshape(-1, m, k).astype(np.int8)
        margins = ((has[:, c.winner] - has[:, c.loser]) * cares[c.voter]).sum(axis=2)
        totals = (margins < c.gap) @ c.weight
        yield Model(has[totals.argmin()] > 0, cares), float(totals.min())


def enumerate_models(c: Constraints, k: int, cares: Array | None, budget: Budget) -> Outcome:
    """Return the model that violates the least weight, with k attributes or the given cares."""
    if n_cells(c, k, cares) > MAX_CELLS:
        sizes = f"{c.n_alternatives} alternatives and {k} attributes"
        raise does_not_apply("enumeration", f"there are too many models of {sizes}")
    best, least = None, np.inf
    for model, cost in _models(c, k) if cares is None else _models_with_cares(c, cares):
        if cost < least:
            best, least = model, cost
        if least == 0:
            break
        if budget.expired:
            return Outcome("feasible", "enumeration", best)
    return Outcome("optimal", "enumeration", best, floor=least)


class Enumeration:
    """Decide one k a step."""

    def __init__(self, constraints: Constraints) -> None:
        self.constraints = constraints

    def step(self, k: int, effort: int, budget: Budget) -> Finding:
        """Try every has with k attributes."""
        outcome = enumerate_models(self.constraints, k, None, budget)
        if outcome.status != "optimal":
            return Finding("enumeration")
        if outcome.floor > 0:
            return Finding("enumeration", None, solver_word(k + 1, "enumeration"))
        return Finding("enumeration", outcome.model)
