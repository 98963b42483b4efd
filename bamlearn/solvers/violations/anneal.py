"""Simulated annealing for the least violated weight, with has, cares or neither fixed."""

from dataclasses import replace

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn.model import Model
from bamlearn.solvers.engines.chain import Chain

_SECONDS_A_CELL = 2e-9
_MAX_SWEEPS = 4000


def voter_costs(c: Constraints, violated: Array) -> Array:
    """Return the weight that each voter leaves unexplained."""
    return np.bincount(c.voter, c.weight * violated, c.n_voters)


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
    chain = Chain(replace(c, weight=c.weight / np.median(c.weight)), start, rng, compiled=True)
    sweep_seconds = _SECONDS_A_CELL * chain.k * (len(c) + 8 * c.n_voters) * len(free) + 1e-4
    n_sweeps = int(np.clip(0.1 * effort / sweep_seconds, 12, _MAX_SWEEPS))
    hottest = rng.uniform(0.3, 1.5) * np.sqrt(max(1, c.sizes.mean() / 15))
    best, least = Model(start.has, start.cares.copy()), voter_costs(c, start._violated(c))
    short = [np.maximum(gap - chain.grid, 0) for gap in (0, 1)]
    # Known has leaves a choice among equally good cares, and the smaller are wanted.
    prior = -0.02 if free == ("cares",) else 0.0
    for progress in np.linspace(0, 1, n_sweeps):
        slope = max(0.0, 0.6 - 0.7 * progress)
        chain.set_energy([(s > 0) * (1 - slope) + slope * s for s in short])
        heat = hottest * (0.08 / hottest) ** progress
        if not least.any() or not all(chain.sweep(side, prior, heat, budget) for side in free):
            break
        costs = voter_costs(c, chain.margins < c.gap)
        if "has" not in free and (better := costs < least).any():
            best.cares[better], least[better] = chain.model.cares[better], costs[better]
        elif costs.sum() < least.sum():
            best, least = chain.model, costs
    return best
