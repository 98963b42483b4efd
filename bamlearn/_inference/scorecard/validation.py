"""What is held out from a card, and how sure its held-out fidelity is.

A unit is what stays in one fold: a group or prompt, an item, or a set of equal rows. Pairs that
share a unit are not independent, so variances are cluster-robust: with d_p a pair's deviation from
the mean, Var(mean) = sum over units u of (sum of d_p over the pairs that touch u) ** 2.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse, stats

from bamlearn._core.arrays import Array
from bamlearn._core.folds import deal
from bamlearn._core.pickling import pickled_as
from bamlearn._features import Column, Features
from bamlearn._features.paired import equal_rows
from bamlearn._features.thresholds import has_levels
from bamlearn._inference.scorecard.evidence import KnownOrder, Scores

#: With fewer groups than this, something smaller is held out.
GROUPS_TO_HOLD_OUT = 8
#: With fewer items than this, folds are too small to say how many terms hold up.
ITEMS_TO_VALIDATE = 12
_MAX_FOLDS = 5
#: The folds' cards learn from each other's test pairs, so their errors go together. Without
#: this factor on the variance, intervals on thirteen prompts covered 88% in simulation.
_OVERLAP = 4 / 3


@pickled_as("HeldOutUnits")
@dataclass(frozen=True, eq=False)
class HeldOutUnits:
    """Each item's unit, and the word for them. A row and its score occur `copies` times."""

    codes: Array
    noun: str
    copies: float = 1.0


def _n_levels(column: Column) -> float:
    """Count the values that a column can take; a measurement can take any number."""
    levels = np.unique(column.values)
    is_listed = column.kind == "category" or has_levels(column, levels[~np.isnan(levels)])
    return len(levels) if is_listed else math.inf


def units_of(features: Features, known: KnownOrder) -> HeldOutUnits:
    """Hold out whole groups if there are enough, and keep equal rows together.

    Equal rows would let a card pass its test from memory. They are separate items only where the
    columns allow so few different rows that most new items would equal a fitted one too.
    """
    groups, (firsts, row) = known.groups, equal_rows(features)
    n_possible = math.prod(float(_n_levels(column)) for column in features.columns.values())
    is_few = len(firsts) < ITEMS_TO_VALIDATE and n_possible < math.inf
    if is_few or 2 * len(firsts) >= n_possible:
        row = firsts = np.arange(len(groups))
    are_copies = isinstance(known, Scores) and (known.scores == known.scores[firsts[row]]).all()
    copies = len(row) / len(firsts) if are_copies and n_possible == math.inf else 1.0
    is_elsewhere = groups != groups[firsts[row]]
    spans_groups = np.bincount(row, is_elsewhere)[row] > 0
    if len(np.unique(groups)) >= GROUPS_TO_HOLD_OUT and spans_groups.mean() < 0.5:
        return HeldOutUnits(groups, "groups", copies)
    return HeldOutUnits(row if len(firsts) < len(row) else np.arange(len(row)), "items", copies)


def assign_folds(units: Array, share: float, rng: np.random.Generator, least: int) -> Array:
    """Deal the units into folds of about that share, and of `least` units so as to have a pair.

    Units of fold -1 are never held out.
    """
    if not share:
        return np.full(len(units), -1)
    n_units = len(np.unique(units))
    folds = (deal(units, n_units, rng) / max(least, share * n_units)).astype(np.int64)
    return np.where(folds < min(_MAX_FOLDS, int(1 / share)), folds, -1)


def membership(ends: Array) -> sparse.csr_array:
    """Mark the pairs (columns) that touch each unit (rows). `ends` has the two units of each."""
    labels, unit = np.unique(ends, return_inverse=True)
    pair = np.tile(np.arange(ends.shape[1]), 2)
    shape = (len(labels), ends.shape[1])
    return sparse.csr_array((np.ones(len(pair)), (unit.ravel(), pair)), shape=shape).sign()


def fidelity_interval(right: Array, weight: Array, *clusterings: Array) -> tuple[float, float]:
    """Return a 95% Wilson interval for the weighted mean of the pairs' credits, `right`.

    Each clustering gives the two units of each pair, and the widest of their intervals is taken.
    """
    if not len(right):
        return math.nan, math.nan
    share = weight / weight.sum()
    fidelity = float(np.clip(np.average(right, weights=weight), 0, 1))
    spread, low, high = fidelity * (1 - fidelity), fidelity, fidelity
    for ends in clusterings:
        influence = membership(ends) @ (share * (right - fidelity))
        freedom = max(1, len(influence) - 1)
        variance = influence @ influence * len(influence) / freedom
        is_measured = variance > 1e-18
        n = min(len(right), spread / (_OVERLAP * variance) if is_measured else len(influence))
        z = stats.t.ppf(0.975, freedom) if is_measured else stats.norm.ppf(0.975)
        centre, reach = fidelity + z**2 / (2 * n), z * math.sqrt(spread / n + z**2 / (4 * n * n))
        low = min(low, (centre - reach) / (1 + z**2 / n))
        high = max(high, (centre + reach) / (1 + z**2 / n))
    return max(0.0, float(low)), min(1.0, float(high))
