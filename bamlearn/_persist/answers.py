"""Former names, until their users import them from their new place."""

from bamlearn._persist.probabilistic import (
    FEATURE_PARAMETERS,
    read_answers,
    read_design,
    write_answers,
    write_design,
)
from bamlearn._persist.values import read_codes, write_codes

__all__ = [
    "FEATURE_PARAMETERS",
    "read_answers",
    "read_codes",
    "read_design",
    "write_answers",
    "write_codes",
    "write_design",
]
