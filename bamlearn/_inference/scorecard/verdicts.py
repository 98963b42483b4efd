"""A judge's verdicts on pairs of answers, with what makes them depend on each other."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bamlearn._core.arrays import Array
from bamlearn._core.labels import factorized
from bamlearn._core.orders import Orders
from bamlearn._core.pickling import pickled_as
from bamlearn._core.sampling import count_pairs, sample_pairs, split_weights
from bamlearn._features import Column, Features, as_features
from bamlearn._features.criteria import Rivals
from bamlearn._features.paired import equal_rows
from bamlearn._inference.scorecard.validation import GROUPS_TO_HOLD_OUT


@pickled_as("Verdicts")
@dataclass(frozen=True, eq=False)
class Verdicts:
    """Pairs of `rivals`, the preferred one first, which are a sample of `n_given`.

    `units` has two rows: the unit of each winner and of each loser. A unit is held out whole, and
    `noun` says what it is.
    """

    rivals: Rivals
    weight: Array
    voter: Array
    units: Array
    noun: str
    n_given: int

    def __len__(self) -> int:
        return len(self.weight)

    def take(self, pairs: Array) -> "Verdicts":
        """Select some of the pairs."""
        parts = self.weight[pairs], self.voter[pairs], self.units[:, pairs]
        return Verdicts(self.rivals.take(pairs), *parts, self.noun, len(pairs))

    def clusterings(self, pairs: Array) -> list[Array]:
        """Return the units of those pairs and, if there are enough to tell, their voters."""
        voter, by_voter = self.voter[pairs], self.noun != "voters"
        is_clustered = by_voter and _are_enough(voter)
        return [self.units[:, pairs], *([np.array([voter, voter])] if is_clustered else [])]


def _are_enough(units: Array) -> bool:
    """Tell whether there are units enough to hold out, of which none has half of the pairs."""
    counts = np.unique(units, return_counts=True)[1]
    return len(counts) >= GROUPS_TO_HOLD_OUT and 2 * counts.max() < len(units)


def _linked(ends: Array) -> Array:
    """Number the sets of pairs that hang together by their answers."""
    n = ends.max() + 1
    graph = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(n, n))
    return np.asarray(connected_components(graph, directed=False)[1][ends[0]])


def _units(rivals: Rivals, prompt: Array | None, voter: Array) -> tuple[Array, str]:
    """Choose what to hold out, so that no card is tested on a text or a pair that it has seen."""
    choices = []
    if prompt is not None:
        unprompted = prompt.max() + 1 + np.arange(len(prompt))
        choices.append((np.where(prompt < 0, unprompted, prompt), "prompts"))
    if rivals.texts is not None:
        ends = factorized(rivals.texts)[1].reshape(-1, 2).T
        choices.append((_linked(ends), "pairs"))
        last = ends, "texts"
    else:
        ends = np.sort(equal_rows(rivals.features)[1].reshape(-1, 2).T, axis=0)
        choices += [(voter, "voters"), (ends[0] * (ends.max() + 1) + ends[1], "pairs")]
        last = np.tile(np.arange(len(voter)), (2, 1)), "verdicts"
    return next(((np.array([u, u]), noun) for u, noun in choices if _are_enough(u)), last)


def read_verdicts(
    orders: Orders, of_alternatives: Features | None, most: int, rng: np.random.Generator
) -> Verdicts:
    """Take up to `most` of the strict pairs, of which there must be some."""
    pairs, context = sample_pairs(orders, most, rng, ties=False), orders.context
    entries = np.column_stack([pairs.first, pairs.second]).ravel()
    own = context.take(np.repeat(pairs.order, 2), entries)
    columns: dict[str, Column] = {}
    if of_alternatives is not None:
        columns |= of_alternatives.take(orders.items[entries]).columns
    if own.columns:
        columns |= as_features(own.columns).columns
    rivals = Rivals.of(columns, own.text, own.prompt_text, own.position)
    voter, (survey, within) = orders.owner[pairs.order], split_weights(orders)
    weight = (survey * orders.counts)[voter] * within[pairs.order]
    units = _units(rivals, None if own.prompt is None else own.prompt[::2], voter)
    n_given = int(count_pairs(orders, ties=False).sum())
    return Verdicts(rivals, weight / weight.mean(), voter, *units, n_given)
