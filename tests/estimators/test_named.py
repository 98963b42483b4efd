"""The exact model whose attributes are conditions on features."""

from fractions import Fraction
from itertools import combinations_with_replacement, product

import numpy as np
import pandas as pd
import pytest

from bamlearn import (
    BooleanAttributeModel,
    InputError,
    InputWarning,
    NoModelError,
    Profile,
    load_model,
    save_model,
    verify,
)

pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::bamlearn.ViolationWarning"),
]

MENU = pd.DataFrame(
    {"price": [1, 2, 3, 3], "hot": [1, 0, 1, 1]}, index=["tea", "soda", "cocoa", "mocha"]
)


def tiny_case(seed):
    """Return features, rows of (voter, a, b, outcome) with ties and conflicts, and weights."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"size": rng.integers(2, 5, 5), "flag": rng.integers(2, size=5)})
    n = rng.integers(3, 9)
    sides = np.array([rng.choice(5, 2, replace=False) for _ in range(n)])
    outcome = np.where(rng.random(n) < 0.15, "tie", "a")
    rows = list(zip(rng.integers(3, size=n).tolist(), *sides.T.tolist(), outcome.tolist()))
    weights = [np.ones(n), rng.integers(1, 4, n), rng.random(n) * 10.0 ** rng.integers(0, 18, n)]
    return table, rows, weights[seed % 3].astype(float)


def least_unexplained(table, rows, weights, k):
    """Try every k conditions and every set of cares, in plain Python."""
    shown = table.loc[sorted({x for row in rows for x in row[1:3]})]
    tests = [table[name] <= value for name in table for value in sorted(set(shown[name]))[:-1]]
    conditions = [met.tolist() for test in tests for met in (test, ~test)] or [[0] * 5]
    voters = {row[0] for row in rows}

    def loss(voter, cared):
        def fails(a, b, outcome):
            lead = sum(met[a] - met[b] for met in cared)
            return lead != 0 if outcome == "tie" else lead <= 0

        return sum(Fraction(w) for r, w in zip(rows, weights) if r[0] == voter and fails(*r[1:]))

    def total(chosen):
        sets = [[c for c, on in zip(chosen, bits) if on] for bits in product((0, 1), repeat=k)]
        return sum(min(loss(voter, cared) for cared in sets) for voter in voters)

    return min(map(total, combinations_with_replacement(conditions, k)))


@pytest.mark.parametrize("seed", range(24))
def test_tiny_cases_agree_with_brute_force(seed):
    table, rows, weights = tiny_case(seed)
    profile = Profile.from_comparisons(rows, weight=weights)
    options = {"item_features": table, "ties": "equal", "time_limit": None, "random_state": seed}
    fewest = BooleanAttributeModel(**options).fit(profile)
    size = fewest.n_attributes_
    least = [least_unexplained(table, rows, weights, k) for k in range(max(size + 2, 4))]
    assert fewest.optimal_ and fewest.lower_bound_ == size == least.index(min(least))
    assert fewest.violation_weight_ == fewest.violation_bound_ == float(min(least))
    assert verify(profile, fewest)
    for k in range(4):
        model = BooleanAttributeModel(k, **options).fit(profile)
        assert model.optimal_ and model.violation_weight_ == float(least[k])
        assert verify(profile, model)
        strict = BooleanAttributeModel(k, violations="raise", **options)
        if least[k]:
            with pytest.raises(NoModelError, match="conditions tried"):
                strict.fit(profile)
        else:
            assert not strict.fit(profile).violations_


def planted(seed, n_voters=50, n_rows=30):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({name: rng.integers(1, 9, 200) for name in ("price", "size", "age")})
    table = table.assign(**{name: rng.integers(2, size=200) for name in ("wifi", "zoom", "gps")})
    truth = ["price <= 3", "price <= 6", "size > 4", "wifi == 1", "wifi == 1", "zoom == 0"]
    has = np.column_stack([table.eval(condition) for condition in truth]).astype(int)
    scores = (rng.random((n_voters, 6)) < 0.6) @ has.T
    voter, (a, b) = (
        np.repeat(np.arange(n_voters), n_rows),
        rng.integers(200, size=(2, n_voters * n_rows)),
    )
    lead = scores[voter, a] - scores[voter, b]
    return table, np.column_stack([voter, a, b])[lead != 0], (lead > 0)[lead != 0].astype(int)


def test_a_planted_model_is_found_and_proven():
    table, X, y = planted(0)
    model = BooleanAttributeModel(item_features=table, time_limit=None, max_iter=4, random_state=0)
    model.fit(X, y)
    assert model.optimal_ and model.n_attributes_ == 6 and model.score(X, y) == 1
    assert {"price <= 3", "size > 4", "wifi", "not zoom"} < set(model.attribute_names_)


def test_a_condition_may_repeat():
    table = pd.DataFrame({"hot": [1, 0, 0, 1], "sweet": [0, 1, 0, 1]}, index=[*"abcd"])
    model = BooleanAttributeModel(item_features=table).fit([["d", "a", "b", "c"]])
    assert sorted(model.attribute_names_) == ["hot", "hot", "sweet"] and model.optimal_
    assert sorted(model.has_frame("polars").columns[1:]) == ["hot", "hot (2)", "sweet"]
    assert model.transform([["a", "b", "c"]]).tolist() == [[1, 1, 1]]


def test_equal_features_are_a_listed_violation_and_every_claim_names_its_range(tmp_path):
    rankings = {"ana": ["tea", "cocoa", "mocha"], "bo": ["soda", "tea"]}
    fitted = BooleanAttributeModel(item_features=MENU, random_state=0).fit(rankings)
    save_model(fitted, tmp_path / "model.json")
    for model in (fitted, load_model(tmp_path / "model.json")):
        assert model.violations_ == [("ana", "cocoa", "mocha")] and model.optimal_
        assert "among the 6 conditions tried" in model.summary()
        assert "among the 6 conditions tried" in str(verdict := verify(rankings, model)) and verdict
        assert model.item_features is not None and model.n_attributes_ == 2
    assert BooleanAttributeModel().fit(rankings).violations_ == []
    fitted.attribute_names_ = fitted.attribute_names_[::-1]
    assert "is not held by" in str(verify(rankings, fitted))


def test_features_beside_labels_are_used_only_when_asked():
    rows = pd.DataFrame({"voter": [0], "a": "x", "b": "y", "price_a": 1.5, "price_b": 2.5})
    with pytest.warns(InputWarning, match="'price_a', 'price_b' are not used.*paired=True"):
        assert BooleanAttributeModel().fit(rows, [1]).attribute_names_[0] == "attribute_0"
    model = BooleanAttributeModel(paired=True).fit(rows, [1])
    new = rows.assign(a="new", price_a=9.0, price_b=1.0)
    assert model.attribute_names_[0].startswith("price <=") and model.transform(new) == [[-1]]
    with pytest.raises(InputError, match="needs features"):
        model.fit([["x", "y"]])
    with pytest.raises(InputError, match="'sat' does not apply"):
        model.set_params(solver="sat").fit(rows, [1])
