"""What the consensus model learns from: who won which contests, and what is known of both sides.

A *contest* is a winner and one or more losers. A choice task is one contest. Every other input is
broken into pairs, and a tie is half a win and half a loss.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bamlearn._core.arrays import Array, equal_blocks, offsets_of, ranges, run_starts
from bamlearn._core.constraints import Constraints
from bamlearn._core.orders import Orders
from bamlearn._core.sampling import split_weights, stratified_pairs

#: A product with a matrix is quicker dense than sparse from about this share of non-zeros.
_DENSE_SHARE = 0.08
#: Larger weights are scaled down, to stay well within single precision.
_MAX_WEIGHT = 1e6
#: The pairs that a fit takes from rankings. Among few alternatives they repeat, and cost less.
_MOST_PAIRS, _MOST_REPEATED_PAIRS, _FEW_ALTERNATIVES = 300_000, 2_000_000, 100
#: Voters who have compared this share of the pairs among their alternatives leave none to predict.
_COMPLETE = 0.95
_ROWS_EXAMINED = 50_000


def _quickest(matrix: csr_array) -> Any:
    rows, columns = matrix.shape
    return matrix.toarray() if matrix.nnz > _DENSE_SHARE * rows * columns else matrix


@dataclass(frozen=True, eq=False)
class ItemTerms:
    """What is known of the alternatives besides their comparisons.

    `features` is centred and scaled, with a row an alternative. `conditions` has a row for each
    attribute that has a name; the first `n_simple` names are one clause, the rest two. If the
    alternatives `are_described`, no other attribute is allowed, and conditions may be graded from
    0 to 1. Only an alternative that `has_own_score` can depart from what its features predict.
    """

    features: Array
    conditions: Array
    has_own_score: Array
    n_simple: int = 0
    are_described: bool = False

    @classmethod
    def blank(cls, m: int) -> "ItemTerms":
        """Return the terms of m alternatives that are mere labels."""
        return cls(np.zeros((m, 0)), np.zeros((0, m), dtype=bool), np.ones(m, dtype=bool))


def _distinct_pairs(winner: Array, loser: Array, m: int) -> tuple[Array, Array, Array, Array]:
    """Return each pair's contest, and the distinct contests' offsets, winners and losers."""
    pairs, contest = np.unique(winner * m + loser, return_inverse=True)
    return contest, np.arange(len(pairs) + 1), *np.divmod(pairs, m)


def _distinct_choices(
    winner: Array, loser: Array, opens: Array
) -> tuple[Array, Array, Array, Array]:
    """Do as `_distinct_pairs` does, for runs of pairs that each `opens` a choice."""
    starts = np.append(np.flatnonzero(opens), len(opens))
    first, contest = equal_blocks(np.column_stack([winner, loser]), starts)
    rows = ranges(starts[first], starts[first + 1])[1]
    return contest, offsets_of(np.diff(starts)[first]), winner[rows], loser[rows]


@dataclass(frozen=True, eq=False)
class Contests:
    """Each voter's weight on each distinct contest.

    Contest c is the pairs ``offsets[c]:offsets[c + 1]`` of `winner` and `loser`. A row of `weights`
    is what one person said; `counts` is how many said it, and `importance` is their survey weight.
    `traits` holds the voters' features, centred and scaled.
    """

    weights: csr_array
    offsets: Array
    winner: Array
    loser: Array
    counts: Array
    importance: Array
    traits: Array
    items: ItemTerms

    @classmethod
    def of(
        cls,
        orders: Orders,
        tie_weight: float,
        traits: Array,
        items: ItemTerms,
        rng: np.random.Generator,
    ) -> "Contests":
        """Gather all pairs of the orders or, if they are too many, some that stand for them."""
        m, (survey, within) = len(orders.alternatives), split_weights(orders)
        most = _MOST_REPEATED_PAIRS if m <= _FEW_ALTERNATIVES else _MOST_PAIRS
        pairs = stratified_pairs(orders, most, rng, tie_weight > 0, near=True).with_ties_both_ways()
        order, tied = pairs.order, ~pairs.strict
        winner, loser = orders.items[pairs.first], orders.items[pairs.second]
        weight = within[order] * pairs.stands_for * np.where(tied, tie_weight / 2, 1)
        weight = weight / max(1, within.max(initial=0) / _MAX_WEIGHT)
        voter, choice = orders.owner[order], orders.context.choice
        if choice is None or tied.any():
            contest, *distinct = _distinct_pairs(winner, loser, m)
        else:
            rows = np.lexsort((loser, winner, choice[order], voter))
            opens = run_starts(voter[rows], choice[order][rows], winner[rows])
            contest, *distinct = _distinct_choices(winner[rows], loser[rows], opens)
            voter, weight = voter[rows[opens]], weight[rows[opens]]
        offsets, winner, loser = distinct
        shape = (len(orders.voters), len(offsets) - 1)
        weights = csr_array((weight, (voter, contest)), shape).astype(np.float32)
        counts = orders.counts * (np.diff(weights.indptr) > 0)
        return cls(weights, offsets, winner, loser, counts, survey, traits, items)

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
        return len(self.items.features)

    @property
    def are_choices(self) -> bool:
        """Whether some contest has several losers."""
        return len(self.offsets) <= len(self.winner)

    @cached_property
    def n_options(self) -> Array:
        """The size of each contest, as a column."""
        return 1 + np.diff(self.offsets)[:, None].astype(np.float32)

    @cached_property
    def _members(self) -> csr_array:
        n_pairs = len(self.winner)
        return csr_array((np.ones(n_pairs, dtype=np.float32), np.arange(n_pairs), self.offsets))

    def over_contests(self, of_pairs: Array) -> Array:
        """Add up the rows of each contest's pairs."""
        return self._members @ of_pairs if self.are_choices else of_pairs

    def to_pairs(self, of_contests: Array) -> Array:
        """Repeat each contest's row for its pairs."""
        if not self.are_choices:
            return of_contests
        return np.repeat(of_contests, np.diff(self.offsets), axis=0)

    @cached_property
    def pair_weights(self) -> csr_array:
        """Each voter's weight on each pair. A voter's pairs of one contest are neighbours."""
        return (self.weights @ self._members).sorted_indices() if self.are_choices else self.weights

    @cached_property
    def rows(self) -> Constraints:
        """The non-zeros of `pair_weights`, in their order."""
        w = self.pair_weights
        voter = np.repeat(np.arange(self.n_voters), np.diff(w.indptr))
        ends = (self.winner[w.indices], self.loser[w.indices])
        gap = np.ones(len(voter), dtype=np.int8)
        return Constraints(self.n_voters, self.n_alternatives, voter, *ends, gap, w.data)

    @cached_property
    def by_voter(self) -> Any:
        """`weights`, to multiply with."""
        return _quickest(self.weights)

    @cached_property
    def by_contest(self) -> Any:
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
        return self.to_pairs(self.by_contest @ self.people)

    @cached_property
    def exposure(self) -> Array:
        """The weight of the comparisons that each alternative takes part in."""
        return self.at_both_ends(self.pair_weight)

    def at_both_ends(self, values: Array) -> Array:
        """Add up a value of each pair for its two alternatives."""
        m = self.n_alternatives
        return np.bincount(self.winner, values, m) + np.bincount(self.loser, values, m)

    @property
    def have_gaps(self) -> bool:
        """Whether voters left out pairs among the alternatives that they compared."""
        c, m = self.rows, self.n_alternatives
        c = c.take(c.voter <= c.voter[min(len(c), _ROWS_EXAMINED) - 1])
        low, high = np.minimum(c.winner, c.loser), np.maximum(c.winner, c.loser)
        n_pairs = len(np.unique((c.voter * m + low) * m + high))
        n_seen = np.bincount(np.unique(np.append(c.voter * m + low, c.voter * m + high)) // m)
        return bool(n_pairs < _COMPLETE * (n_seen @ (n_seen - 1)) / 2)

    def _with_weights(self, weights: csr_array) -> "Contests":
        """Take other weights, and drop the contests that have none."""
        weights.eliminate_zeros()
        used = np.unique(weights.indices)
        pairs = ranges(self.offsets[used], self.offsets[used + 1])[1]
        return replace(
            self,
            weights=weights[:, used],
            offsets=offsets_of(np.diff(self.offsets)[used]),
            winner=self.winner[pairs],
            loser=self.loser[pairs],
        )

    def of_people(self, counts: Array) -> "Contests":
        """Let each voter stand for another number of people, and drop those who stand for none."""
        kept = np.flatnonzero(counts)
        return replace(
            self._with_weights(self.weights[kept]),
            counts=counts[kept],
            importance=self.importance[kept],
            traits=self.traits[kept],
        )

    def scaled(self, factor: Array | float) -> "Contests":
        """Multiply the weights by a factor, or by one for each voter."""
        weights, factors = self.weights.copy(), np.broadcast_to(factor, self.n_voters)
        weights.data *= np.repeat(factors, np.diff(weights.indptr)).astype(np.float32)
        return replace(self, weights=weights)

    def thinned(self, n_rows: int, rng: np.random.Generator) -> "Contests":
        """Keep about that many answers, each with a chance in proportion to its weight."""
        if self.weights.nnz <= n_rows:
            return self
        weights, total = self.weights.copy(), self.weights.data.sum(dtype=float)
        chance = weights.data * (n_rows / total)
        kept = rng.random(len(chance)) < chance
        weights.data[:] = kept * np.maximum(chance, 1) * min(1.0, total / n_rows)
        return self._with_weights(weights)
