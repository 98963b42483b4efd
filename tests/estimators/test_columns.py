"""Data frames are read by name, and labels that nearly match are pointed out."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline

from bamlearn import BooleanAttributeModel, InputError, InputWarning
from bamlearn.datasets import make_comparisons
from bamlearn.model_selection import ComparisonKFold, EntryKFold, tradeoff_curve

pytestmark = pytest.mark.filterwarnings("error::bamlearn.InputWarning")

DATA = make_comparisons(6, 5, 3, n_comparisons=60, random_state=1)
Y = DATA.y


def frame(voter="judge", a="left", b="right"):
    columns = DATA.X.T.tolist()
    return pd.DataFrame({voter: [f"v{v}" for v in columns[0]], a: columns[1], b: columns[2]})


def fitted(X):
    return BooleanAttributeModel(random_state=0).fit(X, Y)


@pytest.mark.parametrize(
    "names", [("judge", "left", "right"), ("who", "Model A", "Model B"), ("user_id", "x", "y")]
)
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_usual_names_are_found_in_any_order(names, convert):
    X = convert(frame(*names)[[names[1], names[2], names[0]]])
    model = fitted(X)
    assert model.voters_.tolist() == [f"v{v}" for v in range(6)]
    assert model.feature_names_in_.tolist() == [names[1], names[2], names[0]]
    assert model.score(X, Y) == 1


@pytest.mark.parametrize("names", [("judge", "left", "right"), ("p", "q", "r")])
def test_reordering_after_the_fit_changes_nothing(names):
    X = frame(*names)
    model, reordered = fitted(X), X[[names[0], names[2], names[1]]].assign(age=3)
    assert np.array_equal(model.predict(reordered), Y) and model.score(reordered, Y) == 1


def test_further_columns_pass_the_estimator_and_the_splitters():
    wide = frame().assign(age=30, note="x")[["age", "right", "note", "judge", "left"]]
    with pytest.warns(InputWarning, match="'age', 'note' are not used"):
        model = fitted(wide)
    assert model.n_features_in_ == 5 and model.score(wide.to_numpy(), Y) == 1
    assert model.score(frame().to_numpy(), Y) == 1
    for splitter in (ComparisonKFold(3), EntryKFold(3)):
        expected = [test.tolist() for _, test in splitter.split(frame())]
        assert [test.tolist() for _, test in splitter.split(wide)] == expected
        rows = frame().assign(age=30).to_numpy()
        assert [test.tolist() for _, test in splitter.split(rows)] == expected
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        assert tradeoff_curve(wide, Y, n_attributes=[3]).violations.tolist() == [0]


def test_a_column_transformers_prefixes_are_seen_through():
    keep = ColumnTransformer([("keep", "passthrough", ["right", "judge", "left"])])
    pipeline = make_pipeline(keep.set_output(transform="pandas"), BooleanAttributeModel())
    assert pipeline.fit(frame().assign(age=1), Y)[-1].voters_[0] == "v0"


def test_other_columns_than_the_fitted_ones():
    model = fitted(frame("p", "q", "r"))
    assert model.score(frame(), Y) == 1
    with pytest.warns(InputWarning, match=r"fitted on 'p', 'q', 'r'.*order"):
        assert model.score(frame("s", "t", "u"), Y) == 1
    with pytest.raises(InputError, match="lacks the column 'q'"):
        model.predict(frame("p", "r", "s"))
    with pytest.raises(InputError, match=r"4 columns.*'voter', 'a' and 'b'"):
        fitted(frame("p", "q", "r").assign(s=1))


def test_a_fit_without_names_forgets_the_earlier_ones():
    assert not hasattr(fitted(frame()).fit(DATA.X, Y), "feature_names_in_")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((1, "Tea", "iced tea"), "voter 1 .* has '1'"),
        ((1.0, "Tea", "iced tea"), "voter 1.0 .* has '1'"),
        (("1", "tea", "iced tea"), "alternative 'tea' .* has 'Tea'"),
        (("1", "Tea", " iced  tea"), "has 'iced tea'"),
    ],
)
def test_a_label_unseen_by_type_case_or_spacing_is_named(row, message):
    model = BooleanAttributeModel().fit({"1": ["Tea", "iced tea"]})
    for call in (lambda: model.predict([row]), lambda: model.score([row], [1])):
        with pytest.warns(InputWarning, match=message):
            call()
    with pytest.raises(InputError, match="did you mean"):
        model.explain(*row)


def test_voters_who_really_are_new_get_no_warning():
    X = frame()
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        scores = cross_val_score(
            BooleanAttributeModel(), X, Y, cv=GroupKFold(2), groups=X.judge, error_score="raise"
        )
    assert len(scores) == 2
