"""Predicting from draws of has and cares, also for labels that were not part of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from bamlearn._core.arrays import Array, pack, unpack
from bamlearn._core.budget import Budget
from bamlearn._core.orders import Orders
from bamlearn._core.pickling import pickled_as
from bamlearn._features import Features
from bamlearn._inference.bayesian.chains import (
    N_STAND_INS,
    DrawnLabels,
    blocks,
    design_rows,
    even_uniforms,
)
from bamlearn._inference.bayesian.features import FeatureEncoding
from bamlearn._inference.bayesian.posterior import Given, Samples, fold_in, observed, representative
from bamlearn._inference.bayesian.priors import with_intercept
from bamlearn.model import Model

#: Guessing from features averages over most bits by itself, and so needs fewer draws.
_DRAWS_FOR_GUESSES = 200


@pickled_as("Predictive")
@dataclass(frozen=True)
class BitPosterior:
    """The draws, and what is known about the labels. The representative is near the `best` draw."""

    samples: Samples
    voters: DrawnLabels
    items: DrawnLabels
    encoding: FeatureEncoding | None = None
    best: int = 0

    @classmethod
    def of(
        cls,
        samples: Samples,
        best: int,
        rows: tuple[Array, Array],
        encoding: FeatureEncoding | None = None,
        items: Features | None = None,
        voters: Features | None = None,
    ) -> "BitPosterior":
        """Put the draws together with each alternative's and each voter's row in them."""
        of_items, of_voters = map(DrawnLabels, rows)
        if encoding is not None:
            of_voters = DrawnLabels(rows[1], design_rows(encoding.voters, voters, len(rows[1])))
            if items is not None and encoding.items is not None:
                of_items = DrawnLabels(rows[0], encoding.items.matrix(items), encoding.known(items))
        return cls(samples, of_voters, of_items, encoding, best)

    @property
    def k(self) -> int:
        """The number of attributes."""
        return int(self.samples.popularity.shape[1])

    @property
    def n_draws(self) -> int:
        """The number of draws."""
        return len(self.samples)

    @property
    def slope(self) -> float:
        """The posterior mean of the slope."""
        return float(self.samples.slope.mean())

    def blocks(self, cells_a_draw: int) -> Iterator[slice]:
        """Cut the draws into blocks."""
        return blocks(len(self.samples), cells_a_draw)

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

    def guessed(self, items: Array, voters: Array) -> Model:
        """Return these rows of the best draw, with the likelier value of each guessed bit."""
        draw = slice(self.best, self.best + 1)
        return Model(self.has(draw, items)[0] > 0.5, self.cares(draw, voters)[0] > 0.5)

    def widened(
        self, n_items: int, n_voters: int, items: Features | None, voters: Features | None
    ) -> "BitPosterior":
        """Know so many more labels, which end the tables of features."""
        item_rows = np.pad(self.items.row, (0, n_items), constant_values=-1)
        voter_rows = np.pad(self.voters.row, (0, n_voters), constant_values=-1)
        rows = (item_rows, voter_rows)
        return self.of(self.samples, self.best, rows, self.encoding, items, voters)

    def folded_in(
        self, orders: Orders, codes: Array, ties: bool, has: Array, budget: Budget
    ) -> tuple["BitPosterior", Array]:
        """Draw the voters `codes` from their `orders`; also return their cares under `has`."""
        c = observed(orders, ties)
        c, used = c.compact() if len(c) else (c, np.arange(c.n_alternatives))
        design = None if self.voters.design is None else self.voters.design[codes]
        new = fold_in(c, self._with_has_of(used, budget.rng(10)), design, budget)
        wider = replace(
            self,
            samples=replace(self.samples, cares=np.hstack([self.samples.cares, new.cares])),
            voters=replace(self.voters, row=self.voters.rows_with(codes)),
        )
        return wider, representative(c, new, self.best, Given(self.k, has[used]), budget).cares

    def _stand_ins(self, draws: slice, voter: Array) -> Array:
        """Make up the cares of a voter who was not drawn: draws by stand-ins by attributes."""
        n_factors = 0 if self.voters.design is None else self._split_weights(draws)[1].shape[1]
        uniform = even_uniforms(self.n_draws, self.k + n_factors)[draws]
        if n_factors:
            loadings, normal = self._split_weights(draws)[1], ndtri(uniform)
            rest = np.sqrt(1 - (loadings**2).sum(axis=1, keepdims=True))
            uniform = ndtr(normal[..., :n_factors] @ loadings + normal[..., n_factors:] * rest)
        return np.asarray(uniform < self.cares(draws, voter))

    def scores(self, voters: Array, codes: Array) -> Iterator[Array]:
        """Yield blocks of samples by `voters` by `codes`. Of several voters, all were drawn."""
        is_drawn = self.voters.rows(voters)[0] >= 0
        width = len(voters) if is_drawn else N_STAND_INS
        for draws in self.blocks((width + self.k) * (len(codes) + self.k)):
            cares = self.cares(draws, voters) if is_drawn else self._stand_ins(draws, voters)
            worth = self.has(draws, codes) * self.samples.slope[draws, None, None]
            yield (cares @ worth.transpose(0, 2, 1)).reshape(-1, len(voters), len(codes))

    def _with_has_of(self, codes: Array, rng: np.random.Generator) -> Samples:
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

    def _thinned(self) -> "BitPosterior":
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
        for part in blocks(len(others), self.k):
            for draws in thinned.blocks(len(others[part]) * self.k):
                logits = thinned._guessed_logits(draws, *others[part].T)
                guessed[part] += np.tanh(logits / 2).sum(axis=0)
        guessed *= len(self.samples) / len(thinned.samples)
        lean[~is_drawn] = guessed[back.ravel()]
        return lean


def _density(chances: Array) -> Array:
    """Return the normal density where its distribution function has these values, within 4%."""
    return (4 * chances * (1 - chances)) ** 0.81 / np.sqrt(2 * np.pi)
