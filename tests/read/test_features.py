"""The columns of a table that describe its alternatives and voters."""

import io
import pickle

import pandas as pd
import pytest

from bamlearn import InputError, read_preferences

PHONES = "voter,age,task,option,row_id,chosen,utility,is_top,slot,waterproof,price\n" + "".join(
    f"{voter},{20 + voter},{task},{option},{voter}{task}{option},{int(option == won)},"
    f"{2.5 * (option == won) + task},{'yn'[option != won]},{option},"
    f"{option < 3 and (task + option) % 2:d},{(option < 3) * (100 + 50 * ((task + option) % 3))}\n"
    for voter in (1, 2)
    for task, won in enumerate((1, 2, 3, 2, 1))
    for option in (1, 2, 3)
)


def names(features):
    return None if features is None else list(features.table.columns)


def read(text, **options):
    return read_preferences(io.StringIO(text), **options)


@pytest.mark.parametrize("as_frame", [False, True])
def test_neither_the_answer_nor_an_id_nor_a_position_is_a_feature(as_frame):
    profile = read_preferences(pd.read_csv(io.StringIO(PHONES))) if as_frame else read(PHONES)
    assert names(profile.item_features) == ["waterproof", "price"]
    assert names(profile.voter_features) == ["age"]
    assert {"none of these", "waterproof, price 150"} < set(map(str, profile.alternatives))
    assert ((1, 150) if as_frame else ("1", "150")) in profile.alternatives


def test_what_a_label_fixes_describes_it_and_the_rest_stays_with_the_task():
    long = "person,trip,mode,choice,wheels,fare\n"
    long += "u,1,bus,1,6,2\nu,1,cab,0,4,9\nu,2,bus,0,6,3\nu,2,cab,1,4,5\n"
    wide = "person,choice,wheels.bus,wheels.cab,fare.bus,fare.cab\nu,bus,6,4,2,9\nu,cab,6,4,3,5\n"
    paired = "person,a,b,winner,wheels_a,wheels_b,fare_a,fare_b,score_a,score_b\n"
    paired += "u,bus,cab,a,6,4,2,9,7,1\nu,bus,cab,b,6,4,3,5,2,8\n"
    for profile in map(read, (long, wide, paired)):
        assert profile.item_features.labels == ("bus", "cab")
        assert names(profile.item_features) == ["wheels"]
        columns = profile._orders.context.columns
        assert {name: values.tolist() for name, values in columns.items()} == {"fare": [2, 9, 5, 3]}


def test_paired_columns_without_labels_are_the_alternatives():
    profile = read("voter,rent_a,lift_a,rent_b,lift_b,y\nu,7,1,5,0,0\nu,7,1,9,1,1\n")
    assert list(map(str, profile.alternatives)) == ["rent 5", "rent 7, lift", "rent 9, lift"]


def test_one_word_among_a_features_numbers_is_pointed_out():
    profile = read("voter,task,chosen,rent\nu,1,1,7\nu,1,0,9\nu,2,1,5\nu,2,0,ask\n")
    assert "'rent' holds categories" in profile.reading.assumptions[0]


def test_a_race_keeps_its_teams_but_not_what_follows_from_the_places():
    rows = "r,1,p,red,61.5\nr,2,q,blue,62\nr,3,s,red,64\n"
    profile = read("race,place,driver,crew,clock\n" + rows, voter="race")
    assert names(profile.item_features) == ["crew"]


def test_a_survey_describes_its_voters_without_their_other_answers():
    text = "Email,Age,Region,Favourite,Duration (in seconds),1st,2nd\n"
    text += "a@b.example,30,north,p,41,p,q\nc@d.example,52,south,q,77,q,p\n"
    assert names(read(text).voter_features) == ["Age", "Region"]


def test_a_profile_from_before_features_has_none():
    profile = read(PHONES)
    assert names(pickle.loads(pickle.dumps(profile)).item_features) == ["waterproof", "price"]
    del vars(profile)["_item_features"], vars(profile)["_voter_features"]
    old = pickle.loads(pickle.dumps(profile))
    assert (old.item_features, old.voter_features) == (None, None)


def test_paired_columns_with_a_mark_are_not_taken_for_a_row_an_option(write):
    rows = ["1,10,3,12,4,1", "1,8,2,9,5,0", "2,7,1,11,3,0", "2,13,5,6,2,1"]
    path = write("\n".join(["user,price_a,size_a,price_b,size_b,chose_a", *rows]))
    with pytest.raises(InputError) as refused:
        read_preferences(path)
    assert refused.value.suggestions[0] == {"outcome": "chose_a"}
    assert len(read_preferences(path, outcome="chose_a").alternatives) == 8
