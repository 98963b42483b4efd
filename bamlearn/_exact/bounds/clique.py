"""The clique bound: alternatives preferred both ways have sets that form an antichain."""

from itertools import count, pairwise, permutations
from math import comb

import numpy as np
from scipy.sparse import csr_array

from bamlearn._core.arrays import Array
from bamlearn._core.constraints import Constraints
from bamlearn._core.tiers import Tiers
from bamlearn._exact.bounds.certificate import Certificate

#: This many alternatives prove 12 attributes; proving 13 would take 850,000 rows.
_MAX_CLIQUE = 463
#: The alternatives that are looked at, and the heights that are compared: some 0.2 s.
_CANDIDATES = 1000
_CELLS = 2**25
#: Cliques are grown from this many starts, or fewer if each has to look at many pairs.
_STARTS = 60
_GROWTH_PAIRS = 125_000


def sperner(n_sets: int) -> int:
    """Return the fewest attributes that allow `n_sets` sets with none inside another."""
    return next(k for k in count() if comb(k, k // 2) >= n_sets)


def _most_preferred(winners: Array, n_alternatives: int) -> tuple[Array, Array]:
    """Return the candidates for a clique, and each alternative's place among them or -1."""
    wins = np.bincount(winners, minlength=n_alternatives)
    candidates = np.argsort(-wins, kind="stable")[: min(_CANDIDATES, np.count_nonzero(wins))]
    place = np.full(n_alternatives, -1)
    place[candidates] = np.arange(len(candidates))
    return candidates, place


def _witnesses_of_rows(c: Constraints) -> tuple[Array, Array]:
    """Return candidates, and for each pair a voter who prefers the first, or -1."""
    c = c.take(c.gap > 0)
    candidates, place = _most_preferred(c.winner, c.n_alternatives)
    witness = np.full((len(candidates) + 1,) * 2, -1)
    witness[place[c.winner], place[c.loser]] = c.voter
    return candidates, witness[:-1, :-1]


def _witnesses_of_tiers(tiers: Tiers) -> tuple[Array, Array]:
    """Do the same without pairs, by asking the voters who put each candidate highest."""
    candidates, place = _most_preferred(tiers.alternative[tiers.height > 0], tiers.n_alternatives)
    size, column = len(candidates), place[tiers.alternative]
    kept = column >= 0
    entries = tiers.height[kept] + 1, (tiers.voter[kept], column[kept])
    by_voter = csr_array(entries, (tiers.n_voters, size))
    by_candidate = by_voter.tocsc()
    witness = np.full((size, size), -1)
    for a, (start, stop) in enumerate(pairwise(by_candidate.indptr)):
        highest = np.argsort(-by_candidate.data[start:stop], kind="stable")[: _CELLS // size**2]
        voters = by_candidate.indices[start:stop][highest]
        heights = by_voter[voters].toarray()
        beaten = (heights > 0) & (heights < heights[:, [a]])
        witness[a] = np.where(beaten.any(axis=0), voters[beaten.argmax(axis=0)], -1)
    return candidates, witness


def _grow(start: int, linked: Array) -> list[int]:
    """Keep adding the candidate who is linked to most of the others."""
    clique, left = [start], linked[start].copy()
    degree = linked[left].sum(axis=0)
    while left.any() and len(clique) < _MAX_CLIQUE:
        clique.append(int(np.where(left, degree, -1).argmax()))
        degree -= linked[left & ~linked[clique[-1]]].sum(axis=0)
        left &= linked[clique[-1]]
    return clique


def clique_bound(said: Constraints | Tiers, known: int = 0) -> Certificate | None:
    """Find a large clique greedily and apply Sperner's theorem, if that beats `known`."""
    if sperner(min(said.n_alternatives, _MAX_CLIQUE)) <= known:
        return None
    if isinstance(said, Tiers):
        candidates, witness = _witnesses_of_tiers(said)
    else:
        candidates, witness = _witnesses_of_rows(said)
    linked = (witness >= 0) & (witness.T >= 0)
    if not linked.any():
        return None
    n_starts = np.clip(_GROWTH_PAIRS // linked.sum(), 1, _STARTS)
    starts = np.argsort(-linked.sum(axis=1), kind="stable")[:n_starts]
    clique = max((_grow(int(start), linked) for start in starts), key=len)
    bound = sperner(len(clique))
    if bound <= known:
        return None
    needed = clique[: comb(bound - 1, (bound - 1) // 2) + 1]
    names, voters = candidates[needed].tolist(), witness[np.ix_(needed, needed)].tolist()
    pairs = permutations(range(len(needed)), 2)
    rows = tuple((voters[i][j], names[i], names[j]) for i, j in pairs)
    return Certificate("clique", bound, "clique_bound", rows)
