"""Settling a card on fidelity itself: plain clauses, round thresholds and small points."""

from dataclasses import replace

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._input.conditions import Clause, Column, Condition, Features
from bamlearn._input.conditions.thresholds import has_levels, roundest
from bamlearn.explain.scorecard._evidence import Pairs, credit
from bamlearn.explain.scorecard._loss import Contrasts, effective_items
from bamlearn.explain.scorecard._search import Card, rounded

#: A threshold moves past at most this share of the items at a time, about two cells of the grid.
_REACH = 0.07
#: A rounder threshold may cost as much fidelity as this many items' share of the wrong pairs,
_ITEMS_FOR_ROUNDNESS = 1.5
#: and on many items this share of the wrong pairs. So a card without any stays without.
_SHARE_FOR_ROUNDNESS = 0.004
_TINY = 1e-12


def _with(card: Card, term: int, clauses: tuple[Clause, ...]) -> Card:
    conditions = list(card.conditions)
    conditions[term] = Condition(clauses, conditions[term].either and len(clauses) > 1)
    return replace(card, conditions=tuple(conditions))


def _fidelity_by_cut(pairs: Pairs, level: Array, passed: Array, ahead: Array) -> Array:
    """Return the fidelity of cutting after each level of a column, up to a constant.

    An item scores `passed` once the cut is at its level or beyond, and `ahead` until then.
    """
    winner, loser = pairs.winner, pairs.loser
    winner_first = level[winner] < level[loser]
    before, after = credit(pairs.margins(ahead)), credit(pairs.margins(passed))
    between = credit(
        np.where(winner_first, passed[winner] - ahead[loser], ahead[winner] - passed[loser])
    )
    first, second = np.minimum(level[winner], level[loser]), np.maximum(level[winner], level[loser])
    changes = np.bincount(first, pairs.weight * (between - before), level.max() + 1)
    changes += np.bincount(second, pairs.weight * (after - between), level.max() + 1)
    return changes.cumsum() / pairs.weight.sum()


def _best_threshold(column: Column, now: float, gains: Array, slack: float) -> float:
    """Return the roundest threshold near `now` whose gain is within `slack` of the best."""
    levels, counts = np.unique(column.values[~column.missing], return_counts=True)
    at = np.clip(np.sum(levels <= now) - 1, 0, len(levels) - 2)
    passed = counts.cumsum()[:-1]
    is_near = np.abs(passed - passed[at]) <= _REACH * len(column.values) + 1
    gains = np.where(is_near, gains[: len(passed)], -np.inf)
    best = at if gains[at] >= gains.max() - _TINY else gains.argmax()
    if has_levels(column, levels):
        return float(str(levels[best]))
    worse = np.flatnonzero(gains < gains[best] - slack - _TINY)
    first, last = (
        worse[worse < best].max(initial=-1) + 1,
        worse[worse > best].min(initial=len(gains)),
    )
    return roundest(column, levels[first], levels[last])


def _moved(card: Card, term: int, side: int, features: Features, pairs: Pairs) -> Card:
    """Move the threshold of one clause to where it does best, and round it."""
    condition, points = card.conditions[term], card.points[term]
    clause = condition.clauses[side]
    column = features.columns[clause.feature]
    levels, level = np.unique(column.values, return_inverse=True)
    if np.count_nonzero(~np.isnan(levels)) < 2:
        return card

    def clauses_with(other: Clause) -> tuple[Clause, ...]:
        return tuple(other if i == side else c for i, c in enumerate(condition.clauses))

    def term_points(operator: str) -> Array:
        endless = Clause(clause.feature, operator, np.inf, clause.or_missing)
        return points * replace(condition, clauses=clauses_with(endless)).holds(features)

    scores = card.scores(features)
    others = scores - points * condition.holds(features)
    passed = others + term_points(clause.operator)
    ahead = others + term_points(clause.opposite(column).operator)
    share = max(_ITEMS_FOR_ROUNDNESS / effective_items(pairs), _SHARE_FOR_ROUNDNESS)
    slack = share * (1 - pairs.fidelity(scores))
    gains = _fidelity_by_cut(pairs, level, passed, ahead)
    threshold = _best_threshold(column, clause.threshold, gains, slack)
    return _with(card, term, clauses_with(clause.at(threshold)))


def _climbed(points: Array, contrasts: Contrasts, max_points: int) -> Array:
    """Change points by one for as long as that raises fidelity, or lowers them at no cost."""
    while points.any():
        steps = np.diag(np.sign(points))[points != 0]
        choices = np.vstack([points, points - steps, points + steps])
        choices = choices[np.abs(choices).max(axis=1) <= max_points]
        fidelity = contrasts.fidelity(choices).round(12)
        best = np.lexsort((np.abs(choices).sum(axis=1), -fidelity))[0]
        if best == 0:
            break
        points = choices[best]
    return points


def _repointed(card: Card, features: Features, pairs: Pairs, max_points: int) -> Card:
    """Choose the points anew, and drop the terms that need none."""
    met = card.met(features)
    divisions = met ^ met[:, :1]
    _, firsts = np.unique(np.packbits(divisions, axis=1), axis=0, return_index=True)
    distinct = np.sort(firsts[divisions[firsts].any(axis=1)])
    contrasts = Contrasts.of(met[distinct], pairs)
    weights, _ = contrasts.minimise(np.zeros(len(distinct)))
    choices = np.array([rounded(weights, contrasts, max_points), card.points[distinct]])
    points = _climbed(choices[contrasts.fidelity(choices).argmax()], contrasts, max_points)
    kept = tuple(card.conditions[term] for term in distinct[points != 0])
    return Card(kept, points[points != 0] // max(1, np.gcd.reduce(points, initial=0)))


def _plainest(condition: Condition, features: Features) -> Condition:
    """Write two clauses as one if that marks the same items."""
    if len(condition.clauses) == 1:
        return condition
    met, singles = condition.holds(features), list(condition.clauses)
    column = features.columns[condition.features[0]]
    if len(condition.features) == 1 and column.kind == "category":
        inside = np.unique(column.values[met & ~column.missing]).astype(np.int64)
        outside = np.setdiff1d(np.arange(len(column.categories)), inside)
        operator, codes = ("in", inside) if len(inside) <= len(outside) else ("not in", outside)
        names = tuple(column.categories[code] for code in codes)
        if names:
            singles.append(Clause(column.name, operator, names, bool(met[column.missing].any())))
    equal = (c for c in singles if (c.holds(features.columns[c.feature]) == met).all())
    return next((Condition((clause,)) for clause in equal), condition)


def polished(
    card: Card, features: Features, pairs: Pairs, max_points: int, n_passes: int = 2
) -> Card:
    """Refine thresholds and points in turn on the pairs."""
    for _ in range(n_passes):
        if not len(card):
            break
        for term, condition in enumerate(card.conditions):
            for side, clause in enumerate(condition.clauses):
                if clause.has_threshold:
                    card = _moved(card, term, side, features, pairs)
        plain = tuple(_plainest(condition, features) for condition in card.conditions)
        card = _repointed(Card(plain, card.points), features, pairs, max_points)
    return card


def _affirmed(clause: Clause, features: Features) -> Clause:
    """Say ``heated_yes`` rather than ``not heated_no``, where a table has both flags."""
    if clause.operator != "false":
        return clause
    opposite = 1 - features.columns[clause.feature].values
    flags = (column for column in features.columns.values() if column.kind == "flag")
    twin = next((c for c in flags if np.array_equal(c.values, opposite, equal_nan=True)), None)
    return clause if twin is None else Clause(twin.name, "true", None, clause.or_missing)


def finished(card: Card, features: Features) -> Card:
    """Turn terms with negative points into their opposites, and put the largest first."""
    place = {name: j for j, name in enumerate(features.columns)}

    def reading_order(clause: Clause) -> tuple[int, float, str]:
        return place[clause.feature], clause.threshold if clause.has_threshold else 0, str(clause)

    terms = []
    for condition, points in zip(card.conditions, card.points.tolist()):
        turned = condition if points > 0 else condition.opposite(features)
        clauses = tuple(sorted((_affirmed(c, features) for c in turned.clauses), key=reading_order))
        terms.append((abs(points), replace(turned, clauses=clauses)))
    terms.sort(key=lambda term: (-term[0], reading_order(term[1].clauses[0])))
    return Card(tuple(c for _, c in terms), np.array([p for p, _ in terms], dtype=np.int64))
