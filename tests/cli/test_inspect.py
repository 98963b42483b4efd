import gzip
import io
import json
import shlex
import sys
from argparse import Namespace

import pytest

from bamlearn import InputError
from bamlearn.cli import main
from bamlearn.cli._files import read_labelled_features
from tests.read.layouts import TWO_QUESTIONS

BALLOTS = "Precinct,1st,2nd,3rd,Count\nP1,Ivy,undervote,Oak,3\nP2,Oak,Elm,Ivy,1\n"


@pytest.fixture
def run(capsys):
    def run(*arguments):
        return main(list(map(str, arguments))), *capsys.readouterr()

    return run


def test_it_prints_the_account_and_the_first_preferences(run, write):
    status, out, err = run("inspect", write(BALLOTS))
    assert status == 0 and err.count("warning") == 1
    assert out.splitlines()[0].startswith("Read votes.csv (CSV) as rankings")
    for line in (
        "  place   '1st', '2nd', '3rd'",
        "  precinct  'Precinct'",
        "  dropped 1 cell (line 2): 'undervote' is a skipped rank",
        "  Voter 0 prefers 'Ivy' to 'Oak' (weight 3).",
        "  Voter 1 ranks 'Oak' first, then 'Elm', then 'Ivy'.",
    ):
        assert line in out.splitlines()


def test_json_counts_each_person(run, write):
    path = write("# NUMBER ALTERNATIVES: 3\n5: 1,{2,3}\n2: 3,1\n", "v.toi")
    facts = json.loads(run("inspect", path, "--json")[1])
    assert (facts["n_voters"], facts["n_comparisons"], facts["n_ties"]) == (7, 12, 5)
    assert facts["reading"]["format"] == "PrefLib toi"
    assert facts["first_preferences"][0]["ranking"] == [[1], [2, 3]]


@pytest.mark.parametrize(
    ("text", "flags", "says"),
    [
        (TWO_QUESTIONS, "--question 1", "Voter 0 prefers 'Ivy' to 'Oak'"),
        ("voter,p,q,r\nu,2,-99,1\n", "--unranked=-99,0", "prefers 'r' to 'p'"),
        ("voter,p,q\nu,1,0\nv,1,2\n", "--unranked none", "'u' prefers 'q' to 'p'"),
        ("1st,2nd,3rd\nUWI,p,undervote\n", "--unranked undervote", "prefers 'UWI' to 'p'"),
        ("5,p,q\n3,q,p\n", "--weight 0", "(weight 5)"),
        ("user,set,item,stars\nu,a,p,1\nu,a,q,2\nu,b,r,3\nu,b,s,4\n", "--no-task", "'s' first"),
    ],
)
def test_a_suggested_flag_can_be_pasted(run, write, text, flags, says):
    assert flags in run("inspect", write(text))[2]
    assert says in run("inspect", write(text), *shlex.split(flags))[1]


def test_predict_reads_standard_input_by_the_same_detector(run, write, tmp_path, monkeypatch):
    model = tmp_path / "model.json"
    assert run("fit", write("user,winner,loser\nu,p,q\nv,q,p\n"), "-o", model)[0] == 0
    for text in ('{"model_b": "p", "judge": "v", "model_a": "q"}', "voter,1st,2nd\nv,p,q"):
        stream = io.BytesIO(gzip.compress(text.encode()))
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(stream))
        [row] = json.loads(run("predict", model, "-", "--json")[1])["predictions"]
        assert (row["voter"], row["winner"]) == ("v", "q")


def test_the_column_of_labels_is_the_one_that_has_them(write):
    path, options = write("id,code,price\n1,20,1.5\n2,10,\n"), Namespace(encoding=None)
    found = read_labelled_features(path, "alternative", [10, 20], options)
    assert found == {20: {"id": 1, "price": 1.5}, 10: {"id": 2, "price": None}}
    with pytest.raises(InputError, match="has labels such as 'fig'"):
        read_labelled_features(path, "alternative", ["fig"], options)
