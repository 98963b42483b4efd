# ruff: noqa: RUF001
import numpy as np
import pytest

from bamlearn._features.text import MEASURES, STYLE, measure_texts, split_words

ANSWER = """# Tea

Sorry, it **may** take 3 or 4 minutes! Do you want milk? See https://example.org.

- Boil the **fresh water**.
2. Pour it 🙂

```
# no heading
- no item
```
| a | b |
Then you wait for the"""


def measured(text, prompt=None):
    columns = measure_texts([text], None if prompt is None else [prompt])
    return {name: column[0] for name, column in columns.items()}


def test_markup_is_counted_outside_of_code():
    expected = {
        "headings": 1,
        "list_items": 2,
        "bold": 2,
        "code_blocks": 1,
        "table_rows": 1,
        "links": 1,
    }
    expected |= {"questions": 1, "exclamations": 1, "emoji": 1, "numbers": 3, "paragraphs": 4}
    expected |= {"apologises": 1, "hedges": 1, "ends_mid_sentence": 1, "starts_mid_sentence": 0}
    assert {name: measured(ANSWER)[name] for name in expected} == expected


def test_lengths_and_shares():
    found = measured("We go home. We go home. Don't stay!", "Do we go?")
    assert (found["words"], found["sentences"], found["characters"]) == (8, 3, 35)
    assert found["repetition"] == pytest.approx(1 / 6)
    assert found["distinct_words"] == 5 / 8
    assert (found["prompt_echo"], found["prompt_coverage"]) == (4 / 8, 2 / 3)
    assert not found["ends_mid_sentence"]


def test_a_short_answer_needs_no_full_stop():
    assert not measured("paris")["ends_mid_sentence"] + measured("paris")["starts_mid_sentence"]


@pytest.mark.parametrize(
    ("text", "n_words"),
    [("我喜欢喝茶。你呢？", 7), ("ฉันชอบดื่มชามาก", 4), ("मुझे चाय पसंद है।", 4), ("it’s — so", 2)],
)
def test_every_script_gets_a_sensible_length(text, n_words):
    assert len(split_words(text)) == n_words


@pytest.mark.parametrize("piece", ["", " ", "*", "\n", "\n ", "|", "\n|", "`", "\ud800", "a "])
def test_empty_and_huge_texts_have_finite_measures(piece):
    assert np.isfinite(list(measured(piece * 100_000, "").values())).all()


def test_a_missing_text_has_missing_measures_and_equal_texts_equal_ones():
    columns = measure_texts(["a b", None, "c", "a b"], names=STYLE)
    assert list(columns) == list(STYLE)
    np.testing.assert_array_equal(columns["words"], [2, np.nan, 1, 2])


def test_prompts_add_their_measures():
    assert set(MEASURES) - set(measured("a")) == {"prompt_echo", "prompt_coverage"}
