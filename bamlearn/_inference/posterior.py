"""Sampling has and cares under P(a > b) = sigmoid(slope * score difference).

Priors: each bit of has is a fair coin; each attribute has a popularity, with which voters
care about it; the slope is log-normal. A tie is half a win and half a loss.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import expit, logit

from bamlearn._core.arrays import Array, pack, ranges, unpack
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.graph import Graph
from bamlearn.bounds._lemmas import peak
from bamlearn.model import Model
from bamlearn.solvers.engines.chain import Chain

SLOPES = np.geomspace(0.05, 12, 160)
SLOPE_LOG_PRIOR = -0.5 * (np.log(SLOPES / 1.5) / 0.7) ** 2
POPULARITY_PRIOR = 1.0

_BURN_IN = 0.35
_MAX_EXPANDED_ROWS = 100_000
_FOLD_IN_SWEEPS = 8


@dataclass(frozen=True)
class Samples:
    """Draws from the posterior; has and cares are packed, 32 attributes a word."""

    has: Array
    cares: Array
    slope: Array
    popularity: Array
    log_likelihood: Array

    @classmethod
    def joined(cls, parts: list["Samples"]) -> "Samples":
        """Put several chains' draws one after another."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.slope)

    def model(self, draw: int) -> Model:
        """Return one draw."""
        k = self.popularity.shape[1]
        return Model(unpack(self.has[draw], k), unpack(self.cares[draw], k))

    def logits(self, draw: int, voter: Array, a: Array, b: Array) -> Array:
        """Return one draw's log-odds that a is preferred."""
        margins = np.zeros(len(voter), dtype=np.int32)
        for has, cares in zip(self.has[draw].T, self.cares[draw].T):
            liked = cares[voter]
            margins += np.bitwise_count(liked & has[a])
            margins -= np.bitwise_count(liked & has[b])
        return self.slope[draw] * margins


@dataclass(frozen=True)
class Evidence:
    """The rows to sample on, in which a counted ballot is several voters.

    `first` is each input voter's first copy. Where there are fewer copies than people, each
    copy stands for `people` of them in all but its own cares.
    """

    constraints: Constraints
    people: Array
    first: Array

    @classmethod
    def of(cls, c: Constraints, counts: Array, expand: bool = True) -> "Evidence":
        """Copy counted ballots, as far as a limit on the rows allows."""
        c = replace(c, weight=c.weight / counts[c.voter] / (2 - c.gap)).merge_repeats()
        share = min(1.0, _MAX_EXPANDED_ROWS / max(1, int(counts @ c.sizes))) if expand else 0
        copies = np.ceil(counts * share * (c.sizes > 0)).astype(np.int64).clip(1)
        source, _ = ranges(np.zeros_like(copies), copies)
        people = (counts / copies * (c.sizes > 0))[source]
        return cls(c.of_voters(source), people, np.cumsum(copies) - copies)

    @property
    def total_weight(self) -> Array:
        """Each row's weight over all the people whom it stands for."""
        return self.constraints.weight * self.people[self.constraints.voter]


def automatic_size(c: Constraints) -> int:
    """Allow 8 attributes an alternative up to 64, and more where the voters' chains are long."""
    graph = Graph.of(c)
    graph = Graph.of(c.take(~graph.looped)) if graph.looped.any() else graph
    places = 1 + peak(graph.levels()[0], graph.voter, c.n_voters).sum() / max(
        1, (c.sizes > 0).sum()
    )
    return int(np.clip(8 * max(min(c.n_alternatives, 8), round(places)), 16, 256))


def _set_slope(chain: Chain, slope: float) -> None:
    chain.set_energy([np.logaddexp(0, -slope * chain.grid)] * 2)


def _draw_slope(chain: Chain, weight: Array, table: Array) -> tuple[float, float]:
    """Draw from the slope's grid; also return the log-likelihood."""
    likelihood = np.bincount(chain.margins - chain.grid[0], weight, len(table)) @ table
    drawn = np.argmax(likelihood + SLOPE_LOG_PRIOR + chain.rng.gumbel(size=len(SLOPES)))
    return float(SLOPES[drawn]), float(likelihood[drawn])


def _draw_popularity(cares: Array, people: Array, rng: np.random.Generator) -> Array:
    caring = np.einsum("v,vj->j", people, cares)
    others = np.maximum(people.sum() - caring, 0)
    return rng.beta(POPULARITY_PRIOR + caring, POPULARITY_PRIOR + others).clip(1e-6, 1 - 1e-6)


def run_chain(
    evidence: Evidence,
    k: int,
    has: Array | None,
    n_sweeps: int,
    n_draws: int,
    number: int,
    budget: Budget,
) -> Samples:
    """Run one chain. If the budget ends first, its last state is its last draw."""
    c, rng, weight = evidence.constraints, budget.rng(6, number), evidence.total_weight
    start = rng.random((c.n_alternatives, k)) < 0.5 if has is None else has
    chain = Chain(c, Model(start, rng.random((c.n_voters, k)) < 0.5), rng, weight, compiled=True)
    table = -np.logaddexp(0, -chain.grid[:, None] * SLOPES)
    kept = set(np.linspace(n_sweeps - 1, _BURN_IN * n_sweeps, n_draws).astype(int).tolist())
    slope, popularity, draws = 0.5, np.full(k, 0.5), []
    for sweep in range(n_sweeps):
        _set_slope(chain, slope)
        going = chain.sweep("cares", logit(popularity), 1, budget)
        going = going and (has is not None or chain.sweep("has", 0, 1, budget))
        model = chain.model
        popularity = _draw_popularity(model.cares, evidence.people, rng)
        slope, likelihood = _draw_slope(chain, weight, table)
        if sweep in kept or not going:
            words = (pack(model.has, np.uint32), pack(model.cares[evidence.first], np.uint32))
            draws.append((*words, slope, popularity, likelihood))
        if not going:
            break
        if (sweep + 1) % max(1, n_sweeps // 5) == 0:
            budget.say(f"chain {number + 1}: sweep {sweep + 1} of {n_sweeps}, slope {slope:.2f}")
    return Samples(*(np.array(column) for column in zip(*draws)))


def fold_in(c: Constraints, samples: Samples, budget: Budget) -> Samples:
    """Draw new voters' cares under each draw of all the rest."""
    rng, k = budget.rng(7), samples.popularity.shape[1]
    chain, drawn = None, []
    cares = rng.random((c.n_voters, k)) < samples.popularity[0]
    for draw, slope in enumerate(samples.slope):
        start = Model(unpack(samples.has[draw], k), cares)
        chain = chain or Chain(c, start, rng, compiled=True)
        chain.reset(start)
        for ramp in np.minimum(1, np.linspace(0.2, 1.6, _FOLD_IN_SWEEPS)):
            _set_slope(chain, slope * ramp)
            chain.sweep("cares", logit(samples.popularity[draw]), 1, budget)
        drawn.append(pack(cares := chain.model.cares, np.uint32))
    return replace(samples, cares=np.array(drawn))


def representative(
    c: Constraints, samples: Samples, draw: int, has: Array | None, budget: Budget
) -> Model:
    """Climb from one draw to a nearby mode, with `has` fixed if it is given."""
    start = samples.model(draw)
    chain = Chain(
        c, start if has is None else Model(has, start.cares), budget.rng(8), compiled=True
    )
    _set_slope(chain, samples.slope[draw])
    for _ in range(4):
        chain.sweep("cares", logit(samples.popularity[draw]), 0, budget)
        if has is None:
            chain.sweep("has", 0, 0, budget)
    return chain.model


def r_hat(chains: list[Samples], c: Constraints, rng: np.random.Generator) -> float:
    """Return the split R-hat of predicted probabilities: its mean over random comparisons.

    Predictions do not depend on the order of the attributes, which differs between chains.
    """
    half = min(map(len, chains)) // 2
    if half < 2:
        return float("inf")
    rows, others = rng.integers(len(c), size=(2, 300))
    probes = (c.voter[rows], c.winner[rows], c.loser[others])
    draws = np.array([[expit(s.logits(i, *probes)) for i in range(2 * half)] for s in chains])
    halves = draws.reshape(2 * len(chains), half, -1)
    within = halves.var(axis=1, ddof=1).mean(axis=0) + 1e-3
    between = halves.mean(axis=1).var(axis=0, ddof=1)
    return float(np.mean(np.sqrt((half - 1) / half + between / within)))
