"""LETOR and SVMlight files: "2 qid:1 1:0.5 2:0.1 #docid = d7", a line for each document."""

import re
from array import array
from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np

from bamlearn._core.labels import quoted
from bamlearn._core.table import Table, file_table
from bamlearn._read.formats.source import NESTED_COST, Source
from bamlearn._read.formats.text import lines_of
from bamlearn.exceptions import InputError

_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d+)(?:[eE][-+]?\d+)?"
_LINE = re.compile(rf"\s*({_NUMBER})\s+qid:([^\s#]+)([^#]*)(?:#(.*))?\s*", re.IGNORECASE | re.ASCII)
_FEATURES = re.compile(rf"(?:\s++\d{{1,9}}:(?>{_NUMBER}|NULL|NaN))*\s*", re.IGNORECASE | re.ASCII)
_DOCUMENT = re.compile(r"doc_?id\s*[=:]\s*(\S+)|^\s*(\S+)", re.IGNORECASE)


def looks_like_letor(head: str) -> bool:
    """Recognise the format by its first line that is no comment."""
    return bool(re.match(rf"(?:\s*+#.*+)*\s*{_NUMBER}\s+qid:", head, re.IGNORECASE))


def _feature_columns(source: Source, lines: array, texts: list[str]) -> dict[Hashable, list[Any]]:
    """Return a column for each feature that occurs; where a line leaves it out, it is 0."""
    for line, text in zip(lines, texts):
        if not _FEATURES.fullmatch(text):
            raise InputError(f"{source.name}, line {line}: expected features such as 1:0.5 2:0.1")
    row = np.repeat(np.arange(len(texts)), [text.count(":") for text in texts])
    if not len(row):
        return {}
    flat = " ".join(texts).replace(":", " ").lower().replace("null", "nan")
    index, value = np.fromstring(flat, sep=" ").reshape(-1, 2).T
    features, column = np.unique(index, return_inverse=True)
    source.check_cells(len(features) * len(texts))
    matrix = np.zeros((len(features), len(texts)))
    matrix[column, row] = value
    return {f"f{int(feature)}": cells.tolist() for feature, cells in zip(features, matrix)}


def _documents(queries: list[str], comments: list[str]) -> list[str] | None:
    """Return the documents' names from the comments, if they tell each query's apart."""
    found = [_DOCUMENT.search(comment) for comment in comments]
    names = [match[1] or match[2] for match in found if match]
    return names if len(set(zip(queries, names))) == len(queries) else None


def read_letor(source: Source, features: bool) -> Table:
    """Return the columns "relevance", "qid" and "docid", and with `features` "f1", "f2", ...

    Without `features`, documents that the comments do not name are numbered in their query.
    """
    source.check_cells(source.data.count(b":"))
    lines, relevance, queries, texts, comments = array("q"), [], [], [], []
    for number, line in enumerate(lines_of(source, NESTED_COST), start=1):
        if line.isspace() or line.lstrip().startswith("#"):
            continue
        if not (match := _LINE.fullmatch(line)):
            raise InputError(
                f"{source.name}, line {number}: expected a line such as '2 qid:1 1:0.5', "
                f"got {quoted(line.strip(), 40)}"
            )
        lines.append(number)
        relevance.append(float(match[1]))
        queries.append(match[2])
        texts.append(match[3] if features else "")
        comments.append(match[4] or "")
    if not lines:
        raise InputError(f"{source.name} is empty: it has no documents")
    source.account.formats.append("LETOR")
    columns: dict[Hashable, list[Any]] = {"relevance": relevance, "qid": queries}
    if (documents := _documents(queries, comments)) is not None:
        columns["docid"] = documents
    elif not features:
        seen: Counter[str] = Counter()
        columns["docid"] = []
        for query in queries:
            seen[query] += 1
            columns["docid"].append(f"{query}/{seen[query]}")
    if features:
        columns |= _feature_columns(source, lines, texts)
    return file_table(columns, lines, source.account)
