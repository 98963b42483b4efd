import json
from datetime import date, datetime
from itertools import combinations

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bamlearn import InputError
from bamlearn._features import Clause, Condition, Grid, as_features, candidates, describe
from bamlearn._features.thresholds import roundest, thresholds

TABLE = {
    "wifi": [True, False, None, False, True],
    "price": [0.79, 1.29, None, 2.29, 1.29],
    "brand": ["sony", "nikon", "canon", None, "sony"],
    "since": [date(2019, 5, 1), date(2020, 7, 3), date(2020, 9, 9), None, date(2022, 2, 2)],
}
FEATURES = as_features(TABLE)
MEANINGS = {
    "wifi": ([Clause("wifi", "true")], "10001"),
    "not wifi or missing": ([Clause("wifi", "false", None, True)], "01110"),
    "price <= 1.29": ([Clause("price", "<=", 1.29)], "11001"),
    "price > 1.29": ([Clause("price", ">", 1.29)], "00010"),
    "price is missing": ([Clause("price", "missing")], "00100"),
    "brand != sony": ([Clause("brand", "not in", ("sony",))], "01100"),
    "brand in {canon, sony}": ([Clause("brand", "in", ("canon", "sony"))], "10101"),
    "since > 2020-08-01": ([Clause("since", ">", datetime(2020, 8, 1))], "00101"),
    "1 < price <= 2": ([Clause("price", "<=", 2.0), Clause("price", ">", 1.0)], "01001"),
    "(price > 1 or missing) and brand is known": (
        [Clause("price", ">", 1.0, True), Clause("brand", "known")],
        "01101",
    ),
}


def marks(met):
    return "".join(map(str, met.astype(int)))


@pytest.mark.parametrize("text", MEANINGS)
@pytest.mark.parametrize("frame", [dict, pd.DataFrame, pl.DataFrame])
def test_a_condition_means_what_it_says_also_after_json(text, frame):
    clauses, rows = MEANINGS[text]
    features = as_features(frame(TABLE))
    saved = json.loads(json.dumps(Condition(tuple(clauses)).to_json()))
    condition = Condition.from_json(saved, features.kinds)
    assert (str(condition), marks(condition.holds(features))) == (text, rows)
    opposite = Condition.from_json(condition.opposite(features).to_json(), features.kinds)
    assert (opposite.holds(features) != condition.holds(features)).all()


@pytest.mark.parametrize(
    "change", [{"feature": "brand"}, {"feature": "x"}, {"operator": "<"}, {"value": "1"}]
)
def test_a_damaged_condition_is_refused(change):
    with pytest.raises(ValueError, match="not a condition"):
        Clause.from_json(Clause("price", "<=", 1.0).to_json() | change, FEATURES.kinds)


def test_text_that_could_be_misread_is_quoted():
    clause = Clause("salt and pepper", "in", ("a, b", "1", 1, "missing", "x\ny", "Very Good"))
    assert str(clause) == r"'salt and pepper' in {'a, b', '1', 1, 'missing', 'x\ny', Very Good}"


def test_the_kind_of_each_column():
    cells = {"n": [1.5, "n/a"], "on": [1, None], "at": ["2020-01-02", ""], "code": ["1", "2"]}
    assert list(as_features(cells).kinds.values()) == ["number", "flag", "time", "category"]
    assert as_features(pd.DataFrame({"zip": pd.Categorical([7, 8])})).kinds == {"zip": "category"}


def test_new_rows_are_read_by_name_and_in_the_same_way():
    row = {"extra": [0], "since": ["2021-01-01"], "brand": ["new"], "price": [1], "wifi": [1]}
    features = as_features(row, FEATURES.kinds)
    assert list(features.kinds.items()) == list(FEATURES.kinds.items())
    assert Condition(tuple(MEANINGS["brand != sony"][0])).holds(features).all()
    with pytest.raises(InputError, match="no column 'wifi'"):
        as_features({"price": [1]}, FEATURES.kinds)
    with pytest.raises(InputError, match="row 0: 'dear' in column 'price' is not a number"):
        as_features(row | {"price": ["dear"]}, FEATURES.kinds)


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [(0.93, 1.21, 1), (1234, 1630, 1500), (-0.2, 3, 0), (3, 4, 3), (0.0411, 0.0432, 0.042)],
)
def test_thresholds_are_round(low, high, expected):
    assert roundest(FEATURES.columns["price"], low, high) == expected


@given(st.lists(st.floats(width=32), min_size=2, max_size=30), st.sampled_from(["f4", "f8"]))
def test_thresholds_divide_any_numbers_in_every_way(values, dtype):
    column = as_features(np.array(values, dtype)[:, None]).columns["x0"]
    cuts = thresholds(column, 48)
    below = [(column.values <= cut).sum() for cut in cuts]
    levels = np.unique(column.values[~column.missing])
    assert np.isfinite(cuts).all() and below == [(column.values <= v).sum() for v in levels[:-1]]


def test_single_precision_is_compared_as_it_prints():
    features = as_features({"x": np.array([0.7, 0.8, 0.9, 0.8], np.float32)})
    found = {str(c): marks(c.holds(features)) for c in candidates(features)}
    assert found == {"x <= 0.7": "1000", "x <= 0.8": "1101"}


@pytest.mark.parametrize("seed", range(20))
def test_the_best_split_of_each_column_matches_brute_force(seed):
    rng = np.random.default_rng(seed)
    numbers = rng.choice([1, 2, 3, 4, np.nan], 25)
    names = rng.choice(np.array(["a", "b", "c", "d", None]), 25)
    target, features = rng.normal(size=25), as_features({"n": numbers, "c": names})

    def gain(met):
        left = sum(target[side].var() * side.sum() for side in (met, ~met) if side.any())
        return target.var() * 25 - left

    sides = {
        "n": [
            (numbers <= t) | (np.isnan(numbers) & gaps) for t in range(5) for gaps in (False, True)
        ],
        "c": [np.isin(names, s) for k in range(1, 5) for s in combinations("abcd", k)],
    }
    splits = Grid(features).best(target[:, None], np.ones((25, 1)), 9)
    for name, column in features.columns.items():
        best = next(split for split in splits if split.clause.feature == name)
        assert best.gain == pytest.approx(max(map(gain, sides[name])))
        assert best.gain == pytest.approx(gain(best.clause.holds(column)))


def test_a_set_of_rows_is_described():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"size": rng.integers(9, size=200), "kind": rng.choice(list("abcde"), 200)}
    )
    features, big, kinds = as_features(frame), frame["size"] > 3, frame.kind.isin(["a", "d"])
    assert str(describe(features, big)) == "size > 3"
    assert str(describe(features, big & kinds)) == "kind in {a, d} and size > 3"
    assert describe(features, np.ones(200)) is None
