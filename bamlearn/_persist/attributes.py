"""The fitted attributes that every model of has and cares saves."""

from dataclasses import asdict
from typing import Any

import numpy as np

from bamlearn._core.labels import label_array
from bamlearn._core.stacks import Stacks
from bamlearn._exact.bounds.certificate import KINDS, Certificate
from bamlearn._persist.fields import (
    Fields,
    read_labels,
    read_numbers,
    read_rows,
    write_labels,
    write_rows,
)
from bamlearn._persist.values import (
    narrowest_type,
    of_type,
    read_array,
    read_bits,
    read_unsigned_type,
    write_array,
    write_bits,
)
from bamlearn._read.rows import Layout
from bamlearn.estimators._base import Comparison

_LABELS = ("alternatives", "voters", "attribute_names")
_SCALARS = {
    "lower_bound": int,
    "optimal": bool,
    "solver": str,
    "violation_weight": float,
    "n_iter": int,
}


def _write_certificate(c: Certificate | None) -> Any:
    if c is None:
        return None
    return vars(c) | {"rows": write_rows(c.rows), "support": _write_certificate(c.support)}


def _read_certificate(values: Any) -> Certificate:
    fields = Fields(values)
    return Certificate(
        fields.read("kind", lambda kind: KINDS[KINDS.index(kind)]),
        fields.read("bound", of_type, int),
        fields.read("method", of_type, str),
        tuple(fields.read("rows", read_rows, 3, 5)),
        fields.read("support", lambda c: None if c is None else _read_certificate(c)),
        fields.read("minimal", of_type, bool),
    )


def _read_classes(values: Any) -> Any:
    fields = Fields(values)
    dtype = fields.read("dtype", lambda name: np.dtype(of_type(name, str)))
    if dtype.kind not in "biuf" or fields.values.get("values") not in ([0, 1], [-1, 1]):
        raise ValueError("expected 0 and 1, or -1 and 1, of a numeric type")
    return np.array(fields.values["values"], dtype=dtype)


def _read_layout(values: Any) -> Layout:
    fields = Fields(values)
    names = fields.read("names", read_labels)
    positions = tuple(fields.read("positions", read_numbers, int, 3).tolist())
    if max(positions) >= len(names) or len(set(positions)) < 3:
        raise ValueError("expected three different positions among the names")
    return Layout(names, positions)


def _write_model(estimator: Any) -> dict[str, Any]:
    short = estimator._model()._stacked if "_short" in vars(estimator) else None
    if short is None:
        return {"has": write_bits(estimator.has_), "cares": write_bits(estimator.cares_)}
    dtype = narrowest_type(short.copies.max())
    stacks = {"copies": short.copies.tolist(), "cares": write_bits(short.cares), "dtype": dtype}
    return {"stacks": stacks | {"levels": write_array(short.levels, dtype)}}


def _read_stacks(values: Any, n_alternatives: int, n_voters: int, n_attributes: int) -> Stacks:
    fields = Fields(values)
    n_stacks = len(fields.read("copies", of_type, list))
    copies = fields.read("copies", read_numbers, int, n_stacks)
    dtype = fields.read("dtype", read_unsigned_type)
    levels = fields.read("levels", read_array, dtype, n_alternatives, n_stacks)
    if copies.sum() != n_attributes or (levels > copies).any() or not copies.all():
        raise ValueError("the copies do not agree with the levels and the attributes' names")
    cares = fields.read("cares", read_bits, n_voters, n_stacks)
    return Stacks(levels.astype(np.int32), cares, copies)


def _read_model(fields: Fields, estimator: Any) -> Stacks:
    m, n = len(estimator.alternatives_), len(estimator.voters_)
    k = len(estimator.attribute_names_)
    if "stacks" in fields.values:
        return fields.read("stacks", _read_stacks, m, n, k)
    return Stacks.plain(fields.read("has", read_bits, m, k), fields.read("cares", read_bits, n, k))


def write_attributes(estimator: Any, violations: bool = True) -> dict[str, Any]:
    """Return the labels, has, cares and what the fit found, as JSON values.

    An estimator that lists its violations only when they are read passes ``violations=False``.
    """
    e = estimator
    fitted: dict[str, Any] = {name: write_labels(getattr(e, f"{name}_")) for name in _LABELS}
    fitted |= {name: kind(getattr(e, f"{name}_")) for name, kind in _SCALARS.items()}
    fitted |= _write_model(e)
    if violations:
        fitted["violations"] = write_rows(e.violations_)
    return fitted | {
        "counts": e.counts_.tolist(),
        "popularity": e.popularity_.tolist(),
        "net_wins": None if e._net_wins is None else write_array(e._net_wins, "<f8"),
        "certificate": _write_certificate(e.certificate_),
        "history": write_rows(e.history_),
        "classes": {"dtype": e.classes_.dtype.name, "values": e.classes_.astype(int).tolist()},
        "fitted_on_rows": e._takes_rows,
        "columns": None if e._layout is None else asdict(e._layout),
        "seed": e._seed,
        "output": getattr(e, "_sklearn_output_config", {}).get("transform"),
    }


def read_attributes(fields: Fields, estimator: Any, violations: bool = True) -> None:
    """Undo `write_attributes`."""
    e = estimator
    for name in _LABELS:
        setattr(e, f"{name}_", label_array(fields.read(name, read_labels)))
    for name, kind in _SCALARS.items():
        setattr(e, f"{name}_", fields.read(name, of_type, kind))
    e._hold(_read_model(fields, e))
    e.counts_ = fields.read("counts", read_numbers, int, len(e.voters_))
    e.popularity_ = fields.read("popularity", read_numbers, float, e.n_attributes_)
    e._net_wins = fields.optional("net_wins", read_array, "<f8", len(e.alternatives_))
    e.certificate_ = fields.read("certificate", _read_certificate)
    if violations:
        e.violations_ = [Comparison(*row) for row in fields.read("violations", read_rows, 3)]
    e.history_ = fields.read("history", read_rows, 3)
    e.classes_ = fields.read("classes", _read_classes)
    e._takes_rows = fields.read("fitted_on_rows", of_type, bool)
    e._layout = fields.optional("columns", _read_layout)
    e._seed = fields.read("seed", lambda seed: range(2**32).index(of_type(seed, int)))
    if output := fields.read("output", of_type, str, type(None)):
        e.set_output(transform=output)
