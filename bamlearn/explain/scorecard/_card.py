"""A card, its limits, and the rounding of real weights to its points."""

from dataclasses import dataclass

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._input.conditions import Condition, Features
from bamlearn.explain.scorecard._loss import Contrasts

#: How many scales are tried, for each point allowed, when weights are rounded.
_SCALES_A_POINT = 4
_MAX_SCALES = 60


@dataclass(frozen=True)
class Settings:
    """The checked parameters of a `Scorecard`."""

    max_terms: int
    max_points: int
    interactions: bool


@dataclass(frozen=True, eq=False)
class Card:
    """Conditions and their points, which may be negative until the card is finished."""

    conditions: tuple[Condition, ...]
    points: Array

    def __len__(self) -> int:
        return len(self.conditions)

    def met(self, features: Features) -> Array:
        """Return a row for each condition, marking the items that meet it."""
        rows = [condition.holds(features) for condition in self.conditions]
        return np.array(rows, dtype=bool).reshape(len(self), len(features))

    def scores(self, features: Features) -> Array:
        """Add up each item's points."""
        return self.points @ self.met(features)


def rounded(weights: Array, contrasts: Contrasts, max_points: int) -> Array:
    """Round the weights at the scale that orders most pairs rightly; of equals, the smallest."""
    sizes = np.abs(weights)
    if not sizes.any():
        return np.ones(len(weights), dtype=np.int64)
    n_scales = min(_SCALES_A_POINT * max_points, _MAX_SCALES)
    # The last few scales cut the largest weights off, which leaves room for the small ones.
    tops = np.append(np.linspace(1, max_points + 0.49, n_scales), max_points * np.array([1.3, 2]))
    choices = np.rint(tops[:, None] * sizes / sizes.max()).clip(1, max_points)
    choices = np.where(weights < 0, -choices, choices)
    return choices[contrasts.fidelity(choices).round(12).argmax()].astype(np.int64)
