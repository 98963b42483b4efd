"""Asking each kind of black box for its comparisons."""

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._input.labels import codes_of, distinct, encode, listing, row_place
from bamlearn._input.orders import Orders, orders_of_pairs
from bamlearn.exceptions import InputError
from bamlearn.explain._items import Items
from bamlearn.profile import _as_profile

#: Tells for arrays of item numbers where the first is preferred (1), the second (-1) or neither.
Judge = Callable[[Array, Array], Array]


def _is_model(ranker: Any) -> bool:
    return hasattr(ranker, "predict") or hasattr(ranker, "decision_function")


def _is_black_box(ranker: Any) -> bool:
    return callable(ranker) or _is_model(ranker)


def _model_scores(model: Any, items: Items) -> Any:
    X = items.for_model(model)
    if len(getattr(model, "classes_", ())) > 2:
        classes = np.asarray(model.classes_)
        if classes.dtype.kind not in "iuf":
            raise InputError(
                f"the model has the classes {listing(classes.tolist())}, which have no order; "
                "pass a function that returns a score"
            )
        return (
            model.predict_proba(X) @ classes
            if hasattr(model, "predict_proba")
            else model.predict(X)
        )
    if hasattr(model, "decision_function"):
        return model.decision_function(X)
    return model.predict_proba(X)[:, -1] if hasattr(model, "predict_proba") else model.predict(X)


def _function_scores(function: Any, items: Items, vectorized: bool | None) -> Any:
    """Call it on the whole table or, if that gives no score for each item, on each row."""
    if vectorized is not None:
        return function(items.given) if vectorized else [function(row) for row in items.rows]
    n = len(items)
    try:
        scores = np.asarray(function(items.given), dtype=np.float64)
        # On a square table, a function of one row can return as many numbers as there are items.
        is_square = n == len(items.table.columns) and not isinstance(items.given, Mapping)
        if scores.size == n and not (is_square and np.size(function(items.given[:-1])) == n):
            return scores
        raise InputError(f"on the whole table, the ranker gave {scores.size} scores for {n} items")
    except Exception:
        return [function(row) for row in items.rows]


def _numbers(values: Any, n: int, place: Callable[[int], str]) -> Array:
    try:
        numbers = np.asarray(values, dtype=np.float64).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(f"the ranker must return numbers: {error}") from None
    if len(numbers) != n:
        raise InputError(f"the ranker returned {len(numbers)} numbers where {n} were expected")
    for i in np.flatnonzero(np.isnan(numbers))[:1].tolist():
        raise InputError(f"the ranker returned no number for {place(i)}")
    return numbers


def _compares(function: Any) -> bool:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters) == 2


def _judge(ranker: Any, items: Items, kind: str, vectorized: bool | None) -> Judge:
    is_model = _is_model(ranker)
    if not is_model and (kind == "comparator" or (kind == "auto" and _compares(ranker))):

        def ask(a: Array, b: Array) -> Array:
            answers = [ranker(items.rows[i], items.rows[j]) for i, j in zip(a.tolist(), b.tolist())]
            return _numbers(answers, len(a), lambda i: listing(items.labels[x[i]] for x in (a, b)))

        return lambda a, b: np.sign(ask(a, b) - ask(b, a))
    values = (
        _model_scores(ranker, items) if is_model else _function_scores(ranker, items, vectorized)
    )
    scores = _numbers(values, len(items), lambda i: f"the item {items.labels[i]!r}")
    return lambda a, b: (scores[a] > scores[b]).astype(np.int64) - (scores[a] < scores[b])


def _pairs(members: Array, most: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return all pairs of the members, or a random sample of `most` of them."""
    total = len(members) * (len(members) - 1) // 2
    index = np.arange(total) if total <= most else np.sort(rng.choice(total, most, replace=False))
    before = np.cumsum(np.arange(len(members)))
    second = np.searchsorted(before, index, side="right")
    return members[index - before[second - 1]], members[second]


def _black_boxes(ranker: Any, queries: Any) -> dict[Hashable, Any] | None:
    """Return each voter's black box, or None if `ranker` holds rankings."""
    if queries is not None:
        if not callable(ranker):
            raise InputError("with queries=, the ranker is a function that takes the query first")
        if not isinstance(queries, Mapping):
            queries = {q: q for q in distinct(list(queries), row_place, "query")}
        return {voter: partial(ranker, query) for voter, query in queries.items()}
    if _is_black_box(ranker):
        return {0: ranker}
    if not isinstance(ranker, Mapping | list | tuple):
        return None
    boxes = dict(ranker if isinstance(ranker, Mapping) else enumerate(ranker))
    return boxes if boxes and all(map(_is_black_box, boxes.values())) else None


def _ranked(rankings: Any, items: Items) -> Orders:
    if isinstance(rankings, list | tuple) and not any(
        isinstance(entry, Iterable) and not isinstance(entry, str | set) for entry in rankings
    ):
        rankings = [rankings]
    orders = _as_profile(rankings)._orders
    codes = codes_of(orders.alternatives, items.labels)
    if unknown := [label for label, code in zip(orders.alternatives, codes) if code < 0]:
        raise InputError(
            f"the rankings hold {listing(unknown)}, but the items are {listing(items.labels, 5)}; "
            "see labels="
        )
    order, winner, loser, strict = orders.pairs(ties=True)
    voter = orders.owner[order]
    weight = orders.weight[order] * orders.counts[voter]
    sides = (codes[winner], codes[loser])
    return orders_of_pairs(items.labels, orders.voters, voter, *sides, strict.astype(int), weight)


def comparisons_of(
    ranker: Any,
    items: Items,
    queries: Any,
    kind: str,
    vectorized: bool | None,
    max_pairs: int,
    rng: np.random.Generator,
) -> Orders:
    """Return the ranker's comparisons, each an order of two."""
    boxes = _black_boxes(ranker, queries)
    if items.groups is not None and (boxes is None or len(boxes) > 1):
        raise InputError("groups= divides the items of one scoring function, comparator or model")
    if boxes is None:
        return _ranked(ranker, items)
    if not boxes:
        raise InputError("queries is empty")
    judges = [_judge(box, items, kind, vectorized) for box in boxes.values()]
    voters, members = tuple(boxes), [np.arange(len(items))] * len(boxes)
    if items.groups is not None:
        voters, group = encode(items.groups, row_place, "group")
        members = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
        judges *= len(voters)
    rows = []
    for v, (judge, own) in enumerate(zip(judges, members)):
        a, b = _pairs(own, max_pairs, rng)
        rows.append((np.full(len(a), v), a, b, judge(a, b)))
    voter, a, b, sign = (np.concatenate(column) for column in zip(*rows))
    return orders_of_pairs(items.labels, voters, voter, a, b, sign, np.ones(len(a)))
