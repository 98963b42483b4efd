"""The comparisons that the population's estimates rest on, each with its voter and prompt."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bamlearn._core.arrays import Array, ranges
from bamlearn._core.orders import Orders
from bamlearn._core.sampling import count_pairs, split_weights, stratified_pairs
from bamlearn._inference.leaderboard.clusters import Clustering

#: Past this many pairs, a sample of each long order's pairs stands for them all.
_MOST_PAIRS = 10**6
#: More people add no precision that floating point can show.
_MAX_PEOPLE = 1e9
#: Taking votes for more alike than they are costs a little precision; taking them for less alike
#: lets a few busy voters speak for everybody. So the estimate is multiplied, and has a floor.
_CORRELATION_FACTOR = 3.0
_LEAST_CORRELATION = 0.1
#: So few voters an alternative cannot show that they are alike, and get one vote each.
_FEW_VOTERS = 15
#: An alternative is rarely compared if it has fewer voters, and others have this many times more.
_HANDFUL = 10
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Votes:
    """A row for each comparison, of alternative `a` with `b`, where a has the lower code.

    `won` is 1 if a won, 0 if b did, and a half for a tie. `entries` are the places of a and of b
    in ``Orders.items``, and `covariates` are what else is held equal, as a's value less b's.

    Voter v stands for ``people[v]`` independent people, who each matter by ``survey[v]``. That is
    not in `weight` until the votes are `discounted`.
    """

    n_alternatives: int
    people: Array
    survey: Array
    voter: Array
    prompt: Array | None
    a: Array
    b: Array
    entries: Array
    won: Array
    weight: Array
    covariates: Array

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        return np.unique(self.a * self.n_alternatives + self.b, return_inverse=True)

    @property
    def pair(self) -> Array:
        """Each row's place among the distinct pairs."""
        return self._pairs[1]

    @cached_property
    def ends(self) -> tuple[Array, Array]:
        """The a and the b of each distinct pair."""
        return np.divmod(self._pairs[0], self.n_alternatives)

    @cached_property
    def compared(self) -> Array:
        """The alternatives that occur."""
        return np.union1d(*self.ends)

    @cached_property
    def row_people(self) -> Array:
        """How many people each row stands for."""
        return self.people[self.voter]

    def by_pair(self, values: Array) -> Array:
        """Add up a value of each row within each pair, over all people."""
        return np.bincount(self.pair, values * self.row_people)

    @cached_property
    def _voters_pairs(self) -> tuple[Array, Array]:
        keys = self.voter * len(self._pairs[0]) + self.pair
        return np.unique(keys, return_index=True, return_inverse=True)[1:]

    def squares_by_pair(self, values: Array) -> Array:
        """Add up, within each pair, the square of each person's total of a value."""
        row, cell = self._voters_pairs
        return np.bincount(self.pair[row], np.bincount(cell, values) ** 2 * self.row_people[row])

    def _clustering(self, cluster: Array, times: Array | float, copies: Array) -> Clustering:
        return Clustering(cluster, times, copies, self.a, self.b, self.n_alternatives)

    @cached_property
    def by_voter(self) -> Clustering:
        """The rows, grouped by voter."""
        return self._clustering(self.voter, 1.0, self.people)

    @cached_property
    def clusterings(self) -> list[Clustering]:
        """The rows by voter and, if voters share prompts, also by prompt and by both."""
        if self.prompt is None:
            return [self.by_voter]
        n_prompts = self.prompt.max() + 1
        keys, both = np.unique(self.voter * n_prompts + self.prompt, return_inverse=True)
        by_prompt = self._clustering(self.prompt, self.row_people, np.ones(n_prompts))
        by_both = self._clustering(both, 1.0, self.people[keys // n_prompts])
        return [self.by_voter, by_prompt, by_both]

    @cached_property
    def n_voters_of(self) -> Array:
        """How many people compared each alternative."""
        ones = np.ones(len(self.won))
        return self.people @ self.by_voter.by_alternative(ones, ones).astype(bool)

    def rarely_compared(self) -> Array:
        """Return the alternatives that have a handful of voters, where others have many."""
        seen = self.n_voters_of[self.compared]
        # The upper quartile is at most the second largest, so that two are left to be ranked.
        usual = np.quantile(seen, 0.75, method="lower")
        return self.compared[seen < min(_HANDFUL, usual / _HANDFUL)]

    def holding_equal(self, covariates: Array) -> "Votes":
        """Add columns to the covariates."""
        return replace(self, covariates=np.column_stack([self.covariates, covariates]))

    def differences(self, values: Array) -> Array:
        """Return a's value less b's, from a value or a row of them for each entry of the orders."""
        return values[self.entries[0]] - values[self.entries[1]]

    def _correlation(self, clusters: Clustering, weight: Array) -> float:
        """Estimate how alike two votes of one cluster on the same alternative are."""
        cell, m = clusters.cells[1], self.n_alternatives
        sides, weight = np.append(self.a, self.b), np.tile(weight * clusters.times, 2)
        share = weight / np.bincount(cell, weight)[cell]
        won = np.append(self.won, 1 - self.won)
        copies = np.tile(clusters.copies[clusters.cluster], 2)
        mass = np.bincount(sides, copies * share, m).clip(_TINY)
        residual = won - (np.bincount(sides, copies * share * won, m) / mass)[sides]
        # Within each cell, the sum of products over pairs of different rows.
        weighted = share * residual
        alike = copies @ (weighted * (np.bincount(cell, weighted)[cell] - weighted))
        possible = copies @ (share * (1 - share)) * np.average(residual**2, weights=copies * share)
        return float(alike / possible) if possible > _TINY else 1.0

    def _design_effect(self, clusters: Clustering, weight: Array, least: float) -> Array:
        """Return Kish's 1 + correlation * (n - 1), for the n votes on a row's alternatives."""
        correlation = min(1, max(least, _CORRELATION_FACTOR * self._correlation(clusters, weight)))
        seen = clusters.by_alternative(weight, weight).data[clusters.cells[1]]
        return 1 + correlation * (seen.reshape(2, -1).mean(axis=0) - 1)

    def discounted(self) -> "Votes":
        """Weigh the voters, and let further votes of a voter or on a prompt count for less.

        The more the voters differ, the nearer each comes to one vote on each alternative, and
        likewise the prompts.
        """
        n_cells = self.n_voters_of.sum()
        least = max(_LEAST_CORRELATION, _FEW_VOTERS * len(self.compared) / n_cells)
        weight = self.weight / self._design_effect(self.by_voter, self.weight, least)
        if self.prompt is not None:
            weight /= self._design_effect(self.clusterings[1], weight / np.median(weight), 0)
        weight *= self.survey[self.voter]
        return replace(self, weight=weight * n_cells / (2 * weight @ self.row_people))


def n_people(orders: Orders) -> int:
    """Count the people who compared something."""
    informative = (orders.weight > 0) & (np.diff(orders.offsets) > 1)
    return int(orders.counts[np.unique(orders.owner[informative])].sum())


def _shared_prompts(orders: Orders, order: Array, voter: Array) -> Array | None:
    """Number the rows' prompts, if there are several and some have more than one voter."""
    if orders.context.prompt is None:
        return None
    given = orders.context.prompt[order]
    names, prompt = np.unique(np.where(given < 0, -1 - voter, given), return_inverse=True)
    n_cells = len(np.unique(voter * len(names) + prompt))
    return prompt if 1 < len(names) < n_cells else None


def _answers_as_voters(orders: Orders, within: Array) -> tuple[Array, Array, Array]:
    """Make each answer of a lone voter a voter: return each order's, their people and weights."""
    choice = orders.context.choice
    answer = np.arange(len(within)) if choice is None else choice
    weight = np.bincount(answer, within) / np.maximum(np.bincount(answer), 1)
    are_counts = (weight == np.rint(weight)).all()
    return (
        (answer, weight, np.ones(len(weight))) if are_counts else (answer, 1 * (weight > 0), weight)
    )


def votes_of(orders: Orders, n_alternatives: int, ties: bool) -> Votes:
    """List the comparisons of the orders, or a sample that stands for them."""
    pairs = stratified_pairs(orders, _MOST_PAIRS, np.random.default_rng(0), ties)
    (survey, within), owner, people = split_weights(orders), orders.owner, orders.counts
    if n_people(orders) == 1:
        owner, people, survey = _answers_as_voters(orders, within)
        within = np.ones(len(owner))
    voter, weight = owner[pairs.order], within[pairs.order] * pairs.stands_for
    a_won = orders.items[pairs.first] < orders.items[pairs.second]
    entries = np.where(a_won, [pairs.first, pairs.second], [pairs.second, pairs.first])
    return Votes(
        n_alternatives=n_alternatives,
        people=people / math.ceil(people.sum(dtype=float) / _MAX_PEOPLE),
        survey=survey,
        voter=voter,
        prompt=_shared_prompts(orders, pairs.order, voter),
        a=orders.items[entries[0]].astype(np.int64),
        b=orders.items[entries[1]].astype(np.int64),
        entries=entries,
        won=np.where(pairs.strict, a_won, 0.5),
        weight=weight / np.median(weight),
        covariates=np.zeros((len(voter), 0)),
    )


def parts_of(orders: Orders, ties: bool) -> list[Array]:
    """Return the groups of alternatives that comparisons connect, largest first."""
    telling = np.flatnonzero(count_pairs(orders, ties))
    _, entry = ranges(orders.offsets[telling], orders.offsets[telling + 1] - 1)
    neighbours, m = orders.items[np.array([entry, entry + 1])], len(orders.alternatives)
    graph = sparse.coo_array((np.ones(len(entry)), tuple(neighbours)), (m, m))
    compared = np.unique(neighbours)
    part = connected_components(graph, directed=False)[1][compared]
    order = np.argsort(part, kind="stable")
    groups = np.split(compared[order], np.flatnonzero(np.diff(part[order])) + 1)
    return sorted(groups, key=len, reverse=True)
