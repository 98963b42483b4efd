"""What every estimator of preferences shares: labels, rows to predict, scores and frames."""

import inspect
import warnings
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from bamlearn._core import params
from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.labels import codes_of, label_array, listing
from bamlearn._core.near_labels import codes_with_warning, likely_matches
from bamlearn._core.notebook import ShownEstimator
from bamlearn._core.orders import Orders
from bamlearn._core.pickling import pickled_as
from bamlearn._core.stacks import Stacks
from bamlearn._core.table import Table
from bamlearn._core.weights import nearest_float
from bamlearn._features.known import default_names
from bamlearn._read.rows import Layout, encode_triples, orders_of_rows, read_y, triples
from bamlearn._results.explanations import Explanation
from bamlearn._results.tables import frame
from bamlearn.estimators._findings import summary_of
from bamlearn.exceptions import InputError, InputWarning
from bamlearn.model import Model
from bamlearn.profile import Profile, _as_profile


@pickled_as("Comparison")
class Comparison(NamedTuple):
    """A voter prefers `a` to `b` or, under ``ties="equal"``, may tie them."""

    voter: Hashable
    a: Hashable
    b: Hashable


@dataclass(frozen=True)
class Rows:
    """Comparisons to predict, as rows of the fitted model; -1 is a label that it has not seen.

    `a_first` is the fixed order that settles what nothing else does.
    """

    voter: Array
    a: Array
    b: Array
    a_first: Array

    @property
    def unseen(self) -> Array:
        """Mark the rows with a label that the model does not have."""
        return (self.voter < 0) | (self.a < 0) | (self.b < 0)


def with_mean_row(matrix: Array) -> Array:
    """Append the row that the index -1 finds: what is assumed of an unseen label."""
    return np.vstack([matrix, matrix.mean(axis=0)])


class AttributeEstimator(ShownEstimator, ClassifierMixin, BaseEstimator):
    """Prediction and explanation from `has_` and `cares_`."""

    ties: str
    time_limit: float | None
    max_iter: int | None = None
    n_jobs: int | None
    random_state: Any
    verbose: int

    #: The columns of the table that `fit` took, if they had names.
    _layout: Layout | None = None
    #: Each alternative's comparisons won less those lost. Models of version 1 lack them.
    _net_wins: Array | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give an older pickle the defaults of the parameters that were added since."""
        parameters = inspect.signature(type(self)).parameters.values()
        super().__setstate__(
            {p.name: p.default for p in parameters if p.default is not p.empty} | state
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        tags.classifier_tags.multi_class = False
        tags.input_tags.categorical = tags.input_tags.string = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return "alternatives_" in vars(self)

    @cached_property
    def has_(self) -> Array:
        """Which alternative has which attribute. A large model writes it out when first read."""
        check_is_fitted(self)
        return self._model().has

    @cached_property
    def cares_(self) -> Array:
        """Which voter cares about which attribute. It is written out as `has_` is."""
        check_is_fitted(self)
        return self._model().cares

    def _count_violations(self) -> int:
        """Count the unexplained comparisons, which some estimators can do without listing them."""
        return len(self.violations_)

    def _model(self) -> Model:
        """Return the fitted has and cares."""
        return Model(self.has_, self.cares_)

    def _hold(self, stacks: Stacks) -> None:
        """Keep a copy of a model as `has_` and `cares_`."""
        self.has_, self.cares_ = stacks.expanded_has().copy(), stacks.expanded_cares().copy()
        self.n_attributes_ = stacks.n_attributes

    @property
    def n_features_in_(self) -> int:
        """The number of columns, after a fit on (voter, a, b) rows. Rankings have no features."""
        if not getattr(self, "_takes_rows", False):
            raise AttributeError("n_features_in_ is set by a fit on (voter, a, b) rows")
        return 3 if self._layout is None else len(self._layout.names)

    @property
    def feature_names_in_(self) -> Array:
        """The names of the columns, after a fit on a data frame of (voter, a, b) rows."""
        if self._layout is None:
            raise AttributeError("feature_names_in_ is set by a fit on columns with names")
        return label_array(self._layout.names)

    def _start_budget(self, seed: int | None = None) -> Budget:
        params.ties(self.ties)
        random_state = self.random_state if seed is None else 0
        budget = params.start_budget(
            self.time_limit, self.max_iter, self.n_jobs, random_state, self.verbose
        )
        return budget if seed is None else replace(budget, seed=seed)

    def _attach_labels(self, orders: Orders, budget: Budget) -> None:
        """Note the voters and alternatives of a fit, and its seed."""
        self.alternatives_ = label_array(orders.alternatives)
        self.voters_, self.counts_ = label_array(orders.voters), orders.counts.copy()
        self._seed = budget.seed

    def _attach_model(self, model: Model, names: Sequence[Hashable] | None, people: Array) -> None:
        """Keep a model, and the share of the voters' `people` who care about each attribute."""
        stacks = model._stacks
        self._hold(stacks)
        self.attribute_names_ = label_array(names or default_names(model.n_attributes))
        caring = np.einsum("v,vj->j", people, stacks.cares) / max(1, people.sum())
        self.popularity_ = np.repeat(caring, stacks.copies)

    def _attach_violations(self, violated: Constraints) -> Fraction:
        """List the unexplained comparisons, and return their weight, unrounded."""
        violated = violated.in_whole_units()
        weight = violated.weight_of() * violated.unit
        self.violations_, self.violation_weight_ = self._labelled(violated), nearest_float(weight)
        return weight

    def _labelled(self, c: Constraints) -> list[Comparison]:
        sides = (self.alternatives_[c.winner], self.alternatives_[c.loser])
        return list(map(Comparison, self.voters_[c.voter], *sides))

    def _attach_form(self, X: Any, y: Any, n_rows: int) -> None:
        """Note the form of the input, which later input and the predictions follow."""
        self.classes_ = np.array([0, 1]) if y is None else read_y(y, n_rows)[1]
        self._takes_rows, self._layout = y is not None, None if y is None else Layout.of(X)

    def _rows(
        self, voters: Sequence[Any], alternatives: Sequence[Any], v: Array, a: Array, b: Array
    ) -> Rows:
        """Translate from another set of codes to the fitted ones."""
        known = codes_with_warning(alternatives, self.alternatives_, "alternative")
        unseen = sorted(np.flatnonzero(known < 0).tolist(), key=lambda i: repr(alternatives[i]))
        place = known.copy()
        place[unseen] = len(self.alternatives_) + np.arange(len(unseen))
        own = codes_with_warning(voters, self.voters_, "voter")
        return Rows(own[v], known[a], known[b], place[a] < place[b])

    def _triples(self, X: Any) -> Table:
        check_is_fitted(self)
        return triples(X) if self._layout is None else self._layout.triples(X)

    def _read_rows(self, X: Any) -> Rows:
        return self._rows(*encode_triples(self._triples(X)))

    def _later_orders(self, X: Any, y: Any, sample_weight: Any) -> Orders:
        """Read preferences after the fit, by the fitted columns."""
        check_is_fitted(self)
        if y is None or isinstance(X, Profile):
            return _as_profile(X, y, sample_weight)._orders
        return orders_of_rows(self._triples(X), y, sample_weight)

    def _population_scores(self) -> Array:
        """Return each alternative's mean score, and last that of an average alternative."""
        stacks = self._model()._stacks
        means = np.einsum("aj,j->a", stacks.levels, self.popularity_[stacks.starts])
        return np.round(with_mean_row(means[:, None]), 10)[:, 0]

    def _decide(self, rows: Rows) -> Array:
        """Return a number for each row that is positive where a is preferred, and never 0."""
        raise NotImplementedError

    def predict(self, X: Any) -> Array:
        """Predict (voter, a, b) rows, in the labels of `y` (1/0 after a fit on rankings)."""
        first = self._decide(self._read_rows(X)) > 0
        return self.classes_[first.astype(np.int64)]

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the share of comparisons predicted right; rankings stand for all their pairs."""
        orders = self._later_orders(X, y, sample_weight)
        c = orders.constraints(ties=False)
        if not len(c):
            raise InputError("there is no comparison to score")
        rows = self._rows(orders.voters, orders.alternatives, c.voter, c.winner, c.loser)
        return float(np.average(self._decide(rows) > 0, weights=c.weight))

    def utilities(self, voters: Iterable[Hashable] | None = None) -> Array:
        """Return the integer scores, a row a voter and a column an alternative.

        An unseen voter gets the population's mean scores, rounded.
        """
        check_is_fitted(self)
        if voters is None:
            return self._model().scores()
        if isinstance(voters, str) or not isinstance(voters, Iterable):
            raise InputError(f"voters must be a list of labels, as in utilities([{voters!r}])")
        rows = codes_with_warning(list(voters), self.voters_, "voter")
        scores = self._model()._stacks.scores(rows)
        scores[rows < 0] = np.rint(self._population_scores()[:-1])
        return scores

    def rank(self, voter: Hashable) -> list[Hashable]:
        """Return the alternatives, best first; equal scores fall back as in `predict`."""
        check_is_fitted(self)
        own = self.utilities([voter])[0] * (codes_of([voter], self.voters_)[0] >= 0)
        return list(self.alternatives_[np.lexsort((-self._population_scores()[:-1], -own))])

    def _position(self, label: Hashable, labels: Array, what: str) -> int:
        position = int(codes_of([label], labels)[0])
        if position < 0:
            near = list(likely_matches([label], labels).values())
            hint = f"did you mean {near[0]!r}?" if near else f"it has {listing(labels, 5)}"
            raise InputError(f"the model has no {what} {label!r}; {hint}")
        return position

    def explain(self, voter: Hashable, a: Hashable, b: Hashable) -> Explanation:
        """Return the attributes that speak for each side. Printed, it is a sentence."""
        check_is_fitted(self)
        stacks = self._model()._stacks
        own = stacks.cares[self._position(voter, self.voters_, "voter")]
        i, j = (self._position(x, self.alternatives_, "alternative") for x in (a, b))
        if i == j:
            raise InputError(f"{a!r} is compared with itself (a == b)")
        cares = np.repeat(own, stacks.copies)
        has_a, has_b = stacks.expanded_has(np.array([i, j]))
        masks = (has_a & ~has_b, has_b & ~has_a, has_a & has_b)
        for_a, for_b, both = (tuple(self.attribute_names_[cares & mask]) for mask in masks)
        return Explanation(voter, a, b, for_a, for_b, both)

    def _over_fitted_alternatives(self, X: Any, y: Any, sample_weight: Any = None) -> Orders:
        orders = self._later_orders(X, y, sample_weight)
        codes = codes_with_warning(orders.alternatives, self.alternatives_, "alternative")
        if unseen := [orders.alternatives[i] for i in np.flatnonzero(codes < 0)]:
            message = f"the model has no alternative {listing(unseen)}, which is left out"
            warnings.warn(message, InputWarning, stacklevel=3)
        return orders.over(tuple(self.alternatives_))

    def has_frame(self, library: str = "pandas") -> Any:
        """Return `has_` as a labelled "pandas" or "polars" data frame."""
        check_is_fitted(self)
        return frame(self.has_, self.alternatives_, self.attribute_names_, "alternative", library)

    def cares_frame(self, library: str = "pandas") -> Any:
        """Return `cares_` as a labelled "pandas" or "polars" data frame."""
        check_is_fitted(self)
        return frame(self.cares_, self.voters_, self.attribute_names_, "voter", library)

    def summary(self, max_attributes: int | None = 40) -> str:
        """Say in words what the model found. With `max_attributes` None, nothing is left out."""
        check_is_fitted(self)
        return summary_of(self, params.whole_or_none("max_attributes", max_attributes, 0))
