import math

import pytest

from bamlearn._core.cells import as_text, to_grade, to_place


@pytest.mark.parametrize(
    ("cell", "place"),
    [
        ("2nd", 2),
        ("Third Choice", 3),
        ("Rank #4", 4),
        ("1st (most wanted)", 1),
        ("3rd choice;2nd choice", 2),
        ("2", None),
        ("First aid", None),
    ],
)
def test_places_in_words(cell, place):
    assert to_place(cell) == place


def test_grades_may_have_captions():
    cells = ["5 - Superb", "1 (best)", "Poor (2)", "2.5", "12 Angry Men 2"]
    assert list(map(to_grade, cells)) == [5, 1, 2, 2.5, None]
    assert math.isnan(to_grade("No opinion"))


def test_typed_cells_are_written_as_in_a_csv():
    talk = [{"role": "user", "content": "Hi?"}, {"role": "assistant", "content": "Hello"}]
    cells = [7.0, 7, 0.5, talk, {"name": "m1"}, [1, 2]]
    assert list(map(as_text, cells)) == ["7", "7", "0.5", "Hello", "m1", "[1, 2]"]
