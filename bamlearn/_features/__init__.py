"""Conditions on a table of features, such as ``price <= 1.29 and brand in {canon, sony}``.

`columns` reads the table, `clauses` says what a condition means and how it is written,
`thresholds` picks round numbers, and `splits` finds the conditions that fit a target.
"""

from bamlearn._features.clauses import Clause, Condition
from bamlearn._features.columns import Column, Features, as_features
from bamlearn._features.splits import Grid, candidates, describe

__all__ = [
    "Clause",
    "Column",
    "Condition",
    "Features",
    "Grid",
    "as_features",
    "candidates",
    "describe",
]
