from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from sklearn.base import BaseEstimator

from bamlearn import Profile
from bamlearn._core.budget import Budget
from bamlearn.reporting import _held_out
from bamlearn.reporting._held_out import held_out


class Spy(BaseEstimator):
    """Notes what it is fitted on and asked about, and prefers the lower number."""

    folds = None

    def __init__(self, time_limit=None, verbose=0):
        self.time_limit, self.verbose = time_limit, verbose

    def fit(self, profile):
        self.orders = profile._orders

    def _rows(self, voters, alternatives, *columns):
        return columns

    def _decide(self, rows):
        orders = self.orders
        said = [
            (v, {a for tier in orders.tiers(i) for a in tier}) for i, v in enumerate(orders.owner)
        ]
        Spy.folds.append((said, list(zip(*rows))))
        return np.sign(rows[2] - rows[1])


def measured(profile):
    Spy.folds = []
    return held_out({"spy": Spy()}, profile._orders, Budget())


def test_of_rankings_each_pair_is_tested_once_and_with_an_alternative_unseen():
    rng = np.random.default_rng(0)
    rankings = [rng.permutation(7).tolist() for _ in range(20)]
    found = measured(Profile.from_rankings(rankings))
    everything = [(v, *pair) for v, own in enumerate(rankings) for pair in combinations(own, 2)]
    assert Counter(row for _, asked in Spy.folds for row in asked) == Counter(everything)
    for said, asked in Spy.folds:
        assert not any({a, b} <= dict(said)[voter] for voter, a, b in asked)
    assert (found.n_comparisons, found.n_voters, found.whole_answers) == (420, 20, False)
    assert found.models[0].accuracy == pytest.approx(np.mean([a < b for _, a, b in everything]))


def test_of_pairs_a_voters_repeats_and_mirror_images_are_held_out_together():
    rows = [(v, *pair) for v in range(4) for pair in combinations(range(5), 2)]
    found = measured(Profile.from_comparisons(rows * 2 + [(v, b, a) for v, a, b in rows]))
    for said, asked in Spy.folds:
        assert not any((voter, {a, b}) in said for voter, a, b in asked)
    assert found.whole_answers and found.n_comparisons == 120
    assert found.baseline.accuracy <= found.models[0].accuracy == pytest.approx(2 / 3)


def test_sampled_pairs_and_people_estimate_what_all_would(monkeypatch):
    for name, size in {"_MOST_TESTED": 3000, "_MOST_FITTED": 3000, "_MOST_PEOPLE": 300}.items():
        monkeypatch.setattr(_held_out, name, size)
    upwards = list(range(30))
    found = measured(Profile.from_rankings([upwards, upwards[::-1]], counts=[8000, 2000]))
    assert found.n_comparisons == 3000 and 250 < found.n_voters < 350
    assert found.models[0].accuracy == pytest.approx(0.8, abs=0.07)
    assert 0.65 < found.baseline.accuracy < found.models[0].accuracy


def test_the_margin_of_a_gain_is_that_of_the_voters_means():
    gains, voter = np.array([1, 1, 0, 1, 0, 1]), np.repeat(np.arange(6), 50)
    found = _held_out._accuracy("", np.ones(300), 1 - 2.0 * gains[voter], voter, np.ones(300))
    assert found.gain == pytest.approx(gains.mean())
    assert found.margin == pytest.approx(2.5706 * gains.std(ddof=1) / np.sqrt(6), rel=1e-4)


def test_one_comparison_cannot_be_split():
    assert measured(Profile.from_rankings([[0, 1]])) is None
