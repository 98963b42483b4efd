"""The saved model that a command names."""

from typing import Any

from bamlearn.estimators._base import AttributeEstimator
from bamlearn.exceptions import InputError
from bamlearn.io.saved.document import load_model


def load_model_of_voters(path: str) -> Any:
    """Load a model that compares alternatives for voters, which a scorecard does not."""
    model = load_model(path)
    if not isinstance(model, AttributeEstimator):
        raise InputError(
            f"{path} holds a {type(model).__name__}, which scores rows of features; this command "
            "takes a model written by 'bamlearn fit'. In Python, load_model() opens it"
        )
    return model
