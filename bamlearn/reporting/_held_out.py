"""Accuracy on held-out comparisons, beside Bradley-Terry on the same split."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from sklearn.base import clone

from bamlearn._core.arrays import Array, offsets_of
from bamlearn._core.budget import Budget
from bamlearn._core.folds import deal
from bamlearn._core.orders import Orders
from bamlearn._inference.consensus.pairs import taking_part
from bamlearn._inference.leaderboard.bradley_terry import BradleyTerry
from bamlearn.profile import Profile

BASELINE = "Bradley-Terry"

_N_FOLDS = 5
#: No further fold is fitted once so many comparisons are tested, as it would change little.
_ENOUGH_TESTED = 5_000
#: An accuracy on fewer comparisons says nothing.
_LEAST_TESTED = 30
#: Of more pairs than these, a sample is tested, and a sample fitted by Bradley-Terry.
_MOST_TESTED, _MOST_FITTED = 100_000, 300_000
#: Counted ballots are split person by person, for a sample of about this many.
_MOST_PEOPLE = 8_000


@dataclass(frozen=True)
class Accuracy:
    """One model's result. It is `gain` above the baseline's, give or take `margin` (95%).

    The log-loss is NaN for a model without probabilities, and the margin for a single voter.
    """

    name: str
    accuracy: float
    log_loss: float
    gain: float
    margin: float

    @property
    def differs(self) -> bool:
        """Whether the interval of the gain leaves out 0."""
        return abs(self.gain) > self.margin


@dataclass(frozen=True)
class HeldOut:
    """The baseline's result and the models'. `whole_answers` were held out, or else entries."""

    baseline: Accuracy
    models: tuple[Accuracy, ...]
    n_comparisons: int
    n_voters: int
    whole_answers: bool
    cut_short: bool


class _Pairs(NamedTuple):
    """Pairs of places in `Orders.items`, the better first, and the weight that each stands for."""

    order: Array
    first: Array
    second: Array
    weight: Array

    def take(self, rows: Array) -> "_Pairs":
        return _Pairs(*(column[rows] for column in self))


def _pairs(orders: Orders, most: int, rng: np.random.Generator) -> _Pairs:
    """Return the pairs within the orders, ties included: all, or `most` drawn at random."""
    lengths = np.diff(orders.offsets)
    sizes = lengths * (lengths - 1) // 2 * (orders.weight > 0)
    if sizes.sum() <= most:
        order, first, second, _ = replace(orders, items=np.arange(len(orders.items))).pairs(True)
        return _Pairs(order, first, second, orders.weight[order])
    order = np.repeat(np.arange(len(sizes)), rng.multinomial(most, sizes / sizes.sum()))
    one = rng.integers(lengths[order])
    other = (one + rng.integers(1, lengths[order])) % lengths[order]
    first, second = orders.offsets[order] + np.sort([one, other], axis=0)
    return _Pairs(order, first, second, orders.weight[order] * sizes.sum() / most)


def _person_by_person(orders: Orders, rng: np.random.Generator) -> Orders:
    if (orders.counts == 1).all():
        return orders
    share = min(1, _MOST_PEOPLE / orders.counts.sum())
    return replace(orders, counts=rng.binomial(orders.counts, share)).expanded()


def _order_of_entries(orders: Orders) -> Array:
    return np.repeat(np.arange(len(orders.owner)), np.diff(orders.offsets))


def _folds(orders: Orders, whole_answers: bool, rng: np.random.Generator) -> Array:
    """Give each entry a fold. A voter's answers about the same alternatives stay together."""
    order = _order_of_entries(orders)
    if not whole_answers:
        return deal(orders.items, _N_FOLDS, rng, within=orders.owner[order])
    marks = rng.integers(2**32, size=len(orders.alternatives))
    about = np.bincount(order, marks[orders.items], len(orders.owner))
    return deal(about, _N_FOLDS, rng, within=orders.owner)[order]


def _only(orders: Orders, entries: Array) -> Orders:
    """Keep the marked entries, and the orders that still compare something."""
    order = _order_of_entries(orders)
    lengths = np.bincount(order[entries], minlength=len(orders.owner))
    kept = lengths > 1
    entries = entries & kept[order]
    return replace(
        orders,
        owner=orders.owner[kept],
        weight=orders.weight[kept],
        offsets=offsets_of(lengths[kept]),
        items=orders.items[entries],
        levels=orders.levels[entries],
    )


def _triples(orders: Orders, pairs: _Pairs) -> Array:
    sides = (orders.items[pairs.first], orders.items[pairs.second])
    return np.column_stack([orders.owner[pairs.order], *sides])


def _baseline(orders: Orders, rng: np.random.Generator) -> BradleyTerry:
    """Fit Bradley-Terry on each distinct pair once. A tie is half a win and half a loss."""
    pairs, m = _pairs(orders, _MOST_FITTED, rng), len(orders.alternatives)
    _, a, b = _triples(orders, pairs).T
    won = np.where(orders.levels[pairs.first] == orders.levels[pairs.second], 0.5, 1)
    keys, key = np.unique(np.append(a * m + b, b * m + a), return_inverse=True)
    wins = np.bincount(key, np.append(won * pairs.weight, (1 - won) * pairs.weight))
    X = np.column_stack([np.zeros_like(keys), *np.divmod(keys, m)])[wins > 0]
    return BradleyTerry(m).fit(X, np.ones(len(X), dtype=np.int64), wins[wins > 0])


def within(estimator: Any, seconds: float, **parameters: Any) -> Any:
    """Return a silent, unfitted copy whose fit ends after so many seconds, or its own limit."""
    seconds = min(seconds, math.inf if estimator.time_limit is None else estimator.time_limit)
    limit = None if seconds == math.inf else seconds
    return clone(estimator).set_params(time_limit=limit, verbose=0, **parameters)


def _accuracy(name: str, odds: Array, baseline: Array, voter: Array, weight: Array) -> Accuracy:
    """Score the log-odds of the true winners. The voter is the unit of sampling."""
    share = weight / weight.sum()
    right, baseline_right = ((1 + np.sign(x)) / 2 for x in (odds, baseline))
    gain, n = float(share @ (right - baseline_right)), len(np.unique(voter))
    influence = np.bincount(voter, share * (right - baseline_right - gain))
    variance = influence @ influence * n / (n - 1) if n > 1 else math.nan
    margin = float(stats.t.ppf(0.975, n - 1) * math.sqrt(variance))
    return Accuracy(name, float(share @ right), float(share @ np.logaddexp(0, -odds)), gain, margin)


def held_out(estimators: dict[str, Any], orders: Orders, budget: Budget) -> HeldOut | None:
    """Refit the estimators without a fifth of what each voter said, and predict that fifth.

    Where voters gave several answers, whole answers are held out. Of a single ranking, whole
    alternatives are, so that no tested pair follows from the rest by transitivity. Return None
    if there is too little to split.
    """
    rng, relabelled = budget.rng(30), (orders.counts != 1).any()
    orders = _person_by_person(orders, rng)
    whole_answers = len(orders.owner) >= 2 * len(np.unique(orders.owner))
    fold, pairs = _folds(orders, whole_answers, rng), _pairs(orders, _MOST_TESTED, rng)
    pairs = pairs.take(orders.levels[pairs.first] != orders.levels[pairs.second])
    tested_in = np.minimum(fold[pairs.first], fold[pairs.second])

    odds = {name: np.full(len(tested_in), np.nan) for name in (BASELINE, *estimators)}
    tested, seconds, cut_short = np.zeros(len(tested_in), dtype=bool), 0.0, False
    for number in np.unique(tested_in):
        if tested.sum() >= _ENOUGH_TESTED or seconds > budget.remaining:
            break
        started, train, test = time.monotonic(), _only(orders, fold != number), tested_in == number
        if not taking_part(train, ties=False)[0].any():
            continue
        X = _triples(orders, pairs.take(test))
        odds[BASELINE][test] = _baseline(train, rng).decision_function(X)
        for n_done, (name, estimator) in enumerate(estimators.items()):
            own = budget.share(1 / (len(estimators) - n_done))
            model = within(estimator, own.remaining)
            if relabelled and hasattr(model, "voter_features"):
                model.voter_features = None
            model.fit(Profile(train))
            odds[name][test] = model._decide(model._rows(orders.voters, orders.alternatives, *X.T))
            cut_short |= own.expired or (hasattr(model, "points_") and model._fit.cut_short)
        tested, seconds = tested | test, time.monotonic() - started
    if tested.sum() < _LEAST_TESTED or not estimators:
        return None

    voter, weight = orders.owner[pairs.order[tested]], pairs.weight[tested]
    baseline, *models = (
        _accuracy(name, own[tested], odds[BASELINE][tested], voter, weight)
        for name, own in odds.items()
    )
    models = [
        row if hasattr(estimator, "predict_proba") else replace(row, log_loss=math.nan)
        for row, estimator in zip(models, estimators.values())
    ]
    sizes = (int(tested.sum()), len(np.unique(voter)))
    return HeldOut(baseline, tuple(models), *sizes, whole_answers, cut_short)
