import io
import re

import pandas as pd
import polars as pl
import pytest

from bamlearn import BooleanAttributeModel, InputError, Profile, read_preferences
from bamlearn.exceptions import _Option
from tests.read.layouts import LAYOUTS, QUALTRICS, TWO_QUESTIONS
from tests.said import read_with_warning, said


def check(source, layout):
    profile, warning = read_with_warning(source, **layout.options)
    assert said(profile) == layout.says
    assert warning is None if layout.warns is None else re.search(layout.warns, str(warning))


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_file_gives_its_right_reading(name):
    check(io.StringIO(LAYOUTS[name].text), LAYOUTS[name])


@pytest.mark.parametrize("name", [name for name in LAYOUTS if LAYOUTS[name].as_frame])
def test_a_data_frame_is_read_as_its_file_is(name):
    check(pd.read_csv(io.StringIO(LAYOUTS[name].text)), LAYOUTS[name])


def test_tall_headers_of_other_frames():
    frames = pl.read_csv(QUALTRICS.encode()), pd.read_csv(io.StringIO(QUALTRICS), header=[0, 1, 2])
    for frame in frames:
        assert said(Profile.from_ranks(frame)) == LAYOUTS["Qualtrics"].says


def test_fit_detects_a_frame_but_never_takes_comparisons_without_y_for_ranks():
    frame = pd.DataFrame({"user": [1, 1], "winner": ["p", "q"], "loser": ["q", "r"]})
    assert list(BooleanAttributeModel().fit(frame).rank(1)) == ["p", "q", "r"]
    with pytest.raises(InputError, match="pass y"):
        BooleanAttributeModel().fit(pd.DataFrame({"voter": [7, 8], "a": [1, 2], "b": [2, 1]}))


@pytest.mark.parametrize(
    "name", ["a question a place", "a grid of places", "one cell", "remarks", "no header"]
)
def test_saying_rankings_changes_nothing(name):
    layout = LAYOUTS[name]
    assert said(read_preferences(io.StringIO(layout.text), kind="rankings")) == layout.says


def test_an_id_or_a_time_is_no_place_whatever_the_places_are_called():
    text = "when,Precinct,top,next\n2030-01-02,P1,fig,nut\n2030-01-03,P1,nut,fig\n"
    profile = read_preferences(io.StringIO(text), kind="rankings")
    assert said(profile) == ["0: fig > nut", "1: nut > fig"]


def test_a_win_matrix_is_one_also_where_high_is_said_to_be_best():
    layout = LAYOUTS["a win matrix"]
    assert said(read_preferences(io.StringIO(layout.text), best="high")) == layout.says
    reversed_wins = read_preferences(io.StringIO(layout.text), best="low")
    assert said(reversed_wins) == ["0: Ivy > Oak *2", "0: Oak > Ivy *5"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("user,item,rating\nu,fig,3\nv,nut,4\n", {}, "no comparison"),
        ("voter,1st,2nd\nu,fig,\n", {}, "no comparison"),
        ("voter,winner,loser,weight\nu,fig,nut,0\n", {}, "every weight is 0"),
        ("voter,p,q\nu,fig,nut\n", {"winner": "p", "loser": "P"}, "'p' cannot be both"),
        ("voter,p,q\nu,1,2\n", {"weight": "q", "columns": ["p", "q"]}, "'q' cannot be both"),
        ("user,loser\nfig,nut\n", {"winner": "user"}, "no voter column"),
        ("Timestamp,Rate [p],Rate [q]\n1/2/30,Meh,Super\n", {}, "'Rate' is answered in words"),
        ("user,option1,option2,option3,choice\nu,p,q,r,s\n", {}, "line 2: 's'.*none of"),
        (TWO_QUESTIONS, {}, "2 questions: 1. 'Chair' .rankings.; 2. 'Snack'"),
        (TWO_QUESTIONS, {"question": "Drink"}, "no question matches 'Drink'"),
        ("voter,winner,loser\nu,p,q\n", {"prefix": "p", "a": "winner"}, "prefix= does not apply"),
    ],
)
def test_an_error_names_the_real_cause(text, options, message):
    with pytest.raises(InputError, match=message):
        read_preferences(io.StringIO(text), **options)


def test_a_frame_that_lost_its_first_ballot_to_the_header_is_refused():
    with pytest.raises(InputError, match="look like a row of data"):
        read_preferences(pd.read_csv(io.StringIO("fig,nut\nnut,fig\n")), kind="rankings")


#: A table, and the reading after each option with a value that its error or warning suggests.
ADVICE = {
    "winner,loser\np,q\nq,r\n": {
        "voters='one'": ["0: p > q", "0: q > r"],
        "voters='each'": ["0: p > q", "1: q > r"],
    },
    "voter,p,q\nu,5,3\n": {"best='low'": ["u: q > p"], "best='high'": ["u: p > q"]},
    "voter,a,b,y\nu,p,q,1\nu,p,r,0\nu,q,r,-1\n": {
        "outcomes={1: 'a', -1: 'b', 0: 'tie'}": ["u: p = r", "u: p > q", "u: r > q"],
        "outcomes={1: 'a', -1: 'b', 0: 'skip'}": ["u: p > q", "u: r > q"],
    },
    "voter,a,b,y\nu,p,q,a\nu,p,r,crash\nu,q,r,b\n": {
        "outcomes={'a': 'a', 'crash': 'skip', 'b': 'b'}": ["u: p > q", "u: r > q"],
        "outcomes={'a': 'a', 'crash': 'tie', 'b': 'b'}": ["u: p = r", "u: p > q", "u: r > q"],
    },
    "voter,a,b,g1_winner,g2_winner\nu,p,q,b,a\n": {
        "outcome='g1_winner'": ["u: q > p"],
        "outcome='g2_winner'": ["u: p > q"],
    },
    "id,Q1_1,Q1_2,Q2_1,Q2_2\nu,1,2,2,1\n": {
        "question=1": ["u: Q1_1 > Q1_2"],
        "question=2": ["u: Q2_2 > Q2_1"],
    },
    "voter,p,q,r\nu,2,-99,1\n": {"unranked=[-99, 0]": ["u: r > p"]},
    "1st,2nd,3rd\nUWI,p,undervote\n": {"unranked=['undervote']": ["0: UWI > p"]},
    "top,next\np,q\nq,p\n": {"kind='rankings'": ["0: p > q", "1: q > p"]},
    "id,Snacks\nu,p;q\nv,q;r\n": {"columns=['Snacks']": ["u: p > q", "v: q > r"]},
    "5,p,q\n3,q,p\n": {
        "weight=0": ["0: p > q *5", "1: q > p *3"],
        "voter=0": ["3: q > p", "5: p > q"],
        "columns=[1, 2]": ["0: p > q", "1: q > p"],
    },
    "user,week,item,stars\nu,a,p,1\nu,a,q,2\nu,b,p,2\nu,b,q,1\n": {
        "task='week'": ["u: p > q", "u: q > p"]
    },
    "user,set,item,stars\nu,a,p,1\nu,a,q,2\nu,b,r,3\nu,b,s,4\n": {
        "task=False": ["u: s > r > q > p"]
    },
    "voter,task,option,chosen,size\nu,1,1,1,S\nu,1,2,0,M\nu,2,1,0,L\nu,2,2,1,S\n": {
        "alternative='option'": ["u: 1 > 2", "u: 2 > 1"],
        "alternative=['size']": ["u: size S > size L", "u: size S > size M"],
    },
    "voter,winner,loser\nu,p,q\n,q,r\n": {"voters='each'": ["0: p > q", "1: q > r"]},
    "voter;winner;loser;weight\nu;p;q;1.250\n": {
        "decimal='.'": ["u: p > q *1.25"],
        "decimal=','": ["u: p > q *1250"],
    },
    "user,item,rank\nu,p,0\nu,q,1\nu,r,2\n": {
        "unranked=None": ["u: p > q > r"],
        "unranked=0": ["u: q > r"],
    },
    "rank1,rank2,rank3\n2,3,1\n": {
        "columns=['rank1', 'rank2', 'rank3']": ["0: 2 > 3 > 1"],
        "kind='ranks'": ["0: rank3 > rank1 > rank2"],
    },
    "voter,p,q,r\nu,0,1,2\n": {
        "best='low'": ["u: q > r"],
        "best='high'": ["u: r > q > p"],
        "unranked=None": ["u: p > q > r"],
    },
}


@pytest.mark.parametrize("text", ADVICE)
def test_each_suggested_option_leads_to_its_reading(text):
    try:
        _, message = read_with_warning(io.StringIO(text))
    except InputError as error:
        message = error
    options = [p for p in message._parts if isinstance(p, _Option) and p.value is not ...]
    found = {
        str(o): said(read_preferences(io.StringIO(text), **{o.name: o.value})) for o in options
    }
    assert found == ADVICE[text]


def test_a_frame_without_a_header_lists_alternatives():
    frame = pd.read_csv(io.StringIO("fig,nut\nnut,fig\n"), header=None)
    assert said(read_preferences(frame)) == ["0: fig > nut", "1: nut > fig"]


def test_a_question_keeps_its_number_when_an_option_is_added():
    text = "1st,2nd,Taste [p],Taste [q],Looks [p],Looks [q]\np,q,3,5,5,3\n"
    with pytest.raises(InputError, match=r"2\. 'Taste'"):
        read_preferences(io.StringIO(text), best="high")
    profile = read_preferences(io.StringIO(text), question=2, best="high")
    assert said(profile) == ["0: q > p"] and "'Taste'" in profile.reading.summary()
