"""``bamlearn predict``."""

import csv
import sys
from argparse import Namespace
from typing import Any

import numpy as np
from scipy.special import expit

from bamlearn._core.labels import label_array
from bamlearn._core.text import counted
from bamlearn._persist.document import load_model
from bamlearn._read_preferences import OpenFile, options_of
from bamlearn.cli._explain import print_points
from bamlearn.cli._files import container_of, in_labels_of, matched, table_options
from bamlearn.cli._fit import model_facts
from bamlearn.cli._output import csv_cell, say, show
from bamlearn.exceptions import InputError
from bamlearn.explain import Scorecard

#: The voter of rows that name none, who is predicted as the population.
_NOBODY = object()


def _questions(model: Any, options: Namespace) -> Any:
    """Return a table's rows of (voter, a, b), or else every pair of a file of preferences."""
    file = OpenFile(options.file, container_of(options), options.kind)
    said = options_of(table_options(options))
    pairs = file.pairs(said)
    if pairs is None:
        X = in_labels_of(model, file.profile(said, options.labels)).to_comparisons()[0]
        if not len(X):
            raise InputError(f"{options.file} has no comparison to predict")
        return X
    voters, a, b = pairs
    voters = voters or [0 if options.voters == "one" else _NOBODY] * len(a)
    sides = (matched(side, model.alternatives_) for side in (a, b))
    return np.column_stack(list(map(label_array, (matched(voters, model.voters_), *sides))))


def run(options: Namespace) -> int:
    """Write the preferred alternative of each comparison."""
    model = load_model(options.model)
    if isinstance(model, Scorecard):
        return print_points(model, options)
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
