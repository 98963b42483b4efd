"""Gibbs sampling of has and cares, bit by bit, under a Bradley-Terry likelihood:

    P(v prefers a to b) = sigmoid(slope * sum over j of cares[v, j] * (has[a, j] - has[b, j]))

Priors: each bit of has is a fair coin; each attribute has a popularity, with which voters
care about it; the slope is log-normal. With features, those chances are probit regressions on
them. A tie is half a win and half a loss.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logit

from bamlearn._core.arrays import Array, pack, unpack
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.graph import Graph
from bamlearn._core.orders import Orders
from bamlearn._core.pickling import pickled_as
from bamlearn._core.sampling import split_weights
from bamlearn._exact.bounds.lemmas import peak
from bamlearn._exact.engines.chain import Chain
from bamlearn._inference.bayesian.chains import Copies, Draws
from bamlearn._inference.bayesian.priors import Links, Popularity, Probit, Spread
from bamlearn._kernels.gibbs import CERTAIN
from bamlearn.model import Model

SLOPES = np.geomspace(0.05, 12, 160)
SLOPE_LOG_PRIOR = -0.5 * (np.log(SLOPES / 1.5) / 0.7) ** 2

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


def observed(orders: Orders, ties: bool) -> Constraints:
    """Return one person's pairs for each voter, weighed within the voter. A tie is two halves."""
    alone = replace(orders, counts=np.ones_like(orders.counts), weight=split_weights(orders)[1])
    c = alone.constraints(ties)
    return replace(c, weight=c.weight / (2 - c.gap)).merge_repeats()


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

    def __init__(self, copies: Copies, given: Given, rng: np.random.Generator) -> None:
        self.given, self.people, shapes = given, copies.people, given.weight_shapes
        self.cares: Popularity | Probit = Popularity(copies.people, given.k, rng)
        self.has: Probit | None = None
        if given.voters is not None:
            design, weights = given.voters[copies.source], np.zeros(shapes["cares_weights"])
            self.cares = Probit(design, copies.people, weights, _VOTER_SPREAD, rng)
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


class BitSampler:
    """One chain. The voters of `c` are the `copies`."""

    def __init__(
        self, c: Constraints, copies: Copies, given: Given, rng: np.random.Generator
    ) -> None:
        self.given, self.first, self.priors = given, copies.first, _Priors(copies, given, rng)
        self.weight = c.weight * copies.people[c.voter]
        chances = 0.5 if self.priors.has is None else self.priors.has.chances
        has = np.hstack([given.has, rng.random((c.n_alternatives, given.n_free)) < chances])
        start = Model(has, rng.random((c.n_voters, given.k)) < 0.5)
        self.chain = Chain(c, start, rng, self.weight, compiled=True)
        self.table = -np.logaddexp(0, -self.chain.grid[:, None] * SLOPES)
        self.slope = self.log_likelihood = 0.5

    def sweep(self, is_burn_in: bool, budget: Budget) -> None:
        """Draw cares, has, their priors and the slope."""
        chain, priors = self.chain, self.priors
        _set_slope(chain, self.slope)
        if chain.sweep("cares", priors.cares.log_odds, 1, budget) and self.given.n_free:
            chain.sweep("has", priors.has_log_odds, 1, budget)
        priors.update(chain.model)
        self.slope, self.log_likelihood = _draw_slope(chain, self.weight, self.table)

    def draw(self) -> Draws:
        """Return the present state, as fields of `Samples`."""
        model = self.chain.model
        bits = {"has": model.has, "cares": model.cares[self.first]}
        words = {name: pack(matrix, np.uint32) for name, matrix in bits.items()}
        fit = {"slope": self.slope, "log_likelihood": self.log_likelihood}
        return words | self.priors.drawn() | fit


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
