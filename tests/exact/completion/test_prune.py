from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings

from bamlearn import BAMWithHas
from bamlearn._core.constraints import Constraints
from bamlearn._exact.completion import batches, prune
from bamlearn.datasets import make_comparisons
from tests import brute, cases


def kept_of_all(said, has):
    """Prune a voter who cares about everything."""
    rows = [(a, b, 1 - tie, w) for _, a, b, tie, w in said]
    rows += [(b, a, 0, w) for _, a, b, tie, w in said if tie]
    winner, loser, gap, weight = map(np.array, zip(*rows))
    c = Constraints(1, len(has), 0 * gap, winner, loser, gap, weight * 1.0).in_whole_units()
    cares = prune.pruned(c, has, np.ones((1, has.shape[1]), dtype=bool))
    return set(np.flatnonzero(cares).tolist())


def can_drop(said, has, kept, most):
    sets, voter = cases.sets_of(has), said[0][0]
    cost = brute.cost(said, sets, {voter: kept})
    dropped = (set(some) for size in range(1, most + 1) for some in combinations(kept, size))
    return any(brute.cost(said, sets, {voter: kept - some}) <= cost for some in dropped)


@pytest.mark.parametrize(("cells", "most"), [(0, 2), (2**18, 8)])
@given(said=cases.statements(8, 1, 25, weights=(1, 2, 10**18)), has=cases.matrices(8, 8))
@settings(max_examples=40)
def test_nothing_is_left_that_could_be_dropped_at_no_cost(cells, most, said, has):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prune, "_MAX_SUBSET_CELLS", cells)
        kept = kept_of_all(said, has)
    sets, everything = cases.sets_of(has), set(range(has.shape[1]))
    assert brute.cost(said, sets, {0: kept}) <= brute.cost(said, sets, {0: everything})
    assert not can_drop(said, has, kept, most)


def test_all_the_values_of_a_category_cancel():
    # The two attributes after the 30 values explain all; dropping only some values would not.
    rng = np.random.default_rng(0)
    has = np.column_stack([np.tile(np.eye(30, dtype=bool), (4, 1)), rng.random((120, 2)) < 0.5])
    score = has[:, 30:].sum(axis=1)
    pairs = [(a, b) for a, b in rng.integers(0, 120, (1500, 2)).tolist() if score[a] > score[b]]
    assert kept_of_all([(0, a, b, False, 1) for a, b in pairs], has) == {30, 31}


def test_a_fit_that_proves_nothing_is_pruned(monkeypatch):
    data = make_comparisons(1, 40, 6, n_comparisons=300, noise=0.1, random_state=0)
    has = np.column_stack([data.has, data.has[:, :3] == 0, data.has[:, :3]])

    def care_for_all(c, start, *_):
        liked = np.append(data.cares[0], [True] * 6).astype(bool)
        return type(start)(start.has, liked[None])

    monkeypatch.setattr(batches, "anneal", care_for_all)
    fitted = BAMWithHas(has, solver="local_search", max_iter=1).fit(data.X, data.y)
    said = [(0, *((a, b) if y else (b, a)), False, 1) for (_, a, b), y in zip(data.X, data.y)]
    kept = set(np.flatnonzero(fitted.cares_[0]).tolist())
    assert kept and not fitted.optimal_ and not can_drop(said, has, kept, len(kept))
