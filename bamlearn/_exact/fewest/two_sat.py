"""Two attributes for linear orders, by 2-SAT in linear time: Theorem 2 of the paper."""

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.constraints import Constraints
from bamlearn._core.graph import strong_components
from bamlearn.model import Model


def _satisfy(n_variables: int, clauses: list[tuple[Array, Array]]) -> Array | None:
    """Solve clauses over the literals 2x (x is true) and 2x + 1 (x is false)."""
    first, second = (np.concatenate(side) for side in zip(*clauses))
    source, target = np.concatenate([first ^ 1, second ^ 1]), np.concatenate([second, first])
    true, false = strong_components(2 * n_variables, source, target).reshape(-1, 2).T
    return None if (true == false).any() else true < false


def two_attribute_model(c: Constraints) -> Model | None:
    """Return a model with two attributes, or None if there is none."""
    if c.sizes.max() > 2:
        return None
    pairs, triples = c.starts[:-1][c.sizes == 1], c.starts[:-1][c.sizes == 2]
    # Alternative a has the first attribute at literal 4a, and the second at 4a + 2.
    better, worse = 4 * c.winner[pairs], 4 * c.loser[pairs]
    top, middle, bottom = 4 * c.winner[triples], 4 * c.loser[triples], 4 * c.loser[triples + 1]
    clauses = [
        (better, better + 2),
        (worse + 1, worse + 3),
        (better, worse + 3),
        (better + 2, worse + 1),
        (middle, middle + 2),
        (middle + 1, middle + 3),
        *((unit, unit) for unit in (top, top + 2, bottom + 1, bottom + 3)),
    ]
    values = _satisfy(2 * c.n_alternatives, clauses)
    if values is None:
        return None
    has = values.reshape(-1, 2)
    cares = np.zeros((c.n_voters, 2), dtype=bool)
    cares[c.sizes > 0] = has[c.winner[c.starts[:-1][c.sizes > 0]]]
    return Model(has, cares)
