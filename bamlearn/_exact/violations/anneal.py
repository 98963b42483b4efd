"""Simulated annealing for the least violated weight, with has, cares or neither fixed."""

from dataclasses import replace

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.weights import approximate, sums_by
from bamlearn._exact.engines.chain import ROWS_A_DRAW, Chain
from bamlearn._exact.outcome import doubled
from bamlearn.model import Model

#: A rough price list, which turns an effort into a number of sweeps without a clock.
_SECONDS_AN_EFFORT = 0.1
_SECONDS_A_CELL = 2e-9
_SECONDS_A_SWEEP = 1e-4
#: Fewer sweeps do not cool, and more gain less than another start would.
_MIN_SWEEPS, _MAX_SWEEPS = 12, 4000
#: Runs grow to about a second, after which a round adds new starts instead.
_MAX_DOUBLINGS = 3
#: Heats in median weights: the range of the first, drawn so that starts differ, and the last.
_FIRST_HEATS, _LAST_HEAT = (0.3, 1.5), 0.08
#: A voter with more rows has higher barriers, and the first heat grows with the square root.
_USUAL_ROWS = 15
#: The share of a row's cost that grows with its shortfall, and how fast cooling takes it away.
_FIRST_SLOPE, _SLOPE_DECAY = 0.6, 0.7
#: Log-odds against caring: too small to outweigh a row, so it chooses among equally good cares.
_SMALLER_CARES = -0.02
#: The most median weights that a row counts for, so that sums of single floats cannot overflow.
_MAX_RELATIVE_WEIGHT = 1e30


def annealing_effort(level: int) -> int:
    """Return the effort of a run in that round."""
    return doubled(1, level, _MAX_DOUBLINGS)


def voter_costs(c: Constraints, violated: Array) -> Array:
    """Return the weight that each voter leaves unexplained."""
    return sums_by(c.voter[violated], c.weight[violated], c.n_voters)


def anneal(
    c: Constraints,
    start: Model,
    free: tuple[str, ...],
    effort: int,
    stream: tuple[int, ...],
    budget: Budget,
) -> Model:
    """Cool from `start`, changing only the `free` sides; return the best model seen.

    A violated row costs its weight, and at first also a share for each unit that it falls
    short, which gives the search a slope to follow.
    """
    rng = budget.rng(*stream)
    weight = approximate(c.weight)
    c = replace(c, weight=weight)
    relative = weight / max(np.median(weight), weight.max() / _MAX_RELATIVE_WEIGHT)
    chain = Chain(replace(c, weight=relative), start, rng, compiled=True)
    n_cells = chain.k * (len(c) + ROWS_A_DRAW * c.n_voters) * len(free)
    affordable = _SECONDS_AN_EFFORT * effort / (_SECONDS_A_CELL * n_cells + _SECONDS_A_SWEEP)
    n_sweeps = int(np.clip(affordable, _MIN_SWEEPS, _MAX_SWEEPS))
    hottest = rng.uniform(*_FIRST_HEATS) * np.sqrt(max(1, c.sizes.mean() / _USUAL_ROWS))
    best, least = Model(start.has, start.cares.copy()), voter_costs(c, start._violated(c))
    short = [np.maximum(gap - chain.grid, 0) for gap in (0, 1)]
    prior = _SMALLER_CARES if free == ("cares",) else 0.0
    for progress in np.linspace(0, 1, n_sweeps):
        slope = max(0.0, _FIRST_SLOPE - _SLOPE_DECAY * progress)
        chain.set_energy([(s > 0) * (1 - slope) + slope * s for s in short])
        heat = hottest * (_LAST_HEAT / hottest) ** progress
        if not least.any() or not all(chain.sweep(side, prior, heat, budget) for side in free):
            break
        costs = voter_costs(c, chain.margins < c.gap)
        if "has" not in free and (better := costs < least).any():
            best.cares[better], least[better] = chain.model.cares[better], costs[better]
        elif costs.sum() < least.sum():
            best, least = chain.model, costs
    return best
