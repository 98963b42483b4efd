"""What the consensus model learns from: who compared what, and what is known of both sides."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bamlearn._core.arrays import Array
from bamlearn._core.constraints import Constraints

#: A product with a matrix is quicker dense than sparse from about this share of non-zeros.
_DENSE_SHARE = 0.08
#: Larger weights are scaled down, to stay well within single precision.
_MAX_WEIGHT = 1e6


def _quickest(matrix: csr_array) -> Any:
    rows, columns = matrix.shape
    return matrix.toarray() if matrix.nnz > _DENSE_SHARE * rows * columns else matrix


def _by_pair(c: Constraints) -> tuple[csr_array, Array, Array]:
    """Return each voter's weight on each distinct pair, and the pairs' winners and losers."""
    pairs, pair = np.unique(c.winner * c.n_alternatives + c.loser, return_inverse=True)
    weights = csr_array((c.weight.astype(np.float32), (c.voter, pair)), (c.n_voters, len(pairs)))
    return weights, *np.divmod(pairs, c.n_alternatives)


@dataclass(frozen=True, eq=False)
class Side:
    """What is known of the alternatives besides their comparisons.

    `features` is centred and scaled, with a row an alternative. `conditions` has a row for each
    set of alternatives that has a name; the first `n_simple` names are one clause, the rest two.
    """

    features: Array
    conditions: Array
    n_simple: int = 0

    @classmethod
    def blank(cls, n_alternatives: int) -> "Side":
        """Return the side of alternatives that are mere labels."""
        return cls(np.zeros((n_alternatives, 0)), np.zeros((0, n_alternatives), dtype=bool))


@dataclass(frozen=True, eq=False)
class Evidence:
    """Each voter's weight on each distinct (winner, loser) pair.

    A row of `weights` is what one person said; `counts` is how many said it, and `importance` how
    much each of them matters. A tie is half a win and half a loss. `traits` holds the voters'
    features, centred and scaled. `in_one_go` says that voters gave several comparisons at once, as
    in a ranking or a choice, so that they share their noise. `has_gaps` says that they left
    out pairs among the alternatives that they compared. A set needs `fewest_members`.
    """

    weights: csr_array
    winner: Array
    loser: Array
    counts: Array
    importance: Array
    traits: Array
    side: Side
    in_one_go: bool = False
    has_gaps: bool = False
    fewest_members: int = 1

    @classmethod
    def of(
        cls, c: Constraints, factor: Array, counts: Array, traits: Array, side: Side
    ) -> "Evidence":
        """Gather rows whose weights are one person's, times a `factor` that is not the user's.

        A weight that all of a voter's comparisons share says how much the voter matters, and not
        how sure they are, so it moves to `importance`. Weights that are small throughout, such as
        shares, are scaled up, or the priors would outweigh the data.
        """
        active = c.sizes > 0
        least = np.minimum.reduceat(c.weight, c.starts[:-1][active])
        most = np.maximum.reduceat(c.weight, c.starts[:-1][active])
        unit = max(min(1.0, c.weight.mean()), c.weight.max() / _MAX_WEIGHT) if len(c) else 1.0
        shared = np.full(c.n_voters, unit)
        shared[active] = np.where(np.isclose(least, most, rtol=1e-9, atol=0), most, unit)
        c = replace(c, weight=c.weight / shared[c.voter] * factor)
        return cls(*_by_pair(c), counts * active, shared / unit, traits, side)

    @cached_property
    def people(self) -> Array:
        """The weight of each voter."""
        return self.counts * self.importance

    @property
    def n_voters(self) -> int:
        """The number of rows of `weights`."""
        return len(self.counts)

    @property
    def n_alternatives(self) -> int:
        """The number of alternatives, compared or not."""
        return len(self.side.features)

    @cached_property
    def rows(self) -> Constraints:
        """The non-zeros of `weights`, in their order."""
        w = self.weights
        voter = np.repeat(np.arange(self.n_voters), np.diff(w.indptr))
        ends = (self.winner[w.indices], self.loser[w.indices])
        gap = np.ones(len(voter), dtype=np.int8)
        return Constraints(self.n_voters, self.n_alternatives, voter, *ends, gap, w.data)

    @cached_property
    def by_voter(self) -> Any:
        """`weights`, to multiply with."""
        return _quickest(self.weights)

    @cached_property
    def by_pair(self) -> Any:
        """The transpose of `weights`, to multiply with."""
        return self.by_voter.T

    @cached_property
    def incidence(self) -> Any:
        """A row an alternative and a column a pair: 1 where it wins, and -1 where it loses."""
        n_pairs = len(self.winner)
        signs = np.repeat(np.array([1, -1], dtype=np.float32), n_pairs)
        places = (np.concatenate([self.winner, self.loser]), np.tile(np.arange(n_pairs), 2))
        return _quickest(csr_array((signs, places), (self.n_alternatives, n_pairs)))

    @cached_property
    def pair_weight(self) -> Array:
        """Each pair's weight over all people."""
        return self.by_pair @ self.people

    @cached_property
    def exposure(self) -> Array:
        """The weight of the comparisons that each alternative takes part in."""
        return self.at_both_ends(self.pair_weight)

    def at_both_ends(self, values: Array) -> Array:
        """Add up a value of each pair for its two alternatives."""
        m = self.n_alternatives
        return np.bincount(self.winner, values, m) + np.bincount(self.loser, values, m)

    def of_people(self, counts: Array) -> "Evidence":
        """Let each voter stand for another number of people, and drop those who stand for none."""
        kept = np.flatnonzero(counts)
        weights, winner, loser = _by_pair(self.rows.of_voters(kept))
        pairs = replace(self, weights=weights, winner=winner, loser=loser)
        return replace(
            pairs, counts=counts[kept], importance=self.importance[kept], traits=self.traits[kept]
        )

    def scaled(self, factor: Array | float) -> "Evidence":
        """Multiply the weights by a factor, or by one for each voter."""
        weights = self.weights.copy()
        weights.data *= np.broadcast_to(factor, self.n_voters)[self.rows.voter].astype(np.float32)
        return replace(self, weights=weights)

    def thinned(self, n_rows: int, rng: np.random.Generator) -> "Evidence":
        """Keep about that many comparisons, each with a chance in proportion to its weight."""
        c = self.rows
        if len(c) <= n_rows:
            return self
        chance = c.weight * (n_rows / c.weight.sum(dtype=float))
        kept = rng.random(len(c)) < chance
        weight = np.maximum(chance, 1) * min(1.0, c.weight.sum(dtype=float) / n_rows)
        weights, winner, loser = _by_pair(replace(c, weight=weight).take(kept))
        return replace(self, weights=weights, winner=winner, loser=loser)


@dataclass(frozen=True)
class Aids:
    """Other views of the evidence, which some forms of input need.

    `ballots` is searched in place of orders with many ties, which hide how voters differ; it has
    the ties toned down. `shuffled` is the same answers dealt out afresh, so that voters differ by
    noise alone. Where the answers decide which pairs there are, even that rewards attributes.
    """

    ballots: Evidence | None = None
    shuffled: Evidence | None = None
