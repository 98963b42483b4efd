"""What is known of a fitted card, as plain data."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.pickling import pickled_as
from bamlearn._features import Clause, Column, Condition, Features, Grid
from bamlearn._features.splits import ClauseSplit
from bamlearn._inference.scorecard.card import Card
from bamlearn._inference.scorecard.evidence import Pairs

#: Another column stands in for one if its best clauses correlate this well with the card's. That
#: is what two normal variables with a correlation of 0.95 reach.
_STAND_IN_CORRELATION = 0.8
#: A likeness with a lower chi-squared, or in fewer items, than these could well be chance.
_STAND_IN_CHI_SQUARED, _STAND_IN_ITEMS = 20, 5
_MOST_STAND_INS = 3
_STAND_IN_THRESHOLDS = 64


@pickled_as("Term")
@dataclass(frozen=True)
class Term:
    """One line of a `Scorecard`.

    Attributes
    ----------
    condition : str
        Such as ``price <= 1.29``. It says exactly what is tested.
    points : int
        What an item that meets it earns; at least 1.
    features : tuple of str
        The columns that it reads.
    share : float
        The share of the fitted items that meet it.
    """

    condition: str
    points: int
    features: tuple[str, ...]
    share: float


@pickled_as("FeatureStep")
@dataclass(frozen=True)
class FeatureStep:
    """A range of one feature over which a `Scorecard` gives the same points.

    Attributes
    ----------
    condition : str
    points : float
        Above the feature's lowest step. A term that also reads another feature counts as much as
        it does on average over the fitted items.
    share : float
        The share of the fitted items in the range.
    low, high : float, datetime, timedelta or None
        The ends of a range on a scale; the outermost are the items' extremes.
    """

    condition: str
    points: float
    share: float
    low: Any = None
    high: Any = None


@pickled_as("FeatureEffect")
@dataclass(frozen=True)
class FeatureEffect:
    """What a `Scorecard` makes of one of the features that it reads.

    Attributes
    ----------
    feature : str
    importance : float
        Its share of the differences in points between compared items.
    direction : {"higher", "lower", "mixed"}
        Which values earn more. Categories are "mixed".
    steps : tuple of FeatureStep
    """

    feature: str
    importance: float
    direction: str
    steps: tuple[FeatureStep, ...]


@pickled_as("StandIn")
@dataclass(frozen=True)
class StandIn:
    """A near copy of a column that a `Scorecard` reads. The data hardly tell the two apart.

    Attributes
    ----------
    feature, other : str
        The column that the card reads, and its near copy.
    agreement : float
        The share of the items on which conditions on `other` agree with those on `feature`.
    """

    feature: str
    other: str
    agreement: float


def terms_of(card: Card, shares: list[float]) -> list[Term]:
    """Return a card's lines, given the share of the items that meet each."""
    lines = zip(card.conditions, card.points.tolist(), shares)
    return [Term(str(test), points, test.features, share) for test, points, share in lines]


def _clauses_on(card: Card, feature: str) -> list[Clause]:
    clauses = (clause for condition in card.conditions for clause in condition.clauses)
    return [clause for clause in dict.fromkeys(clauses) if clause.feature == feature]


def _ranges(column: Column, clauses: list[Clause]) -> list[tuple[Condition, Any, Any]]:
    """Divide a column's values as the clauses do. Return each part, with its ends if it has any."""
    name = column.name
    if column.kind == "category":
        named = {value for c in clauses if isinstance(c.value, tuple) for value in c.value}
        listed = tuple(value for value in column.categories if value in named)
        parts = [Clause(name, "in", (value,)) for value in listed]
        rest = Clause(name, "in", listed).opposite(column) if listed else Clause(name, "known")
        parts.append(replace(rest, or_missing=False))
    elif column.kind == "flag":
        parts = [Clause(name, "false"), Clause(name, "true")]
    elif cuts := sorted({c.value for c in clauses if c.has_threshold}):  # type: ignore[type-var]
        finite = np.where(np.isfinite(column.values), column.values, np.nan)
        least, greatest = (column.cell(int(pick(finite))) for pick in (np.nanargmin, np.nanargmax))
        sides: list[tuple[Clause, ...]] = [(Clause(name, "<=", cuts[0]),)]
        sides += [(Clause(name, ">", a), Clause(name, "<=", b)) for a, b in pairwise(cuts)]
        sides += [(Clause(name, ">", cuts[-1]),), (Clause(name, "missing"),)]
        ends = [*pairwise([least, *cuts, greatest]), (None, None)]
        return [(Condition(side), low, high) for side, (low, high) in zip(sides, ends)]
    else:
        parts = [Clause(name, "known")]
    return [(Condition((part,)), None, None) for part in [*parts, Clause(name, "missing")]]


def _steps(card: Card, features: Features, name: str) -> tuple[FeatureStep, ...]:
    """Give all items the same value of one feature, for each of its ranges."""
    column, steps = features.columns[name], []
    for condition, low, high in _ranges(column, _clauses_on(card, name)):
        inside = condition.holds(features)
        if inside.any():
            same = replace(column, values=np.full(len(features), column.values[inside][0]))
            points = card.scores(Features(features.columns | {name: same})).mean()
            steps.append(
                FeatureStep(str(condition), float(points), float(inside.mean()), low, high)
            )
    lowest = min(step.points for step in steps)
    return tuple(replace(step, points=step.points - lowest) for step in steps)


def _direction(column: Column, steps: tuple[FeatureStep, ...]) -> str:
    known = steps[:-1] if column.missing.any() else steps
    changes = np.diff([step.points for step in known]).round(9)
    if column.kind == "category" or (changes > 0).any() == (changes < 0).any():
        return "mixed"
    return "higher" if (changes > 0).any() else "lower"


def effects(card: Card, features: Features, pairs: Pairs) -> list[FeatureEffect]:
    """Describe each feature that the card reads, the most important first."""
    earned: dict[str, Array] = {}
    for condition, points in zip(card.conditions, card.points):
        part = points / len(condition.features) * condition.holds(features)
        for name in condition.features:
            earned[name] = earned.get(name, 0) + part
    spread = {name: np.abs(pairs.margins(part)) @ pairs.weight for name, part in earned.items()}
    total, found = sum(spread.values()), []
    for name in sorted(spread, key=lambda name: -spread[name]):
        steps = _steps(card, features, name)
        importance = float(spread[name] / total) if total else 1 / len(spread)
        found.append(
            FeatureEffect(name, importance, _direction(features.columns[name], steps), steps)
        )
    return found


def _near_copies(grid: Grid, name: str, clauses: list[Clause]) -> list[StandIn]:
    """Find the columns on which the clauses on one column could nearly be rewritten."""
    columns, n = grid.features.columns, len(grid.features)
    met = np.array([clause.holds(columns[name]) for clause in clauses])
    if np.minimum(met.sum(axis=1), (~met).sum(axis=1)).max() < _STAND_IN_ITEMS:
        return []
    best: dict[str, dict[int, ClauseSplit]] = {}
    for split in grid.best(met.T * 1.0, np.ones(met.T.shape), 2 * len(met) * len(columns)):
        best.setdefault(split.clause.feature, {}).setdefault(split.target, split)
    least = max(_STAND_IN_CORRELATION**2 * n, _STAND_IN_CHI_SQUARED) * met.var(axis=1).sum()
    copies = []
    for other, splits in best.items():
        if other != name and sum(split.gain for split in splits.values()) >= least:
            same = [np.mean(s.clause.holds(columns[other]) == met[i]) for i, s in splits.items()]
            copies.append(StandIn(name, other, float(np.mean([max(x, 1 - x) for x in same]))))
    return sorted(copies, key=lambda copy: -copy.agreement)[:_MOST_STAND_INS]


def stand_ins(card: Card, features: Features, read: list[str]) -> list[StandIn]:
    """Find the near copies of the columns that the card reads, naming each pair once."""
    grid = Grid(features, _STAND_IN_THRESHOLDS)
    found: dict[frozenset[str], StandIn] = {}
    for name in read:
        for copy in _near_copies(grid, name, _clauses_on(card, name)):
            found.setdefault(frozenset([name, copy.other]), copy)
    return list(found.values())
