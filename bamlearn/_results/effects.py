"""The net effects of known attributes."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.pickling import pickled_as
from bamlearn._core.text import aligned, wrapped
from bamlearn._features import Column, Features
from bamlearn._features.design import Design, Regressor
from bamlearn._inference.leaderboard.contrasts import contrasts
from bamlearn._inference.leaderboard.votes import Votes
from bamlearn._results.tables import ResultTable

_SECONDS_A_DAY = 86_400


@pickled_as("NetEffect")
class NetEffect(NamedTuple):
    """One row of `NetEffects`.

    Attributes
    ----------
    attribute : str
        Such as ``wifi``, ``brand = sony`` or, for a step in a number, ``price +1``.
    effect : float
        Of two alternatives that are otherwise evenly matched, the chance that a random voter
        prefers the one with it, less the chance that they prefer the other: from -1 to 1.
    low, high : float
        The interval of the effect.
    separable : bool
        False if the compared alternatives do not tell it from other attributes. The effect is
        then an even share of what they have together.
    """

    attribute: str
    effect: float
    low: float
    high: float
    separable: bool


@pickled_as("NetEffects")
@dataclass(frozen=True, repr=False)
class NetEffects(ResultTable[NetEffect]):
    """Known attributes, the most liked first. It can be iterated, and prints as a table.

    Attributes
    ----------
    rows : tuple of NetEffect
    level : float
    notes : tuple of str
        What limits the answer, as sentences.
    """

    rows: tuple[NetEffect, ...]
    level: float
    notes: tuple[str, ...] = ()

    _columns = NetEffect._fields

    def _lines(self, most: int | None = None) -> list[str]:
        """Show the `most` effects that are furthest from 0."""
        if not self.rows:
            return ["No known attribute differs between the compared alternatives."]
        largest = set(sorted(self.rows, key=lambda row: -abs(row.effect))[:most])
        cells = [["attribute", "net effect", f"{100 * self.level:g}% interval", ""]]
        for row in filter(largest.__contains__, self.rows):
            effect, low, high = (f"{x:+z.0%}" for x in (row.effect, row.low, row.high))
            remark = "" if row.separable else "cannot be told from other attributes"
            cells.append([row.attribute, effect, f"{low:>4} to {high:>4}", remark])
        n_more = len(self.rows) - len(largest)
        meaning = (
            "Net effect: of two alternatives that are otherwise evenly matched, the share of "
            "voters who prefer the one with it, less the share who prefer the other."
        )
        more = [f"... and {n_more:,} more"] if n_more else []
        return [*aligned(cells, "<><<"), *more, "", *wrapped(meaning, *self.notes)]

    def __repr__(self) -> str:
        return "\n".join(self._lines())


def features_of_has(has: Array, names: Array) -> Features:
    """Turn known attributes into flags, leaving out the opposite of one that is there already."""
    columns, seen = {}, set()
    for name, column in zip(names, has.T):
        if (~column).tobytes() not in seen:
            columns[str(name)] = Column(str(name), "flag", column.astype(float))
            seen.add(column.tobytes())
    return Features(columns)


def regression_of(votes: Votes, features: Features) -> tuple[Design, Array]:
    """Return the regressors that the compared alternatives call for, and everyone's values."""
    design = Design.of(features.take(votes.compared))
    return design, design.matrix(features)


def _step(regressor: Regressor, features: Features) -> tuple[str, float]:
    """Name the change that an effect is of, and give its size in the regressor's units.

    A number changes by the round amount that is nearest to its standard deviation.
    """
    if regressor.clause is not None:
        return regressor.name, 1.0
    is_time = features.columns[regressor.feature].kind == "time"
    unit, suffix = (_SECONDS_A_DAY, " days") if is_time else (1, "")
    deviation = regressor.scale / 2 / unit
    choices = [first * 10.0 ** math.floor(math.log10(deviation)) for first in (1, 2, 5, 10)]
    step = min(choices, key=lambda choice: abs(math.log(choice / deviation)))
    return f"{regressor.name} +{step:,.12g}{suffix}", step * unit / regressor.scale


def net_effects(votes: Votes, features: Features, level: float, notes: list[str]) -> NetEffects:
    """Estimate the effect of each feature of the alternatives."""
    design, matrix = regression_of(votes, features)
    if not design.regressors:
        return NetEffects((), level)
    is_flag = np.array([regressor.is_flag for regressor in design.regressors])
    found = contrasts(votes, matrix, is_flag, level)
    names, steps = zip(*(_step(regressor, features) for regressor in design.regressors))
    shares = (np.tanh(x * steps / 2).tolist() for x in (found.value, found.low, found.high))
    rows = map(NetEffect, names, *shares, found.separable.tolist())
    if found.in_group.any():
        notes = ["One of several kinds, such as a brand, is set against the other kinds.", *notes]
    return NetEffects(tuple(sorted(rows, key=lambda row: -row.effect)), level, tuple(notes))
