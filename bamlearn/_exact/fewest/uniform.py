"""Linear orders that all have length k + 1: Proposition 1 of the paper."""

from bamlearn._core.stacks import Stacks
from bamlearn._core.tiers import Tiers
from bamlearn._exact.bounds.lemmas import peak
from bamlearn.model import Model


def uniform_model(orders: Tiers) -> Model | None:
    """Return a model with k attributes, which exists if each alternative keeps one rank."""
    level = peak(orders.height, orders.alternative, orders.n_alternatives)
    if (level[orders.alternative] != orders.height).any():
        return None
    return Model._of(Stacks.tight(level[:, None], orders.sizes[:, None] > 0))
