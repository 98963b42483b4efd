"""Growing a card one term at a time, with real weights that are rounded last."""

from dataclasses import dataclass

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._input.conditions import Condition, Features
from bamlearn.explain.scorecard._evidence import Pairs
from bamlearn.explain.scorecard._loss import Contrasts, Slope, effective_items
from bamlearn.explain.scorecard._pool import Penalties, Pool, Quadratic, Source

# A draft's cost is a deviance, on which scale one useless term gains about 1, and the best of a
# hundred about 8.
_COST_OF_TERM = 5.0
_COST_OF_DOUBLE = 9.0
#: A trend costs this, and twice the logarithm of the number of columns that it was picked from.
_COST_OF_TREND = 3.0
#: On more items than this an "and" must still earn the same share of the loss: being
#: significant does not make it worth reading.
_ITEMS_FOR_DOUBLE = 400
#: A restart keeps this share of the terms, and fills up with conditions that are nearly best.
_KEPT_SHARE = 0.6
#: How many scales are tried, for each point allowed, when weights are rounded.
_SCALES_A_POINT = 4
_MAX_SCALES = 60


@dataclass(frozen=True, eq=False)
class Card:
    """Conditions and their points, which may be negative until the card is finished."""

    conditions: tuple[Condition, ...]
    points: Array

    def __len__(self) -> int:
        return len(self.conditions)

    def met(self, features: Features) -> Array:
        """Return a row for each condition, marking the items that meet it."""
        rows = [condition.holds(features) for condition in self.conditions]
        return np.array(rows, dtype=bool).reshape(len(self), len(features))

    def scores(self, features: Features) -> Array:
        """Add up each item's points."""
        return self.points @ self.met(features)


@dataclass(frozen=True, eq=False)
class Draft:
    """Terms of a pool with their best real weights, and the points that those round to."""

    terms: list[int]
    weights: Array
    loss: float
    cost: float
    points: Array
    #: Whether the points order all of the search's pairs rightly.
    is_exact: bool


def rounded(weights: Array, contrasts: Contrasts, max_points: int) -> Array:
    """Round the weights at the scale that orders most pairs rightly; of equals, the smallest."""
    sizes = np.abs(weights)
    if not sizes.any():
        return np.ones(len(weights), dtype=np.int64)
    n_scales = min(_SCALES_A_POINT * max_points, _MAX_SCALES)
    # The last few scales cut the largest weights off, which leaves room for the small ones.
    tops = np.append(np.linspace(1, max_points + 0.49, n_scales), max_points * np.array([1.3, 2]))
    choices = np.rint(tops[:, None] * sizes / sizes.max()).clip(1, max_points)
    choices = np.where(weights < 0, -choices, choices)
    return choices[contrasts.fidelity(choices).round(12).argmax()].astype(np.int64)


class Search:
    """The search for a card on some rows of a source. `pairs` are numbered within those rows."""

    def __init__(
        self, source: Source, rows: Array, pairs: Pairs, max_points: int, interactions: bool
    ) -> None:
        self.pool, self.pairs, self.max_points = Pool(source, rows, interactions), pairs, max_points
        self.n_items = effective_items(pairs)
        self.penalties = Penalties(
            double=_COST_OF_DOUBLE * max(1, self.n_items / _ITEMS_FOR_DOUBLE),
            trend=_COST_OF_TREND + 2 * np.log(len(source.features.columns)),
        )

    def _draft(self, terms: list[int], start: Array) -> Draft:
        contrasts = Contrasts.of(self.pool.met[terms], self.pairs)
        weights, loss = contrasts.minimise(start)
        penalty = _COST_OF_TERM * len(terms) + self.penalties.of(self.pool, terms, weights)
        cost = 2 * self.n_items * np.log(loss) + penalty
        points = rounded(weights, contrasts, self.max_points)
        return Draft(terms, weights, loss, cost, points, bool((contrasts.rows @ points > 0).all()))

    def _around(self, draft: Draft) -> Quadratic:
        """Widen the pool, and expand the loss around a draft."""
        scores = draft.weights @ self.pool.met[draft.terms]
        slope = Slope.at(scores, self.pairs)
        self.pool.grow(draft.terms, draft.weights, slope)
        unit = draft.loss / (2 * self.n_items)
        in_loss = Penalties(unit * self.penalties.double, unit * self.penalties.trend)
        return Quadratic(self.pool, slope, scores, in_loss)

    def _extended(self, draft: Draft) -> Draft | None:
        """Add the best term, and swap terms for better ones."""
        quadratic = self._around(draft)
        gains = quadratic.additions(draft.terms) if self.pool.conditions else np.zeros(0)
        if not np.isfinite(gains).any():
            return None
        added = [*draft.terms, int(gains.argmax())]
        swapped = quadratic.swapped(added)
        choices = [added] if swapped == added else [added, swapped]
        drafts = [self._draft(terms, quadratic.weights(terms)) for terms in choices]
        return min(drafts, key=lambda longer: (not longer.is_exact, longer.cost))

    def card(self, draft: Draft) -> Card:
        """Return a draft's conditions and points."""
        return Card(tuple(self.pool.conditions[term] for term in draft.terms), draft.points)

    def path(self, max_terms: int, budget: Budget) -> list[Draft]:
        """Return drafts of 0, 1, ... terms. The first term is found however short the time."""
        drafts = [self._draft([], np.zeros(0))]
        while len(drafts) <= max_terms and not drafts[-1].is_exact:
            longer = None if len(drafts) > 1 and budget.expired else self._extended(drafts[-1])
            if longer is None:
                break
            drafts.append(longer)
        return drafts

    def improved(self, draft: Draft, n_rounds: int, n_restarts: int, budget: Budget) -> Draft:
        """Look for better terms of the same number, by restarts from a part of them."""
        rng = budget.rng(len(draft.terms))
        for _ in range(n_rounds):
            if not draft.terms or budget.expired or draft.is_exact:
                break
            quadratic = self._around(draft)
            best = quadratic.swapped(draft.terms)
            for _ in range(n_restarts):
                best = max(best, _restarted(quadratic, best, rng), key=quadratic.value)
            other = self._draft(best, quadratic.weights(best))
            draft = min(draft, other, key=lambda either: either.cost)
        return draft


def _restarted(quadratic: Quadratic, terms: list[int], rng: np.random.Generator) -> list[int]:
    kept = rng.permutation(terms)[: int(_KEPT_SHARE * len(terms))].tolist()
    while len(kept) < len(terms):
        gains = quadratic.additions(kept)
        if not np.isfinite(gains).any():
            return terms
        kept.append(int((gains * rng.uniform(0.5, 1, len(gains))).argmax()))
    return quadratic.swapped(kept)
