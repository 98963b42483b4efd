import unicodedata

from bamlearn._core.labels import codes_of, distinct, first_repeated, listing, row_place

ONE, TWO = (unicodedata.normalize(form, "José") for form in ("NFC", "NFD"))


def test_two_unicode_forms_are_one_label():
    assert distinct([TWO, "x", ONE], row_place, "voter") == [ONE, "x"]
    assert first_repeated([TWO, "x", ONE]) == 2
    assert codes_of([ONE, "y", TWO], ["x", TWO]).tolist() == [1, -1, 1]


def test_a_label_in_one_form_comes_back_as_given():
    assert distinct([TWO, TWO], row_place, "voter") == [TWO]


def test_a_long_label_is_cut_for_a_message():
    assert len(listing(["start" + "x" * 999 + "end"])) < 90
