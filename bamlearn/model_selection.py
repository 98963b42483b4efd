"""Cross-validation on comparisons, and the trade-off between size and fit.

To hold out whole voters, use scikit-learn's ``GroupKFold`` with the voter column as groups.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import BaseCrossValidator, check_cv
from sklearn.utils import _safe_indexing

from bamlearn._core import params
from bamlearn._core.arrays import Array
from bamlearn._core.folds import deal
from bamlearn._core.labels import label_array, row_place
from bamlearn._core.table import as_table, is_frame
from bamlearn._read.layouts.columns import given_weights
from bamlearn._read.row_columns import readable
from bamlearn._read.rows import encode_triples, read_y, triples
from bamlearn.estimators._boolean import BooleanAttributeModel
from bamlearn.estimators._exact import quiet_fits
from bamlearn.exceptions import InputError
from bamlearn.model import Model
from bamlearn.profile import _as_profile

__all__ = ["ComparisonKFold", "EntryKFold", "TradeoffCurve", "tradeoff_curve"]


class _VoterSplitter(BaseCrossValidator):
    paired = False

    def __init__(self, n_splits: int = 5, *, random_state: Any = 0, paired: bool = False) -> None:
        self.n_splits = params.whole("n_splits", n_splits, 2)
        self.random_state = random_state
        self.paired = paired

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds."""
        return self.n_splits

    def _test_masks(
        self, voter: Array, a: Array, b: Array, rng: Any
    ) -> Iterator[tuple[Array, Array]]:
        """Yield masks of the training rows and the test rows."""
        raise NotImplementedError

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the training and test indices of rows as in ``fit``. Further columns are fine."""
        _, _, voter, a, b = encode_triples(triples(X, paired=self.paired, first_three=True))
        rng = np.random.default_rng(params.seed_of(self.random_state))
        for train, test in self._test_masks(voter, a, b, rng):
            if not train.any() or not test.any():
                raise InputError(f"there are too few comparisons for {self.n_splits} folds")
            yield np.flatnonzero(train), np.flatnonzero(test)


class ComparisonKFold(_VoterSplitter):
    """Hold out a share of each voter's pairs.

    Repeats and mirror images of one voter's pair stay on one side. On rankings, many test
    pairs follow from training pairs by transitivity; `EntryKFold` rules that out.

    Parameters
    ----------
    n_splits : int, default=5
    random_state : int, RandomState, Generator or None, default=0
    paired : bool, default=False
        As in the estimators. A frame with paired columns needs no such hint.
    """

    def _test_masks(
        self, voter: Array, a: Array, b: Array, rng: Any
    ) -> Iterator[tuple[Array, Array]]:
        pair = np.minimum(a, b) * (max(a.max(), b.max()) + 1) + np.maximum(a, b)
        fold = deal(pair, self.n_splits, rng, within=voter)
        return ((fold != i, fold == i) for i in range(self.n_splits))


class EntryKFold(_VoterSplitter):
    """Hold out whole (voter, alternative) entries.

    Every comparison that involves a held-out entry is a test row, so no test pair follows from
    training pairs by transitivity. A pair is tested in the folds of both its entries.

    Parameters
    ----------
    n_splits : int, default=5
    random_state : int, RandomState, Generator or None, default=0
    paired : bool, default=False
        As in the estimators. A frame with paired columns needs no such hint.
    """

    def _test_masks(
        self, voter: Array, a: Array, b: Array, rng: Any
    ) -> Iterator[tuple[Array, Array]]:
        folds = deal(np.append(a, b), self.n_splits, rng, within=np.tile(voter, 2)).reshape(2, -1)
        return (((folds != i).all(axis=0), (folds == i).any(axis=0)) for i in range(self.n_splits))


@dataclass(frozen=True)
class TradeoffCurve:
    """How the fit changes with the number of attributes.

    Attributes
    ----------
    n_attributes : ndarray of int
    violations : ndarray of float
        The weight left unexplained by a fit on all comparisons.
    optimal : ndarray of bool
        Whether that weight is proven least.
    train_scores, test_scores : ndarray of shape (sizes, folds)
        Accuracy in cross-validation.
    """

    n_attributes: Array
    violations: Array
    optimal: Array
    train_scores: Array
    test_scores: Array


def _path(estimator: Any, sizes: list[int], X: Any, y: Array, weight: Array) -> Iterator[Any]:
    """Fit each size, starting from the model of the size before."""
    start = None
    for k in sizes:
        with quiet_fits():
            fitted = clone(estimator).set_params(n_attributes=k)._fit(X, y, weight, start)
        start = Model(fitted.has_, fitted.cares_)
        yield fitted


def tradeoff_curve(
    X: Any,
    y: Any = None,
    *,
    n_attributes: Iterable[int] = (1, 2, 3, 4, 6, 8, 12, 16),
    estimator: BooleanAttributeModel | None = None,
    cv: Any = 3,
    sample_weight: Any = None,
    groups: Any = None,
) -> TradeoffCurve:
    """Measure violations and held-out accuracy against the number of attributes.

    Each fit starts from the model of the size before, so violations never rise along the curve.

    Parameters
    ----------
    X, y, sample_weight
        As in ``fit``. Rankings stand for all their strict pairs.
    n_attributes : iterable of int
    estimator : BooleanAttributeModel, optional
        Supplies the other parameters. The default spends at most a second on each fit.
    cv : int or splitter, default=3
        An integer is a number of `ComparisonKFold` folds.
    groups : array-like, optional
        Passed to the splitter.
    """
    sizes = sorted({params.whole("n_attributes", k, 0) for k in n_attributes})
    if not sizes:
        raise InputError("n_attributes is empty")
    if estimator is None:
        estimator = BooleanAttributeModel(time_limit=1.0, random_state=0)
    if not isinstance(estimator, BooleanAttributeModel):
        raise InputError(f"estimator must be a BooleanAttributeModel, not {estimator!r}")
    paired = estimator.paired and y is not None
    if y is None:
        X, y, weight = _as_profile(X, y, sample_weight).to_comparisons(return_weights=True)
    else:
        rows = triples(X := readable(X, paired), paired=paired)
        read_y(y, len(rows))
        y, weight = np.ravel(y), given_weights(sample_weight, len(rows), row_place)
        if not (is_frame(X) or isinstance(X, np.ndarray)):
            table = as_table(X) if paired else rows
            X = np.column_stack([label_array(column) for column in table.columns.values()])
    splitter = ComparisonKFold(cv, paired=paired) if isinstance(cv, int) else check_cv(cv)
    scores = []
    for split in splitter.split(X, y, groups):
        train, test = ((_safe_indexing(X, rows), y[rows], weight[rows]) for rows in split)
        scores.append([[m.score(*train), m.score(*test)] for m in _path(estimator, sizes, *train)])
    whole = [(m.violation_weight_, m.optimal_) for m in _path(estimator, sizes, X, y, weight)]
    violations, optimal = (np.array(column) for column in zip(*whole))
    return TradeoffCurve(np.array(sizes), violations, optimal, *np.transpose(scores))
