"""Linear orders that all have length k + 1: Proposition 1 of the paper."""

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.graph import Graph
from bamlearn._core.limits import check_model_size
from bamlearn.bounds._lemmas import peak
from bamlearn.model import Model


def uniform_model(graph: Graph, height: Array, k: int) -> Model | None:
    """Return a model with k attributes, which exists if each alternative keeps one rank."""
    c = graph.constraints
    level = peak(height, graph.alternative, c.n_alternatives)
    if (level[graph.alternative] != height).any():
        return None
    check_model_size(c.n_voters + c.n_alternatives, k)
    return Model(level[:, None] > np.arange(k), np.repeat(c.sizes[:, None] > 0, k, axis=1))
