"""`ConsensusAttributeModel` in a saved model."""

import math
from typing import Any

import numpy as np

from bamlearn._features import Condition
from bamlearn._inference.consensus.fitting import ConsensusFit
from bamlearn._inference.consensus.graded import Ramp
from bamlearn._inference.consensus.names import Name, Names
from bamlearn._inference.consensus.points import Points
from bamlearn._persist.attributes import read_attributes, write_attributes
from bamlearn._persist.probabilistic import (
    FEATURE_PARAMETERS,
    read_answers,
    read_design,
    write_answers,
    write_design,
)
from bamlearn._persist.values import (
    Fields,
    of_type,
    read_array,
    read_bits,
    read_numbers,
    read_record,
    write_array,
    write_bits,
    write_record,
)

PARAMETERS = FEATURE_PARAMETERS
_ARRAYS = ("doubt", "item_weights", "sorting_points", "centre", "leaning", "coupling")
#: Each number of the model, with the open range that it lies in.
_NUMBERS = {
    "slope": (0, math.inf),
    "lapse": (0, 0.5),
    "spread": (0, math.inf),
    "offset": (-math.inf, math.inf),
    "correlation": (-1, 1),
    "wavering": (-1, math.inf),
    "sorting_slope": (0, math.inf),
    "sharpness": (0, math.inf),
}
_FACTS = ("automatic", "cut_short")
#: The arrays that only models of described alternatives have, and the verdicts that old ones lack.
_SMOOTH, _VERDICTS = ("grades", "remainder"), ("clear", "camps")


def _between(value: Any, low: float, high: float) -> float:
    if not low < of_type(value, float) < high:
        raise ValueError(f"expected a number between {low} and {high}")
    return float(value)


def _write_points(model: Points) -> dict[str, Any]:
    smooth = () if model.grades is None else _SMOOTH
    return {
        "consensus": model.consensus.tolist(),
        "points": model.points.tolist(),
        "kinds": write_bits(model.kinds),
        **{name: float(getattr(model, name)) for name in _NUMBERS},
        **{name: write_array(getattr(model, name), "<f8") for name in _ARRAYS},
        **{name: write_array(getattr(model, name), "<f8") for name in smooth},
    }


def _read_points(fields: Fields, estimator: Any) -> Points:
    m, k = estimator.has_.shape
    n_features, n_traits = len(estimator._item_design.names), len(estimator._voter_design.names)
    n_features += len(estimator._ramps or ())
    shapes = dict(zip(_ARRAYS, [(m,), (n_features,), (k,), (k,), (1 + n_traits, k), (k, k)]))
    if estimator._ramps is not None:
        shapes |= dict(zip(_SMOOTH, [(m, k), (m,)]))
    n_kinds = len(fields.read("kinds", of_type, list))
    return Points(
        has=estimator.has_,
        consensus=fields.read("consensus", read_numbers, int, m),
        points=fields.read("points", read_numbers, int, k),
        kinds=fields.read("kinds", read_bits, max(1, n_kinds), k),
        **{name: fields.read(name, _between, *limits) for name, limits in _NUMBERS.items()},
        **{name: fields.read(name, read_array, "<f8", *shape) for name, shape in shapes.items()},
    )


def _write_name(name: Name | Ramp | None) -> Any:
    if isinstance(name, Ramp):
        return write_record(name)
    return name and {"condition": name.condition.to_json(), "negated": name.negated}


def _read_ramp(values: Any, kinds: dict[str, str]) -> Ramp:
    ramp: Ramp = read_record(values, Ramp)
    if kinds.get(ramp.feature) != "number" or of_type(ramp.start, float) == of_type(
        ramp.end, float
    ):
        raise ValueError(f"{ramp.text!r} is not a grade of these features")
    return ramp


def _read_ramps(values: Any, kinds: dict[str, str]) -> tuple[Ramp, ...]:
    return tuple(_read_ramp(ramp, kinds) for ramp in of_type(values, list))


def _read_name(values: Any, kinds: dict[str, str]) -> Name | Ramp | None:
    if values is None:
        return None
    fields = Fields(values)
    if "record" in fields.values:
        return _read_ramp(values, kinds)
    condition = fields.read("condition", Condition.from_json, kinds)
    return Name(condition, fields.read("negated", of_type, bool))


def _read_names(values: Any, kinds: dict[str, str], k: int) -> Names:
    if len(of_type(values, list)) != k:
        raise ValueError(f"expected {k} names")
    return tuple(_read_name(name, kinds) for name in values)


def _read_consensus(values: Any, estimator: Any) -> None:
    fields, e = Fields(values), estimator
    if e._orders is None:
        raise ValueError("the comparisons of the fit are missing")
    item_kinds = {} if e._items is None else e._items.table.kinds
    voter_kinds = {} if e._voters is None else e._voters.table.kinds
    e._item_design = fields.read("item_design", read_design, item_kinds)
    e._voter_design = fields.read("voter_design", read_design, voter_kinds)
    e._names = fields.read("names", _read_names, item_kinds, e.n_attributes_)
    e._ramps = fields.optional("ramps", _read_ramps, item_kinds)
    e._n_violations = fields.read("n_violations", of_type, int)
    e._missed_share = fields.read("missed_share", of_type, float)
    model = _read_points(fields, e)
    stability = fields.optional("stability", read_numbers, float, e.n_attributes_)
    stability = np.full(e.n_attributes_, np.nan) if stability is None else stability
    facts: dict[str, Any] = {name: fields.read(name, of_type, bool) for name in _FACTS}
    facts["testable"] = fields.optional("testable", of_type, bool) is not False
    for name in _VERDICTS:
        marks = fields.optional(name, read_bits, 1, e.n_attributes_)
        facts[name] = None if marks is None else marks[0]
    cares = fields.read("cares_proba", read_array, "<f8", len(e.voters_), e.n_attributes_)
    e._keep(ConsensusFit(model, stability, **facts), cares)


def write_fitted(estimator: Any) -> dict[str, Any]:
    """Return the fitted state as JSON values."""
    e, fit = estimator, estimator._fit
    verdicts = () if fit.clear is None else _VERDICTS
    consensus = {
        **_write_points(fit.model),
        **{name: bool(getattr(fit, name)) for name in (*_FACTS, "testable")},
        **{name: write_bits(getattr(fit, name)[None]) for name in verdicts},
        "stability": None if np.isnan(fit.stability).any() else fit.stability.tolist(),
        "ramps": None if e._ramps is None else list(map(write_record, e._ramps)),
        "names": [_write_name(name) for name in e._names],
        "item_design": write_design(e._item_design),
        "voter_design": write_design(e._voter_design),
        "cares_proba": write_array(e.cares_proba_, "<f8"),
        "n_violations": e._n_violations,
        "missed_share": e._missed_share,
    }
    return write_attributes(e, violations=False) | write_answers(e) | {"consensus": consensus}


def read_fitted(fields: Fields, estimator: Any) -> None:
    """Undo `write_fitted`."""
    read_attributes(fields, estimator, violations=False)
    read_answers(fields, estimator)
    fields.read("consensus", _read_consensus, estimator)
