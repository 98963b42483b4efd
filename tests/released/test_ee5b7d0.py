"""What ee5b7d0 pickled, saved and printed as JSON. The fixtures are never regenerated."""

import gzip
import io
import json
import pickle
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from sklearn.base import clone

from bamlearn import explain_ranker, load_model, report, save_model
from tests.released import subjects

FOLDER = Path(__file__).parents[1] / "fixtures" / "ee5b7d0"
CONTENTS = json.loads((FOLDER / "contents.json").read_text())
SAVED = [path.name.removesuffix(".saved.json") for path in sorted(FOLDER.glob("*.saved.json"))]
ESTIMATORS = [name for name, content in CONTENTS.items() if "decisions" in content]

plt.switch_backend("agg")
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


@pytest.fixture(scope="module", autouse=True)
def compiled():
    """An explanation works some fields out under a time limit, which compiling must not use up."""
    items = subjects.shop()[0][:12]
    assert explain_ranker(lambda a, b: b["price"] - a["price"], items, time_limit=None).fidelity > 0


def opened(name):
    return pickle.loads(gzip.decompress((FOLDER / f"{name}.pickle.gz").read_bytes()))


def assert_holds(now, pinned, where):
    """Fields may have been added since."""
    if isinstance(pinned, dict):
        for key, value in pinned.items():
            assert key in now, f"{where}.{key}"
            assert_holds(now[key], value, f"{where}.{key}")
    elif isinstance(pinned, list):
        assert len(now) == len(pinned), where
        for i, value in enumerate(pinned):
            assert_holds(now[i], value, f"{where}[{i}]")
    elif isinstance(pinned, float):
        assert now == pytest.approx(pinned, rel=1e-5, abs=1e-12), where
    else:
        assert now == pinned, where


def test_every_public_class_has_a_pickle():
    names = json.loads((FOLDER / "names.json").read_text())
    classes = {last for name in names if (last := name.rpartition(".")[2])[0].isupper()}
    assert classes - set(CONTENTS) == {"X"}  # X is a field of the planted comparisons.


@pytest.mark.parametrize("name", CONTENTS)
def test_a_pickle_opens_whole_and_can_be_pickled_again(name):
    subject = opened(name)
    again = pickle.loads(pickle.dumps(subject))
    for reopened in (subject, again):
        assert_holds(subjects.content(reopened), CONTENTS[name], name)
    assert str(subject)
    if hasattr(subject, "_repr_html_"):
        assert "<" in subject._repr_html_()
    if name.endswith("Display"):
        assert subject.plot().figure_.axes
        plt.close("all")


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_model_opens_whole(name):
    assert_holds(subjects.content(load_model(FOLDER / f"{name}.saved.json")), CONTENTS[name], name)


@pytest.mark.parametrize("name", [*ESTIMATORS, "Scorecard"])
def test_a_pickled_estimator_can_be_summed_up_reported_cloned_and_saved(name, tmp_path):
    model = opened(name)
    assert len(model.summary().splitlines()) > 3
    assert "</html>" in report(model, tmp_path / "page.html").read_text()
    assert clone(model).get_params().keys() == model.get_params().keys()
    save_model(model, tmp_path / "model.json")
    assert_holds(subjects.content(load_model(tmp_path / "model.json")), CONTENTS[name], name)


@pytest.mark.parametrize("kind", ["ConsensusAttributeModel", "BayesianAttributeModel"])
def test_a_pickled_model_takes_in_new_labels(kind):
    model = opened(f"{kind}-features")
    wider = model.with_features(items={"chilli": {"meat": True, "spicy": True, "price": 5.0}})
    wider = wider.fold_in({"newcomer": ["salad", "risotto", "pizza", "burger"]})
    assert np.isfinite(wider.decision_function([("newcomer", "chilli", "salad")])).all()
    assert len(wider.leaderboard()) == 11
    assert len(wider.net_effects()) == len(model.net_effects()) > 0


def test_every_json_key_is_still_printed(tmp_path):
    now = subjects.json_keys(tmp_path)
    for command, keys in json.loads((FOLDER / "json-keys.json").read_text()).items():
        assert set(keys) <= set(now[command]), command


class _Recording(pickle.Unpickler):
    def find_class(self, module, name):
        self.paths.add(module)
        return super().find_class(module, name)


def private_paths(subject):
    """List the private modules of bamlearn that a pickle of the subject names."""
    reader = _Recording(io.BytesIO(pickle.dumps(subject)))
    reader.paths = set()
    reader.load()
    return [path for path in reader.paths if path.startswith("bamlearn") and "._" in path]


@pytest.mark.parametrize("name", CONTENTS)
def test_a_new_pickle_names_no_private_path(name):
    assert private_paths(opened(name)) == []


def test_an_old_pickle_opens_before_bamlearn_is_imported():
    code = "import gzip, pickle, sys; print(pickle.load(gzip.open(sys.argv[1])).n_attributes_)"
    command = [sys.executable, "-c", code, FOLDER / "ConsensusAttributeModel-features.pickle.gz"]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "3\n"
