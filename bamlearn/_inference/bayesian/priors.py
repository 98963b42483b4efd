"""Learned priors for the bits of has and of cares, as steps of a Gibbs sampler."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.special import logit, ndtr, ndtri

from bamlearn._core.arrays import Array

POPULARITY_PRIOR = 1.0
#: A chance is kept this far from 0 and 1, so that the comparisons can always overrule a prior.
_LEAST_CHANCE = 1e-6
#: The prior standard deviation of an attribute's loading on a hidden factor.
_LOADING_SD = 0.5
#: Beyond its leaning, a feature about one alternative gets weights a third the size of others.
_LINKED_PRECISION = 9.0


class Popularity:
    """Every voter cares about an attribute with the same chance."""

    def __init__(self, people: Array, k: int, rng: np.random.Generator) -> None:
        self.people, self.rng = people, rng
        self.chances = np.full(k, 0.5)

    @property
    def log_odds(self) -> Array:
        """The prior log-odds of each attribute."""
        return logit(self.chances)

    def update(self, cares: Array) -> None:
        """Draw the chances, given the bits."""
        caring = np.einsum("v,vj->j", self.people, cares)
        others = np.maximum(self.people.sum() - caring, 0)
        drawn = self.rng.beta(POPULARITY_PRIOR + caring, POPULARITY_PRIOR + others)
        self.chances = drawn.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)


@dataclass(frozen=True)
class Spread:
    """How much all the features together are expected to matter, and how firmly that is held.

    `usual` is a standard deviation on the probit scale, and `firmness` half a number of weights.
    """

    usual: float
    firmness: float


@dataclass(frozen=True)
class Links:
    """Features of voters that are each about one alternative, such as whether they own it.

    Feature ``feature[i]`` is about ``alternative[i]``. The features of one `family` lean by the
    same amount towards the attributes that their alternatives have.
    """

    feature: Array
    alternative: Array
    family: Array


def with_intercept(design: Array) -> Array:
    """Put a column of ones first."""
    return np.column_stack([np.ones(len(design)), design])


class Probit:
    """A bit is set with chance ``Phi(intercept + features @ weights + factors @ loadings)``.

    `weights` has a column for each attribute, and those three kinds of row in that order. The
    hidden factors let a unit's bits go together. Sampling is by Albert and Chib's latent normal
    values, with each unit counted `people` times.
    """

    def __init__(
        self, design: Array, people: Array, weights: Array, spread: Spread, rng: np.random.Generator
    ) -> None:
        self.people, self.spread, self.rng = people, spread, rng
        self.n_given = 1 + design.shape[1]
        factors = np.zeros((len(design), len(weights) - self.n_given))
        self.design = np.hstack([with_intercept(design), factors])
        self.usual_variance = spread.usual**2 / max(1, design.shape[1])
        self.precision = np.full(len(weights), _LOADING_SD**-2)
        self.precision[0], self.precision[1 : self.n_given] = 1, 1 / self.usual_variance
        #: How far each row of `weights` leans towards the attributes of a linked alternative.
        self.leaning = np.zeros(len(weights))
        self.take(weights)

    def take(self, weights: Array) -> None:
        """Move to these weights."""
        self.weights, self.index = weights, self.design @ weights
        self.chances = ndtr(self.index).clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)

    @property
    def log_odds(self) -> Array:
        """The prior log-odds of each bit."""
        return logit(self.chances.astype(np.float32))

    def draw_latent(self, bits: Array) -> Array:
        """Draw normal values that are positive where the bits are set, and then the factors."""
        mass = np.where(bits, self.chances, 1 - self.chances) * (1 - self.rng.random(bits.shape))
        latent = self.index - np.where(bits, 1, -1) * ndtri(mass)
        given, loadings = np.split(self.weights, [self.n_given])
        if len(loadings):
            rest = latent - self.design[:, : self.n_given] @ given
            precision = loadings @ loadings.T + np.eye(len(loadings))
            self.design[:, self.n_given :] = draw_normal(precision, loadings @ rest.T, self.rng).T
        return latent

    def update(self, bits: Array, links: Links | None = None, has: Array | None = None) -> None:
        """Draw the factors, the weights and the weights' variance, given the bits."""
        latent = self.draw_latent(bits)
        weighted = self.design.T * self.people
        gram, evidence = weighted @ self.design, weighted @ latent
        precision = gram + np.diag(self.precision)
        expected = np.zeros_like(self.weights)
        if links is not None and has is not None:
            expected = self._draw_leanings(links, has, precision, evidence)
        deviations = draw_normal(precision, evidence - gram @ expected, self.rng)
        own, firmer = deviations[1 : self.n_given], np.ones(self.n_given - 1)
        if links is not None:
            firmer[links.feature] = _LINKED_PRECISION
        squares = self.spread.firmness * self.usual_variance + firmer @ (own**2).sum(axis=1) / 2
        shape = self.spread.firmness + own.size / 2
        self.precision[1 : self.n_given] = firmer * self.rng.gamma(shape, 1 / squares)
        self.take(expected + deviations)

    def _draw_leanings(self, links: Links, has: Array, precision: Array, evidence: Array) -> Array:
        """Draw each family's leaning with the weights integrated out; return the prior means."""
        rows, sides = 1 + links.feature, has[links.alternative] - 0.5
        member = np.eye(links.family.max() + 1)[links.family]
        shrunk = (self.precision[:, None] * linalg.inv(precision))[rows]
        curvature = np.diag(self.precision[rows]) - shrunk[:, rows] * self.precision[rows]
        of_families = member.T @ (curvature * (sides @ sides.T)) @ member + np.eye(member.shape[1])
        pull = member.T @ (sides * (shrunk @ evidence)).sum(axis=1)
        self.leaning[rows] = member @ draw_normal(of_families, pull, self.rng)
        expected = np.zeros_like(self.weights)
        expected[rows] = self.leaning[rows, None] * sides
        return expected

    def pull_on_has(self, links: Links, n_alternatives: int) -> Array:
        """Return the log-odds that the weights of linked features add to the bits of has."""
        pull, rows = np.zeros((n_alternatives, self.weights.shape[1])), 1 + links.feature
        strength = (self.leaning * self.precision)[rows, None]
        np.add.at(pull, links.alternative, strength * self.weights[rows])
        return pull


def draw_normal(precision: Array, pull: Array, rng: np.random.Generator) -> Array:
    """Draw each column from the normal with that precision and the mean ``precision \\ pull``."""
    root = np.linalg.inv(np.linalg.cholesky(precision))
    return root.T @ (root @ pull + rng.normal(size=pull.shape))
