"""``bamlearn predict`` with a model that has features."""

import csv
import io

import pandas as pd
import pytest

from bamlearn import BooleanAttributeModel, Profile, save_model
from bamlearn.cli import main

TASKS = "voter,task,chosen,wifi,price\n1,1,1,1,9\n1,1,0,0,9\n1,2,1,1,9\n1,2,0,1,19\n"


@pytest.fixture
def predict(capfd, write, tmp_path):
    profile = Profile.from_choices(pd.read_csv(io.StringIO(TASKS)), alternative=["wifi", "price"])
    save_model(BooleanAttributeModel(paired=True).fit(profile), tmp_path / "model.json")

    def predict(text, *flags):
        assert main(["predict", str(tmp_path / "model.json"), str(write(text)), *flags]) == 0
        out, err = capfd.readouterr()
        assert "unseen" not in err
        return [row["winner"] for row in csv.DictReader(io.StringIO(out))]

    return predict


def test_paired_columns_are_predicted_from_their_features(predict):
    rows = "voter,wifi_a,wifi_b,price_a,price_b\n1,1,1,25,5\n1,1,0,30,30\n1,0,0,7,7\n"
    assert predict(rows) == ["wifi, price 5", "wifi, price 30", ""]
    assert predict("x,y,wifi_a,wifi_b,price_a,price_b\np,q,0,1,9,9\n", "--a", "x", "--b", "y") == [
        "q"
    ]


def test_new_tasks_are_predicted_from_their_features(predict):
    tasks = TASKS.replace(",9", ",5").replace(",19", ",50")
    assert predict(tasks, "--alternative", "wifi,price") == ["wifi, price 5"] * 2
