import pytest

from bamlearn._core.text import aligned, isolated, joined, named, short

OPENING = {"\u202e": "\u202c", "\u202b": "\u202c", "\u2067": "\u2069", "\u2068": "\u2069"}


def open_marks(text):
    """Return the direction marks that are still in force at the end of the text."""
    awaited = []
    for character in text:
        if character in OPENING:
            awaited.append(OPENING[character])
        elif character in OPENING.values():
            assert awaited.pop() == character
    return awaited


@pytest.mark.parametrize(
    "label", ["\u202ea", "\u2069\u202ea", "\u2067a\u202bb", "\u202e" + "a" * 50]
)
def test_direction_marks_end_with_their_label(label):
    for text in (
        short(label),
        named(label),
        joined([label, "b"]),
        *aligned([[label, "95%"]], "<>"),
    ):
        assert "a" in text and open_marks(text) == []


def test_only_labels_that_run_right_to_left_are_marked_and_marks_take_no_room():
    assert isolated("Zo\u00eb") == "Zo\u00eb"
    assert aligned([["\u05d0", "1"], ["abc", "2"]], "<>") == ["\u2068\u05d0\u2069    1", "abc  2"]


def test_a_statement_is_quoted_whole_and_a_name_is_not_quoted():
    statement = "The town should spend more on buses, even if that means fewer places to park."
    assert named(statement) == f"\u201c{statement}\u201d" and named("green tea") == "green tea"
