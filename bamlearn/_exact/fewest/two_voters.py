"""Two voters: Algorithm 2 of the paper."""

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.graph import Graph
from bamlearn._core.stacks import Stacks
from bamlearn._core.tiers import Tiers
from bamlearn.model import Model


def two_voter_model(said: Tiers | Graph, height: Array) -> Model:
    """Give each alternative exactly its height as a score, for each of at most two voters.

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
