"""Dropping the attributes that a voter's cares can do without, where no search has finished."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import qr, solve_triangular

from bamlearn._core.arrays import Array, bit_rows
from bamlearn._core.constraints import Constraints
from bamlearn._core.weights import approximate, sums_by
from bamlearn.model import Model

#: Up to so many rows times sets, trying every set of a voter's attributes takes a millisecond.
_MAX_SUBSET_CELLS = 2**18
#: Doubles only propose sets, each of which is then weighed exactly, so this may be generous.
_ROUNDING = 1e-7


def _every_set(effect: Array, slack: Array, weight: Array) -> Iterator[Array]:
    """Yield the sets that seem to cost nothing to drop, the largest first."""
    sets = bit_rows(np.arange(2 ** effect.shape[1] - 1, 0, -1), effect.shape[1])
    breaks, broken = sets @ effect.T > slack, slack < 0
    free = (breaks & ~broken) @ weight <= (~breaks & broken) @ weight * (1 + _ROUNDING)
    for chosen in sorted(sets[free], key=np.count_nonzero, reverse=True):
        yield np.flatnonzero(chosen)


def _singles_and_pairs(effect: Array, slack: Array, weight: Array) -> Iterator[Array]:
    """Yield the attributes, and then the pairs, that seem to cost nothing to drop."""
    near = np.abs(slack) <= 2  # Two attributes can turn no other row.
    # A single attribute is paired with a column of no effect.
    padded = np.column_stack([np.zeros(len(effect)), effect])[near]
    slack, weight = slack[near, None], weight[near, None]
    loss, gain = np.zeros((2, padded.shape[1], padded.shape[1]))
    for first in (-1, 0, 1):
        weighed, breaks = ((padded == first) * weight).T, first + padded > slack
        loss += weighed @ (breaks & (slack >= 0))
        gain += weighed @ (~breaks & (slack < 0))
    pairs = np.argwhere(loss <= gain * (1 + _ROUNDING))
    for pair in pairs[pairs[:, 0] < pairs[:, 1]]:
        yield pair[pair > 0] - 1


def _cancelling_sets(effect: Array) -> Iterator[Array]:
    """Yield sets whose effects add up to nothing, such as all the values of a category.

    They are sought among the ways to write a column in terms of a basis of the others.
    """
    triangle, order = qr(effect.T @ effect, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > _ROUNDING)
    if 0 < rank < len(order):
        terms = solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
        for column, term in zip(order[rank:], np.rint(terms.T)):
            if (term <= 0).all():
                yield np.append(order[:rank][term < 0], column)


def _proposals(effect: Array, slack: Array, weight: Array) -> Iterator[Array]:
    if len(effect) << effect.shape[1] <= _MAX_SUBSET_CELLS:
        yield from _every_set(effect, slack, weight)
    else:
        yield from _cancelling_sets(effect)
        yield from _singles_and_pairs(effect, slack, weight)


def _needed(effect: Array, gap: Array, weight: Array) -> Array:
    """Mark the columns to keep, given what each adds to the margin of each of a voter's rows."""
    kept = np.ones(effect.shape[1], dtype=bool)
    slack, rough = effect.sum(axis=1) - gap, approximate(weight)
    while kept.any():
        columns = np.flatnonzero(kept)
        for proposal in _proposals(effect[:, columns], slack, rough):
            dropped = columns[proposal]
            if kept[dropped].all():
                after = slack - effect[:, dropped].sum(axis=1)
                if weight[after < 0].sum() <= weight[slack < 0].sum():
                    kept[dropped], slack = False, after
        if kept[columns].all():
            break
    return kept


def _without_singles(c: Constraints, has: Array, cares: Array) -> Array:
    """Drop one attribute after another, for all voters at once, which leaves little to do."""
    cares = cares.copy()
    slack = Model(has, cares).margins(c.voter, c.winner, c.loser) - c.gap
    before = None
    while before != np.count_nonzero(cares):
        before = np.count_nonzero(cares)
        for column, liked in zip(has.T.astype(np.int8), cares.T):
            effect = (column[c.winner] - column[c.loser]) * liked[c.voter]
            turned = np.flatnonzero((slack < effect) != (slack < 0))
            loss = sums_by(c.voter[turned], c.weight[turned] * effect[turned], c.n_voters)
            slack -= effect * (loss <= 0)[c.voter]
            liked &= loss > 0
    return cares


def pruned(c: Constraints, has: Array, cares: Array) -> Array:
    """Return cares without the attributes that a voter can drop and violate no more.

    Of a small cares every subset is tried, and of a large one single attributes, pairs, and
    sets that cancel.
    """
    cares = _without_singles(c, has, cares)
    for v in np.flatnonzero(cares.any(axis=1)).tolist():
        rows, liked = slice(c.starts[v], c.starts[v + 1]), np.flatnonzero(cares[v])
        effect = (
            has[np.ix_(c.winner[rows], liked)].astype(float) - has[np.ix_(c.loser[rows], liked)]
        )
        cares[v, liked] = _needed(effect, c.gap[rows], c.weight[rows])
    return cares
