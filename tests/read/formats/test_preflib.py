import pytest
from preflibtools.instances import CategoricalInstance, OrdinalInstance

from bamlearn import InputError, Profile, SizeLimitError, read_preferences

CURRENT = """# DATA TYPE: toi
# NUMBER ALTERNATIVES: 3
# NUMBER VOTERS: 7
# NUMBER UNIQUE ORDERS: 2
# ALTERNATIVE NAME 1: thé
# ALTERNATIVE NAME 2: milk, cold
# ALTERNATIVE NAME 3: soda
5: 1,{2,3}
2: 3,1
"""
OLD = "3\n1,thé \n2,milk, cold \n3,soda \n7,7,2\n5,1,{2,3}\n2,3,1\n"
EXPECTED = Profile.from_rankings([["thé", {"milk, cold", "soda"}], ["soda", "thé"]], counts=[5, 2])


@pytest.mark.parametrize("text", [CURRENT, OLD], ids=["current", "old"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", ["votes.toi", "votes.txt"])
def test_both_layouts_however_saved(write, text, encoding, name):
    assert (
        read_preferences(write(text.replace("\n", " \r\n\r\n").encode(encoding), name)) == EXPECTED
    )


def test_numbers_as_labels(write):
    assert read_preferences(write(CURRENT, "v.toi"), labels="numbers").alternatives == (1, 2, 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CURRENT.removesuffix("2: 3,1\n"), "holds 5 voters, but its header says 7.*truncated"),
        (OLD.removesuffix("2,3,1\n"), "truncated"),
        (CURRENT.replace("3,1\n", "3,"), "line 9.*expected a ballot"),
        (CURRENT.replace("3,1\n", "3,4\n"), "line 9.*no alternative 4"),
        (CURRENT.replace("3,1\n", "3,3\n"), "line 9.*repeated"),
        (CURRENT.replace("toi", "toc"), "line 9 ranks 2 of 3"),
        (CURRENT.replace("toi", "wmd"), "holds no rankings"),
    ],
)
def test_a_damaged_file_is_reported(write, text, message):
    with pytest.raises(InputError, match=message):
        read_preferences(write(text, "votes.toi"))


@pytest.mark.parametrize("field", ["VOTERS: ", "ALTERNATIVES: "])
def test_a_header_past_the_limits_is_refused(write, field):
    with pytest.raises(SizeLimitError):
        read_preferences(write(CURRENT.replace(field, field + "1" + "0" * 11), "votes.toi"))


def test_real_files_agree_with_preflibtools(data):
    paths = sorted((data / "preflib").glob("0*"))
    assert paths
    for path in paths:
        instance = (CategoricalInstance if path.suffix == ".cat" else OrdinalInstance)(str(path))
        profile = read_preferences(path)
        assert profile == Profile.from_preflib(instance), path.name
        assert profile.counts.sum() == instance.num_voters


def test_real_old_and_current_layouts_are_equal(data):
    paths = list((data / "preflib" / "old-format").iterdir())
    assert paths
    for path in paths:
        assert read_preferences(path) == read_preferences(data / "preflib" / path.name), path.name
