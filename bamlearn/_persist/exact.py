"""The three exact estimators in a saved model."""

from typing import Any

from bamlearn._persist.attributes import read_attributes, write_attributes
from bamlearn._persist.fields import Fields
from bamlearn._persist.parameters import KNOWN_HALVES
from bamlearn._persist.values import of_type

PARAMETERS = KNOWN_HALVES


def write_fitted(estimator: Any) -> dict[str, Any]:
    """Return the fitted state as JSON values."""
    return write_attributes(estimator) | {"violation_bound": float(estimator.violation_bound_)}


def read_fitted(fields: Fields, estimator: Any) -> None:
    """Undo `write_fitted`."""
    read_attributes(fields, estimator)
    estimator.violation_bound_ = fields.read("violation_bound", of_type, float)
