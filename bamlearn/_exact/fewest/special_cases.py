"""The paper's linear-time cases for linear orders: uniform, two voters and two attributes."""

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.constraints import Constraints
from bamlearn._core.graph import Graph, strong_components
from bamlearn._core.stacks import Stacks
from bamlearn._core.tiers import Tiers
from bamlearn._exact.bounds.lemmas import peak
from bamlearn.model import Model


def uniform_model(orders: Tiers) -> Model | None:
    """Proposition 1: orders of length k + 1 have k attributes if no alternative changes rank."""
    level = peak(orders.height, orders.alternative, orders.n_alternatives)
    if (level[orders.alternative] != orders.height).any():
        return None
    return Model._of(Stacks.tight(level[:, None], orders.sizes[:, None] > 0))


def two_voter_model(said: Tiers | Graph, height: Array) -> Model:
    """Algorithm 2: give each alternative its height as a score, for each of at most two voters.

    Each voter gets the fewest private attributes that cover the differences in height, and
    shared attributes supply the rest. For linear orders this meets the bound of Lemma 2.
    """
    voters = np.flatnonzero(np.bincount(said.voter))
    side = (said.voter != voters[0]).astype(np.int64)
    heights = np.zeros((said.n_alternatives, 2), dtype=np.int64)
    ranked = np.zeros((said.n_alternatives, 2), dtype=bool)
    heights[said.alternative, side], ranked[said.alternative, side] = height, True
    common = heights[ranked.all(axis=1)]
    private = (common - common[:, ::-1]).max(axis=0, initial=0)
    shared = np.maximum((heights - private).max(axis=1), 0)
    levels = np.column_stack([np.maximum(heights - shared[:, None], 0), shared])
    cares = np.zeros((said.n_voters, 3), dtype=bool)
    cares[voters, np.arange(len(voters))] = cares[voters, 2] = True
    return Model._of(Stacks.tight(levels, cares))


def _satisfy(n_variables: int, clauses: list[tuple[Array, Array]]) -> Array | None:
    """Solve clauses over the literals 2x (x is true) and 2x + 1 (x is false)."""
    first, second = (np.concatenate(side) for side in zip(*clauses))
    source, target = np.concatenate([first ^ 1, second ^ 1]), np.concatenate([second, first])
    true, false = strong_components(2 * n_variables, source, target).reshape(-1, 2).T
    return None if (true == false).any() else true < false


def _distinct(*literals: Array) -> Array:
    return np.flatnonzero(np.bincount(np.concatenate(literals)))


def two_attribute_model(c: Constraints) -> Model | None:
    """Theorem 2: find a model with two attributes by 2-SAT, or return None if there is none."""
    if c.sizes.max() > 2:
        return None
    pairs, triples = c.starts[:-1][c.sizes == 1], c.starts[:-1][c.sizes == 2]
    # Alternative a has the first attribute at literal 4a, and the second at 4a + 2.
    better, worse = 4 * c.winner[pairs], 4 * c.loser[pairs]
    top, middle, bottom = 4 * c.winner[triples], 4 * c.loser[triples], 4 * c.loser[triples + 1]
    # Many voters make the same demand of an alternative, and one clause does for all of them.
    some, not_both = _distinct(better, middle), _distinct(worse, middle)
    top, bottom = _distinct(top), _distinct(bottom)
    clauses = [
        (some, some + 2),
        (not_both + 1, not_both + 3),
        (better, worse + 3),
        (better + 2, worse + 1),
        *((unit, unit) for unit in (top, top + 2, bottom + 1, bottom + 3)),
    ]
    values = _satisfy(2 * c.n_alternatives, clauses)
    if values is None:
        return None
    has = values.reshape(-1, 2)
    cares = np.zeros((c.n_voters, 2), dtype=bool)
    cares[c.sizes > 0] = has[c.winner[c.starts[:-1][c.sizes > 0]]]
    return Model(has, cares)
