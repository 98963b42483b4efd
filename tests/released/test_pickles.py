"""What a release pickled opens whole. The fixtures are never regenerated."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

from bamlearn import Profile, load_model, save_model, verify

FOLDER = Path(__file__).parents[1] / "fixtures" / "16cbaa5"
DECISIONS = json.loads((FOLDER / "decisions.json").read_text())
ESTIMATORS = [name for name in DECISIONS if name != "Pipeline"]
RANKINGS = {
    "ana": ["tea", "cocoa", "soda"],
    "bo": ["cocoa", "soda", "tea"],
    "cy": ["soda", {"tea", "cocoa"}],
}
QUESTIONS = [
    ("ana", "tea", "soda"),
    ("bo", "tea", "cocoa"),
    ("cy", "soda", "cocoa"),
    ("dee", "cocoa", "soda"),
    ("ana", "water", "tea"),
]

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def opened(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", DECISIONS)
def test_it_predicts_as_it_did(name):
    np.testing.assert_allclose(opened(name).decision_function(QUESTIONS), DECISIONS[name])


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_can_be_read_verified_saved_and_fitted_again(name, tmp_path):
    model = opened(name)
    assert "3 voters and 3 alternatives" in model.summary()
    assert model.has_.shape == (3, model.n_attributes_)
    assert set(model.rank("ana")) == {"tea", "cocoa", "soda"}
    rows = Profile.from_comparisons(*Profile.from_rankings(RANKINGS).to_comparisons())
    assert verify(rows if hasattr(model, "n_features_in_") else RANKINGS, model)
    save_model(model, tmp_path / "model.json")
    again = load_model(tmp_path / "model.json")
    np.testing.assert_allclose(again.decision_function(QUESTIONS), DECISIONS[name])
    assert clone(model).fit(RANKINGS).voters_.tolist() == list(RANKINGS)


def test_a_profile_and_its_solution():
    profile, solution = opened("Profile"), opened("Solution")
    assert profile == Profile.from_rankings(RANKINGS)
    assert repr(profile) == "<Profile: 3 voters, 3 alternatives>"
    assert (solution.status, solution.model.has.shape) == ("optimal", (3, 5))
    assert verify(profile, solution).checked_bound == 5


def test_a_solution_for_two_voters():
    solution = opened("Solution-two-voters")
    assert solution.model.scores().tolist() == [[3, 2, 1, 0], [0, 2, 1, 3]]
    assert solution.model.has.shape == (4, solution.n_attributes)
    assert verify([list("abcd"), list("dbca")], solution)


def test_an_explained_ranker_and_its_encoder():
    found = opened("RankerExplanation")
    assert found[0].cares == found[0].always == ("wifi", "price <= 1.29")
    assert found.fidelity == found[0].fidelity == 1
    assert found.model.n_attributes_ == len(found.encoder.get_feature_names_out())
    assert "price <= 1.29" in str(found)
    row = opened("AttributeEncoder").transform({"wifi": [0], "price": [0.79], "brand": ["x"]})
    assert np.asarray(row, dtype=int).tolist() == [[0, 1, 1, 0, 1, 0, 1, 0, 0, 1, 0, 1]]


def test_small_results():
    assert str(opened("Explanation")).startswith("Voter ana prefers tea to soda, 1 to 0")
    assert opened("Verification").ok
    assert opened("ComparisonKFold").get_n_splits() == 3


def test_a_pickle_opens_before_bamlearn_is_imported():
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).n_attributes_)"
    command = [sys.executable, "-c", code, FOLDER / "BayesianAttributeModel.pickle"]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "6\n"
