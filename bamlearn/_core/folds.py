"""Dealing units at random into folds, for every kind of cross-validation.

A unit is whatever must stay on one side of a split: a voter, a prompt, a group of items, equal
rows, a choice task. `units` labels the unit of each row. With `within`, the codes of the rows'
voters or other strata, each stratum's own units are spread evenly.
"""

import numpy as np

from bamlearn._core.arrays import Array, offsets_of


def _shuffled(units: Array, within: Array | None, rng: np.random.Generator) -> tuple[Array, ...]:
    """Line the units up by stratum, at random within each.

    Return for each row its unit's place in the line, and where its stratum starts and stops.
    """
    strata = np.zeros(len(units), dtype=np.int64) if within is None else within
    labels, codes = np.unique(units, return_inverse=True)
    _, first, unit = np.unique(strata * len(labels) + codes, return_index=True, return_inverse=True)
    place = np.argsort(np.lexsort((rng.random(len(first)), strata[first])))
    starts = offsets_of(np.bincount(strata[first]))
    return place[unit], starts[strata], starts[strata + 1]


def deal(
    units: Array, n_folds: int, rng: np.random.Generator, within: Array | None = None
) -> Array:
    """Return each row's fold. The folds differ by at most one unit, also within each stratum."""
    return _shuffled(units, within, rng)[0] % n_folds


def hold_out(
    units: Array, share: float, rng: np.random.Generator, within: Array | None = None, keep: int = 0
) -> Array:
    """Mark the rows of that share of each stratum's units, rounded up, but spare `keep` units."""
    place, start, stop = _shuffled(units, within, rng)
    size = stop - start
    # The rounding keeps 0.2 * 15 from counting as more than 3.
    return place - start < np.minimum(np.ceil(np.round(share * size, 9)), size - keep)
