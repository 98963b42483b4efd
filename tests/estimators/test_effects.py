from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from bamlearn import BayesianAttributeModel
from bamlearn._features import as_features
from bamlearn._results.kinds import kinds_of_voter

ITEMS = pd.DataFrame(
    product(["x", "y", "z"], [0, 1], [10, 20, 30, 40]), columns=["brand", "wifi", "price"]
)
UTILITY = (1.2 * (ITEMS.brand == "x") + 0.6 * ITEMS.wifi - 0.05 * ITEMS.price).to_numpy()


def fitted(seed=0, n_voters=100, spread=0, **known):
    rng = np.random.default_rng(seed)
    utility = UTILITY + rng.normal(0, spread, (n_voters, 1)) * ITEMS.wifi.to_numpy()
    voter, a = np.repeat(np.arange(n_voters), 60), rng.integers(24, size=60 * n_voters)
    b = (a + rng.integers(1, 24, len(a))) % 24
    y = rng.random(len(a)) < expit(utility[voter, a] - utility[voter, b])
    return BayesianAttributeModel(max_iter=1, n_chains=1, **known).fit(np.c_[voter, a, b], y)


def by_name(model):
    return {row.attribute: row for row in model.net_effects()}


def test_the_planted_effects_lie_in_their_intervals():
    found = by_name(fitted(item_features=ITEMS))
    log_odds = {"brand = x": 1.2, "brand = y": -0.6, "brand = z": -0.6, "wifi": 0.6}
    for name, planted in (log_odds | {"price +10": -0.5}).items():
        row = found.pop(name)
        assert row.low < np.tanh(planted / 2) < row.high < row.low + 0.15 and row.separable
    assert not found


def test_the_interval_is_as_wide_as_samples_of_voters_differ():
    rows = [by_name(fitted(seed, 20, 4, item_features=ITEMS))["wifi"] for seed in range(30)]
    error = np.mean([row.high - row.low for row in rows]) / 4
    assert error == pytest.approx(np.std([row.effect for row in rows]), rel=0.25)


def test_an_attribute_and_its_opposite_are_one_row_whatever_the_seed():
    has = pd.DataFrame({"wifi": ITEMS.wifi, "no wifi": 1 - ITEMS.wifi, "b = x": ITEMS.brand == "x"})
    first, second = (fitted(has=has, random_state=seed) for seed in (1, 2))
    assert first.net_effects() == second.net_effects()
    assert list(first.net_effects().to_frame().attribute) == ["b = x", "wifi"]
    assert str(first.net_effects()) in first.summary() and "no wifi" not in first.summary()


def test_attributes_that_always_go_together_are_flagged():
    model = fitted(item_features=ITEMS.assign(radio=ITEMS.wifi))
    assert {name for name, row in by_name(model).items() if not row.separable} == {"wifi", "radio"}
    assert "cannot be told from other attributes" in model.summary()


def test_kinds_of_voter_are_found_and_seldom_invented():
    rng, people = np.random.default_rng(0), np.ones(200)
    table = {"age": rng.integers(4, size=200), "town": rng.choice(list("pqr"), 200)}
    values = rng.random((200, 3)) + np.c_[table["age"] > 1, table["town"] != "q", people] / 3
    values[:20] = np.nan
    old, elsewhere, nobody = kinds_of_voter(as_features(table), values, people)
    assert (str(old.condition), str(elsewhere.condition), nobody) == ("age > 1", "town != q", None)
    assert old.clear and old.n_voters == (table["age"][20:] > 1).sum()
    assert old.inside == pytest.approx(np.nanmean(values[table["age"] > 1, 0]))
    noise = (kinds_of_voter(as_features(table), rng.random((200, 20)), people) for _ in range(40))
    assert sum(any(kind and kind.clear for kind in kinds) for kinds in noise) <= 5
