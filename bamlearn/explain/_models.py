"""Asking a fitted model of scikit-learn, LightGBM, XGBoost or CatBoost about items or pairs."""

import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from itertools import product
from typing import Any

import narwhals as nw
import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.labels import codes_of, label_array, listing
from bamlearn._core.table import is_frame
from bamlearn._features.columns import cells_of
from bamlearn._features.paired import find_paired
from bamlearn.exceptions import InputError
from bamlearn.explain._items import Items
from bamlearn.profile import Profile

#: Where each library keeps the names of the columns that it was fitted on.
_NAME_ATTRIBUTES = ("feature_names_in_", "feature_names_", "feature_name", "feature_names")
#: What they call the columns of a plain matrix.
_NO_NAME = re.compile(r"(Column_|f)?\d+")
#: A classifier is asked about so many pairs at a time.
_BATCH = 10_000
#: It compares the two sides of a table's rows if swapping them turns its answers round this well.
_TURNED_CORRELATION = -0.5


def is_model(ranker: Any) -> bool:
    """Tell a fitted model from a function, and from a table with a column called "predict"."""
    return any(callable(getattr(ranker, name, None)) for name in ("predict", "decision_function"))


def _fitted_names(model: Any) -> list[str]:
    for attribute in _NAME_ATTRIBUTES:
        names = getattr(model, attribute, None)
        if names is not None:
            return [str(name) for name in (names() if callable(names) else names)]
    return []


def columns_of(model: Any, items: Items) -> list[Hashable] | None:
    """Return the columns of the items that the model takes, in its order; for texts, None."""
    if items.are_texts:
        return None
    names = _fitted_names(model)
    # LightGBM writes an underscore for a space.
    known = {str(c).replace(" ", "_"): c for c in items.cells} | {str(c): c for c in items.cells}
    is_named = all(isinstance(column, str) for column in items.cells)
    absent = [name for name in names if name not in known]
    if names and is_named and not absent:
        return [known[name] for name in names]
    if is_named and absent and is_frame(items.given) and not all(map(_NO_NAME.fullmatch, names)):
        raise InputError(f"the model was fitted on {listing(absent)}, which the items lack")
    takes_all = not is_named and len(names) == len(items.cells)
    return list(items.cells if takes_all else items.columns)


def _input(model: Any, table: Any, columns: list[Hashable] | None) -> Any:
    if columns is None:
        return table
    if is_frame(table):
        frame = nw.from_native(table, eager_only=True)
        return frame[:, [frame.columns.index(column) for column in columns]].to_native()  # type: ignore[arg-type]
    if isinstance(table, np.ndarray):
        return table if len(columns) == table.shape[1] else table[:, columns]  # type: ignore[index]
    cells = cells_of(table)
    if _fitted_names(model) == columns:  # A pipeline may pick its columns by name.
        with suppress(ImportError):
            return import_module("pandas").DataFrame({column: cells[column] for column in columns})
    matrix = np.column_stack([label_array(cells[column]) for column in columns])
    is_numeric = all(isinstance(cell, int | float | np.number) for cell in matrix.flat)
    return matrix.astype(np.float64) if is_numeric else matrix


def model_scores(model: Any, columns: list[Hashable] | None, table: Any) -> Any:
    """Score a table's rows; with ordered classes, by the expected class."""
    X = _input(model, table, columns)
    if hasattr(model, "inplace_predict"):  # XGBoost's Booster, whose predict takes no table.
        return model.inplace_predict(X)
    classes = np.asarray(getattr(model, "classes_", ()))
    has_probabilities = hasattr(model, "predict_proba")
    if classes.size > 2:
        if classes.dtype.kind not in "iuf":
            raise InputError(
                f"the model has the classes {listing(classes.tolist())}, which have no order; "
                "pass a function that returns a score"
            )
        return model.predict_proba(X) @ classes if has_probabilities else model.predict(X)
    if hasattr(model, "decision_function"):
        return model.decision_function(X)
    return model.predict_proba(X)[:, -1] if has_probabilities else model.predict(X)


def _signs_of(classes: list[Any]) -> Array:
    """Read classes as outcomes, such as 1 and 0 or "left": 1 if a wins, -1 if b does, else 0."""
    if set(classes) == {-1, 0, 1}:
        return np.array(classes)
    n = len(classes)
    try:
        rows = {"voter": range(n), "a": ["x"] * n, "b": ["y"] * n, "outcome": classes}
        orders, signs = Profile.from_comparisons(rows)._orders, np.zeros(n)
    except InputError:
        raise InputError(
            f"the model's classes {listing(classes)} do not say which side wins; fit it on 1 "
            "where a wins and 0 where b does, or pass a function of two items"
        ) from None
    signs[orders.owner] = (1 - 2 * orders.items[::2]) * (orders.levels[1::2] > 0)
    return signs


def _preference_for_a(model: Any, columns: list[Hashable], table: Any) -> Array:
    """Ask a model of pairs how strongly it prefers a, for each row."""
    classes = np.asarray(getattr(model, "classes_", ())).tolist()
    if not classes:
        return np.asarray(model_scores(model, columns, table), dtype=np.float64)
    signs = _signs_of(classes)
    if len(classes) == 2:
        return (signs[1] - signs[0]) * np.asarray(model_scores(model, columns, table), np.float64)
    X = _input(model, table, columns)
    if hasattr(model, "predict_proba"):
        return model.predict_proba(X) @ signs
    return signs[codes_of(np.ravel(model.predict(X)).tolist(), classes)]


@dataclass(frozen=True, eq=False)
class PairClassifier:
    """A model of pairs. `sources` has, for each of its inputs, a side (0 or 1) and a column."""

    model: Any
    items: Items
    sources: dict[Hashable, tuple[int, Hashable]]

    @classmethod
    def of(cls, model: Any, items: Items) -> "PairClassifier | None":
        """Recognise a model that takes each of some columns twice, by name or as two halves."""
        names = _fitted_names(model)
        paired = {stem: own for stem, own in find_paired(names).items() if stem in items.cells}
        if paired and not set(names) <= set(items.cells):
            sources = {
                n: (side, stem) for stem, own in paired.items() for side, n in enumerate(own)
            }
            if absent := [n for n in names if n not in sources and n not in items.cells]:
                raise InputError(f"the model was fitted on {listing(absent)}, which the items lack")
            # A column that is not paired describes the query, which both items share.
            return cls(model, items, {name: sources.get(name, (0, name)) for name in names})
        n_inputs = getattr(model, "n_features_in_", None)
        if n_inputs == 2 * len(items.columns) != len(items.cells) and all(
            map(_NO_NAME.fullmatch, names)
        ):
            return cls(model, items, dict(enumerate(product((0, 1), items.columns))))
        return None

    def _table(self, sides: tuple[Array, Array]) -> Any:
        if is_frame(self.items.given) and 0 not in self.sources:
            frame = nw.from_native(self.items.given, eager_only=True)
            both = [nw.maybe_reset_index(frame[rows]) for rows in sides]
            columns = (
                both[side].get_column(str(c)).alias(str(n)) for n, (side, c) in self.sources.items()
            )
            return both[0].with_columns(*columns).to_native()
        cells = self.items.cells
        return {n: label_array(cells[c])[sides[side]] for n, (side, c) in self.sources.items()}

    def __call__(self, a: Array, b: Array) -> Array:
        """Return how strongly the model prefers each item of `a` to that of `b`."""
        batches = (slice(start, start + _BATCH) for start in range(0, len(a), _BATCH))
        tables = (self._table((a[batch], b[batch])) for batch in batches)
        answers = (_preference_for_a(self.model, list(self.sources), table) for table in tables)
        return np.concatenate([np.zeros(0), *map(np.ravel, answers)])


def unpaired(model: Any, table: Any) -> Any:
    """Return the items of both sides, if a classifier compares the two sides of a frame's rows."""
    names = _fitted_names(model) if hasattr(model, "classes_") and is_frame(table) else []
    paired = find_paired(names)
    if not paired or 2 * len(paired) < len(names) or not set(names) <= set(table.columns):
        return table
    frame, inputs = nw.from_native(table, eager_only=True), list[Hashable](names)
    swap = {str(own[side]): str(own[1 - side]) for own in paired.values() for side in (0, 1)}
    with suppress(InputError), np.errstate(all="ignore"):  # Its classes may be no outcomes.
        tables = (frame[:_BATCH].to_native(), frame[:_BATCH].rename(swap).to_native())
        answers = [_preference_for_a(model, inputs, each) for each in tables]
        if np.corrcoef(answers)[0, 1] < _TURNED_CORRELATION:
            sides = (
                frame.select(*(nw.col(str(own[side])).alias(stem) for stem, own in paired.items()))
                for side in (0, 1)
            )
            return nw.maybe_reset_index(nw.concat(sides).unique(maintain_order=True)).to_native()
    return table
