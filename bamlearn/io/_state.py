"""A fitted estimator as the fields of a saved model, and back. docs/saved-models.md lists them."""

import inspect
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from bamlearn._inference.posterior import Samples
from bamlearn._input.known import Known, default_names, read_known
from bamlearn._input.labels import label_array
from bamlearn._input.table import is_frame
from bamlearn.bounds._certificate import KINDS, Certificate
from bamlearn.estimators._base import Comparison
from bamlearn.estimators._bayesian import BayesianAttributeModel
from bamlearn.estimators._boolean import BooleanAttributeModel
from bamlearn.estimators._completion import BAMWithCares, BAMWithHas
from bamlearn.io._values import (
    of_type,
    read_array,
    read_bits,
    read_label,
    write_array,
    write_bits,
    write_label,
)

ESTIMATORS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (BooleanAttributeModel, BAMWithHas, BAMWithCares, BayesianAttributeModel)
}
_LABELS = ("alternatives", "voters", "attribute_names")
_SCALARS = {
    "lower_bound": int,
    "optimal": bool,
    "solver": str,
    "violation_weight": float,
    "n_iter": int,
}
_DRAWS = {
    "has": "<u4",
    "cares": "<u4",
    "slope": "<f8",
    "popularity": "<f8",
    "log_likelihood": "<f8",
}


class Fields:
    """An object of a saved model, whose errors say which field is wrong."""

    def __init__(self, values: Any) -> None:
        self.values = of_type(values, dict)

    def read(self, key: str, parse: Callable[..., Any], *arguments: Any) -> Any:
        """Return ``parse(value, *arguments)``."""
        if key not in self.values:
            raise ValueError(f"{key} is missing")
        try:
            return parse(self.values[key], *arguments)
        except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError) as error:
            raise ValueError(f"{key}: {error}") from None


def _write_rows(rows: Any) -> list[list[Any]]:
    return [[write_label(cell) for cell in row] for row in rows]


def _read_rows(rows: Any, *widths: int) -> list[tuple[Any, ...]]:
    if any(len(of_type(row, list)) not in widths for row in of_type(rows, list)):
        raise ValueError(f"expected rows of {widths[0]} values")
    return [tuple(map(read_label, row)) for row in rows]


def _read_labels(values: Any) -> tuple[Any, ...]:
    labels = tuple(map(read_label, of_type(values, list)))
    if len(set(labels)) < len(labels):
        raise ValueError("a label is repeated")
    return labels


def _read_numbers(values: Any, kind: type, length: int) -> Any:
    array: Any = np.array([of_type(value, kind) for value in of_type(values, list)], dtype=kind)
    if len(array) != length or not (array >= 0).all():
        raise ValueError(f"expected {length} numbers from 0")
    return array


def _write_certificate(c: Certificate | None) -> Any:
    if c is None:
        return None
    return vars(c) | {"rows": _write_rows(c.rows), "support": _write_certificate(c.support)}


def _read_certificate(values: Any) -> Certificate:
    fields = Fields(values)
    return Certificate(
        fields.read("kind", lambda kind: KINDS[KINDS.index(kind)]),
        fields.read("bound", of_type, int),
        fields.read("method", of_type, str),
        tuple(fields.read("rows", _read_rows, 3, 5)),
        fields.read("support", lambda c: None if c is None else _read_certificate(c)),
        fields.read("minimal", of_type, bool),
    )


def _write_parameter(name: str, value: Any) -> Any:
    if name == "random_state" and not isinstance(value, Integral):
        return None
    if name not in ("has", "cares") or value is None:
        return write_label(value)
    known = read_known(value, name)
    labelled = is_frame(value) or isinstance(value, Known)
    return {
        "form": "mapping" if isinstance(value, Mapping) else "table" if labelled else "matrix",
        "labels": [write_label(label) for label in known.labels],
        "names": [write_label(label) for label in known.names],
        "rows": write_bits(known.matrix),
    }


def _read_parameter(value: Any, name: str) -> Any:
    if name not in ("has", "cares") or value is None:
        return read_label(value)
    fields = Fields(value)
    labels, names = fields.read("labels", _read_labels), fields.read("names", _read_labels)
    matrix = fields.read("rows", read_bits, len(labels), len(names))
    form = fields.read("form", of_type, str)
    if form == "mapping":
        columns = label_array(names)
        return {label: set(columns[row]) for label, row in zip(labels, matrix)}
    plain = form == "matrix" and names == default_names(len(names))
    return matrix if plain else Known(name, labels, names, matrix)


def _read_parameters(values: Any, kind: Any) -> Any:
    fields = Fields(values)
    names = inspect.signature(kind).parameters
    return kind(**{name: fields.read(name, _read_parameter, name) for name in names})


def _read_classes(values: Any) -> Any:
    fields = Fields(values)
    dtype = fields.read("dtype", lambda name: np.dtype(of_type(name, str)))
    if dtype.kind not in "biuf" or fields.values.get("values") not in ([0, 1], [-1, 1]):
        raise ValueError("expected 0 and 1, or -1 and 1, of a numeric type")
    return np.array(fields.values["values"], dtype=dtype)


def _read_posterior(values: Any, estimator: Any) -> None:
    fields, k = Fields(values), estimator.n_attributes_
    n_draws, n_words = fields.read("n_draws", of_type, int), -(-k // 32)
    shapes = {
        "has": (len(estimator.alternatives_), n_words),
        "cares": (len(estimator.voters_), n_words),
        "popularity": (k,),
    }
    arrays = {
        name: fields.read(name, read_array, dtype, n_draws, *shapes.get(name, ()))
        for name, dtype in _DRAWS.items()
    }
    best = fields.read("representative", lambda draw: range(n_draws).index(of_type(draw, int)))
    estimator.r_hat_ = fields.read("r_hat", lambda value: float(read_label(value)))
    estimator._keep(Samples(**arrays), best)


def _read_fitted(values: Any, estimator: Any) -> None:
    fields, e = Fields(values), estimator
    for name in _LABELS:
        setattr(e, f"{name}_", label_array(fields.read(name, _read_labels)))
    for name, kind in _SCALARS.items():
        setattr(e, f"{name}_", fields.read(name, of_type, kind))
    e.n_attributes_ = k = len(e.attribute_names_)
    e.has_ = fields.read("has", read_bits, len(e.alternatives_), k)
    e.cares_ = fields.read("cares", read_bits, len(e.voters_), k)
    e.counts_ = fields.read("counts", _read_numbers, int, len(e.voters_))
    e.popularity_ = fields.read("popularity", _read_numbers, float, k)
    e.certificate_ = fields.read("certificate", _read_certificate)
    e.violations_ = [Comparison(*row) for row in fields.read("violations", _read_rows, 3)]
    e.history_ = fields.read("history", _read_rows, 3)
    e.classes_ = fields.read("classes", _read_classes)
    e._takes_rows = fields.read("fitted_on_rows", of_type, bool)
    e._seed = fields.read("seed", lambda seed: range(2**32).index(of_type(seed, int)))
    if isinstance(e, BayesianAttributeModel):
        fields.read("posterior", _read_posterior, e)
    else:
        e.violation_bound_ = fields.read("violation_bound", of_type, float)
    if output := fields.read("output", of_type, str, type(None)):
        e.set_output(transform=output)


def state_of(estimator: Any) -> dict[str, Any]:
    """Return everything that a fitted estimator holds, as JSON values."""
    e = estimator
    fitted = {name: [write_label(label) for label in getattr(e, f"{name}_")] for name in _LABELS}
    fitted |= {name: kind(getattr(e, f"{name}_")) for name, kind in _SCALARS.items()}
    rest: dict[str, Any] = {
        "has": write_bits(e.has_),
        "cares": write_bits(e.cares_),
        "counts": e.counts_.tolist(),
        "popularity": e.popularity_.tolist(),
        "certificate": _write_certificate(e.certificate_),
        "violations": _write_rows(e.violations_),
        "history": _write_rows(e.history_),
        "classes": {"dtype": e.classes_.dtype.name, "values": e.classes_.astype(int).tolist()},
        "fitted_on_rows": e._takes_rows,
        "seed": e._seed,
        "output": getattr(e, "_sklearn_output_config", {}).get("transform"),
    }
    if isinstance(e, BayesianAttributeModel):
        draws = {name: write_array(getattr(e._samples, name), t) for name, t in _DRAWS.items()}
        facts = {"n_draws": len(e._samples), "representative": e._best_draw}
        rest["posterior"] = facts | {"r_hat": write_label(e.r_hat_)} | draws
    else:
        rest["violation_bound"] = float(e.violation_bound_)
    parameters = {name: _write_parameter(name, v) for name, v in e.get_params(deep=False).items()}
    return {"estimator": type(e).__name__, "parameters": parameters, "fitted": fitted | rest}


def estimator_of(state: Any) -> Any:
    """Undo `state_of`. Whatever is wrong raises a ValueError that names the field."""
    fields = Fields(state)
    estimator = fields.read("parameters", _read_parameters, fields.read("estimator", _read_kind))
    fields.read("fitted", _read_fitted, estimator)
    return estimator


def _read_kind(name: Any) -> Any:
    if name not in ESTIMATORS:
        raise ValueError(f"{name!r} is not an estimator of bamlearn")
    return ESTIMATORS[name]
