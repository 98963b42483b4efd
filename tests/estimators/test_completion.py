import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.cluster import KMeans
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from bamlearn import (
    AttributeEncoder,
    BAMWithCares,
    BAMWithHas,
    InputError,
    NoModelError,
    Profile,
    solve,
    verify,
)
from bamlearn.datasets import make_comparisons
from bamlearn.model_selection import ComparisonKFold

HAS = {"tea": {"hot"}, "cocoa": {"hot", "sweet"}, "soda": {"sweet"}, "water": set()}
FRAME = pd.DataFrame({"hot": [1, 1, 0, 0], "sweet": [0, 1, 1, 0]}, index=list(HAS))
RANKINGS = [["tea", "soda"], ["cocoa", "tea", "water"], ["soda", "tea"]]


@pytest.mark.parametrize(
    "has",
    [
        HAS,
        FRAME,
        FRAME.astype(bool),
        FRAME.reset_index(),
        pl.DataFrame(FRAME.reset_index().to_dict("list")),
    ],
)
def test_has_comes_in_any_form(has):
    fitted = BAMWithHas(has).fit(RANKINGS)
    assert fitted.alternatives_.tolist() == list(HAS)
    assert fitted.get_feature_names_out().tolist() == ["hot", "sweet"]
    assert fitted.cares_.tolist() == [[1, 0], [1, 1], [0, 1]]
    assert np.array_equal(solve(RANKINGS, has=has).model.cares, fitted.cares_)


@pytest.mark.parametrize(
    ("has", "message"),
    [
        ({"tea": {"hot"}}, "no row for the alternative 'cocoa'"),
        (FRAME * 2, "row 0.*'hot' holds 2"),
        (FRAME.set_axis(["tea"] * 4), "repeated"),
        ({"tea": "hot"}, "set of attribute names"),
        (FRAME.to_numpy(), "row i of a plain matrix is label i"),
        (3, "must be a 0/1 matrix"),
    ],
)
def test_a_bad_has_is_named(has, message):
    with pytest.raises(InputError, match=message):
        BAMWithHas(has).fit(RANKINGS)


def test_the_conflict_is_in_the_users_labels():
    with pytest.raises(NoModelError, match="'water' > 'tea'") as caught:
        BAMWithHas(HAS, violations="raise").fit({"ana": ["cocoa", "water", "tea"]})
    assert caught.value.conflict == [("ana", "water", "tea")]


def test_rankings_transform_to_the_missing_half():
    fitted = BAMWithHas(HAS).set_output(transform="pandas").fit(RANKINGS)
    assert fitted.transform([["soda", "water"]]).to_dict("list") == {"hot": [0], "sweet": [1]}
    assert fitted.fit_transform(RANKINGS).shape == (3, 2)
    other = BAMWithCares({0: {"hot"}, 1: {"sweet"}}).fit([["a", "b"], ["b", "a"]])
    assert other.transform([["b", "a"], ["a", "b"]]).tolist() == [[0, 1], [1, 0]]


def test_rows_transform_to_differences_that_the_voter_cares_about():
    rows = [("ana", "tea", "soda"), ("bo", "tea", "soda")]
    assert BAMWithHas(HAS).fit_transform(rows, [1, 0]).tolist() == [[1, 0], [0, -1]]


def test_a_pipeline_clusters_voters():
    rankings = [["tea", "soda"], ["soda", "tea"], ["cocoa", "soda"], ["cocoa", "tea"]] * 3
    labels = make_pipeline(BAMWithHas(HAS), KMeans(2, random_state=0)).fit_predict(rankings)
    assert adjusted_rand_score(labels, [0, 1] * 6) == 1


def test_a_pipeline_cross_validates_on_rows():
    data = make_comparisons(20, 15, 5, n_comparisons=600, noise=0.05, random_state=0)
    pipeline = make_pipeline(BAMWithHas(data.has), LogisticRegression())
    assert cross_val_score(pipeline, data.X, data.y, cv=ComparisonKFold(3)).mean() > 0.8


def test_cameras_fit_on_their_features(data):
    table = pd.read_csv(data / "tables" / "camera.csv")
    features = list(table.columns[4:])
    profile = Profile.from_choices(table, alternative=features)
    encoder = AttributeEncoder(negations=False).set_output(transform="pandas")
    has = encoder.fit_transform(pd.DataFrame(list(profile.alternatives), columns=features))
    fitted = BAMWithHas(has.set_axis(list(profile.alternatives))).fit(profile)
    assert fitted.optimal_ and verify(profile, fitted) and fitted.score(profile) > 0.7
