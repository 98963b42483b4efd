"""Choosing, among equally small models, one that predicts well."""

from dataclasses import replace

import numpy as np
from scipy.special import logit

from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._exact.engines.chain import Chain
from bamlearn._exact.fewest.method import QUICK_ROWS
from bamlearn.model import Model

#: The rising penalties of one cycle, and the most cycles.
_CYCLE = np.geomspace(1, 30, 8)
_MAX_CYCLES = 40
#: The rows times attributes, over all cycles, that are swept in a few seconds.
_MAX_SWEEP_CELLS = 6 * 10**7
#: A larger model comes from long rankings, which leave a voter's cares no freedom. It stays short.
_MAX_ATTRIBUTES = 256
#: A penalty that no gain in margins outweighs.
_FORBIDDEN = 1e4
#: The logistic slope of the reward for a wide margin.
_MARGIN_SLOPE = 1.5
#: Under this penalty the chain runs at full heat and the population's cares are learned from it,
#: at this rate a sweep. Above it the chain cools.
_COOLING_PENALTY = 6
_LEARNING_RATE = 0.2
#: Log odds that drop whatever has changes no margin.
_HAS_ODDS = -0.01


def is_worth_tuning(n_rows: int, n_attributes: int) -> bool:
    """Tell whether a model is small enough to be written out and sampled."""
    is_small = n_attributes <= _MAX_ATTRIBUTES and n_rows <= QUICK_ROWS
    return is_small and 0 < n_rows * n_attributes <= _MAX_SWEEP_CELLS


def _set_energy(chain: Chain, penalty: float) -> Array:
    """Reward wide margins, charge `penalty` a unit of violation; return the first part."""
    narrow = np.logaddexp(0, -_MARGIN_SLOPE * chain.grid)
    strict, tied = (penalty * np.maximum(gap - chain.grid, 0) for gap in (1, 0))
    chain.set_energy([tied, narrow + strict])
    return narrow


def _popularity(cares: Array, people: Array) -> Array:
    return logit((people @ cares + 0.5) / (people.sum() + 1))


def generalise(c: Constraints, model: Model, counts: Array, budget: Budget) -> Model:
    """Move cares toward the population's and widen the margins, keeping all of `c` explained.

    Cares are sampled under a rising penalty for violations, again and again, and each voter
    keeps their most probable sample that explains them. Voters without rows care about nothing.
    """
    active = np.flatnonzero(c.sizes)
    cares = model.cares & (c.sizes > 0)[:, None]
    if budget.expired or not is_worth_tuning(len(c), model.n_attributes):
        return Model(model.has, cares)
    first, group = c.of_voters(active).distinct_voters()
    people = np.bincount(group, counts[active])
    c = c.of_voters(active[first])
    c = replace(c, weight=np.ones(len(c)))
    best = Model(model.has, cares[active[first]])
    chain = Chain(c, best, budget.rng(2))
    narrow, cells = _set_energy(chain, 0), len(c) * chain.k
    narrowness = np.bincount(c.voter, narrow[chain.margins + chain.k + 1] * c.gap)
    n_cycles = 2 if chain.tiny else min(_MAX_CYCLES, _MAX_SWEEP_CELLS // cells)
    prior = np.zeros(chain.k)
    for penalty in np.tile(_CYCLE, n_cycles):
        _set_energy(chain, penalty)
        if not chain.sweep("cares", prior, min(1.0, _COOLING_PENALTY / penalty), budget):
            break
        sample, margins = chain.model.cares, chain.margins
        if penalty < _COOLING_PENALTY:
            prior = prior + _LEARNING_RATE * (_popularity(sample, people) - prior)
        new = np.bincount(c.voter, narrow[margins + chain.k + 1] * c.gap)
        better = new - sample @ prior < narrowness - best.cares @ prior
        better &= np.bincount(c.voter, margins < c.gap) == 0
        best.cares[better], narrowness[better] = sample[better], new[better]
    chain.reset(best)
    _set_energy(chain, _FORBIDDEN)
    for side, odds in (("has", _HAS_ODDS), ("cares", prior)) * 2:
        chain.sweep(side, odds, 0, budget)
    if (chain.margins >= c.gap).all():
        best = chain.model
    cares[active] = best.cares[group]
    return Model(best.has, cares)
