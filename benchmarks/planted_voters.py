"""Populations of voters who differ, whose true leaderboard is known."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from bamlearn import Profile

#: The truth is an average over about this many (voter, pair) chances.
_TRUTH_CELLS = 2 * 10**7


@dataclass(frozen=True)
class Population:
    """Kinds of voter, all as likely, each with a log-odds utility for each alternative."""

    utilities: np.ndarray

    @classmethod
    def draw(cls, m: int, tastes: str, rng: np.random.Generator) -> "Population":
        """Add "normal" tastes, three "blocs", or Boolean "attributes" to a shared order."""
        n = int(np.clip(_TRUTH_CELLS / 50 / m**2, 40, 1000))
        if tastes == "normal":
            own = rng.normal(0, 1.5, (n, m))
        elif tastes == "blocs":
            own = rng.normal(0, 2, (3, m))[rng.choice(3, n, p=[0.55, 0.3, 0.15])]
        else:
            cares = rng.random((n, 4)) < rng.uniform(0.2, 0.8, 4)
            own = 2.5 * cares @ (rng.random((4, m)) < 0.4)
        return cls(rng.normal(0, 1, m) + own)

    def truth(self) -> np.ndarray:
        """Return each alternative's chance against a random other, with a random voter."""
        wins = np.mean([expit(u[:, None] - u).sum(axis=1) for u in self.utilities], axis=0)
        return (wins - 0.5) / (len(wins) - 1)

    def comparisons(
        self, sizes: np.ndarray, rng: np.random.Generator, exposure: np.ndarray | None = None
    ) -> Profile:
        """Let voter v compare ``sizes[v]`` pairs, drawn with each alternative's `exposure`."""
        n_kinds, m = self.utilities.shape
        voter = np.repeat(np.arange(len(sizes)), sizes)
        a, b = rng.choice(m, (2, len(voter)), p=exposure)
        while (same := a == b).any():
            b[same] = rng.choice(m, same.sum(), p=exposure)
        kind = rng.integers(n_kinds, size=len(sizes))[voter]
        won = rng.random(len(voter)) < expit(self.utilities[kind, a] - self.utilities[kind, b])
        rows = np.column_stack([voter, np.where(won, a, b), np.where(won, b, a)])
        return Profile.from_comparisons(rows)

    def ballots(self, n: int, length: int, rng: np.random.Generator) -> Profile:
        """Let `n` voters rank `length` random alternatives; equal ballots are counted."""
        n_kinds, m = self.utilities.shape
        felt = self.utilities[rng.integers(n_kinds, size=n)] + rng.gumbel(size=(n, m))
        shown = rng.random((n, m)).argsort(axis=1)[:, :length]
        order = np.argsort(-np.take_along_axis(felt, shown, axis=1), axis=1)
        ballots, counts = np.unique(np.take_along_axis(shown, order, 1), axis=0, return_counts=True)
        return Profile.from_rankings(ballots.tolist(), counts=counts)
