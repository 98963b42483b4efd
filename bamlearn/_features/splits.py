"""Finding the clauses that fit a target, from histograms of the rows."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bamlearn._core.arrays import Array
from bamlearn._features.clauses import Clause, Condition
from bamlearn._features.columns import Column, Features
from bamlearn._features.thresholds import thresholds

#: A longer list of categories does not fit on a line.
_MOST_LISTED = 6
#: In a column with more categories than this, one that occurs once is a name, not a kind.
_FEW_CATEGORIES = 8
#: The share of what one clause leaves unexplained that a second must explain, to be worth "and".
_AND_MUST_EXPLAIN = 0.4
_TINY = 1e-12


def _named_codes(column: Column, most: int) -> list[int]:
    """Return the codes of the categories that a clause may name, commonest first."""
    counts = np.bincount(column.values[~column.missing].astype(np.int64))
    least = 1 if np.count_nonzero(counts) <= _FEW_CATEGORIES else 2
    commonest = np.argsort(-counts, kind="stable")[:most]
    return commonest[counts[commonest] >= least].tolist()


def _at_most(column: Column, threshold: float) -> Clause:
    if column.kind == "flag":
        return Clause(column.name, "false")
    return Clause(column.name, "<=", column.shown(threshold))


@dataclass(frozen=True, eq=False)
class _Binned:
    """A column in bins: one for each of `cuts`, one for the other values, one for missing ones.

    The cuts are thresholds, or the codes of categories.
    """

    column: Column
    cuts: list[float] | list[int]

    @classmethod
    def of(cls, column: Column, most: int) -> "_Binned":
        is_category = column.kind == "category"
        return cls(column, _named_codes(column, most) if is_category else thresholds(column, most))

    def bins(self, missing_bin: int) -> Array:
        column = self.column
        if column.kind == "category":
            bin_of = np.full(len(column.categories) + 1, len(self.cuts))
            bin_of[np.array(self.cuts, dtype=np.int64)] = np.arange(len(self.cuts))
            bins = bin_of[np.nan_to_num(column.values).astype(np.int64)]
        else:
            bins = np.searchsorted(np.array(self.cuts, dtype=column.values.dtype), column.values)
        return np.where(column.missing, missing_bin, bins)

    def clause(self, bins: list[int], missing_bin: int) -> Clause:
        """Return the clause that the rows in those bins meet. Of numbers, they are the lowest."""
        column, rest = self.column, len(self.cuts)
        or_missing = missing_bin in bins
        chosen = [b for b in bins if b <= rest]
        if not chosen or len(chosen) > rest:
            return Clause(column.name, "known" if chosen else "missing")
        if column.kind != "category":
            return replace(_at_most(column, self.cuts[max(chosen)]), or_missing=or_missing)
        is_listed = rest not in chosen
        codes = sorted(int(code) for b, code in enumerate(self.cuts) if (b in chosen) == is_listed)
        names = tuple(column.categories[code] for code in codes)
        return Clause(column.name, "in" if is_listed else "not in", names, or_missing)


@dataclass(frozen=True)
class ClauseSplit:
    """A clause that divides the rows of one of several targets, and the squares that it removes."""

    target: int
    clause: Clause
    gain: float


class Grid:
    """A table in bins, over which every threshold and set of categories is tried at once."""

    def __init__(self, features: Features, most_thresholds: int = 48) -> None:
        self.features = features
        self._columns = [_Binned.of(c, most_thresholds) for c in features.columns.values()]
        self._width = max(len(binned.cuts) for binned in self._columns) + 2
        bins = np.column_stack([binned.bins(self._width - 1) for binned in self._columns])
        n_rows, n_columns = bins.shape
        cells = (bins + self._width * np.arange(n_columns)).ravel()
        starts = n_columns * np.arange(n_rows + 1)
        shape = (self._width * n_columns, n_rows)
        self._membership = sparse.csc_array((np.ones(len(cells)), cells, starts), shape=shape)
        # A scan adds up a column's bins in some order. Numbers with gaps get a second scan, in
        # which the missing values come first.
        is_category = np.array([b.column.kind == "category" for b in self._columns])
        has_gaps = np.array([b.column.missing.any() for b in self._columns])
        self._scanned = np.concatenate(
            [np.arange(n_columns), np.flatnonzero(has_gaps & ~is_category)]
        )
        self._is_category = is_category[self._scanned]
        self._order = np.tile(np.arange(self._width), (len(self._scanned), 1))
        self._order[n_columns:] = np.roll(self._order[n_columns:], 1, axis=1)

    def _histograms(self, values: Array) -> Array:
        """Sum each column of `values` by bin: an array of targets by scans by bins."""
        sums = (self._membership @ values).T.reshape(values.shape[1], -1, self._width)
        return sums[:, self._scanned[:, None], self._order]

    def best(self, sums: Array, weights: Array, most: int) -> list[ClauseSplit]:
        """Return the `most` best splits, of which each scan of each target offers one.

        Both arrays have a row for each row of the table and a column for each target, which is
        ``sums / weights``. Rows of weight 0 are left out of that target.
        """
        total, mass = self._histograms(sums), self._histograms(weights)
        order = np.broadcast_to(self._order, total.shape).copy()
        coded = self._is_category
        if coded.any():
            # The best set of categories is a prefix in the order of their means.
            filled = mass[:, coded] > 0
            means = np.where(filled, total[:, coded] / (mass[:, coded] + _TINY), np.inf)
            order[:, coded] = np.argsort(means, axis=2, kind="stable")
            for array in (total, mass):
                array[:, coded] = np.take_along_axis(array[:, coded], order[:, coded], axis=2)
        n_filled = np.cumsum(mass > 0, axis=2)
        total, mass = total.cumsum(axis=2), mass.cumsum(axis=2)
        share = mass / (mass[..., -1:] + _TINY)
        gains = (total - share * total[..., -1:]) ** 2 / (mass * (1 - share) + _TINY)
        shorter_side = np.minimum(n_filled, n_filled[..., -1:] - n_filled)
        gains[(shorter_side == 0) | (coded[:, None] & (shorter_side > _MOST_LISTED))] = 0
        ends, gains = gains.argmax(axis=2), gains.max(axis=2)
        ranked = np.argsort(-gains, axis=None, kind="stable")[: min(most, np.count_nonzero(gains))]
        splits = []
        for target, scan in zip(*np.unravel_index(ranked, gains.shape)):
            end, bins = ends[target, scan] + 1, order[target, scan]
            side = bins[:end]
            if coded[scan] and 2 * n_filled[target, scan, end - 1] > n_filled[target, scan, -1]:
                side = bins[end : n_filled[target, scan, -1]]
            clause = self._columns[self._scanned[scan]].clause(side.tolist(), self._width - 1)
            splits.append(ClauseSplit(int(target), clause, float(gains[target, scan])))
        return splits


def plain_clauses(column: Column, most: int) -> list[Clause]:
    """Return a column's thresholds, single categories and "is missing", without opposites."""
    cuts = _Binned.of(column, most).cuts
    if column.kind == "category":
        clauses = [Clause(column.name, "in", (column.categories[int(c)],)) for c in sorted(cuts)]
    elif column.kind == "flag":
        clauses = [Clause(column.name, "true")]
    else:
        clauses = [_at_most(column, threshold) for threshold in cuts]
    clauses.append(Clause(column.name, "missing"))
    return [clause for clause in clauses if 0 < clause.holds(column).sum() < len(column.values)]


def candidates(features: Features, most_thresholds: int = 8) -> list[Condition]:
    """Return the `plain_clauses` of every column as conditions."""
    columns = features.columns.values()
    return [Condition((c,)) for column in columns for c in plain_clauses(column, most_thresholds)]


def _squares_left(target: Array, met: Array) -> float:
    return sum(float(target[side].var() * side.sum()) for side in (met, ~met) if side.any())


def describe(features: Features, target: Array, interactions: bool = True) -> Condition | None:
    """Return the condition that best marks the rows with a high target, such as a set's members.

    It is the best of many, so it may fit by chance: the caller judges how well it does.
    """
    target, grid = np.asarray(target, dtype=np.float64), Grid(features)

    def higher_sides(within: Array, most: int) -> list[Clause]:
        clauses = []
        for split in grid.best((target * within)[:, None], within[:, None] * 1.0, most):
            column = features.columns[split.clause.feature]
            met = split.clause.holds(column)
            is_higher = target[within & met].mean() > target[within & ~met].mean()
            clauses.append(split.clause if is_higher else split.clause.opposite(column))
        return clauses

    def left(condition: Condition) -> float:
        return _squares_left(target, condition.holds(features))

    firsts = higher_sides(np.ones(len(features), dtype=bool), 3) if np.ptp(target) else []
    if not firsts:
        return None
    single = Condition((firsts[0],))
    doubles = [
        Condition((first, second))
        for first in (firsts if interactions else [])
        for second in higher_sides(first.holds(features.columns[first.feature]), 3)
    ]
    double = min(doubles, key=left, default=single)
    return double if left(double) < (1 - _AND_MUST_EXPLAIN) * left(single) else single
