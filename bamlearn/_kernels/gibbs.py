"""Gibbs updates of has or cares, under any energy that is a function of each row's margin."""

from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._kernels.bits import helper

#: Prior log-odds of this size hold a bit where they want it, and it costs no time there.
CERTAIN = 1e30


@helper
def _change(bit: Any, rising: Array, falling: Array, up: Array, down: Array, n: int) -> Any:
    """Return the energy of raising the margins of one set of rows and lowering another's."""
    total = np.float32(0)
    for i in range(n):
        rise, fall = up[i], down[i]
        total += (rise if rising[i] & bit else np.float32(0)) + (
            fall if falling[i] & bit else np.float32(0)
        )
    return total


def update(
    side: Any, own: Array, other: Array, state: Any, first: int, threshold: Array, scratch: Any
) -> None:
    """Resample all bits of the units (voters or alternatives) from `first` on, one by one.

    `own` and `other` hold 32 attributes a word. Entry i of a unit stands for ``row[i]``, whose
    margin rises with a bit that ``other[gains[i]]`` has and ``other[loses[i]]`` lacks, and falls
    in the opposite case. `position` is each row's place in the table `steps` of energy
    differences, and moves with its margin. A bit is set if that costs less energy than its
    `threshold`, which is its prior log-odds plus logistic noise.
    """
    starts, row, gains, loses, weight = side
    position, steps = state
    plus, minus, up, down, place = scratch
    k = threshold.shape[1]
    for unit in range(first, first + len(threshold)):
        start, n = starts[unit], starts[unit + 1] - starts[unit]
        for i in range(n):
            place[i] = position[row[start + i]]
            up[i] = weight[start + i] * steps[place[i]]
            down[i] = -weight[start + i] * steps[place[i] - 1]
        for w in range(own.shape[1]):
            for i in range(n):
                a, b = other[gains[start + i], w], other[loses[start + i], w]
                plus[i], minus[i] = a & ~b, b & ~a
            for j in range(32 * w, min(k, 32 * w + 32)):
                bit, limit = np.uint32(1 << (j & 31)), threshold[unit - first, j]
                is_set = own[unit, w] & bit
                if (limit if is_set else -limit) > CERTAIN / 2:
                    continue
                if is_set:
                    flips = _change(bit, minus, plus, up, down, n) < -limit
                else:
                    flips = _change(bit, plus, minus, up, down, n) < limit
                if flips:
                    own[unit, w] ^= bit
                    for i in range(n):
                        move = np.int32(plus[i] & bit != 0) - np.int32(minus[i] & bit != 0)
                        place[i] += -move if is_set else move
                        up[i] = weight[start + i] * steps[place[i]]
                        down[i] = -weight[start + i] * steps[place[i] - 1]
        for i in range(n):
            position[row[start + i]] = place[i]
