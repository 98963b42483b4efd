"""Surface measures of a text that a reader understands, such as its length and its lists.

They need no model and no network. Only `apologises` and `hedges` depend on the language, English.
"""

# ruff: noqa: RUF001  (The punctuation of other scripts is meant.)

import re
import string
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np

from bamlearn._core.arrays import Array

#: The measures that "style" stands for, as on the Arena leaderboard.
STYLE = ("words", "headings", "list_items", "bold")

#: In scripts without spaces, a Chinese character counts as a word, as word processors have it. So
#: do three kana, and four letters of Thai, Lao, Tibetan, Burmese or Khmer.
_UNSPACED_WORD = re.compile(
    r"[\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff]|[\u3041-\u30ff]{1,3}"
    r"|[\u0e00-\u0fff\u1000-\u109f\u1780-\u17ff]{1,4}"
)
_EMOJI = re.compile(r"[\u2600-\u27bf\U0001f300-\U0001faff]")
_OTHER_PUNCTUATION = re.compile(
    r"[\xa1-\xbf\u060c\u061f\u0964\u2000-\u2bff\u3000-\u3004\u3008-\u303f\ufe0f"
    r"\uff01-\uff0f\uff1a-\uff1f\U0001f300-\U0001faff]"
)
_PUNCTUATION_TO_SPACE = bytes.maketrans(string.punctuation.encode(), b" " * len(string.punctuation))
# Patterns open with a plain character where they can, which makes the search ten times faster.
_LIST_ITEM = re.compile(r"\n[ \t]*(?:[-*+•][ \t]|\d{1,3}[.)][ \t]|\d{1,3}、)")
_HEADING = re.compile(r"\n {0,3}#{1,6}[ \t]")
_TABLE_ROW = re.compile(r"\n[ \t]*\|[^\n]*\|")
_BLANK_LINE = re.compile(r"\n[ \t\r]*\n\s*")
_BOLD = re.compile(r"\*\*[^*\n]+\*\*")
_STOPS, _UNSPACED_STOPS = ".!?…؟।", "。！？"
_CLOSERS = "\"'”’»)]」』*_ "
_APOLOGIES = frozenset({"sorry", "apologize", "apologise", "apologies", "unfortunately"})
_HEDGES = frozenset({"may", "might", "perhaps", "maybe", "possibly", "probably", "likely", "seems"})
#: A text of fewer words is a name, a number or a title, and needs no capital or full stop.
_WORDS_OF_A_SENTENCE = 8


def words_of(text: str) -> list[str]:
    """Split a text into words in lower case, without punctuation. "Don't" is one word, "dont"."""
    if not text.isascii():
        spaced = _UNSPACED_WORD.sub(r" \g<0> ", text.replace("’", ""))
        text = _OTHER_PUNCTUATION.sub(" ", spaced)
    octets = text.lower().encode(errors="replace")
    return octets.translate(_PUNCTUATION_TO_SPACE, b"'").decode().split()


def _share(part: float, whole: float) -> float:
    return part / whole if whole > 0 else 0.0


class _ParsedText:
    """A text and its prompt, with the parts that several measures need."""

    def __init__(self, text: str, prompt_words: frozenset[str]) -> None:
        self.text, self.prompt_words = text.strip(), prompt_words
        #: What lies outside blocks of code, with a line break before every line.
        self.prose = "\n" + "".join(self.text.split("```")[::2])

    @cached_property
    def words(self) -> list[str]:
        return words_of(self.text)

    @cached_property
    def vocabulary(self) -> set[str]:
        return set(self.words)

    @cached_property
    def n_sentences(self) -> int:
        """Each line ends a sentence, and so does each stop within a line."""
        text = self.text
        lines = [line for line in map(str.strip, text.splitlines()) if line]
        inner = sum(text.count(stop + " ") for stop in _STOPS) - text.count(". \n")
        inner += sum(line.count(stop, 0, -1) for stop in _UNSPACED_STOPS for line in lines)
        return len(lines) + inner

    def count(self, pattern: re.Pattern[str]) -> int:
        return len(pattern.findall(self.prose))

    def repetition(self) -> float:
        words = self.words
        n_triples = len(words) - 2
        return _share(n_triples - len(set(zip(words, words[1:], words[2:]))), n_triples)

    def prompt_echo(self) -> float:
        return _share(sum(map(self.prompt_words.__contains__, self.words)), len(self.words))

    def prompt_coverage(self) -> float:
        return _share(len(self.prompt_words & self.vocabulary), len(self.prompt_words))

    def starts_mid_sentence(self) -> bool:
        return len(self.words) >= _WORDS_OF_A_SENTENCE and (
            self.text[0].islower() or self.text[0] in ".,;:?!"
        )

    def ends_mid_sentence(self) -> bool:
        if len(self.words) < _WORDS_OF_A_SENTENCE:
            return False
        last = self.text.rstrip(_CLOSERS)[-1:]
        return last.isalnum() or last in ",:-(，、"


class Measure(NamedTuple):
    """How to take a measure, and how to say it.

    `kind` is "count", "mean", "share" or "flag". `noun` follows a number, as in "200 words".
    `some` says of a text that the measure is above 0, and `more` that it is the higher of two.
    """

    take: Callable[[_ParsedText], float]
    kind: str
    noun: str
    some: str
    more: str


def _count(take: Callable[[_ParsedText], float], noun: str) -> Measure:
    return Measure(take, "count", noun, f"has {noun}", f"has more {noun}")


def _flag(take: Callable[[_ParsedText], float], phrase: str) -> Measure:
    return Measure(take, "flag", "", phrase, phrase)


MEASURES: dict[str, Measure] = {
    "words": Measure(lambda t: len(t.words), "count", "words", "is not empty", "has more words"),
    "characters": Measure(
        lambda t: len(t.text), "count", "characters", "is not empty", "has more characters"
    ),
    "sentences": _count(lambda t: t.n_sentences, "sentences"),
    "paragraphs": _count(lambda t: len(_BLANK_LINE.findall(t.text)) + bool(t.text), "paragraphs"),
    "list_items": _count(lambda t: t.count(_LIST_ITEM), "list items"),
    "headings": _count(lambda t: t.count(_HEADING), "headings"),
    "bold": _count(lambda t: t.count(_BOLD), "bold phrases"),
    "code_blocks": _count(lambda t: (t.text.count("```") + 1) // 2, "code blocks"),
    "table_rows": _count(lambda t: t.count(_TABLE_ROW), "table rows"),
    "links": _count(lambda t: t.text.count("://"), "links"),
    "numbers": _count(lambda t: sum(map(str.isdigit, t.vocabulary)), "different numbers"),
    "questions": _count(lambda t: sum(map(t.prose.count, "?？؟")), "question marks"),
    "exclamations": _count(lambda t: sum(map(t.prose.count, "!！")), "exclamation marks"),
    "emoji": _count(lambda t: 0 if t.text.isascii() else t.count(_EMOJI), "emoji"),
    "word_length": Measure(
        lambda t: _share(len("".join(t.words)), len(t.words)),
        *("mean", "letters a word", "has words", "has longer words"),
    ),
    "sentence_length": Measure(
        lambda t: _share(len(t.words), t.n_sentences),
        *("mean", "words a sentence", "has words", "has longer sentences"),
    ),
    "distinct_words": Measure(
        lambda t: _share(len(t.vocabulary), len(t.words)),
        *("share", "of its words are different", "has words", "varies its words more"),
    ),
    "repetition": Measure(
        _ParsedText.repetition,
        *("share", "of its phrases are repeats", "repeats itself", "repeats itself more"),
    ),
    "starts_mid_sentence": _flag(_ParsedText.starts_mid_sentence, "starts in mid-sentence"),
    "ends_mid_sentence": _flag(_ParsedText.ends_mid_sentence, "ends in mid-sentence"),
    "apologises": _flag(lambda t: not _APOLOGIES.isdisjoint(t.vocabulary), "apologises"),
    "hedges": _flag(lambda t: not _HEDGES.isdisjoint(t.vocabulary), "hedges"),
    "prompt_echo": Measure(
        _ParsedText.prompt_echo,
        *("share", "of its words are the prompt's", "echoes the prompt", "echoes the prompt more"),
    ),
    "prompt_coverage": Measure(
        _ParsedText.prompt_coverage,
        *("share", "of the prompt's words are used", "uses words of the prompt"),
        "uses more of the prompt's words",
    ),
}
#: The measures that compare a text with its prompt.
NEED_PROMPTS = ("prompt_echo", "prompt_coverage")


def measure_names(with_prompts: bool) -> list[str]:
    """Return the names of all the measures that can be taken."""
    return [name for name in MEASURES if with_prompts or name not in NEED_PROMPTS]


def measure_texts(
    texts: Sequence[str | None] | Array,
    prompts: Sequence[str | None] | Array | None = None,
    names: Iterable[str] | None = None,
) -> dict[str, Array]:
    """Return a column of floats for each measure, or for those named, with a row for each text.

    `prompts` has one for each text. A text that is None gets NaN. Equal texts are measured once.
    """
    names = measure_names(prompts is not None) if names is None else list(names)
    if prompts is None or not set(names) & set(NEED_PROMPTS):
        answers = zip(texts, repeat(None))
    else:
        answers = zip(texts, prompts)  # type: ignore[arg-type]
    distinct: dict[tuple[str | None, str | None], int] = {}
    rows = [distinct.setdefault(answer, len(distinct)) for answer in answers]
    takers = [MEASURES[name].take for name in names]
    values = np.full((len(distinct), len(names)), np.nan)
    for row, (text, prompt) in enumerate(distinct):
        if text is not None:
            parsed = _ParsedText(text, frozenset(words_of(prompt or "")))
            values[row] = [take(parsed) for take in takers]
    return {name: values[rows, j] for j, name in enumerate(names)}
