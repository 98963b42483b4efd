"""The two projections of the search over stacks: onto rightly ordered scores, and onto levels."""

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._kernels.compiler import kernel

F = np.float32

#: The copies are found to this relative precision, in at most this many Newton steps. Where no
#: level presses against an end there is no slope, and they shrink by this share instead.
_PRECISION = F(0.002)
_NEWTON_STEPS = 6
_SHRINKING = F(0.05)
#: A stack keeps enough copies to recover.
_FEWEST_COPIES = F(0.01)


@kernel
def order_scores(
    scores: Array, cell: Array, height: Array, starts: Array, wide: Array, tied: bool, pools: Array
) -> None:
    """Move the scores to the nearest in which each tier leads the next by 1.

    Entry e has the score ``scores[cell[e]]``, and voter v owns the entries from ``starts[v]``.
    This is isotonic regression of score less height, by pooling adjacent violators. Within a
    tier the nearest scores keep their order, so the `wide` tiers (first and last entry) are
    sorted first; with `tied` they are pooled instead. `pools` is scratch space, two rows.
    """
    for t in range(0 if tied else len(wide)):
        first, last = wide[t, 0], wide[t, 1]
        stride = 1
        while 9 * stride < last - first:
            stride = 3 * stride + 1
        while stride:  # Shell sort, which is quick on the last step's order, and to compile.
            for e in range(first + stride, last):
                moving, at = cell[e], e
                while at - stride >= first and scores[cell[at - stride]] < scores[moving]:
                    cell[at] = cell[at - stride]
                    at -= stride
                cell[at] = moving
            stride //= 3
    for v in range(len(starts) - 1):
        n_pools, e = 0, starts[v]
        while e < starts[v + 1]:
            total, size = scores[cell[e]] - height[e], F(1)
            e += 1
            while tied and e < starts[v + 1] and height[e] == height[e - 1]:
                total, size = total + scores[cell[e]] - height[e], size + F(1)
                e += 1
            while n_pools and pools[0, n_pools - 1] * size < total * pools[1, n_pools - 1]:
                n_pools -= 1
                total, size = total + pools[0, n_pools], size + pools[1, n_pools]
            pools[0, n_pools], pools[1, n_pools] = total, size
            n_pools += 1
        e = starts[v]
        for pool in range(n_pools):
            mean = pools[0, pool] / pools[1, pool]
            for _ in range(int(pools[1, pool])):
                scores[cell[e]] = mean + height[e]
                e += 1


@kernel
def move_levels(
    levels: Array,
    copies: Array,
    force: Array,
    mobility: Array,
    is_open: Array,
    anchor: float,
    price: float,
    push: Array,
) -> None:
    """Move each stack's levels by its `mobility` times the `force`, and keep them in range.

    Levels are stored less `anchor` times the copies. An open stack's copies follow the levels
    that press against its ends, at `price` a copy, by Newton's method. The levels of the other
    stacks are pushed toward whole numbers, each stack by its own `push`.
    """
    below, above = F(anchor), F(1 - anchor)
    for j in range(len(levels)):
        level, pull, step = levels[j], force[j], mobility[j]
        for _ in range(_NEWTON_STEPS if is_open[j] else 0):
            low, high = -below * copies[j], above * copies[j]
            pressure, stiffness = -F(price) * step, F(0)
            for i in range(len(level)):
                moved = level[i] + step * pull[i]
                pressure += above * max(moved - high, F(0)) + below * max(low - moved, F(0))
                stiffness += above * above * F(moved > high) + below * below * F(moved < low)
            before = copies[j]
            change = pressure / stiffness if stiffness else -_SHRINKING * before
            copies[j] = max(before + change, F(0.5) * before, _FEWEST_COPIES)
            if stiffness and abs(copies[j] - before) < _PRECISION * before:
                break
        low, high = -below * copies[j], above * copies[j]
        gain = F(1) if is_open[j] else F(1) + push[j]
        for i in range(len(level)):
            moved = level[i] + step * pull[i]
            middle = np.floor(moved - low) + low + F(0.5)
            offset = min(max(gain * (moved - middle), F(-0.5)), F(0.5))
            level[i] = min(max(middle + offset, low), high)
