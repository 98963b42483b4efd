"""``bamlearn predict``."""

import csv
import sys
from argparse import Namespace
from typing import Any

import numpy as np
from scipy.special import expit

from bamlearn._input.forms import columns as usual
from bamlearn._input.forms.comparisons import encode_sides, find_sides
from bamlearn._input.labels import distinct, label_array
from bamlearn._input.table import Table
from bamlearn.cli._files import in_labels_of, matched, read_profile, table_of, table_options
from bamlearn.cli._fit import model_facts
from bamlearn.cli._output import csv_cell, say, show
from bamlearn.estimators._report import counted
from bamlearn.exceptions import InputError
from bamlearn.io._read import is_preflib
from bamlearn.io._text import read_text
from bamlearn.io.saved.document import load_model

#: The voter of rows that name none, who is predicted as the population.
_NOBODY = object()


def _sides(table: Table, given: dict[str, Any]) -> tuple[Any, Any] | None:
    for pair in (("a", "b"), ("winner", "loser")):
        if any(given.get(name) is not None for name in pair):
            a, b = (table.require(given.get(name), [name], name) for name in pair)
            return a, b
    if list(table.columns) == [0, 1, 2]:
        return 1, 2
    a, b = table.find(usual.WINNER), table.find(usual.LOSER)
    if a is not None and b is not None:
        return a, b
    sides = find_sides(table)
    return None if sides is None or table.find(["c", "third"]) is not None else sides


def _questions(model: Any, options: Namespace) -> Any:
    """Return a table's rows of (voter, a, b), or else every pair of a file of preferences."""
    text, given = read_text(options.file, options.encoding), table_options(options)
    if options.kind in (None, "comparisons") and not is_preflib(text, options.file):
        table = table_of(text, options.file, options)
        if (sides := _sides(table, given)) is not None:
            labels, a, b = encode_sides(table, *sides)
            alternatives = label_array(matched(labels, model.alternatives_))
            names: list[Any] = [0] if sides == (1, 2) else list(usual.VOTER)
            column = table.optional(given.get("voter"), names, "voter")
            voters = [0 if options.voters == "one" else _NOBODY] * len(table)
            if column is not None:
                distinct(voters := table.columns[column], table.place, "voter")
            own = label_array(matched(voters, model.voters_))
            return np.column_stack([own, alternatives[a], alternatives[b]])
    X = in_labels_of(model, read_profile(options)).to_comparisons()[0]
    if not len(X):
        raise InputError(f"{options.file} has no comparison to predict")
    return X


def run(options: Namespace) -> int:
    """Write the preferred alternative of each comparison."""
    model = load_model(options.model)
    X = _questions(model, options)
    decision = model.decision_function(X)
    for labels, known, noun, stand_in in (
        (X[:, 0], [*model.voters_, _NOBODY], "voter", "the population"),
        (X[:, 1:].ravel(), model.alternatives_, "alternative", "an average one"),
    ):
        if unseen := set(labels) - set(known):
            some, example = counted(len(unseen), noun), min(map(str, unseen))
            say(f"note: {some} unseen, such as {example!r}, taken as {stand_in}")
    columns = {
        "voter": [None if voter is _NOBODY else voter for voter in X[:, 0]],
        "a": X[:, 1],
        "b": X[:, 2],
        "winner": np.where(decision > 0, X[:, 1], X[:, 2]),
        "decision": decision.round(6).tolist(),
    }
    if hasattr(model, "predict_proba"):
        columns["probability"] = expit(decision).round(6).tolist()
    rows = zip(*columns.values())
    if options.json:
        predictions = [dict(zip(columns, row)) for row in rows]
        show(model_facts(model) | {"predictions": predictions}, "", as_json=True)
    else:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([*map(csv_cell, row[:4]), *row[4:]] for row in rows)
    return 0
