"""Features as the columns of a regression."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.pickling import pickled_as
from bamlearn._features import Clause, Column, Features, candidates
from bamlearn._features.columns import SCALES

#: In units of two standard deviations. An outlier counts as a large value, and no more.
_MAX_DEVIATION = 2.5
#: Rarer values of a column are pooled: there is too little to learn about each.
_MAX_CATEGORIES = 50


@pickled_as("Regressor")
@dataclass(frozen=True)
class Regressor:
    """A column of numbers or, with a `clause`, the flag of the rows that meet it."""

    feature: str
    clause: Clause | None
    centre: float
    scale: float = 1.0

    @property
    def name(self) -> str:
        """Such as ``price``, ``brand = sony`` or ``price is missing``."""
        is_plain = self.clause is None or self.clause.operator == "true"
        return self.feature if is_plain else str(self.clause)

    @property
    def is_flag(self) -> bool:
        """Whether it marks a flag or a category, and not a number or the missing values."""
        return self.clause is not None and self.clause.operator != "missing"

    def values(self, features: Features) -> Array:
        """Return the centred and scaled values; a missing one is taken to be the mean."""
        column = features.columns[self.feature]
        raw = column.values.astype(float) if self.clause is None else self.clause.holds(column)
        scaled = np.clip((raw - self.centre) / self.scale, -_MAX_DEVIATION, _MAX_DEVIATION)
        marks_missing = self.clause is not None and not self.is_flag
        return scaled if marks_missing else np.where(column.missing, 0, scaled)


def _regressors(column: Column) -> Iterator[Regressor]:
    present = ~column.missing
    values = column.values[present].astype(float)
    levels = np.unique(values)
    if column.kind in SCALES and len(levels) > 1:
        yield Regressor(column.name, None, float(values.mean()), 2 * float(values.std()))
    most = _MAX_CATEGORIES if column.kind == "category" else 1
    for condition in candidates(Features({column.name: column}), most):
        (clause,) = condition.clauses
        met = clause.holds(column)
        if clause.operator == "missing":
            yield Regressor(column.name, clause, float(met.mean()))
        # Of two categories, the first is only the opposite of the second.
        elif not clause.has_threshold and len(levels) > 1 + met[column.values == levels[0]].all():
            yield Regressor(column.name, clause, float(met[present].mean()))


@pickled_as("Design")
@dataclass(frozen=True)
class Design:
    """How to turn features into numbers of like size, which one prior suits.

    A number is divided by two standard deviations, which gives it the spread of an even flag.
    Constant columns are left out.
    """

    regressors: tuple[Regressor, ...]

    @classmethod
    def of(cls, features: Features) -> "Design":
        """Choose the regressors for a table."""
        return cls(tuple(r for column in features.columns.values() for r in _regressors(column)))

    @property
    def names(self) -> list[str]:
        """The name of each column of `matrix`."""
        return [regressor.name for regressor in self.regressors]

    def matrix(self, features: Features) -> Array:
        """Return a row for each row of a table with the same columns."""
        columns = [regressor.values(features) for regressor in self.regressors]
        return np.reshape(columns, (len(columns), len(features))).T
