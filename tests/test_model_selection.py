import numpy as np
import pandas as pd
import pytest

from bamlearn import BooleanAttributeModel, InputError, Model, Profile
from bamlearn.datasets import make_comparisons, make_rankings
from bamlearn.model_selection import ComparisonKFold, EntryKFold, tradeoff_curve
from tests import brute, cases

X = make_comparisons(6, 7, 5, n_comparisons=500, random_state=0).X


def pairs(rows):
    return {(v, frozenset((a, b))) for v, a, b in rows.tolist()}


@pytest.mark.parametrize("splitter", [ComparisonKFold(4), EntryKFold(4)])
def test_repeats_and_mirror_images_stay_on_one_side(splitter):
    folds = list(splitter.split(X))
    assert len(folds) == splitter.get_n_splits() == 4
    for train, test in folds:
        assert sorted([*train, *test]) == list(range(len(X)))
        assert not pairs(X[train]) & pairs(X[test])
    assert all(np.array_equal(a[1], b[1]) for a, b in zip(folds, splitter.split(X)))


def test_each_voter_is_spread_evenly_and_each_row_tested_once():
    rows, _ = Profile.from_rankings(cases.shuffled_rankings(7, 5)).to_comparisons()
    tests = [test for _, test in ComparisonKFold().split(rows)]
    assert sorted(np.concatenate(tests)) == list(range(70))
    assert all(np.bincount(rows[test, 0].astype(int)).tolist() == [2] * 7 for test in tests)


def test_no_held_out_entry_is_reached_by_transitivity():
    for train, test in EntryKFold(3).split(X):
        seen = {(v, x) for v, a, b in X[train].tolist() for x in (a, b)}
        assert not any((v, a) in seen and (v, b) in seen for v, a, b in X[test].tolist())


def test_too_few_rows_is_an_error():
    with pytest.raises(InputError, match="too few"):
        list(ComparisonKFold().split(X[:2]))


def test_violations_fall_along_the_tradeoff_curve():
    rankings = make_rankings(12, 5, 3, random_state=2).rankings
    estimator = BooleanAttributeModel(max_iter=2, random_state=0)
    curve = tradeoff_curve(rankings, n_attributes=[3, 1, 2], estimator=estimator, cv=2)
    assert curve.n_attributes.tolist() == [1, 2, 3] and curve.test_scores.shape == (3, 2)
    assert curve.violations[0] == brute.least_cost(brute.statements(rankings), 1)
    assert curve.violations[0] >= curve.violations[1] >= curve.violations[2] == 0
    assert (curve.train_scores[2] == 1).all()


def test_planted_rankings_are_seeded_partial_and_explained():
    data = make_rankings(20, 9, 5, length=4, random_state=1)
    assert data.rankings == make_rankings(20, 9, 5, length=4, random_state=1).rankings
    assert max(map(len, data.rankings)) == 4
    model = (cases.sets_of(data.has), cases.sets_of(data.cares))
    assert brute.cost(brute.statements(data.rankings), *model) == 0
    noisy = make_rankings(20, 9, 5, noise=2, random_state=1)
    assert brute.cost(brute.statements(noisy.rankings), *model) > 0
    tied = make_rankings(20, 9, 2, ties=True, random_state=1).rankings
    assert any(isinstance(tier, set) for tier in tied[0])


def test_planted_comparisons_flip_the_share_asked_for():
    data = make_comparisons(n_comparisons=5000, noise=0.2, random_state=0)
    truth = Model(data.has, data.cares).margins(*data.X.T) > 0
    assert np.mean(truth != data.y) == pytest.approx(0.2, abs=0.02)


@pytest.mark.parametrize("form", ["frame", "array", "list"])
def test_rows_with_paired_columns_are_split_by_their_features(form):
    rng = np.random.default_rng(0)
    values = np.column_stack([rng.integers(3, size=200), rng.integers(4, size=(200, 4))])
    values = values[values[:, 1] != values[:, 3]]
    frame = pd.DataFrame(values, columns=["voter", "price_a", "size_a", "price_b", "size_b"])
    rows, paired = {"frame": frame, "array": values, "list": values.tolist()}[form], form != "frame"
    labelled = np.column_stack([values[:, 0], values[:, 1:3] @ [4, 1], values[:, 3:] @ [4, 1]])
    for splitter in (ComparisonKFold(3, paired=paired), EntryKFold(3, paired=paired)):
        for train, test in splitter.split(rows):
            assert not pairs(labelled[train]) & pairs(labelled[test])
    model = BooleanAttributeModel(random_state=0, paired=paired)
    y = 1 * (values[:, 1] < values[:, 3])
    curve = tradeoff_curve(rows, y, n_attributes=[1, 3], estimator=model, cv=2)
    assert curve.violations[0] > curve.violations[1] == 0 and (curve.test_scores[1] == 1).all()
