import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeClassifier

from bamlearn import ConsensusAttributeModel, InputError, explain_ranker

RNG = np.random.default_rng(0)
ITEMS = pd.DataFrame({"wifi": RNG.integers(2, size=60), "price": RNG.choice([1.0, 2.0], 60)})
ITEMS["brand"] = RNG.choice(["canon", "sony"], 60)
A, B = (ITEMS.iloc[rows].reset_index(drop=True) for rows in RNG.integers(60, size=(2, 300)))
PAIRS = pd.concat([A.add_suffix("_a"), B.add_suffix("_b")], axis=1)
MARGIN = (A.wifi - B.wifi) - 5 * (A.price - B.price)
NUMBERS = ["wifi_a", "price_a", "wifi_b", "price_b"]


def two_terms(model, items, **options):
    card = explain_ranker(model, items, max_terms=2, interactions=False, **options).scorecard
    return [term.condition for term in card.terms_]


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, lambda d: d.to_dict("list")])
def test_a_pipeline_on_paired_columns_is_asked_in_batches(convert, monkeypatch):
    if convert is pl.from_pandas and sklearn.__version__.startswith("1.6."):
        pytest.skip("this scikit-learn cannot select the columns of a newer polars")
    encode = make_column_transformer(
        (OneHotEncoder(), ["brand_a", "brand_b"]), remainder="passthrough"
    )
    model = make_pipeline(encode, LogisticRegression()).fit(
        PAIRS[MARGIN != 0], MARGIN[MARGIN != 0] > 0
    )
    sizes, ask = [], model[-1].decision_function
    monkeypatch.setattr(model[-1], "decision_function", lambda X: sizes.append(len(X)) or ask(X))
    assert two_terms(model, convert(ITEMS)) == ["price <= 1", "wifi"]
    assert sizes == [60 * 59 // 2] * 2


@pytest.mark.parametrize(
    "outcomes", [(1, 0, -1), ("left", "tie", "right"), ("a", "a", "b"), (1, 1, 2)]
)
def test_the_classes_say_which_side_wins(outcomes):
    y = np.array(outcomes)[1 - np.sign(MARGIN).astype(int)]
    model = DecisionTreeClassifier(random_state=0).fit(PAIRS[NUMBERS], y)
    assert two_terms(model, ITEMS[["wifi", "price"]]) == ["price <= 1", "wifi"]


def test_a_matrix_is_two_halves():
    model = LogisticRegression().fit(PAIRS[NUMBERS].to_numpy(), MARGIN > 0)
    assert two_terms(model, ITEMS[["wifi", "price"]].to_numpy()) == ["x1 <= 1", "x0"]


def test_the_paired_rows_give_the_items_only_if_the_model_compares_their_sides():
    compares = LogisticRegression().fit(PAIRS[NUMBERS], MARGIN > 0)
    assert two_terms(compares, PAIRS) == ["price <= 1", "wifi"]
    adds = LogisticRegression().fit(PAIRS[NUMBERS], PAIRS.wifi_a + PAIRS.wifi_b > 0)
    assert sorted(two_terms(adds, PAIRS)) == ["wifi_a", "wifi_b"]


def test_an_estimator_of_paired_rows_is_explained():
    rows = PAIRS[NUMBERS][MARGIN != 0]
    model = ConsensusAttributeModel(0, random_state=0).fit(rows, 1 * (MARGIN[MARGIN != 0] > 0))
    assert two_terms(model, ITEMS[["wifi", "price"]]) == ["price <= 1", "wifi"]


def test_a_missing_column_is_named():
    model = LogisticRegression().fit(PAIRS[NUMBERS], MARGIN > 0)
    with pytest.raises(InputError, match="'price_a', 'price_b', which the items lack"):
        explain_ranker(model, ITEMS[["wifi", "brand"]])


def test_classes_that_are_no_outcomes_are_refused():
    model = LogisticRegression().fit(PAIRS[NUMBERS], np.where(MARGIN > 0, "up", "down"))
    with pytest.raises(InputError, match="do not say which side wins"):
        explain_ranker(model, ITEMS)
