import pytest

from bamlearn import InputError, read_preferences
from tests.said import read_with_warning, said

NAMES = '0\n"Ivy"\n"Oak, Al"\n"Elm"\n"Park board"\n'
PLAIN = "3 1\n5 2 1 0\n1 3 1=2 0\n" + NAMES
SAYS = ["0: Oak, Al > Ivy *5", "1: Elm > Ivy = Oak, Al"]


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "# Exported\n3 1  # seats\n(b1) 5 2 1 0 # first\n\n1 3 1 = 2\n" + NAMES,
        "3 1\n[nick i o e]\n5 o i 0\n1 e i=o 0\n" + NAMES,
        PLAIN.replace('"Ivy"', '"Ivy" "Greens"').replace('"Elm"', "Elm"),
        PLAIN.replace('"\n"', '" "'),
        '3,1,\n5,2,1,\n1,3,1=2,\n"Candidate 1","Ivy","G",\n"Candidate 2","Oak, Al","L",\n'
        '"Candidate 3","Elm","I",\n"Park board",\n',
    ],
)
@pytest.mark.parametrize("kind", [None, "rankings"])
def test_the_dialects_agree(write, text, kind):
    profile, warning = read_with_warning(write(text, "ballots.txt"), kind=kind)
    assert (said(profile), profile.counts.tolist(), warning) == (SAYS, [5, 1], None)


@pytest.mark.parametrize("line", ["-2", "[withdrawn 2]"])
def test_a_withdrawn_candidate_is_passed_over(write, line):
    profile, warning = read_with_warning(write(PLAIN.replace("\n", f"\n{line}\n", 1)))
    assert (said(profile), profile.alternatives) == (["1: Elm > Ivy"], ("Ivy", "Elm"))
    assert "'Oak, Al' withdrew" in str(warning)


def test_skipped_ranks_repeats_and_fractions(write):
    text = "3 1\n1 0 3 - 1 3 0\n1/2 1 2 0\n" + NAMES
    profile, warning = read_with_warning(write(text), labels="numbers")
    assert said(profile) == ["0: 3 > 1", "1: 1 > 2 *0.5"]
    assert "2 cells (line 2): a skipped rank" in str(warning) and "ranked again" in str(warning)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("5 2 1", "5 2 4"), "line 2: there is no candidate '4'"),
        (PLAIN.replace("5 2", "five 2"), "line 2: expected a ballot"),
        (PLAIN.removesuffix(NAMES), "lacks the line '0'"),
        (PLAIN.partition('"Elm"')[0], "names 2 candidates"),
        ("3 1\n5 2 0\n" + NAMES, "no comparison"),
    ],
)
def test_a_damaged_file_is_reported(write, text, message):
    with pytest.raises(InputError, match=message):
        read_preferences(write(text, "ballots.blt"))


def test_the_title_is_kept(write):
    assert read_preferences(write(PLAIN)).reading.title == "Park board"
