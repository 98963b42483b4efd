"""One weak order for each voter, kept as tiers, so that no pair has to be written out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bamlearn._core.arrays import Array, equal_blocks, offsets_of, ranges, run_starts
from bamlearn._core.constraints import Constraints
from bamlearn._core.graph import Graph
from bamlearn._core.limits import MAX_PAIRS, check_size
from bamlearn._core.stacks import Stacks


@dataclass(frozen=True, eq=False)
class Tiers:
    """An entry for each voter and alternative that the voter ranks, by voter and best first.

    A voter's tiers have the heights h, h - 1, ..., 0. Each alternative must outscore those of
    lower tiers; nothing is asked within a tier, whose entries are sorted by alternative. A voter
    has at least two tiers, or no entries.
    """

    n_voters: int
    n_alternatives: int
    voter: Array
    alternative: Array
    height: Array

    @classmethod
    def of(cls, graph: Graph) -> "Tiers | None":
        """Recognise weak orders in a transitive reduction, or return None."""
        c, height = graph.constraints, graph.levels()[0]
        if not c.gap.all() or (height[graph.upper] != height[graph.lower] + 1).any():
            return None
        tiers = cls.by_height(graph)
        return tiers if tiers.n_rows == len(c) else None

    @classmethod
    def by_height(cls, graph: Graph) -> "Tiers":
        """Make a tier of each height in a graph without cycles. They imply its strict rows.

        A voter who states only ties has one tier, which a caller who heeds ties needs.
        """
        height = graph.levels()[0]
        order = np.lexsort((graph.alternative, -height, graph.voter))
        entries = graph.voter[order], graph.alternative[order], height[order]
        return cls(graph.n_voters, graph.n_alternatives, *entries)

    @cached_property
    def starts(self) -> Array:
        """Voter v owns the entries from ``starts[v]`` up to ``starts[v + 1]``."""
        return offsets_of(np.bincount(self.voter, minlength=self.n_voters))

    @cached_property
    def tier_starts(self) -> Array:
        """Tier t holds the entries from ``tier_starts[t]`` up to ``tier_starts[t + 1]``."""
        return np.append(np.flatnonzero(run_starts(self.voter, self.height)), len(self.voter))

    @cached_property
    def first_tiers(self) -> Array:
        """Voter v owns the tiers from ``first_tiers[v]`` up to ``first_tiers[v + 1]``."""
        return np.searchsorted(self.tier_starts, self.starts)

    @cached_property
    def sizes(self) -> Array:
        """The number of rows that each voter has in `constraints`."""
        width, first = np.diff(self.tier_starts), self.tier_starts[:-1]
        below = np.roll(width, -1) * (self.height[first] > 0)
        return np.diff(offsets_of(width * below)[self.first_tiers])

    @property
    def n_rows(self) -> int:
        """The length of `constraints`, without building them."""
        return int(self.sizes.sum())

    @property
    def is_linear(self) -> bool:
        """Whether each tier is one alternative."""
        return len(self.tier_starts) == len(self.voter) + 1

    def levels(self) -> tuple[Array, Array]:
        """Return the number of tiers below and above each entry."""
        return self.height, self.height[self.starts[self.voter]] - self.height

    def constraints(self) -> Constraints:
        """Write out a row for each pair in neighbouring tiers, from the top down."""
        check_size(self.n_rows, MAX_PAIRS, "pairwise comparisons")
        upper = np.flatnonzero(self.height)
        next_tier = np.cumsum(run_starts(self.voter, self.height))[upper]
        row, lower = ranges(self.tier_starts[next_tier], self.tier_starts[next_tier + 1])
        ends = self.alternative[upper][row], self.alternative[lower]
        gap, weight = np.ones(len(row), dtype=np.int64), np.ones(len(row))
        return Constraints(
            self.n_voters, self.n_alternatives, self.voter[lower], *ends, gap, weight
        )

    def of_voters(self, voters: Array) -> "Tiers":
        """Keep the given voters, renumbered in the order given."""
        voter, kept = ranges(self.starts[voters], self.starts[voters + 1])
        entries = voter, self.alternative[kept], self.height[kept]
        return Tiers(len(voters), self.n_alternatives, *entries)

    def compact(self) -> tuple["Tiers", Array]:
        """Renumber the alternatives that occur; also return their old numbers."""
        occurs = np.bincount(self.alternative, minlength=self.n_alternatives) > 0
        used, codes = np.flatnonzero(occurs), np.cumsum(occurs) - 1
        return replace(self, n_alternatives=len(used), alternative=codes[self.alternative]), used

    def distinct_voters(self) -> tuple[Array, Array]:
        """Return one voter of each group with equal tiers, and every voter's group."""
        return equal_blocks(self.height * self.n_alternatives + self.alternative, self.starts)

    def shortfalls(self, scores: Array) -> Array:
        """Return the points that each tier lacks to beat the next, given each entry's score."""
        first, worst, best = self.tier_starts[:-1], scores, scores
        if not self.is_linear:
            worst, best = np.minimum.reduceat(scores, first), np.maximum.reduceat(scores, first)
        return np.maximum(np.roll(best, -1) + 1 - worst, 0) * (self.height[first] > 0)

    def failing_voters(self, stacks: Stacks) -> Array:
        """Return the voters whose tiers a model does not explain."""
        if not len(self.voter):
            return self.voter
        # Only differences matter, so each score is taken relative to that of alternative 0.
        scores = stacks.margins(self.voter, self.alternative, np.zeros_like(self.voter))
        return np.unique(self.voter[self.tier_starts[:-1][self.shortfalls(scores) > 0]])
