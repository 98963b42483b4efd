"""What a table of comparisons says besides who won: prompts, texts and paired columns."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.cells import as_text, is_nested, words_of
from bamlearn._core.labels import factorized, is_missing, label_array
from bamlearn._core.orders import Context
from bamlearn._core.table import Table
from bamlearn._features.labelled import LabelledFeatures
from bamlearn._read import names as usual
from bamlearn._read.bystanders import filled, is_prose
from bamlearn._read.features import features_by_label, may_describe
from bamlearn._read.layouts.columns import free_column
from bamlearn._read.spellings import Labels

Pair = tuple[Hashable, Hashable]

_NAMES_A_TEXT = re.compile(r"response|answer|output|completion|text|summary|conversation|reply")
_NAMES_THE_SIDE = {"name", "label", "title", "url"}
_SIDE_MARKS = (("a", "b"), ("1", "2"), ("left", "right"))


def _coded_texts(cells: Sequence[Any]) -> tuple[Array, Array]:
    """Return the different texts of a column, with "" for a gap, and each cell's code."""
    try:
        values, codes = factorized(cells)
    except TypeError:
        values, codes = factorized(cell if is_missing(cell) else as_text(cell) for cell in cells)
    return label_array("" if is_missing(value) else as_text(value) for value in values), codes


def texts_of(table: Table, column: Hashable) -> Array:
    """Return a column as text. Of a conversation, that is its last message."""
    texts, codes = _coded_texts(table.columns[column])
    return texts[codes]


def twin_columns(table: Table, a: Hashable, b: Hashable, ordered: bool) -> dict[str, Pair]:
    """Return, by their shared name, the other columns that come one for each side."""
    own = usual.side_marks(a, b)
    marks = [own] if own else []
    if not ordered:
        marks += [pair for pair in _SIDE_MARKS if own is None or set(pair) != set(own)]
    free = {tuple(words_of(c)): c for c in table.columns if c not in table.account.roles}
    twins: dict[str, Pair] = {}
    for words, column in free.items():
        for first, second in (pair for pair in marks if words.count(pair[0]) == 1):
            twin = free.get(tuple(second if word == first else word for word in words))
            if twin is not None:
                name = "_".join(word for word in words if word != first)
                twins.setdefault(name or str(column), (column, twin))
    return twins


def text_columns(table: Table, sides: Pair, twins: dict[str, Pair]) -> Pair | None:
    """Return the two columns that hold the answers which were judged: beside the sides, or they."""
    prose = {name: pair for name, pair in twins.items() if is_prose(table, pair[0])}
    named = {
        name: pair
        for name, pair in twins.items()
        if _NAMES_A_TEXT.fullmatch(name.rpartition("_")[2])
        and all(isinstance(cell, str) or is_nested(cell) for cell in filled(table, pair[0]))
    }
    if found := [pair for name, pair in named.items() if name in prose] or [*prose.values()]:
        return found[0]
    return sides if is_prose(table, sides[0]) else next(iter(named.values()), None)


def _opening(conversation: Any) -> str:
    is_chat = isinstance(conversation, list | np.ndarray) and len(conversation) > 1
    return as_text(conversation[0]) if is_chat and isinstance(conversation[0], dict) else ""


def _prompt_cells(table: Table, task: Any, texts: Pair | None) -> tuple[Sequence[Any] | None, bool]:
    """Return what names each row's prompt, and whether that is its wording."""
    if task is None:
        task = free_column(table, usual.PROMPT)
        task = free_column(table, usual.PROMPT_ID) if task is None else task
    if task is None:
        is_chat = texts is not None and any(map(_opening, filled(table, texts[0])))
        return (list(map(_opening, table.columns[texts[0]])) if texts and is_chat else None), True
    task = table.require(task, (), "task")
    table.account.roles.setdefault(task, "prompt")
    is_worded = any(" " in as_text(cell) for cell in filled(table, task)) or is_prose(table, task)
    # Instruction-following sets keep what the instruction applies to in a column of its own.
    if words_of(task) == ["instruction"] and (more := free_column(table, ["input"])) is not None:
        table.account.assign(more, "prompt")
        parts = zip(texts_of(table, task), texts_of(table, more))
        return [f"{instruction}\n\n{text}".strip() for instruction, text in parts], is_worded
    return table.columns[task], is_worded


def prompts_of(table: Table, task: Any, texts: Pair | None) -> tuple[Array | None, Array | None]:
    """Return each row's prompt as a code, with -1 for none, and as text. `task` is the option."""
    cells, is_worded = (None, False) if task is False else _prompt_cells(table, task, texts)
    if cells is None:
        return None, None
    prompts, codes = _coded_texts(cells)
    if not any(prompts):
        return None, None
    numbered = np.where(prompts == "", -1, np.cumsum(prompts != "") - 1)
    return numbered[codes], prompts[codes] if is_worded else None


def context_of_pairs(
    table: Table, task: Any, sides: Pair, ordered: bool, labels: Labels, codes: Array, varying: bool
) -> tuple[Context, LabelledFeatures | None]:
    """Return the context of all rows, and the features that the label fixes.

    `codes`, and the context's entries, are those of all the a's followed by those of all the b's.
    Features that differ within a label are kept only with `varying`.
    """
    twins = twin_columns(table, *sides, ordered)
    texts = text_columns(table, sides, twins)
    prompt, prompt_text = prompts_of(table, task, texts)
    for column in texts or ():
        table.account.roles.setdefault(column, "text")
    text = texts and np.concatenate([texts_of(table, column) for column in texts])
    features = {
        name: pair
        for name, pair in twins.items()
        if pair != texts and name not in _NAMES_THE_SIDE and may_describe(table, pair[0], name)
    }
    items, columns = features_by_label(table, features, labels, codes, varying)
    return Context(prompt=prompt, prompt_text=prompt_text, text=text, columns=columns), items
