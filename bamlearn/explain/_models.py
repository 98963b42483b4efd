"""Asking a fitted model for scores: scikit-learn's, LightGBM's, XGBoost's or CatBoost's."""

import re
from collections.abc import Hashable
from contextlib import suppress
from importlib import import_module
from typing import Any

import narwhals as nw
import numpy as np

from bamlearn._core.labels import label_array, listing
from bamlearn._core.table import is_frame
from bamlearn._features.columns import cells_of
from bamlearn.exceptions import InputError
from bamlearn.explain._items import Items

#: Where each library keeps the names of the columns that it was fitted on.
_NAME_ATTRIBUTES = ("feature_names_in_", "feature_names_", "feature_name", "feature_names")
#: What they call the columns of a plain matrix.
_NO_NAME = re.compile(r"(Column_|f)?\d+")


def is_model(ranker: Any) -> bool:
    """Tell a fitted model from a function, and from a table with a column called "predict"."""
    return any(callable(getattr(ranker, name, None)) for name in ("predict", "decision_function"))


def _fitted_names(model: Any) -> list[str]:
    for attribute in _NAME_ATTRIBUTES:
        names = getattr(model, attribute, None)
        if names is not None:
            return [str(name) for name in (names() if callable(names) else names)]
    return []


def columns_of(model: Any, items: Items) -> list[Hashable]:
    """Return the columns of the items that the model takes, in its order."""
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


def _input(model: Any, table: Any, columns: list[Hashable]) -> Any:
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


def model_scores(model: Any, columns: list[Hashable], table: Any) -> Any:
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
