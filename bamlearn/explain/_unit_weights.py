"""The explanation with unit weights: encode the items, fit cares, and prove what is in them."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import clone

from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.folds import hold_out
from bamlearn._core.orders import Orders
from bamlearn._core.pickling import pickled_as
from bamlearn._exact.completion.given_has import swappable
from bamlearn._features.columns import Cells
from bamlearn._features.known import Known
from bamlearn.estimators._completion import BAMWithHas
from bamlearn.estimators._exact import quiet_fits
from bamlearn.exceptions import InputError
from bamlearn.explain._encoder import AttributeEncoder
from bamlearn.explain._orders import RankerOrders
from bamlearn.model import Model
from bamlearn.profile import Profile, _as_profile

#: The shares of the time left that the fit for fidelity, and then the fit reported, may take.
_TIME_FOR_FIDELITY, _TIME_FOR_CARES = 0.35, 0.7


def _held_out(orders: Orders, share: float, rng: np.random.Generator) -> Array:
    """Mark the pairs that involve one of a random share of their voter's items."""
    hidden = hold_out(orders.items, share, rng, within=np.repeat(orders.owner, 2), keep=2)
    return np.asarray(hidden.reshape(-1, 2).any(axis=1))


def _fit(template: BAMWithHas, profile: Profile, budget: Budget, share: float) -> BAMWithHas:
    seconds = None if template.time_limit is None else share * budget.remaining
    with quiet_fits():
        return clone(template).set_params(time_limit=seconds).fit(profile)


def _shares(c: Constraints, marked: Array) -> list[float]:
    with np.errstate(invalid="ignore"):
        total = np.bincount(c.voter, c.weight, c.n_voters)
        return list((np.bincount(c.voter, c.weight * marked, c.n_voters) / total).tolist())


def _reports(
    fitted: BAMWithHas, orders: Orders, test: Constraints, margins: Array, budget: Budget
) -> list[dict[str, Any]]:
    model, names = Model(fitted.has_, fitted.cares_), fitted.attribute_names_
    differs = proven = np.zeros_like(model.cares)
    if fitted.optimal_:
        with budget.catching_ctrl_c():
            differs, proven = swappable(orders.constraints(fitted.ties == "equal"), model, budget)
    strict = orders.constraints(ties=False)
    has = np.packbits(model.has, axis=1)
    hopeless = strict.take((has[strict.winner] & ~has[strict.loser]).max(axis=1) == 0)
    pairs = list(zip(*(fitted.alternatives_[side] for side in (hopeless.winner, hopeless.loser))))
    right, tied, fixed = _shares(test, margins > 0), _shares(test, margins == 0), proven & ~differs
    sizes, n_held_out = strict.sizes.tolist(), test.sizes.tolist()
    return [
        {
            "cares": tuple(names[cares]),
            "always": tuple(names[cares & fixed[v]]),
            "never": tuple(names[~cares & fixed[v]]),
            "undecided": tuple(names[~proven[v]]),
            "fidelity": right[v],
            "tied": tied[v],
            "n_comparisons": sizes[v],
            "n_held_out": n_held_out[v],
            "unexplainable": pairs[hopeless.starts[v] : hopeless.starts[v + 1]],
        }
        for v, cares in enumerate(model.cares)
    ]


@pickled_as("Solved")
@dataclass(frozen=True)
class Solved:
    """The fields of a `RankerExplanation`, and of each voter's, that rest on unit weights."""

    voters: dict[Hashable, dict[str, Any]]
    fidelity: float
    model: BAMWithHas


@pickled_as("UnitWeights")
@dataclass(eq=False)
class UnitWeights:
    """What those fields are worked out from, when the first of them is read.

    `template` is a `BAMWithHas` that lacks only its has.
    """

    cells: dict[Hashable, Cells]
    feature_names: Any
    unfitted_encoder: AttributeEncoder
    answers: RankerOrders
    template: BAMWithHas
    test_size: float
    max_pairs: int

    @cached_property
    def encoder(self) -> AttributeEncoder:
        """The encoder, fitted on the items."""
        return clone(self.unfitted_encoder).fit(self.cells)

    def _has(self) -> Known:
        names = tuple(self.encoder.get_feature_names_out(self.feature_names))
        if not names:
            raise InputError("the encoder makes no attribute of these items' features")
        matrix = np.asarray(self.encoder.transform(self.cells), dtype=bool)
        return Known("has", self.answers.orders.alternatives, names, matrix)

    @cached_property
    def solved(self) -> Solved:
        """Fit without some items for the fidelity, and then on all for the report."""
        has, seconds, seed = self._has(), self.template.time_limit, self.template.random_state
        template, rng = clone(self.template).set_params(has=has), np.random.default_rng(seed)
        orders = self.answers.comparisons(self.max_pairs, rng)
        budget = Budget.start(seconds, n_jobs=template.n_jobs, seed=seed)
        profile, hidden = Profile(orders), _held_out(orders, self.test_size, rng)
        test = _as_profile(profile, None, hidden)._orders.constraints(ties=False)
        margins, fidelity = np.zeros(0), np.nan
        if len(test):
            seen = _as_profile(profile, None, ~hidden)
            cares = _fit(template, seen, budget, _TIME_FOR_FIDELITY).cares_
            margins = Model(has.matrix, cares).margins(test.voter, test.winner, test.loser)
            fidelity = float(np.average(margins > 0, weights=test.weight))
        fitted = _fit(template, profile, budget, _TIME_FOR_CARES).set_params(time_limit=seconds)
        reports = _reports(fitted, orders, test, margins, budget)
        return Solved(dict(zip(orders.voters, reports)), fidelity, fitted)
