import dataclasses
import json
import pickle

import pytest

from bamlearn import BooleanAttributeModel, ColumnRole, InputWarning, Profile, read_preferences

BATTLES = (
    "Spring arena\n"
    "id,judge,model_a,model_b,winner,mood\n"
    '1,u,p,q,model_a,"calm,\nmostly"\n2,u,p,p,tie,\n3,v,q,r,,\n\n4,v,r,r,model_b,\n5,v,r,q,tie,\n'
)


def test_the_account_has_each_column_and_every_dropped_row(write):
    reading = read_preferences(write(BATTLES)).reading
    assert (reading.source, reading.format, reading.n_rows) == ("votes.csv", "CSV", 5)
    assert [column.role for column in reading.columns] == [
        "ID",
        "voter",
        "a",
        "b",
        "outcome",
        "other",
    ]
    assert reading.columns[0] == ColumnRole("id", "ID", used=False)
    assert [(note.action, note.count, note.rows) for note in reading.notes] == [
        ("dropped", 1, (1,)),
        ("dropped", 2, (5, 8)),
        ("dropped", 1, (6,)),
    ]
    assert reading.summary() == (
        "Read votes.csv (CSV) as pairwise comparisons: 5 rows; 1 line dropped, 3 rows dropped."
    )
    assert "dropped 2 rows (lines 5, 8): an alternative is compared with itself" in str(reading)
    assert json.loads(json.dumps(dataclasses.asdict(reading)))["notes"][1]["rows"] == [5, 8]


def test_all_that_was_dropped_gives_one_warning_at_the_callers_line(write):
    with pytest.warns(InputWarning, match=r"1 line .*2 rows .*1 row ") as caught:
        read_preferences(write(BATTLES))
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
def test_what_the_user_asked_to_drop_is_recorded_without_a_warning():
    table = {"voter": [1, 1], "a": ["p", "p"], "b": ["q", "r"], "y": [1, 9]}
    [note] = Profile.from_comparisons(table, outcomes={1: "a", 9: "skip"}).reading.notes
    assert str(note) == "dropped 1 row (row 1): there is no outcome"


def test_ranks_that_may_count_from_zero_are_warned_of_in_memory():
    with pytest.warns(InputWarning, match="unranked=None"):
        Profile.from_ranks({"p": [0, 2], "q": [1, 0], "r": [2, 1]})


def test_the_account_is_pickled_but_does_not_count_for_equality(write):
    profile = read_preferences(write("voter,1st,2nd\nu,p,q\n"))
    assert profile == Profile.from_rankings({"u": ["p", "q"]})
    assert pickle.loads(pickle.dumps(profile)).reading == profile.reading
    del vars(profile)["_reading"]  # as in a pickle from before there were accounts
    assert pickle.loads(pickle.dumps(profile)).reading is None


def test_profiles_that_differ_only_in_unicode_form_are_equal():
    one, other = (Profile.from_rankings({name: [name, "x"]}) for name in ("\xe9", "e\u0301"))
    assert one == other and hash(one) == hash(other)


def test_rows_with_y_are_warned_of_lookalikes_too():
    with pytest.warns(InputWarning, match="'Tea' and 'tea'"):
        BooleanAttributeModel().fit([(0, "tea", "Tea")], [1])
