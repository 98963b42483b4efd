"""The search over has, for tiny inputs: Algorithm 1 and Theorem 8 of the paper."""

from collections.abc import Iterator
from itertools import combinations_with_replacement, islice
from math import comb

import numpy as np

from bamlearn._core.arrays import Array, bit_rows
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.weights import digits, lightest
from bamlearn._exact.outcome import Outcome, does_not_apply
from bamlearn.model import Model

#: The most checks of a row that an enumeration may need: some minutes' work.
MAX_CELLS = 2 * 10**10
#: The checks between two looks at the budget, few enough to stay in the cache.
_BLOCK_CELLS = 2**20
#: With more alternatives or attributes, the checks are not worth counting.
_MAX_COUNTED = 40


def n_cells(c: Constraints, k: int, cares: Array | None) -> int:
    """Count the checks of one row against one model that an enumeration makes."""
    m = c.n_alternatives
    if max(m, k) > _MAX_COUNTED:
        return MAX_CELLS + 1
    return len(c) * (comb(2**m + k - 3, k) * 2**k if cares is None else 2 ** (m * k) * k)


def _models(c: Constraints, k: int) -> Iterator[Model]:
    """Try each has up to the order of its columns, with each voter's best cares.

    Yield the best model of each block.
    """
    m = c.n_alternatives
    subsets = bit_rows(np.arange(2**k), k)
    weight = digits(c.weight).T[:, None, None]
    firsts = c.starts[:-1][c.sizes > 0]
    choices = combinations_with_replacement(range(1, 2**m - 1), k)
    while block := list(islice(choices, max(1, _BLOCK_CELLS // (2**k * len(c))))):
        has = bit_rows(np.ravel(block), m).reshape(len(block), k, m)
        scores = subsets.astype(np.int8) @ has
        violated = scores[..., c.winner] - scores[..., c.loser] < c.gap
        # The axes are digit, has, voter and cares.
        costs = np.add.reduceat(violated * weight, firsts, axis=3).swapaxes(2, 3)
        chosen = lightest(costs)
        totals = np.take_along_axis(costs, chosen[None, ..., None], axis=3).sum(axis=(2, 3))
        best = lightest(totals)
        cares = np.zeros((c.n_voters, k), dtype=bool)
        cares[c.sizes > 0] = subsets[chosen[best]]
        yield Model(has[best].T, cares)


def _models_with_cares(c: Constraints, cares: Array) -> Iterator[Model]:
    m, k = c.n_alternatives, cares.shape[1]
    weight = digits(c.weight).T
    step = max(1, _BLOCK_CELLS // (len(c) * k))
    for start in range(0, 2 ** (m * k), step):
        codes = np.arange(start, min(start + step, 2 ** (m * k)))
        has = bit_rows(codes, m * k).reshape(-1, m, k).astype(np.int8)
        margins = ((has[:, c.winner] - has[:, c.loser]) * cares[c.voter]).sum(axis=2)
        yield Model(has[lightest(weight @ (margins < c.gap).T)] > 0, cares)


def enumerate_models(c: Constraints, k: int, cares: Array | None, budget: Budget) -> Outcome:
    """Return the model that violates the least whole weight, given k attributes or cares."""
    if n_cells(c, k, cares) > MAX_CELLS:
        sizes = f"{c.n_alternatives} alternatives and {k} attributes"
        raise does_not_apply("enumeration", f"there are too many models of {sizes}")
    best, least = None, c.weight_of() + 1
    for model in _models(c, k) if cares is None else _models_with_cares(c, cares):
        cost = c.weight_of(model._violated(c))
        if cost < least:
            best, least = model, cost
        if least == 0:
            break
        if budget.expired:
            return Outcome("feasible", "enumeration", best)
    return Outcome("optimal", "enumeration", best, floor=least)
