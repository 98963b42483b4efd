import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from bamlearn import BayesianAttributeModel, InputError, Profile, verify
from bamlearn.datasets import make_comparisons

DATA = make_comparisons(40, 10, 4, n_comparisons=4000, noise=0.1, random_state=0)
TRAIN = np.arange(4000) < 1200


@pytest.fixture(scope="module")
def fitted():
    rows = TRAIN & (DATA.X[:, 0] >= 10)
    return BayesianAttributeModel(max_iter=300, random_state=0).fit(DATA.X[rows], DATA.y[rows])


def test_probabilities_are_calibrated_on_held_out_rows(fitted):
    rows = ~TRAIN & (DATA.X[:, 0] >= 10)
    proba, accuracy = fitted.predict_proba(DATA.X[rows]), fitted.score(DATA.X[rows], DATA.y[rows])
    assert np.allclose(proba.sum(axis=1), 1) and fitted.r_hat_ < 1.2
    assert accuracy > 0.8 and abs(proba.max(axis=1).mean() - accuracy) < 0.05


def test_folding_in_beats_the_population_and_changes_nobody_else(fitted):
    new = DATA.X[:, 0] < 10
    wider = fitted.fold_in(DATA.X[TRAIN & new], DATA.y[TRAIN & new])
    test = (DATA.X[~TRAIN & new], DATA.y[~TRAIN & new])
    assert wider.score(*test) > fitted.score(*test)
    assert np.array_equal(
        wider.predict_proba(DATA.X[~new][:50]), fitted.predict_proba(DATA.X[~new][:50])
    )
    assert len(wider.cares_) - len(fitted.cares_) == len(set(DATA.X[new, 0]))
    with pytest.raises(InputError, match="already has the voter"):
        wider.fold_in({0: [1, 2]})


def test_known_attributes_give_probabilities_of_caring():
    fitted = BayesianAttributeModel(has=DATA.has, max_iter=200, random_state=0).fit(DATA.X, DATA.y)
    assert np.array_equal(fitted.has_, DATA.has)
    assert np.mean((fitted.cares_proba_ > 0.5) == DATA.cares[fitted.voters_.astype(int)]) > 0.9


def test_it_claims_no_proof():
    rankings = [["a", "b", "c"], ["c", "a"]]
    fitted = BayesianAttributeModel(max_iter=50, random_state=0).fit(rankings)
    assert not fitted.optimal_ and verify(rankings, fitted) and "R-hat" in fitted.summary()


def chance(profile, voter, **options):
    fitted = BayesianAttributeModel(max_iter=300, random_state=0, **options).fit(profile)
    return fitted.predict_proba([(voter, "a", "b")])[0, 1]


def test_counts_weights_and_ties_are_evidence():
    ballots = [["a", "b"], ["b", "a"]]
    assert chance(Profile.from_rankings(ballots, counts=[40, 4]), "new") > 0.75
    rows = [(0, "a", "b", "a"), (0, "a", "b", "b"), (0, "a", "b", "tie")]
    assert chance(Profile.from_comparisons(rows, weight=[1, 12, 0]), 0) < 0.25
    tied = Profile.from_comparisons(rows, weight=[4, 0, 30])
    assert chance(tied, 0) < 0.65 < chance(tied, 0, ties="ignore")


def test_chains_cut_short_warn_and_still_predict(capsys):
    with pytest.warns(ConvergenceWarning, match="R-hat"):
        fitted = BayesianAttributeModel(time_limit=0).fit(DATA.X, DATA.y)
    assert np.isfinite(fitted.predict_proba(DATA.X[:5])).all()
    BayesianAttributeModel(max_iter=5, verbose=1).fit([["a", "b"]])
    assert "sweep 5 of 5" in capsys.readouterr().err
