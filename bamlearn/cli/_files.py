"""Reading the files that a command names. A file's labels are text, and a model's may not be."""

import unicodedata
from argparse import Namespace
from collections.abc import Hashable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from bamlearn._input.forms import columns as usual
from bamlearn._input.known import Known, read_known
from bamlearn._input.table import Table
from bamlearn.cli._reading_flags import COLUMN_OPTIONS, TABLE_OPTIONS, TEXT_OPTIONS
from bamlearn.exceptions import InputError
from bamlearn.io._delimited import read_table
from bamlearn.io._read import read_preferences
from bamlearn.io._text import read_text
from bamlearn.profile import Profile


def table_options(options: Namespace) -> dict[str, Any]:
    """Return the flags that describe a table, as `read_preferences` takes them."""
    given = {name: getattr(options, name, None) for name in TABLE_OPTIONS}
    if given["alternative"] is not None and "," in given["alternative"]:
        given["alternative"] = [name.strip() for name in given["alternative"].split(",")]
    for name in COLUMN_OPTIONS if options.header is False else ():
        if isinstance(given[name], str) and given[name].isdecimal():
            given[name] = int(given[name])
    return {name: value for name, value in given.items() if value is not None}


def read_profile(options: Namespace) -> Profile:
    """Read the command's file of preferences."""
    text = {name: getattr(options, name) for name in TEXT_OPTIONS}
    return read_preferences(
        options.file, kind=options.kind, labels=options.labels, **text, **table_options(options)
    )


def table_of(text: str, path: str, options: Namespace) -> Table:
    """Split the text of the command's file into columns."""
    return read_table(text, Path(path).name, options.delimiter, options.decimal, options.header)


def _written(label: Hashable) -> str:
    """Return a label's text, with accents composed: systems differ in how they store them."""
    return unicodedata.normalize("NFC", str(label))


def matched(labels: Iterable[Hashable], known: Iterable[Hashable]) -> tuple[Hashable, ...]:
    """Replace each label by the known one that is written the same, unless it is known itself."""
    known = set(known)
    by_text = {_written(label): label for label in known}
    return tuple(x if x in known else by_text.get(_written(x), x) for x in labels)


def in_labels_of(estimator: Any, profile: Profile) -> Profile:
    """Give a file's profile the labels of a model."""
    voters = matched(profile.voters, estimator.voters_)
    alternatives = matched(profile.alternatives, estimator.alternatives_)
    return Profile(replace(profile._orders, voters=voters, alternatives=alternatives))


def read_half(path: str, what: str, labels: Iterable[Hashable], options: Namespace) -> Known:
    """Read a has or cares file: a column of labels, and a 0/1 column for each attribute."""
    name = Path(path).name
    table = read_table(read_text(path, options.encoding), name, header=True)
    column = table.find((*(usual.ALTERNATIVE if what == "has" else usual.VOTER), "id", "name", ""))
    labelled = column is not None and len(set(table.columns[column])) > min(2, len(table) - 1)
    if labelled:
        table = replace(table, columns={column: table.columns[column]} | table.columns)
    try:
        known = read_known(table, what, labelled)
    except InputError as error:
        raise InputError(str(error) if name in str(error) else f"{name}: {error}") from None
    return replace(known, labels=matched(known.labels, labels))
