"""`BayesianAttributeModel` in a saved model."""

from typing import Any

from bamlearn._inference.posterior import Samples
from bamlearn.io.saved.answers import read_answers, write_answers
from bamlearn.io.saved.attributes import read_attributes, write_attributes
from bamlearn.io.saved.fields import Fields
from bamlearn.io.saved.parameters import KNOWN_HALVES
from bamlearn.io.saved.values import of_type, read_array, read_label, write_array, write_label

PARAMETERS = KNOWN_HALVES
_DRAWS = {
    "has": "<u4",
    "cares": "<u4",
    "slope": "<f8",
    "popularity": "<f8",
    "log_likelihood": "<f8",
}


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


def write_fitted(estimator: Any) -> dict[str, Any]:
    """Return the fitted state as JSON values."""
    samples = estimator._samples
    draws = {name: write_array(getattr(samples, name), dtype) for name, dtype in _DRAWS.items()}
    facts = {"n_draws": len(samples), "representative": estimator._best_draw}
    posterior = facts | {"r_hat": write_label(estimator.r_hat_)} | draws
    return write_attributes(estimator) | write_answers(estimator) | {"posterior": posterior}


def read_fitted(fields: Fields, estimator: Any) -> None:
    """Undo `write_fitted`."""
    read_attributes(fields, estimator)
    read_answers(fields, estimator)
    fields.read("posterior", _read_posterior, estimator)
