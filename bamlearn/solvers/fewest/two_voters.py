"""Two voters: Algorithm 2 of the paper."""

from functools import cached_property

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.graph import Graph
from bamlearn._core.limits import check_model_size
from bamlearn.model import Model


class CountedModel(Model):
    """A model kept as counts for each type of attribute, which takes linear space.

    Alternative a has the first ``counts[a, t]`` attributes of type t, and voter v cares about
    all attributes of the types in ``likes[v]``. The matrices are built when first asked for.
    """

    counts: Array
    likes: Array

    def __init__(self, counts: Array, likes: Array) -> None:
        self.__dict__.update(counts=counts, likes=likes)

    def __repr__(self) -> str:
        return f"<Model: {self.n_attributes:,} attributes>"

    @property
    def n_attributes(self) -> int:
        return int(self.counts.max(axis=0).sum())

    @cached_property
    def has(self) -> Array:  # type: ignore[override]
        check_model_size(len(self.counts) + len(self.likes), self.n_attributes)
        return np.hstack([held[:, None] > np.arange(held.max()) for held in self.counts.T])

    @cached_property
    def cares(self) -> Array:  # type: ignore[override]
        check_model_size(len(self.likes), self.n_attributes)
        return np.repeat(self.likes, self.counts.max(axis=0), axis=1)

    def margins(self, voter: Array, a: Array, b: Array) -> Array:
        margins = np.zeros(len(voter), dtype=np.int64)
        for held, liked in zip(self.counts.T.astype(np.int32, order="C"), self.likes.T):
            margins += (held[a] - held[b]) * liked[voter]
        return margins


def two_voter_model(graph: Graph, height: Array) -> CountedModel:
    """Give each alternative exactly its height as a score, for each of at most two voters.

    Each voter gets the fewest private attributes that cover the differences in height, and
    shared attributes supply the rest. For linear orders this meets the bound of Lemma 2.
    """
    c = graph.constraints
    voters = np.flatnonzero(c.sizes)
    side = (graph.voter != voters[0]).astype(np.int64)
    heights = np.zeros((c.n_alternatives, 2), dtype=np.int64)
    ranked = np.zeros((c.n_alternatives, 2), dtype=bool)
    heights[graph.alternative, side], ranked[graph.alternative, side] = height, True
    common = heights[ranked.all(axis=1)]
    private = (common - common[:, ::-1]).max(axis=0, initial=0)
    shared = np.maximum((heights - private).max(axis=1), 0)
    counts = np.column_stack([np.maximum(heights - shared[:, None], 0), shared])
    likes = np.zeros((c.n_voters, 3), dtype=bool)
    likes[voters, np.arange(len(voters))] = likes[voters, 2] = True
    return CountedModel(counts, likes)
