"""`BayesianAttributeModel` in a saved model."""

from dataclasses import replace
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._features import Condition, Features
from bamlearn._inference.bayesian.features import FeatureEncoding
from bamlearn._inference.bayesian.graded import GradedPosterior
from bamlearn._inference.bayesian.posterior import Samples
from bamlearn._inference.bayesian.predictive import BitPosterior
from bamlearn._persist.attributes import KNOWN_HALVES, read_attributes, write_attributes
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
    read_codes,
    read_label,
    read_record,
    write_array,
    write_codes,
    write_label,
    write_record,
)

PARAMETERS = KNOWN_HALVES | FEATURE_PARAMETERS
_BITS = {
    "has": "<u4",
    "cares": "<u4",
    "slope": "<f8",
    "popularity": "<f8",
    "log_likelihood": "<f8",
    "has_weights": "<f4",
    "cares_weights": "<f4",
}


def _write_encoding(encoding: FeatureEncoding) -> dict[str, Any]:
    return {
        "conditions": [condition.to_json() for condition in encoding.conditions],
        "items": encoding.items and write_design(encoding.items),
        "voters": write_design(encoding.voters),
    }


def _read_encoding(values: Any, *tables: Features | None) -> FeatureEncoding:
    fields = Fields(values)
    of_items, of_voters = ({} if table is None else table.kinds for table in tables)
    conditions = fields.read(
        "conditions", lambda saved: tuple(Condition.from_json(c, of_items) for c in saved)
    )
    items = fields.read("items", read_design, of_items) if of_items else None
    return FeatureEncoding(conditions, items, fields.read("voters", read_design, of_voters))


def _read_rows(fields: Fields, name: str, size: int, can_guess: bool) -> Array:
    """Read each label's row in the draws, saved from 1 so that 0 can mean none."""
    saved = fields.optional(name, read_codes, size, size + 1)
    rows = np.arange(size) if saved is None else saved - 1
    drawn = np.sort(rows[rows >= 0] if can_guess else rows)
    if not np.array_equal(drawn, np.arange(len(drawn))):
        raise ValueError(f"{name} does not name each row of the draws once")
    return rows


def _weight_shapes(
    fields: Fields, encoding: FeatureEncoding | None, k: int
) -> dict[str, tuple[int, ...]]:
    if encoding is None:
        return {}
    n_factors = fields.read("n_factors", range(k + 100).index)
    shapes: dict[str, tuple[int, ...]] = {
        "cares_weights": (1 + len(encoding.voters.regressors) + n_factors, k)
    }
    if encoding.items is not None:
        shapes["has_weights"] = (1 + len(encoding.items.regressors), k - len(encoding.conditions))
    return shapes


def _write_bits(posterior: BitPosterior) -> dict[str, Any]:
    samples, encoding = posterior.samples, posterior.encoding
    saved: dict[str, Any] = {"n_draws": len(samples), "representative": posterior.best}
    if encoding is not None and samples.cares_weights is not None:
        saved |= {
            "encoding": _write_encoding(encoding),
            "n_factors": samples.cares_weights.shape[1] - 1 - len(encoding.voters.regressors),
            "voter_rows": write_codes(posterior.voters.row + 1),
            "item_rows": write_codes(posterior.items.row + 1),
        }
    draws = {name: values for name, values in vars(samples).items() if values is not None}
    return saved | {name: write_array(values, _BITS[name]) for name, values in draws.items()}


def _read_bits(fields: Fields, estimator: Any) -> BitPosterior:
    e, k = estimator, estimator.n_attributes_
    items, voters = e._feature_tables()
    has_features = items is not None or voters is not None
    encoding = fields.read("encoding", _read_encoding, items, voters) if has_features else None
    voter_rows = _read_rows(fields, "voter_rows", len(e.voters_), voters is not None)
    item_rows = _read_rows(fields, "item_rows", len(e.alternatives_), items is not None)
    n_draws, n_words = fields.read("n_draws", of_type, int), -(-k // 32)
    shapes = _weight_shapes(fields, encoding, k) | {
        "has": (item_rows.max() + 1, n_words),
        "cares": (voter_rows.max() + 1, n_words),
        "slope": (),
        "popularity": (k,),
        "log_likelihood": (),
    }
    arrays = {
        name: fields.read(name, read_array, _BITS[name], n_draws, *shape)
        for name, shape in shapes.items()
    }
    best = fields.read("representative", lambda n: range(n_draws).index(of_type(n, int)))
    return BitPosterior.of(
        Samples(**arrays), best, (item_rows, voter_rows), encoding, items, voters
    )


def _write_posterior(estimator: Any) -> dict[str, Any]:
    posterior, saved = estimator._posterior, {"r_hat": write_label(estimator.r_hat_)}
    if isinstance(posterior, BitPosterior):
        return saved | _write_bits(posterior)
    # The table of features is saved once, with the answers.
    return saved | {"graded": write_record(replace(posterior, items=None))}


def _read_posterior(values: Any, estimator: Any) -> None:
    fields = Fields(values)
    if graded := fields.optional("graded", read_record, GradedPosterior):
        estimator._keep(replace(graded, items=estimator._items.table))
    else:
        estimator._keep(_read_bits(fields, estimator))
    estimator.r_hat_ = fields.read("r_hat", lambda value: float(read_label(value)))


def write_fitted(estimator: Any) -> dict[str, Any]:
    """Return the fitted state as JSON values."""
    posterior = {"posterior": _write_posterior(estimator)}
    return write_attributes(estimator) | write_answers(estimator) | posterior


def read_fitted(fields: Fields, estimator: Any) -> None:
    """Undo `write_fitted`."""
    read_attributes(fields, estimator)
    read_answers(fields, estimator)
    fields.read("posterior", _read_posterior, estimator)
