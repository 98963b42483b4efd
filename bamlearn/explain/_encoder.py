"""Turning a table of features into named Boolean attributes."""

import warnings
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.preprocessing import KBinsDiscretizer
from sklearn.utils.validation import check_is_fitted

from bamlearn._core import params
from bamlearn._core.arrays import Array
from bamlearn._core.labels import (
    codes_of,
    distinct,
    in_fixed_order,
    is_missing,
    label_array,
    listing,
)
from bamlearn._core.pickling import pickled_as
from bamlearn._core.table import Table, as_table, is_frame
from bamlearn.exceptions import InputError


def _shown(value: float) -> str:
    """Write a threshold so that it reads back as the same number."""
    return repr(value).removesuffix(".0")


@pickled_as("_Numeric")
@dataclass(frozen=True)
class _Numeric:
    """A column cut at thresholds; a 0/1 column is its own attribute."""

    thresholds: list[float]
    is_flag: bool

    @classmethod
    def of(cls, values: Array, n_bins: int) -> "_Numeric":
        values = np.sort(values[~np.isnan(values)])
        levels = cuts = np.unique(values)
        if len(levels) > n_bins:
            bins = KBinsDiscretizer(n_bins, encode="ordinal", subsample=None)
            with warnings.catch_warnings():
                # It warns of bins that repeats leave empty, and of its default quantile method.
                warnings.simplefilter("ignore")
                edges = bins.fit(values[:, None]).bin_edges_[0][1:-1]
            below = np.searchsorted(levels, edges, side="right") - 1
            cuts = levels[np.unique(below.clip(0, len(levels) - 2))] if len(edges) else levels[:0]
            if not len(cuts):  # One value fills every bin, so cut beside it.
                at = np.searchsorted(levels, np.median(values))
                cuts = levels[max(0, at - 1) : at + 1]
        if is_flag := set(levels.tolist()) <= {0, 1}:
            return cls([0.0], is_flag)
        pairs = ((cut, levels[levels > cut]) for cut in cuts)
        return cls([_roundest(cut, above[0]) for cut, above in pairs if len(above)], False)

    def names(self, name: str) -> list[tuple[str, str]]:
        if self.is_flag:
            return [(name, f"not {name}")]
        return [(f"{name} <= {_shown(t)}", f"{name} > {_shown(t)}") for t in self.thresholds]

    def sides(self, table: Table, column: Hashable) -> tuple[Array, Array]:
        values = table.numbers(column)[:, None]
        low, high = values <= self.thresholds, values > self.thresholds
        return (high, low) if self.is_flag else (low, high)


def _roundest(cut: float, above: float) -> float:
    """Keep a short value as it is; shorten a long one without moving any item across it."""
    for digits in range(6, 18):
        for value in (cut, (cut + above) / 2):
            if cut <= (short := float(f"{value:.{digits}g}")) < above:
                return short
    return float(cut)


@pickled_as("_Categorical")
@dataclass(frozen=True)
class _Categorical:
    """A column with an attribute for each of its commonest values."""

    categories: list[Hashable]

    @classmethod
    def of(cls, table: Table, column: Hashable, most: int) -> "_Categorical":
        cells = table.columns[column]
        distinct(["" if is_missing(cell) else cell for cell in cells], table.place, "category")
        tally = Counter(cell for cell in cells if not is_missing(cell))
        ranked = sorted(in_fixed_order(tally), key=lambda value: -tally[value])
        return cls(in_fixed_order(ranked[:most]))

    def names(self, name: str) -> list[tuple[str, str]]:
        show = str if len(set(map(str, self.categories))) == len(self.categories) else repr
        return [(f"{name} = {show(c)}", f"{name} != {show(c)}") for c in self.categories]

    def sides(self, table: Table, column: Hashable) -> tuple[Array, Array]:
        codes = codes_of(table.columns[column], self.categories)
        equal = codes[:, None] == np.arange(len(self.categories))
        return equal, ~equal & ~_missing(table, column)[:, None]


def _missing(table: Table, column: Hashable) -> Array:
    return np.array([is_missing(cell) for cell in table.columns[column]])


@pickled_as("AttributeEncoder")
class AttributeEncoder(TransformerMixin, BaseEstimator):
    """Turn features into named Boolean attributes.

    A 0/1 column stays as it is, another number is cut at thresholds (``price <= 1.29``), and
    anything else is one-hot encoded (``brand = sony``). A missing value has none of its
    column's attributes but ``price is missing``. Attributes that are constant, or that repeat
    another of the same column, are left out.

    Parameters
    ----------
    n_bins : int, default=4
        Numbers are cut at quantiles into at most this many bins.
    negations : bool, default=True
        Add the opposite of each attribute, since a voter can only like one.
    categorical : sequence of column names or positions, optional
        Columns of numbers that are codes for categories.
    max_categories : int, default=20
        Only a column's commonest values get attributes.

    Attributes
    ----------
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        If the columns have names.

    Examples
    --------
    >>> table = {"wifi": [1, 0, 1], "price": [0.79, 1.29, 1.29]}
    >>> AttributeEncoder().fit(table).get_feature_names_out().tolist()
    ['wifi', 'not wifi', 'price <= 0.79', 'price > 0.79']
    """

    def __init__(
        self,
        n_bins: int = 4,
        *,
        negations: bool = True,
        categorical: Sequence[Hashable] | None = None,
        max_categories: int = 20,
    ) -> None:
        self.n_bins = n_bins
        self.negations = negations
        self.categorical = categorical
        self.max_categories = max_categories

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = []
        return tags

    def _rule(self, table: Table, column: Hashable, coded: bool) -> _Numeric | _Categorical:
        present = [cell for cell in table.columns[column] if not is_missing(cell)]
        if not present or (not coded and all(isinstance(c, Number | np.bool_) for c in present)):
            return _Numeric.of(table.numbers(column), params.whole("n_bins", self.n_bins, 2))
        most = params.whole("max_categories", self.max_categories, 1)
        return _Categorical.of(table, column, most)

    def _blocks(self, table: Table) -> list[Array]:
        """Return each column's attributes, each followed by its negation, and "is missing"."""
        blocks = []
        for column, rule in zip(table.columns, self._rules):
            missing = _missing(table, column)[:, None]
            pairs = [rule.sides(table, column), (missing, ~missing)]
            blocks.append(np.hstack([np.stack(p, axis=2).reshape(len(table), -1) for p in pairs]))
        return blocks

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the attributes for a data frame, a mapping of columns, or rows."""
        table = as_table(X)
        columns = list(table.columns)
        coded = [
            columns[c] if c not in columns and c in range(len(columns)) else c  # type: ignore[call-overload]
            for c in ([] if self.categorical is None else self.categorical)
        ]
        coded = [table.require(column, (), "categorical") for column in coded]
        self._rules = [self._rule(table, column, column in coded) for column in columns]
        self._kept = []
        for block in self._blocks(table):
            wanted = np.arange(0, block.shape[1], 1 if self.negations else 2)
            # Of equal attributes, "size = small" reads better than "size != large".
            wanted = wanted[np.argsort(wanted % 2, kind="stable")]
            wanted = wanted[block[:, wanted].any(axis=0) & ~block[:, wanted].all(axis=0)]
            first = {block[:, j].tobytes(): j for j in wanted[::-1].tolist()}
            self._kept.append(sorted(first.values()))
        self.n_features_in_ = len(columns)
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(column, str) for column in columns):
            self.feature_names_in_ = label_array(columns)
        return self

    def transform(self, X: Any) -> Array:
        """Return a Boolean array with a column for each attribute."""
        check_is_fitted(self)
        table = as_table(X)
        names = list(getattr(self, "feature_names_in_", ()))
        if names and (is_frame(X) or all(isinstance(column, str) for column in table.columns)):
            if absent := [name for name in names if name not in table.columns]:
                raise InputError(f"X has no column {listing(absent)}, which it had in fit")
            table = Table({name: table.columns[name] for name in names})
        if len(table.columns) != self.n_features_in_:
            raise InputError(
                f"X has {len(table.columns)} features, but AttributeEncoder is expecting "
                f"{self.n_features_in_} features as input"
            )
        return np.hstack([block[:, kept] for block, kept in zip(self._blocks(table), self._kept)])

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the attributes' names. Unnamed features are x0, x1, ..."""
        check_is_fitted(self)
        if input_features is None:
            unnamed = [f"x{j}" for j in range(self.n_features_in_)]
            input_features = getattr(self, "feature_names_in_", unnamed)
        if len(input_features) != self.n_features_in_:
            raise InputError(
                f"input_features should have length equal to the {self.n_features_in_} features, "
                f"not {len(input_features)}"
            )
        names = []
        for feature, rule, kept in zip(map(str, input_features), self._rules, self._kept):
            pairs = [*rule.names(feature), (f"{feature} is missing", f"{feature} is known")]
            names += [pairs[j // 2][j % 2] for j in kept]
        return label_array(names)
