"""Which of a table's other columns describe its alternatives or its voters.

A model uses these unasked, so a column is left out if it may be an ID, a record of how the data was
gathered, or anything that was known only once the answer was.
"""

import re
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.cells import as_text, simplified, words_of
from bamlearn._core.labels import label_array
from bamlearn._core.table import LazyColumns, Table
from bamlearn._features.columns import Features
from bamlearn._features.labelled import LabelledFeatures
from bamlearn._features.paired import (
    described,
    refuse_infinite,
    split_by_label,
    stacked,
    table_features,
)
from bamlearn._read import names as usual
from bamlearn._read.bystanders import START_ROWS, codes_in, contents_of, is_prose, role_by_name
from bamlearn._read.spellings import Labels
from bamlearn.exceptions import InputError

#: The columns of each feature: one in a long table, and else one for each side or option.
#: None stands for an option that lacks the feature.
FeatureColumns = Mapping[str, Sequence[Hashable | None]]

#: Words in the name of what follows from the answer, or only says where an option was shown.
_GIVES_AWAY = re.compile(
    r"chosen?|choice|selected|picked|won|wins?|winner|los(er|ses|t)|outcome|result|prefer\w*|rank\w*"
    r"|ratings?|scores?|votes?|points|pts|goals|reward|utility|util|prob|probability|pred|predicted"
    r"|fitted|logit|logprob|share|position|pos|order|slot|best|worst|verdict|agrees?|disagrees?"
    r"|av|avail|available|availability|valid"
)
#: Words in the name of a record of how a voter's answers were gathered or processed.
_PROCESS = re.compile(
    r"weights?|wt|status|progress|finished|duration|seconds|time|date|click|submit|do|text|channel"
    r"|count|total|cluster|remade|version|response|answer|name|comments?|code|key|token|[hpsu]id"
)
#: Text with more values than this, such as a town or a name, tells voters apart, not kinds of them.
_MOST_KINDS = 30
#: A file with more columns than this beside its preferences holds other questions.
_MOST_VOTER_FEATURES = 60


def _says(name: Hashable, pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.fullmatch, words_of(name)))


def may_describe(table: Table, column: Hashable, name: Hashable | None = None) -> bool:
    """Tell whether a column may be a feature. `name` is its name without the mark of a side."""
    name = column if name is None else name
    if _says(name, _GIVES_AWAY) or role_by_name(name) in ("ID", "total", "task"):
        return False
    contents = contents_of(table, column)
    is_plain = contents.holds in ("numbers", "text") and not is_prose(table, column)
    return is_plain and not contents.sure


def free_columns(table: Table) -> list[Hashable]:
    """Return the columns that have no role yet."""
    return [
        c for c in table.columns if c not in table.account.roles and c not in table.account.unused
    ]


def is_fixed_by(group: Array, codes: Array) -> bool:
    """Tell whether the entries of each group all have the same code."""
    some = np.zeros(group.max() + 1, dtype=codes.dtype)
    some[group] = codes
    return bool((some[group] == codes).all())


def _with_gap(table: Table) -> Table:
    """Add the column None, which is empty."""

    def load(name: Hashable) -> list[object]:
        return [None] * len(table) if name is None else table.columns[name]

    return replace(table, columns=LazyColumns([*table.columns, None], load))


def _assign(table: Table, columns: FeatureColumns, role: str) -> None:
    for column in (c for group in columns.values() for c in group if c is not None):
        table.account.roles.setdefault(column, role)


def _features(table: Table, columns: FeatureColumns) -> Features:
    features = table_features(_with_gap(table), columns)
    refuse_infinite(features, lambda entry: table.place(entry % len(table)))
    for name, group in columns.items():
        are_numbers = all(c is None or contents_of(table, c).holds == "numbers" for c in group)
        if are_numbers and features.columns[name].kind == "category":
            table.account.note(
                "assumed", f"{name!r} holds categories, as not all its cells are numbers"
            )
    return features


def described_options(
    table: Table, columns: FeatureColumns, entries: Array
) -> tuple[LabelledFeatures, Array]:
    """Make an alternative of each different row of features. Also return each entry's code."""
    _assign(table, columns, "feature")
    texts = None
    if table.from_file:
        cells = (
            stacked([_with_gap(table).columns[c] for c in group]) for group in columns.values()
        )
        texts = [label_array(column)[entries].tolist() for column in cells]
    return described(_features(table, columns).take(entries), texts)


def features_by_label(
    table: Table, columns: FeatureColumns, labels: Labels, codes: Array, varying: bool = True
) -> tuple[LabelledFeatures | None, dict[str, Array]]:
    """Return the features that the label fixes and, with `varying`, the others for each entry.

    `codes` has each entry's label, or -1. A feature that is the same everywhere is left out.
    """
    usable = {}
    for name, group in columns.items():
        with suppress(InputError):  # A column that nobody asked for is no reason to refuse a file.
            [column] = _features(table, {name: group}).columns.values()
            if len(np.unique(column.values[(codes >= 0) & ~column.missing])) > 1:
                usable[name] = column
    fixed, others = split_by_label(Features(usable), labels, codes)
    others = others if varying else {}
    kept = [*(fixed.table.columns if fixed else ()), *others]
    _assign(table, {name: columns[name] for name in kept}, "feature")
    return fixed, others


def _may_describe_voters(table: Table, column: Hashable, labels: set[str]) -> bool:
    contents = contents_of(table, column)
    if _says(column, _PROCESS) or column in table.titles or not may_describe(table, column):
        return False
    if contents.role in ("weight", "remark", "timestamp") or simplified(column) in usual.ANSWER:
        return False
    texts = set(map(as_text, contents.cells))
    if contents.holds == "numbers":
        is_serial = len(texts) == len(contents.cells) > _MOST_KINDS and all(
            map(str.isdecimal, texts)
        )
        return not is_serial
    # Text that names an alternative, such as "your favourite", is one more answer.
    is_personal = len(texts) > min(_MOST_KINDS, max(2, len(contents.cells) - 1))
    return not is_personal and texts.isdisjoint(labels) and "[" not in str(column)


def features_of_voters(
    table: Table, voters: Labels, voter: Array, alternatives: Labels, row_a_voter: bool = False
) -> LabelledFeatures | None:
    """Return the columns that each voter has one value of. `voter` has each row's, or -1.

    Where voters seldom have a second row, any column is such a column. Unless the layout has a
    `row_a_voter`, only names such as age and gender then count.
    """
    if len(voters) < 2 or not free_columns(table):
        return None
    # Columns are first checked on the table's start, so that most are never read in full.
    start, first = table.head(START_ROWS), voter[:START_ROWS]
    is_tested = row_a_voter or len(voter) >= 2 * len(voters)
    labels = {label for label in alternatives if isinstance(label, str)}
    columns = {
        str(column): [column]
        for column in free_columns(table)
        if isinstance(column, str) and (is_tested or role_by_name(column) == "about the voter")
        if _may_describe_voters(start, column, labels)
        if is_fixed_by(first + 1, np.where(first < 0, 0, codes_in(start, column)))
    }
    if not 0 < len(columns) <= _MOST_VOTER_FEATURES:
        return None
    fixed, _ = features_by_label(table.with_own_account(), columns, voters, voter, varying=False)
    if fixed is None:
        return None
    _assign(table, {name: [name] for name in fixed.table.columns}, "voter feature")
    return replace(fixed, what="voter_features")
