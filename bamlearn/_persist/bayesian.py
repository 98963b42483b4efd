"""`BayesianAttributeModel` in a saved model."""

from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._features import Condition
from bamlearn._inference.bayesian.features import Encoding
from bamlearn._inference.bayesian.posterior import Samples
from bamlearn._persist.answers import (
    FEATURE_PARAMETERS,
    read_answers,
    read_codes,
    read_design,
    write_answers,
    write_codes,
    write_design,
)
from bamlearn._persist.attributes import read_attributes, write_attributes
from bamlearn._persist.fields import Fields
from bamlearn._persist.parameters import KNOWN_HALVES
from bamlearn._persist.values import of_type, read_array, read_label, write_array, write_label

PARAMETERS = KNOWN_HALVES | FEATURE_PARAMETERS
_DRAWS = {
    "has": "<u4",
    "cares": "<u4",
    "slope": "<f8",
    "popularity": "<f8",
    "log_likelihood": "<f8",
    "has_weights": "<f4",
    "cares_weights": "<f4",
}


def _write_encoding(encoding: Encoding) -> dict[str, Any]:
    return {
        "conditions": [condition.to_json() for condition in encoding.conditions],
        "items": encoding.items and write_design(encoding.items),
        "voters": write_design(encoding.voters),
    }


def _read_encoding(values: Any, estimator: Any) -> Encoding:
    fields, e = Fields(values), estimator
    of_items = {} if e._items is None else e._items.table.kinds
    of_voters = {} if e._voters is None else e._voters.table.kinds
    conditions = fields.read(
        "conditions", lambda saved: tuple(Condition.from_json(c, of_items) for c in saved)
    )
    items = fields.read("items", read_design, of_items) if of_items else None
    return Encoding(conditions, items, fields.read("voters", read_design, of_voters))


def _read_rows(fields: Fields, name: str, size: int, can_guess: bool) -> Array:
    """Read each label's row in the draws, saved from 1 so that 0 can mean none."""
    saved = fields.optional(name, read_codes, size, size + 1)
    rows = np.arange(size) if saved is None else saved - 1
    drawn = np.sort(rows[rows >= 0] if can_guess else rows)
    if not np.array_equal(drawn, np.arange(len(drawn))):
        raise ValueError(f"{name} does not name each row of the draws once")
    return rows


def _weight_shapes(fields: Fields, encoding: Encoding | None, k: int) -> dict[str, tuple[int, ...]]:
    if encoding is None:
        return {}
    n_factors = fields.read("n_factors", range(k + 100).index)
    shapes: dict[str, tuple[int, ...]] = {
        "cares_weights": (1 + len(encoding.voters.regressors) + n_factors, k)
    }
    if encoding.items is not None:
        shapes["has_weights"] = (1 + len(encoding.items.regressors), k - len(encoding.conditions))
    return shapes


def _read_posterior(values: Any, estimator: Any) -> None:
    fields, e, k = Fields(values), estimator, estimator.n_attributes_
    has_features = e._items is not None or e._voters is not None
    e._encoding = fields.read("encoding", _read_encoding, e) if has_features else None
    voter_rows = _read_rows(fields, "voter_rows", len(e.voters_), e._voters is not None)
    item_rows = _read_rows(fields, "item_rows", len(e.alternatives_), e._items is not None)
    n_draws, n_words = fields.read("n_draws", of_type, int), -(-k // 32)
    shapes = _weight_shapes(fields, e._encoding, k) | {
        "has": (item_rows.max() + 1, n_words),
        "cares": (voter_rows.max() + 1, n_words),
        "slope": (),
        "popularity": (k,),
        "log_likelihood": (),
    }
    arrays = {
        name: fields.read(name, read_array, _DRAWS[name], n_draws, *shape)
        for name, shape in shapes.items()
    }
    best = fields.read("representative", lambda draw: range(n_draws).index(of_type(draw, int)))
    e.r_hat_ = fields.read("r_hat", lambda value: float(read_label(value)))
    e._keep(Samples(**arrays), best, voter_rows, item_rows)


def _write_posterior(estimator: Any) -> dict[str, Any]:
    samples, encoding, predictive = estimator._samples, estimator._encoding, estimator._predictive
    posterior = {
        "n_draws": len(samples),
        "representative": estimator._best_draw,
        "r_hat": write_label(estimator.r_hat_),
    }
    if encoding is not None:
        posterior |= {
            "encoding": _write_encoding(encoding),
            "n_factors": samples.cares_weights.shape[1] - 1 - len(encoding.voters.regressors),
            "voter_rows": write_codes(predictive.voters.row + 1),
            "item_rows": write_codes(predictive.items.row + 1),
        }
    draws = {name: values for name, values in vars(samples).items() if values is not None}
    return posterior | {name: write_array(values, _DRAWS[name]) for name, values in draws.items()}


def write_fitted(estimator: Any) -> dict[str, Any]:
    """Return the fitted state as JSON values."""
    posterior = {"posterior": _write_posterior(estimator)}
    return write_attributes(estimator) | write_answers(estimator) | posterior


def read_fitted(fields: Fields, estimator: Any) -> None:
    """Undo `write_fitted`."""
    read_attributes(fields, estimator)
    read_answers(fields, estimator)
    fields.read("posterior", _read_posterior, estimator)
