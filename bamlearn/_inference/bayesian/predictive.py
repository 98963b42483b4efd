"""Predicting from the posterior's draws, also for labels that were not part of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from bamlearn._core.arrays import Array, pack, unpack
from bamlearn._core.pickling import pickled_as
from bamlearn._inference.bayesian.posterior import Samples
from bamlearn._inference.bayesian.priors import with_intercept
from bamlearn.model import Model

#: Draws are taken together in blocks of about this many numbers, which stay in the cache.
_BLOCK_CELLS = 100_000
_DRAWS_FOR_GUESSES = 200


@pickled_as("Side")
@dataclass(frozen=True)
class Side:
    """All the voters, or all the alternatives, that a model knows.

    `row` is each one's row in the draws, or -1. The bits of those without one are guessed from
    their row of `design`, save for an alternative's `known` attributes, which come first.
    """

    row: Array
    design: Array | None = None
    known: Array | None = None

    def rows(self, codes: Array) -> Array:
        """Return the rows in the draws; the code -1, of an unknown label, has none."""
        return np.where(codes < 0, -1, self.row[codes])


@pickled_as("Predictive")
@dataclass(frozen=True)
class Predictive:
    """The draws, and what is known about the labels. Methods take a slice of the draws."""

    samples: Samples
    voters: Side
    items: Side

    @property
    def k(self) -> int:
        """The number of attributes."""
        return int(self.samples.popularity.shape[1])

    def blocks(self, cells_a_draw: int) -> Iterator[slice]:
        """Cut the draws into blocks."""
        step = max(1, _BLOCK_CELLS // max(1, cells_a_draw))
        return (slice(start, start + step) for start in range(0, len(self.samples), step))

    def has(self, draws: slice, codes: Array) -> Array:
        """Return the chances of having: draws by `codes` by attributes. -1 is an average one."""
        rows, words = self.items.rows(codes), self.samples.has[draws]
        chances = unpack(words[:, rows], self.k).astype(float)
        if (codes < 0).any():
            chances[:, codes < 0] = unpack(words, self.k).mean(axis=1, keepdims=True)
        if (guessed := (rows < 0) & (codes >= 0)).any():
            design, known, weights = self.items.design, self.items.known, self.samples.has_weights
            assert design is not None and known is not None and weights is not None
            chances[:, guessed, : known.shape[1]] = known[codes[guessed]]
            index = with_intercept(design[codes[guessed]]) @ weights[draws]
            chances[:, guessed, known.shape[1] :] = ndtr(index)
        return chances

    def _split_weights(self, draws: slice) -> list[Array]:
        """Return the weights of features and the factors' loadings, for a total variance of 1."""
        assert self.voters.design is not None and self.samples.cares_weights is not None
        weights, n_given = self.samples.cares_weights[draws], 1 + self.voters.design.shape[1]
        scale = np.sqrt(1 + (weights[:, n_given:] ** 2).sum(axis=1, keepdims=True))
        return np.split(weights / scale, [n_given], axis=1)

    def cares(self, draws: slice, codes: Array) -> Array:
        """Return the chances of caring: draws by `codes` by attributes. -1 is a random voter."""
        rows = self.voters.rows(codes)
        chances = unpack(self.samples.cares[draws][:, rows], self.k).astype(float)
        chances[:, codes < 0] = self.samples.popularity[draws, None]
        if (guessed := (rows < 0) & (codes >= 0)).any():
            assert self.voters.design is not None
            design = with_intercept(self.voters.design[codes[guessed]])
            chances[:, guessed] = ndtr(design @ self._split_weights(draws)[0])
        return chances

    def _everyone(self, draws: slice) -> tuple[Array, Array]:
        """Return the chances of having and of caring, for all labels."""
        items, voters = np.arange(len(self.items.row)), np.arange(len(self.voters.row))
        return self.has(draws, items), self.cares(draws, voters)

    def mean_cares(self) -> Array:
        """Return each voter's posterior chance of caring about each attribute."""
        voters = np.arange(len(self.voters.row))
        sums = (
            self.cares(draws, voters).sum(axis=0) for draws in self.blocks(len(voters) * self.k)
        )
        return np.asarray(sum(sums)) / len(self.samples)

    def mean_scores(self) -> Array:
        """Return each voter's posterior mean score of each alternative."""
        total = np.zeros((len(self.voters.row), len(self.items.row)))
        for draws in self.blocks(sum(total.shape) * self.k):
            has, cares = self._everyone(draws)
            total += np.tensordot(cares, has, axes=([0, 2], [0, 2]))
        return total / len(self.samples)

    def likeliest(self, draw: int) -> Model:
        """Return one draw for all labels, with the likelier value of each guessed bit."""
        has, cares = self._everyone(slice(draw, draw + 1))
        return Model(has[0] > 0.5, cares[0] > 0.5)

    def completed(self, model: Model, draw: int) -> Model:
        """Extend a model of the drawn labels to all, by the guesses of one draw."""
        items, voters, guessed = self.items.row, self.voters.row, self.likeliest(draw)
        return Model(
            np.where(items[:, None] < 0, guessed.has, model.has[items]),
            np.where(voters[:, None] < 0, guessed.cares, model.cares[voters]),
        )

    def with_has_of(self, codes: Array, rng: np.random.Generator) -> Samples:
        """Return the draws with a has for just these alternatives, drawing what is guessed."""
        chances = (self.has(draws, codes) for draws in self.blocks(len(codes) * self.k))
        words = [pack(rng.random(block.shape) < block, np.uint32) for block in chances]
        return replace(self.samples, has=np.concatenate(words))

    def _guessed_logits(self, draws: slice, voter: Array, a: Array, b: Array) -> Array:
        """Average over the bits that are not known, by a normal approximation."""
        voters, voter = np.unique(voter, return_inverse=True)
        items, sides = np.unique([a, b], return_inverse=True)
        own, has = self.cares(draws, voters), self.has(draws, items)
        cares, (has_a, has_b) = own[:, voter], (has[:, side] for side in sides.reshape(2, -1))
        lead, total = has_a - has_b, partial(np.einsum, "drk,drk->dr")
        mean = cares * lead
        variance = total(cares, has_a + has_b) - 2 * total(cares, has_a * has_b) - total(mean, mean)
        if self.items.design is not None and (self.voters.rows(voters) < 0).any():
            # The hidden factors make an unknown voter's bits go together.
            loadings = self._split_weights(draws)[1].transpose(0, 2, 1)
            moves = _density(own)[:, voter] * lead
            together = (moves @ loadings) ** 2 - moves**2 @ loadings**2
            variance = np.maximum(variance + together.sum(axis=2), 0)
        slope = self.samples.slope[draws, None]
        return slope * mean.sum(axis=2) / np.sqrt(1 + np.pi / 8 * slope**2 * variance)

    def _thinned(self) -> "Predictive":
        """Keep enough draws for guessing from features, which averages over most bits itself."""
        if self.voters.design is None:
            return self
        step = -(-len(self.samples) // _DRAWS_FOR_GUESSES)
        kept = {name: x[::step] for name, x in vars(self.samples).items() if x is not None}
        return replace(self, samples=Samples(**kept))

    def lean(self, voter: Array, a: Array, b: Array) -> Array:
        """Add up over the draws the chance that a is preferred, less the chance that b is."""
        rows = np.array([self.voters.rows(voter), self.items.rows(a), self.items.rows(b)])
        is_drawn, lean = (rows >= 0).all(axis=0), np.zeros(len(voter))
        drawn = rows[:, is_drawn]
        lean[is_drawn] = sum(
            np.tanh(self.samples.logits(draws, *drawn) / 2).sum(axis=0)
            for draws in self.blocks(drawn.shape[1])
        )
        others, back = np.unique(np.array([voter, a, b]).T[~is_drawn], axis=0, return_inverse=True)
        guessed, thinned = np.zeros(len(others)), self._thinned()
        step = max(1, _BLOCK_CELLS // self.k)
        for part in (slice(start, start + step) for start in range(0, len(others), step)):
            for draws in thinned.blocks(len(others[part]) * self.k):
                logits = thinned._guessed_logits(draws, *others[part].T)
                guessed[part] += np.tanh(logits / 2).sum(axis=0)
        guessed *= len(self.samples) / len(thinned.samples)
        lean[~is_drawn] = guessed[back.ravel()]
        return lean


def _density(chances: Array) -> Array:
    """Return the normal density where its distribution function has these values, within 4%."""
    return (4 * chances * (1 - chances)) ** 0.81 / np.sqrt(2 * np.pi)
