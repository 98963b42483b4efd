"""Explain and predict preferences with few Boolean attributes.

The public interface is the names in `__all__`, and the modules `model_selection`, `datasets`
and `plotting`.
"""

from bamlearn import datasets, model_selection
from bamlearn._solve import Solution, solve
from bamlearn._verify import Verification, verify
from bamlearn.bounds._certificate import Certificate
from bamlearn.estimators._bayesian import BayesianAttributeModel
from bamlearn.estimators._boolean import BooleanAttributeModel
from bamlearn.estimators._completion import BAMWithCares, BAMWithHas
from bamlearn.estimators._report import Explanation
from bamlearn.exceptions import (
    InputError,
    InputWarning,
    ModelFileError,
    NoModelError,
    SizeLimitError,
    ViolationWarning,
)
from bamlearn.io._read import read_preferences
from bamlearn.model import Model
from bamlearn.profile import Profile

__version__ = "0.1.0"
