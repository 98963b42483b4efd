import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from bamlearn import (
    BooleanAttributeModel,
    InputError,
    InputWarning,
    read_preferences,
    solve,
    verify,
)
from bamlearn.datasets import make_rankings
from bamlearn.profile import Profile
from tests import cases

RANKINGS = {"ana": ["tea", "milk", "soda"], "bo": ["soda", "tea"], "cy": ["tea", "milk"], "di": []}


@pytest.fixture(scope="module")
def fitted():
    return BooleanAttributeModel(random_state=0).fit(RANKINGS)


def test_every_voter_has_a_row(fitted):
    assert fitted.voters_.tolist() == list(RANKINGS) and not fitted.cares_[3].any()
    assert fitted.optimal_ and fitted.violations_ == [] and fitted.score(RANKINGS) == 1


def test_utilities_and_rank(fitted):
    assert np.array_equal(fitted.utilities(), fitted.cares_.astype(int) @ fitted.has_.T)
    assert np.array_equal(fitted.utilities(["bo"]), fitted.utilities()[1:2])
    assert fitted.rank("ana") == RANKINGS["ana"] and fitted.rank("stranger")[0] == "tea"


def test_the_decision_is_the_margin_plus_under_a_half(fitted):
    for voter in RANKINGS:
        (decision,) = fitted.decision_function([(voter, "tea", "soda")])
        assert abs(decision - fitted.explain(voter, "tea", "soda").margin) < 0.5


def test_explain_reads_as_a_sentence(fitted):
    explanation = fitted.explain("ana", "soda", "tea")
    assert len(explanation.for_b) >= 2 + len(explanation.for_a)
    assert str(explanation).startswith("Voter ana prefers tea to soda")
    with pytest.raises(InputError, match="no alternative 'wine'"):
        fitted.explain("ana", "tea", "wine")


def test_infer_cares_needs_no_refit(fitted):
    with pytest.warns(InputWarning, match="wine"):
        (cares,) = fitted.infer_cares([["soda", "wine", "tea"]])
    score = dict(zip(fitted.alternatives_, fitted.has_ @ cares.astype(int)))
    assert score["soda"] > score["tea"] and cares.sum() == 1


def test_frames_and_summary(fitted):
    assert fitted.has_frame().loc["tea"].tolist() == fitted.has_[2].tolist()
    assert fitted.cares_frame("polars")["voter"].to_list() == list(RANKINGS)
    assert "Proven optimal" in fitted.summary() and "%" in fitted.summary()


def test_ties_are_ignored_or_demanded():
    rankings = [["a", {"b", "c"}], ["b", "c"], ["a", "b"]]
    a, b, c = BooleanAttributeModel(ties="equal").fit(rankings).utilities([0])[0]
    assert a > b == c
    assert BooleanAttributeModel().fit([[{"a", "b"}], ["a"]]).n_attributes_ == 0


def test_an_unproven_fit_warns_with_both_bounds(capsys):
    rankings = cases.shuffled_rankings(30, 10)
    with pytest.warns(ConvergenceWarning, match=r"between \d+ and \d+"):
        fitted = BooleanAttributeModel(max_iter=1, verbose=1).fit(rankings)
    assert not fitted.optimal_ and verify(rankings, fitted)
    printed = capsys.readouterr()
    assert f"{fitted.lower_bound_} <= attributes" in printed.err and not printed.out


def test_the_choice_among_equal_models_helps_prediction():
    profile = Profile.from_rankings(make_rankings(80, 7, 4, noise=0.3, random_state=0).rankings)
    X, y = profile.to_comparisons()
    train = np.random.default_rng(0).random(len(y)) < 0.25
    chosen = BooleanAttributeModel(12, random_state=0).fit(X[train], y[train])
    plain = solve(Profile.from_comparisons(X[train], y[train]), 12)
    assert not chosen.violations_
    score = chosen.score(X[~train], y[~train])
    chosen.has_, chosen.cares_ = plain.model.has, plain.model.cares
    chosen.n_attributes_, chosen.popularity_ = plain.n_attributes, plain.model.cares.mean(axis=0)
    assert score > chosen.score(X[~train], y[~train])


@pytest.mark.parametrize("name", ["topmodel", "cems", "llmfao"])
def test_contradictory_real_data_fits(data, name):
    profile = read_preferences(data / "tables" / f"{name}.csv")
    fitted = BooleanAttributeModel(max_iter=1, time_limit=10).fit(profile)
    assert verify(profile, fitted) and fitted.violations_
    assert name != "topmodel" or len({voter for voter, _, _ in fitted.violations_}) == 79
