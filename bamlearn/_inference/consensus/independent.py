"""A voter's strict comparisons, and which of them share no noise.

In any random-utility model, two comparisons of one voter are independent unless they come from one
ballot or task *and* have an alternative in common. This holds for rankings, ratings, approvals and
choices alike, whatever the distribution of the noise. Ties are left out: which pairs are tied
depends on the rule of the vote and on how a voter uses a scale, and which side of an untied pair
wins does not.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from bamlearn._core.arrays import Array, run_starts
from bamlearn._core.constraints import Constraints
from bamlearn._core.graph import Graph
from bamlearn._core.orders import Orders
from bamlearn._core.sampling import count_pairs, order_of_entries, sample_pairs, split_weights

#: The tests see so many pairs, and so many more for each alternative, up to a limit.
_PAIRS, _PAIRS_AN_ALTERNATIVE, _MOST_PAIRS = 40_000, 250, 300_000
#: Long ballots are thinned sooner than leave fewer voters than this.
_FEWEST_VOTERS = 300
#: In a round robin, voters meet this share of all pairs, and this share of them are intransitive.
_DENSE, _CYCLIC = 0.5, 0.05
#: A mean of marks is shrunk as if so many more had been average.
_IMAGINED_MARKS = 3
#: What a comparison says of its two ends.
SIGNS = np.array([1.0, -1.0])


def codes(*keys: Array) -> Array:
    """Number the distinct combinations of some non-negative keys."""
    code = np.zeros(len(keys[0]), dtype=np.int64)
    for key in keys:
        code = np.unique(code * (key.max(initial=0) + 1) + key, return_inverse=True)[1]
    return code


def membership(cells: Array, signs: Array | float = 1.0) -> csr_array:
    """Return a matrix whose row i has `signs` in the columns ``cells[i]``."""
    n, width = cells.shape
    data = np.broadcast_to(signs, cells.shape).flatten()
    starts = width * np.arange(n + 1)
    return csr_array((data, cells.flatten(), starts), (n, cells.max(initial=0) + 1))


def sample_of_people(orders: Orders, n_pairs: int, rng: np.random.Generator) -> Orders:
    """Draw people who have about so many strict pairs in all. The others get the count 0."""
    each = np.bincount(orders.owner, count_pairs(orders, False), len(orders.voters))
    people = orders.counts * (each > 0)
    share = max(n_pairs / max(1, people @ each), _FEWEST_VOTERS / max(1, people.sum()))
    people = rng.binomial(people, min(1, share))
    return replace(orders.take(np.flatnonzero(people[orders.owner])), counts=people)


class Marks:
    """Ratings or approvals, less each alternative's mean, for the pairs of these `entries`.

    Unlike comparisons, they show whether a voter likes a set or merely dislikes the rest.
    """

    def __init__(self, orders: Orders, marks: Array, entries: Array) -> None:
        self.items, self.order, self.entries = orders.items, order_of_entries(orders), entries
        people = orders.counts[orders.owner[self.order]]
        sums, counts = (np.bincount(self.items, x * people)[self.items] for x in (marks, 1))
        means, unit = sums / counts, marks.std() + 1e-9
        self.residuals = (marks - means) / unit
        self._off_middle = (means - (marks.min() + marks.max()) / 2) / unit

    @classmethod
    def of(cls, orders: Orders, entries: Array) -> "Marks | None":
        """Return the marks of ratings and of ballots with two tiers, and None for other input."""
        if orders.context.rating is not None:
            return cls(orders, orders.context.rating, entries)
        order = order_of_entries(orders)
        n_tiers = np.bincount(order[run_starts(order, orders.levels)])
        if len(order) > 2 * len(n_tiers) and n_tiers.max() <= 2:
            return cls(
                orders, 1.0 * (orders.levels == orders.levels[orders.offsets[order]]), entries
            )
        return None

    def _slopes(self, values: Array) -> Array:
        """For each pair, regress its ballot's other residuals on a value of each entry."""
        sums, squares = (
            np.bincount(self.order, x)[self.order[self.entries[:, 0]]] - x[self.entries].sum(axis=1)
            for x in (values * self.residuals, values**2)
        )
        return sums / (squares + _IMAGINED_MARKS)

    def means(self, grades: Array) -> Array:
        """For each pair, return its ballot's mean on the others of a set, shrunk towards 0."""
        return self._slopes(grades[self.items] * 1.0)

    def care(self) -> Array:
        """For each pair, return how far its ballot's other marks are from those of chance."""
        return self._slopes(self._off_middle)


@dataclass(frozen=True, eq=False)
class StrictPairs:
    """A sample of comparisons, each with its `ends`: the winner and the loser.

    `people` is the number that each voter stands for. Rows of one `ballot` may share noise. If
    `are_bare`, the input was pairs that do not say which task they came from, so a ballot is all
    that a voter said. `side` is 1 or -1 as the winner or the loser was shown first, and else 0.
    """

    voter: Array
    ends: Array
    weight: Array
    ballot: Array
    prompt: Array
    side: Array
    people: Array
    are_bare: bool
    marks: Marks | None
    n_alternatives: int

    @classmethod
    def of(cls, orders: Orders, n_free: int, rng: np.random.Generator) -> "StrictPairs":
        """Draw enough whole voters for `n_free` scores, and thin their pairs only if need be."""
        most = min(_PAIRS + _PAIRS_AN_ALTERNATIVE * n_free, _MOST_PAIRS)
        orders = sample_of_people(orders, most, rng)
        pairs, context = sample_pairs(orders, most, rng, ties=False), orders.context
        order, entries = pairs.order, np.column_stack([pairs.first, pairs.second])
        voter, unknown = orders.owner[order], np.full(len(order), -1)
        prompt = unknown if context.prompt is None else context.prompt[order]
        are_bare = context.choice is None and bool((np.diff(orders.offsets) <= 2).all())
        task = order if context.choice is None else context.choice[order]
        # A voter may have answered one prompt in several tasks, with the same impression of it.
        ballot = codes(voter, prompt + 1, np.where((prompt >= 0) | are_bare, 0, task + 1))
        shown = np.zeros(entries.shape) if context.position is None else context.position[entries]
        side, weight = np.sign(shown[:, 1] - shown[:, 0].astype(float)), split_weights(orders)[1]
        ends = orders.items[entries]
        marks, m = Marks.of(orders, entries) if len(ends) else None, len(orders.alternatives)
        return cls(
            voter, ends, weight[order], ballot, prompt, side, orders.counts, are_bare, marks, m
        )

    def __len__(self) -> int:
        return len(self.voter)

    def as_separate_answers(self) -> "StrictPairs":
        """Take each row for a task of its own."""
        return replace(self, ballot=np.arange(len(self)), are_bare=False)

    def steps(self, grades: Array) -> Array:
        """Return the winner's grade less the loser's; `grades` has a row an alternative."""
        return grades[self.ends[:, 0]] * 1.0 - grades[self.ends[:, 1]]

    def by_voter(self, values: Array) -> Array:
        """Add up a value of each row, by its weight."""
        return np.bincount(self.voter, self.weight * values, len(self.people))

    @cached_property
    def _pair(self) -> Array:
        return codes(self.ballot, self.ends.min(axis=1), self.ends.max(axis=1))

    @cached_property
    def _meetings(self) -> Array:
        """A code for each end, which the rows of one ballot share where they meet."""
        return codes(self.ballot.repeat(2), self.ends.ravel()).reshape(-1, 2)

    @cached_property
    def _groupings(self) -> tuple[csr_array, csr_array, csr_array]:
        # One task never asks a pair twice, so bare rows that repeat one are separate answers.
        repeats = self._pair if self.are_bare else np.arange(len(self))
        return (
            membership(self.voter[:, None]),
            membership(self._meetings),
            membership(repeats[:, None]),
        )

    def independent_sums(self, values: Array) -> Array:
        """For each row, add up the `values` of its voter's rows that share no noise with it."""
        values = (values.T * self.weight).T
        whole, met, repeated = (each @ (each.T @ values) for each in self._groupings)
        return whole - met + 2 * repeated - values

    def independent_products(self, left: csr_array, right: csr_array) -> Array:
        """Return ``left.T @ independent_sums(right)``, weighted, for columns that are sparse."""
        left, right = (csr_array(side * self.weight[:, None]) for side in (left, right))
        whole, met, repeated = ((each.T @ left).T @ (each.T @ right) for each in self._groupings)
        return (whole - met + 2 * repeated - left.T @ right).toarray()

    def overlaps(self, values: Array) -> csr_array:
        """For each voter and alternative, add up the products of the rows that share noise in it.

        `values` has a column for the winner and one for the loser.
        """
        values = (values * self.weight[:, None]).ravel()
        met, pair = self._meetings.ravel(), codes(self._pair.repeat(2), self.ends.ravel())
        others = np.bincount(met, values)[met] - np.bincount(pair, values)[pair]
        places = (self.voter.repeat(2), self.ends.ravel())
        return csr_array((values * others, places), (len(self.people), self.n_alternatives))

    @property
    def can_show_tastes(self) -> bool:
        """Whether several people said more than which one alternative wins one task."""
        repeats = len(self) - len(np.unique(self._pair)) if self.are_bare else 0
        first = np.unique(codes(self.ballot, self.ends[:, 0]), return_index=True)[1]
        n_winners = np.bincount(self.voter[first], minlength=len(self.people))
        return bool(self.people @ (n_winners > (0 if repeats else 1)) > 1)

    @property
    def are_round_robin(self) -> bool:
        """Whether voters judged most pairs once each, and some in a circle, as no ballot can."""
        m, n = len(np.unique(self.ends)), np.count_nonzero(self.people)
        if self._pair.max() + 1 < len(self) or len(self) < _DENSE * n * m * (m - 1) / 2:
            return False
        (winner, loser), ones = self.ends.T, np.ones(len(self), dtype=np.int64)
        c = Constraints(
            len(self.people), self.n_alternatives, self.voter, winner, loser, ones, ones
        )
        c = c.take(np.argsort(c.voter, kind="stable"))
        return bool(len(np.unique(c.voter[Graph.of(c).looped])) > _CYCLIC * n)
