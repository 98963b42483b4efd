"""What every estimator promises: labels, prediction, errors and scikit-learn's tools."""

import pickle
import warnings
from itertools import permutations

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from bamlearn import (
    BAMWithCares,
    BAMWithHas,
    BayesianAttributeModel,
    BooleanAttributeModel,
    ConsensusAttributeModel,
    InputError,
    ViolationWarning,
)
from bamlearn.datasets import make_comparisons
from bamlearn.model_selection import ComparisonKFold

DATA = make_comparisons(8, 6, 3, n_comparisons=120, random_state=3)
X, Y = DATA.X, DATA.y
ESTIMATORS = [
    BooleanAttributeModel(random_state=0),
    BAMWithHas(DATA.has, random_state=0),
    BAMWithCares(DATA.cares, random_state=0),
    BayesianAttributeModel(max_iter=60, random_state=0),
    ConsensusAttributeModel(3, random_state=0),
]


@pytest.fixture(params=ESTIMATORS, ids=lambda e: type(e).__name__)
def estimator(request):
    return clone(request.param)


def test_it_fits_predicts_and_pickles(estimator):
    assert estimator.fit(X, Y) is estimator and estimator.score(X, Y) > 0.95
    again = pickle.loads(pickle.dumps(estimator))
    assert np.array_equal(again.decision_function(X), estimator.decision_function(X))
    assert estimator.has_.dtype == estimator.cares_.dtype == bool
    assert estimator.has_.shape == (len(estimator.alternatives_), estimator.n_attributes_)
    assert estimator.cares_.shape == (len(estimator.voters_), len(estimator.attribute_names_))


def test_fit_is_repeatable_and_changes_no_parameter_or_input(estimator):
    before, rows = pickle.dumps(estimator.get_params()), X.copy()
    rows.flags.writeable = False
    first = estimator.fit(rows, Y).decision_function(rows)
    assert np.array_equal(estimator.fit(rows, Y).decision_function(rows), first)
    assert pickle.dumps(estimator.get_params()) == before


def test_a_prediction_does_not_depend_on_the_other_rows(estimator):
    rows = np.vstack([X[:10], [[99, 0, 1], [0, 77, 1], [0, 78, 77]]])
    together = estimator.fit(X, Y).decision_function(rows)
    assert np.allclose([estimator.decision_function([row])[0] for row in rows], together)


def test_swapping_flips_the_answer_even_for_unseen_labels(estimator):
    rows = [(v, a, b) for v in (0, 3, "new") for a, b in permutations([0, 1, 2, 5, "x", "y"], 2)]
    decision = estimator.fit(X, Y).decision_function(rows)
    assert decision.all()
    assert np.allclose(estimator.decision_function([(v, b, a) for v, a, b in rows]), -decision)
    assert np.array_equal(estimator.predict(rows), decision > 0)


@pytest.mark.parametrize(
    "y", [Y, 2 * Y - 1, Y.astype(bool), Y.astype(float), list(Y), pd.Series(Y)]
)
def test_predictions_are_in_the_labels_of_y(y):
    predicted = BooleanAttributeModel().fit(X, y).predict(X)
    assert np.array_equal(predicted, y) and predicted.dtype == np.asarray(y).dtype


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        lambda X: X.astype(object),
        lambda X: pd.DataFrame(X, columns=["who", "left", "right"]),
        lambda X: pd.DataFrame(X, columns=["voter", "a", "b"])[["b", "voter", "a"]],
        lambda X: pl.DataFrame(X, schema=["voter", "a", "b"]),
    ],
)
def test_rows_come_in_any_container(form):
    assert np.array_equal(BooleanAttributeModel().fit(form(X), Y).predict(form(X)), Y)


def test_labels_come_back_as_given():
    labels = [1, "1", 2.5, ("a", 1), "NA"]
    fitted = BooleanAttributeModel().fit({7: labels, "7": labels[::-1]})
    assert [(type(x), x) for x in fitted.rank(7)] == [(type(x), x) for x in labels]
    assert fitted.voters_.tolist() == [7, "7"]
    assert fitted.predict([[7, 1, "1"], ["7", 1, "1"]]).tolist() == [1, 0]


def test_a_weight_of_zero_drops_a_row(estimator):
    rows, y = np.vstack([X, X[:5]]), np.append(Y, 1 - Y[:5])
    weighted = clone(estimator).fit(rows, y, sample_weight=np.arange(len(y)) < len(Y))
    assert np.array_equal(weighted.predict(X), estimator.fit(X, Y).predict(X))


def test_weights_act_as_repeats_and_are_left_unchanged():
    rows, y, weight = [(0, "a", "b"), (0, "b", "c"), (0, "a", "c")], [1, 1, 0], pd.Series([2, 1, 3])
    weighted = BooleanAttributeModel().fit(rows, np.reshape(y, (3, 1)), sample_weight=weight)
    repeated = BooleanAttributeModel().fit(
        np.repeat(np.array(rows, object), weight, 0), np.repeat(y, weight)
    )
    assert weighted.violations_ == repeated.violations_ == [(0, "b", "c")]
    assert weight.tolist() == [2, 1, 3] and weighted.n_features_in_ == 3


def test_cross_validation_survives_folds_that_lack_a_voter(estimator):
    pipeline = make_pipeline(FunctionTransformer(), estimator)
    within = cross_val_score(pipeline, X, Y, cv=ComparisonKFold(3), error_score="raise")
    across = cross_val_score(estimator, X, Y, cv=GroupKFold(2), groups=X[:, 0], error_score="raise")
    assert within.mean() > 0.75 and across.mean() > 0.5


def test_grid_search_prefers_enough_attributes():
    search = GridSearchCV(BooleanAttributeModel(random_state=0), {"n_attributes": [0, 3]}, cv=3)
    assert search.fit(X, Y).best_params_ == {"n_attributes": 3}


def test_an_unfitted_estimator_says_so(estimator):
    for call in (lambda: estimator.predict(X), estimator.utilities, estimator.summary):
        with pytest.raises(NotFittedError):
            call()


def test_noisy_data_warns_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fitted = BooleanAttributeModel().fit([(0, "a", "b")] * 3, [1, 1, 0])
    assert [warning.category for warning in caught] == [ViolationWarning]
    assert fitted.violations_ == [(0, "b", "a")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([],), "empty"),
        (([[]],), "empty"),
        (([["a", "b"], ["a", "b", "a"]],), "row 1.*'a' is repeated"),
        (([["a", {"a", "b"}]],), "row 0.*repeated"),
        (([["a", None]],), "row 0.*missing"),
        ((["abc"],), "row 0.*list"),
        (("votes.soc",), "read_preferences"),
        (([(0, "a", "b"), (0, "a", "a")], [1, 1]), "row 1.*itself"),
        (([(0, "a", "b"), (np.nan, "a", "b")], [1, 1]), "row 1.*voter is missing"),
        (([(0, "a", "b")], [1, 0]), "1 rows"),
        (([(0, "a", "b")] * 3, [1, 0, -1]), "Profile.from_comparisons"),
        (([(0, "a", "b")] * 2, [1, np.nan]), "row 1"),
        (([(0, "a")], [1]), "2 columns"),
        ((pd.DataFrame({"a": [1], "b": [2]}),), "Profile.from_comparisons"),
        (([["a", "b"]], None, [-1]), "row 0.*weight"),
        (([["a", "b"]], None, [0]), "all weights are zero"),
        (([["a", "b"]], None, [1, 2]), "weights"),
    ],
)
def test_bad_input_names_the_place_and_the_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        BooleanAttributeModel().fit(*arguments)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_attributes", -1),
        ("n_attributes", 2.5),
        ("solver", "magic"),
        ("violations", "ignore"),
        ("ties", None),
        ("time_limit", -1),
        ("time_limit", np.nan),
        ("max_iter", 0),
        ("n_jobs", 0),
        ("random_state", "x"),
        ("verbose", "loud"),
    ],
)
def test_a_wrong_parameter_is_named(name, value):
    with pytest.raises(InputError, match=name):
        BooleanAttributeModel(**{name: value}).fit([["a", "b"]])
