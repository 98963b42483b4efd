"""Sampling has and cares under P(a > b) = sigmoid(slope * score difference).

Priors: each bit of has is a fair coin; each attribute has a popularity, with which voters
care about it; the slope is log-normal. With features, those chances are probit regressions on
them. A tie is half a win and half a loss.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from bamlearn._core.arrays import Array, pack, ranges, unpack
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.graph import Graph
from bamlearn._core.pickling import pickled_as
from bamlearn._exact.bounds.lemmas import peak
from bamlearn._exact.engines.chain import Chain
from bamlearn._inference.bayesian.priors import Links, Popularity, Probit, Spread
from bamlearn._kernels.gibbs import CERTAIN
from bamlearn.model import Model

SLOPES = np.geomspace(0.05, 12, 160)
SLOPE_LOG_PRIOR = -0.5 * (np.log(SLOPES / 1.5) / 0.7) ** 2

_BURN_IN = 0.35
_MAX_EXPANDED_ROWS = 100_000
_FOLD_IN_SWEEPS = 8
#: What an alternative is like may well settle what it has. Who a voter is seldom says much
#: about their tastes, and it takes many voters to show otherwise.
_ITEM_SPREAD = Spread(usual=6.0, firmness=2.0)
_VOTER_SPREAD = Spread(usual=0.6, firmness=8.0)


@pickled_as("Samples")
@dataclass(frozen=True)
class Samples:
    """Draws from the posterior; has and cares are packed, 32 attributes a word.

    With features, there are also the weights of the `Probit` priors.
    """

    has: Array
    cares: Array
    slope: Array
    popularity: Array
    log_likelihood: Array
    has_weights: Array | None = None
    cares_weights: Array | None = None

    @classmethod
    def joined(cls, parts: list["Samples"]) -> "Samples":
        """Put several chains' draws one after another."""
        names = [name for name, values in vars(parts[0]).items() if values is not None]
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})

    def __len__(self) -> int:
        return len(self.slope)

    def model(self, draw: int) -> Model:
        """Return one draw."""
        k = self.popularity.shape[1]
        return Model(unpack(self.has[draw], k), unpack(self.cares[draw], k))

    def logits(self, draws: slice, voter: Array, a: Array, b: Array) -> Array:
        """Return the log-odds that a is preferred, a row for each of the draws."""
        slope = self.slope[draws, None]
        margins = np.zeros((len(slope), len(voter)), dtype=np.int32)
        for word in range(self.has.shape[2]):
            has, liked = self.has[draws, :, word], self.cares[draws, :, word].take(voter, axis=1)
            margins += np.bitwise_count(liked & has.take(a, axis=1))
            margins -= np.bitwise_count(liked & has.take(b, axis=1))
        return slope * margins


@dataclass(frozen=True)
class Given:
    """What is known beside the comparisons, a row for each voter or alternative of the chain.

    The first attributes of the `k` are the columns of `has`. `items` and `voters` are design
    matrices for the priors of the other attributes and of cares, the latter with `n_factors`.
    """

    k: int
    has: Array
    items: Array | None = None
    voters: Array | None = None
    n_factors: int = 0
    links: Links | None = None

    @property
    def n_free(self) -> int:
        """The number of attributes whose has is sampled."""
        return self.k - self.has.shape[1]

    @property
    def weight_shapes(self) -> dict[str, tuple[int, int]]:
        """The shape of one draw of each prior's weights, by its name in `Samples`."""
        shapes = {}
        if self.items is not None:
            shapes["has_weights"] = (1 + self.items.shape[1], self.n_free)
        if self.voters is not None:
            shapes["cares_weights"] = (1 + self.voters.shape[1] + self.n_factors, self.k)
        return shapes

    def has_log_odds(self, of_free: Any) -> Array:
        """Complete the prior of the free attributes with that of the known ones."""
        free = np.broadcast_to(of_free, (len(self.has), self.n_free))
        return np.hstack([np.where(self.has, CERTAIN, -CERTAIN), free])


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
    def source(self) -> Array:
        """The input voter of whom each voter is a copy."""
        return np.searchsorted(self.first, np.arange(len(self.people)), side="right") - 1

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


class _Priors:
    """The priors of one chain, which it learns along with has and cares."""

    def __init__(self, evidence: Evidence, given: Given, rng: np.random.Generator) -> None:
        self.given, self.people, shapes = given, evidence.people, given.weight_shapes
        self.cares: Popularity | Probit = Popularity(evidence.people, given.k, rng)
        self.has: Probit | None = None
        if given.voters is not None:
            design, weights = given.voters[evidence.source], np.zeros(shapes["cares_weights"])
            self.cares = Probit(design, evidence.people, weights, _VOTER_SPREAD, rng)
        if given.items is not None:
            weights = np.zeros(shapes["has_weights"])
            self.has = Probit(given.items, np.ones(len(given.items)), weights, _ITEM_SPREAD, rng)
            # Attributes that start as random cuts through the features need not find them first.
            self.has.take(rng.normal(size=weights.shape) / np.sqrt(self.has.precision[:, None]))

    @property
    def has_log_odds(self) -> Array:
        given = self.given
        odds = given.has_log_odds(0 if self.has is None else self.has.log_odds)
        if given.links is not None and isinstance(self.cares, Probit):
            odds += self.cares.pull_on_has(given.links, len(odds))
        return odds

    def update(self, model: Model) -> None:
        if isinstance(self.cares, Probit):
            self.cares.update(model.cares, self.given.links, model.has)
        else:
            self.cares.update(model.cares)
        if self.has is not None:
            self.has.update(model.has[:, self.given.has.shape[1] :])

    def drawn(self) -> dict[str, Array]:
        """Return the present state, as fields of `Samples`."""
        state = {"popularity": self.cares.chances}
        if isinstance(self.cares, Probit):
            state["popularity"] = self.people @ self.cares.chances / self.people.sum()
            state["cares_weights"] = self.cares.weights.astype(np.float32)
        if self.has is not None:
            state["has_weights"] = self.has.weights.astype(np.float32)
        return state


def run_chain(
    evidence: Evidence, given: Given, n_sweeps: int, n_draws: int, number: int, budget: Budget
) -> Samples:
    """Run one chain. If the budget ends first, its last state is its last draw."""
    c, rng, weight = evidence.constraints, budget.rng(6, number), evidence.total_weight
    priors = _Priors(evidence, given, rng)
    chances = 0.5 if priors.has is None else priors.has.chances
    has = np.hstack([given.has, rng.random((c.n_alternatives, given.n_free)) < chances])
    start = Model(has, rng.random((c.n_voters, given.k)) < 0.5)
    chain = Chain(c, start, rng, weight, compiled=True)
    table = -np.logaddexp(0, -chain.grid[:, None] * SLOPES)
    kept = set(np.linspace(n_sweeps - 1, _BURN_IN * n_sweeps, n_draws).astype(int).tolist())
    slope, draws = 0.5, []
    for sweep in range(n_sweeps):
        _set_slope(chain, slope)
        going = chain.sweep("cares", priors.cares.log_odds, 1, budget)
        going = going and (not given.n_free or chain.sweep("has", priors.has_log_odds, 1, budget))
        model = chain.model
        priors.update(model)
        slope, likelihood = _draw_slope(chain, weight, table)
        if sweep in kept or not going:
            bits = {"has": model.has, "cares": model.cares[evidence.first]}
            words = {name: pack(matrix, np.uint32) for name, matrix in bits.items()}
            draws.append(words | priors.drawn() | {"slope": slope, "log_likelihood": likelihood})
        if not going:
            break
        if (sweep + 1) % max(1, n_sweeps // 5) == 0:
            budget.say(f"chain {number + 1}: sweep {sweep + 1} of {n_sweeps}, slope {slope:.2f}")
    return Samples(**{name: np.array([draw[name] for draw in draws]) for name in draws[0]})


def fold_in(c: Constraints, samples: Samples, design: Array | None, budget: Budget) -> Samples:
    """Draw new voters' cares under each draw of all the rest, and under their `design` if any."""
    rng, k, weights = budget.rng(7), samples.popularity.shape[1], samples.cares_weights
    chain, prior, drawn = None, None, []
    if design is not None and weights is not None:
        prior = Probit(design, np.ones(len(design)), weights[0], _VOTER_SPREAD, rng)
    cares = rng.random((c.n_voters, k)) < samples.popularity[0]
    for draw, slope in enumerate(samples.slope):
        start = Model(unpack(samples.has[draw], k), cares)
        chain = chain or Chain(c, start, rng, compiled=True)
        chain.reset(start)
        odds = logit(samples.popularity[draw])
        for ramp in np.minimum(1, np.linspace(0.2, 1.6, _FOLD_IN_SWEEPS)):
            if prior is not None and weights is not None:
                prior.take(weights[draw])
                odds = prior.log_odds
            _set_slope(chain, slope * ramp)
            chain.sweep("cares", odds, 1, budget)
            if prior is not None:
                prior.draw_latent(chain.model.cares)
        drawn.append(pack(cares := chain.model.cares, np.uint32))
    return replace(samples, cares=np.array(drawn))


def representative(
    c: Constraints, samples: Samples, draw: int, given: Given, budget: Budget
) -> Model:
    """Climb from one draw to a nearby mode, with the `given` part of has fixed."""
    start = samples.model(draw)
    has = np.hstack([given.has, start.has[:, given.has.shape[1] :]])
    chain = Chain(c, Model(has, start.cares), budget.rng(8), compiled=True)
    _set_slope(chain, samples.slope[draw])
    for _ in range(4):
        chain.sweep("cares", logit(samples.popularity[draw]), 0, budget)
        if given.n_free:
            chain.sweep("has", given.has_log_odds(0), 0, budget)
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
    draws = np.array([expit(s.logits(slice(2 * half), *probes)) for s in chains])
    halves = draws.reshape(2 * len(chains), half, -1)
    within = halves.var(axis=1, ddof=1).mean(axis=0) + 1e-3
    between = halves.mean(axis=1).var(axis=0, ddof=1)
    return float(np.mean(np.sqrt((half - 1) / half + between / within)))
