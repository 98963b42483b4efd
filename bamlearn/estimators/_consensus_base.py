"""What a fitted consensus model can do: predict, transform, take in new labels and explain."""

import copy
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._core.labels import codes_of, label_array, listing
from bamlearn._core.near_labels import codes_with_warning
from bamlearn._core.orders import Orders
from bamlearn._core.sampling import split_weights
from bamlearn._core.table import as_list
from bamlearn._features import Features
from bamlearn._features.design import Design
from bamlearn._inference.consensus.evidence import Contests, ItemTerms
from bamlearn._inference.consensus.fitting import ConsensusFit
from bamlearn._inference.consensus.graded import Ramp
from bamlearn._inference.consensus.names import Names, amounts_by_name, name_texts
from bamlearn.estimators._base import Comparison
from bamlearn.estimators._input import Rows
from bamlearn.estimators._probabilistic import ProbabilisticEstimator
from bamlearn.exceptions import InputError
from bamlearn.model import Model
from bamlearn.profile import Profile

#: The random stream that samples the pairs of long rankings, in a fit and after it alike.
_PAIRS_STREAM = 19
#: What `decision_function` gives where the odds are even, signed by a fixed order.
_EVEN = 1e-9
#: Features are all that is known of a described alternative, so their prior is wide, in log-odds.
#: That of a number's departures from a straight line is narrow, or shares would follow the noise.
_DESCRIBED_SD, _BEND_SD = 3.0, 0.2


def _is_label(cell: Any, known: set[Hashable]) -> bool:
    """Tell a voter from a ranking. A tuple could be either, and is a voter if it is a known one."""
    if isinstance(cell, tuple):
        return all(isinstance(part, Hashable) for part in cell) and cell in known
    return isinstance(cell, str | bytes) or not isinstance(cell, Iterable)


class ConsensusEstimator(TransformerMixin, ProbabilisticEstimator):
    """Prediction from a fit and from each voter's chances of caring."""

    _fit: ConsensusFit
    _names: Names
    _item_design: Design
    _voter_design: Design
    _n_violations: int
    _seed: int
    #: The pieces of the consensus on each number, or None unless the alternatives are described.
    _ramps: tuple[Ramp, ...] | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = []
        return tags

    def _keep(self, fit: ConsensusFit, cares_proba: Array) -> None:
        """Set the fitted attributes that follow from the model and the voters' cares."""
        self._fit, self.cares_proba_, model = fit, cares_proba, fit.model
        self.consensus_, self.points_, self.has_ = model.consensus, model.points, model.has
        self.cares_, self.n_attributes_ = self.cares_proba_ > 0.5, len(model.points)
        self.stability_, self.slope_ = fit.stability, model.slope
        names = name_texts(self._names, model.has, self._known_attributes())
        self.attribute_names_ = label_array(names)

    def _traits(self, voters: Iterable[Hashable]) -> Array:
        labels = tuple(voters)
        if self._voters is None:
            return np.zeros((len(labels), 0))
        return self._voter_design.matrix(self._voters.of(labels).table)

    def _regressors(self, table: Features) -> Array:
        """Return the columns that the consensus of these alternatives is a regression on."""
        matrix = self._item_design.matrix(table)
        if self._ramps is None:
            return matrix
        bends = amounts_by_name(self._ramps, table)
        return np.column_stack([_DESCRIBED_SD * matrix, _BEND_SD * bends])

    def _evidence(self, orders: Orders, items: ItemTerms) -> Contests:
        rng = Budget(seed=self._seed).rng(_PAIRS_STREAM)
        return Contests.of(orders, self.ties == "equal", self._traits(orders.voters), items, rng)

    def _with_uncompared(self, fit: ConsensusFit, rows: Array) -> ConsensusFit:
        """Predict the consensus and has of alternatives from their features."""
        if self._items is None or not len(rows):
            return fit
        table = self._items.table.take(rows)
        features, amounts = self._regressors(table), amounts_by_name(self._names, table)
        return replace(fit, model=fit.model.with_uncompared(rows, features, amounts))

    def _add_labels(self, n_items: int, n_voters: int) -> None:
        m, n = len(self.alternatives_), len(self.voters_)
        fit = self._with_uncompared(self._fit, np.arange(m - n_items, m))
        new = fit.model.cares_before(self._traits(self.voters_[n - n_voters :]))
        self._keep(fit, np.vstack([self.cares_proba_, new]))

    def _model(self) -> Model:
        return Model._of(self._fit.model.stacks(self.cares_))

    def to_boolean(self) -> Model:
        """Return the paper's model with the scores of `utilities`.

        Its first ``consensus_.max()`` attributes spell the consensus, and everybody cares about
        them. Then comes each attribute, repeated by its points.
        """
        check_is_fitted(self)
        return self._model()

    @cached_property
    def violations_(self) -> list[Comparison]:  # type: ignore[override]
        """The comparisons that the points leave unexplained. They are listed when first read."""
        check_is_fitted(self)
        assert self._orders is not None
        c = self._orders.constraints(self.ties == "equal")
        return self._labelled(c.take(self._model()._violated(c)))

    def _count_violations(self) -> int:
        return self._n_violations

    def _population_scores(self) -> Array:
        means = self._fit.model.scores(self.popularity_)
        return np.round(np.append(means, means.mean()), 10)

    def _with_population(self) -> Array:
        """Return `cares_proba_` with the row that an unseen voter's -1 finds."""
        return np.vstack([self.cares_proba_, self.popularity_])

    def _decide(self, rows: Rows) -> Array:
        odds = self._fit.model.log_odds(self._with_population(), rows.voter, rows.a, rows.b)
        return np.where(np.abs(odds) < _EVEN, np.where(rows.a_first, _EVEN, -_EVEN), odds)

    def _people(self) -> Array:
        """Return the weight of each voter of the fit."""
        assert self._orders is not None
        return self._orders.counts * split_weights(self._orders)[0]

    def _task_shares(self, tasks: Array, voters: Array | None, shift: Array | None = None) -> Array:
        model, shift = self._fit.model, np.zeros(tasks.shape) if shift is None else shift
        if voters is not None:
            return model.shares(tasks, self._with_population()[voters], None, shift)
        people = self._people()
        return model.shares(tasks, self.cares_proba_[: len(people)], people, shift)

    def expected_utilities(self) -> Array:
        """Return each voter's points for each alternative, with their cares averaged out."""
        check_is_fitted(self)
        return self._fit.model.scores(self.cares_proba_)

    def _cares_of(self, orders: Orders) -> Array:
        evidence = self._evidence(orders, ItemTerms.blank(len(self.alternatives_)))
        return self._fit.model.cares_after(evidence)

    def infer_cares(self, rankings: Any, y: Any = None) -> Array:
        """Return what new voters more likely than not care about, a row each, without a refit.

        With `y`, the input is (voter, a, b) rows, and the voters come in sorted order.
        """
        model, orders = self._with_orders(rankings, y, None)
        return model._cares_of(orders) > 0.5

    def _voter_labels(self, X: Any) -> list[Any] | None:
        """Return the labels in a list or a single column of voters, or None for other input."""
        shape = getattr(X, "shape", ())
        if shape[1:] == (1,):
            return np.asarray(X, dtype=object).ravel().tolist()
        if len(shape) > 1 or isinstance(X, Mapping | str) or not hasattr(X, "__len__"):
            return None
        cells, known = as_list(X), set(self.voters_)
        return cells if all(_is_label(cell, known) for cell in cells) else None

    def transform(self, X: Any) -> Array:
        """Turn voters into their chances of caring about each attribute, as in `cares_proba_`.

        Parameters
        ----------
        X : labels, rankings or (voter, a, b) rows
            A list or a column of voters gives a row each, and an unseen one gets `popularity_`.
            Rankings or a `Profile` give a row a voter, inferred from them without a refit. After
            a fit on (voter, a, b) rows, each such row gives the row of its voter.
        """
        check_is_fitted(self)
        labels = self._voter_labels(X)
        if labels is not None:
            return self._with_population()[codes_with_warning(labels, self.voters_, "voter")]
        if self._takes_rows and not isinstance(X, Profile):
            return self._with_population()[self._read_rows(X).voter]
        model, orders = self._with_orders(X, None, None)
        return model._as_output(model._cares_of(orders), orders.voters)

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Array:
        """Fit, and transform the same input."""
        return self.fit(X, y, sample_weight).transform(X)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the attributes' names."""
        check_is_fitted(self)
        return self.attribute_names_.copy()

    def fold_in(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Return a copy that also knows new voters, from their rankings or rows, without a refit.

        A voter whom only `voter_features` lists counts as new. Nothing else changes.
        """
        model, orders = self._with_orders(X, y, sample_weight)
        labels, rows = label_array(orders.voters), codes_of(orders.voters, self.voters_)
        known = np.isin(rows, self._all_entries()[:, 0])
        if known.any():
            raise InputError(
                f"the model already has the voter {listing(labels[known])}; "
                "give new voters new labels, as in a mapping from voter to ranking"
            )
        is_new, wider = rows < 0, copy.copy(model)
        rows[is_new] = len(self.voters_) + np.arange(is_new.sum())
        wider.voters_ = np.concatenate([self.voters_, labels[is_new]])
        wider.counts_ = np.pad(self.counts_, (0, is_new.sum()))
        cares = np.pad(self.cares_proba_, ((0, is_new.sum()), (0, 0)))
        wider.counts_[rows], cares[rows] = orders.counts, model._cares_of(orders)
        wider._keep(model._fit, cares)
        wider._remember_more(orders)
        return wider
