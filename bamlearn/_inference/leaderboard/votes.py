"""Comparisons grouped by voter, who is the unit of sampling."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bamlearn._core.arrays import Array

#: Taking votes for more alike than they are costs a little precision; taking them for less alike
#: lets a few busy voters speak for everybody. So the estimate is multiplied, and has a floor.
_CAUTION = 3.0
_LEAST_CORRELATION = 0.1
#: So few voters an alternative cannot show that they are alike, and get one vote each.
_FEW_VOTERS = 15
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Votes:
    """A row for each voter and pair of alternatives that they compared.

    Row i is about ``first[pair[i]]`` and ``second[pair[i]]``; `won` is the share of its `weight`
    that went to the first. Voter v stands for ``people[v]`` independent people.
    """

    n_alternatives: int
    people: Array
    first: Array
    second: Array
    voter: Array
    pair: Array
    won: Array
    weight: Array

    @classmethod
    def of(
        cls,
        n_alternatives: int,
        people: Array,
        *,
        voter: Array,
        winner: Array,
        loser: Array,
        strict: Array,
        weight: Array,
    ) -> "Votes":
        """Add up repeated comparisons. One that is not `strict` is half a win for each side."""
        low, high = np.minimum(winner, loser), np.maximum(winner, loser)
        pairs, pair = np.unique(low * n_alternatives + high, return_inverse=True)
        keys, row = np.unique(voter * len(pairs) + pair, return_inverse=True)
        total = np.bincount(row, weight)
        won = np.bincount(row, weight * np.where(strict, winner == low, 0.5)) / total
        first, second = np.divmod(pairs, n_alternatives)
        return cls(n_alternatives, people, first, second, *np.divmod(keys, len(pairs)), won, total)

    @cached_property
    def a(self) -> Array:
        """Each row's first alternative."""
        return self.first[self.pair]

    @cached_property
    def b(self) -> Array:
        """Each row's second alternative."""
        return self.second[self.pair]

    @cached_property
    def compared(self) -> Array:
        """The alternatives that occur."""
        return np.union1d(self.first, self.second)

    @cached_property
    def _entries(self) -> tuple[Array, Array]:
        """The distinct (voter, alternative) keys, and the key of each side of each row."""
        sides = np.concatenate([self.a, self.b])
        return np.unique(np.tile(self.voter, 2) * self.n_alternatives + sides, return_inverse=True)

    def by_voter(self, for_a: Array, for_b: Array) -> sparse.csr_array:
        """Add up a value for each side of each row into a (voters, alternatives) matrix.

        All such matrices have their entries in the same places.
        """
        keys, entry = self._entries
        voter, alternative = np.divmod(keys, self.n_alternatives)
        starts = np.searchsorted(voter, np.arange(len(self.people) + 1))
        sums = np.bincount(entry, np.concatenate([for_a, for_b]))
        return sparse.csr_array((sums, alternative, starts), (len(starts) - 1, self.n_alternatives))

    def by_pair(self, values: Array) -> Array:
        """Add up a value of each row, over all people."""
        return np.bincount(self.pair, values * self.people[self.voter])

    def _correlation(self) -> float:
        """Estimate how alike two of one voter's votes on the same alternative are."""
        entry, m = self._entries[1], self.n_alternatives
        sides, weight = np.concatenate([self.a, self.b]), np.tile(self.weight, 2)
        share = weight / np.bincount(entry, weight)[entry]
        won = np.concatenate([self.won, 1 - self.won])
        people = self.people[np.tile(self.voter, 2)]
        mass = np.bincount(sides, people * share, m).clip(_TINY)
        surprise = won - (np.bincount(sides, people * share * won, m) / mass)[sides]
        # Within each entry, the sum over pairs of different rows.
        pull = share * surprise
        alike = people @ (pull * (np.bincount(entry, pull)[entry] - pull))
        possible = people @ (share * (1 - share)) * np.average(surprise**2, weights=people * share)
        return float(alike / possible) if possible > _TINY else 1.0

    def discounted(self) -> "Votes":
        """Reweight, so that a voter's further votes on an alternative count for less.

        The more the voters differ, the nearer each comes to one vote on each alternative.
        """
        weight = self.weight / np.median(self.weight)
        seen = self.by_voter(weight, weight)
        n_entries = self.people @ np.diff(seen.indptr)
        least = max(_LEAST_CORRELATION, _FEW_VOTERS * len(self.compared) / n_entries)
        correlation = min(1, max(least, _CAUTION * self._correlation()))
        n_votes = seen.data[self._entries[1]].reshape(2, -1).mean(axis=0)
        weight = weight / (1 - correlation + correlation * n_votes)
        return replace(self, weight=weight * n_entries / (2 * self.by_pair(weight).sum()))
