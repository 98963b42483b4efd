"""The clique bound: alternatives preferred both ways have sets that form an antichain."""

from itertools import count, permutations
from math import comb

import numpy as np

from bamlearn._core.constraints import Constraints
from bamlearn.bounds._certificate import Certificate

_STARTS = 60
_MAX_PAIRS = 500_000


def sperner(n_sets: int) -> int:
    """Return the fewest attributes that allow `n_sets` sets with none inside another."""
    return next(k for k in count() if comb(k, k // 2) >= n_sets)


def _grow(start: int, neighbours: dict[int, set[int]]) -> list[int]:
    clique, candidates = [start], set(neighbours[start])
    while candidates:
        shortlist = sorted(candidates, key=lambda a: (-len(neighbours[a]), a))[:_STARTS]
        clique.append(max(shortlist, key=lambda a: len(neighbours[a] & candidates)))
        candidates &= neighbours[clique[-1]]
    return clique


def clique_bound(constraints: Constraints) -> Certificate | None:
    """Find a large clique greedily and apply Sperner's theorem."""
    c, m = constraints.take(constraints.gap > 0), constraints.n_alternatives
    pairs, first = np.unique(c.winner * m + c.loser, return_index=True)
    both = first[np.isin(pairs % m * m + pairs // m, pairs)]
    if not 0 < len(both) <= _MAX_PAIRS:
        return None
    witness = {(a, b): v for v, a, b, _ in c.take(np.sort(both)).rows()}
    neighbours: dict[int, set[int]] = {}
    for a, b in witness:
        neighbours.setdefault(a, set()).add(b)
    starts = sorted(neighbours, key=lambda a: -len(neighbours[a]))
    tries = max(1, min(_STARTS, _MAX_PAIRS // len(both) // 4))
    clique = max((_grow(start, neighbours) for start in starts[:tries]), key=len)
    rows = tuple((witness[a, b], a, b) for a, b in permutations(clique, 2))
    return Certificate("clique", sperner(len(clique)), "clique_bound", rows)
