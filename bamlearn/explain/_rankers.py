"""Telling the kinds of ranker apart, and asking each for its orders."""

import inspect
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array, offsets_of, run_starts
from bamlearn._core.labels import codes_of, distinct, listing, row_place
from bamlearn._core.orders import Orders, orders_of_pairs
from bamlearn._inference.scorecard.input import column_named
from bamlearn.exceptions import InputError
from bamlearn.explain._answers import Answers, sampled_pairs
from bamlearn.explain._items import Items
from bamlearn.explain._models import is_model
from bamlearn.explain._scores import Scored, as_numbers, is_vector, scores_of
from bamlearn.profile import _as_profile


def _is_black_box(ranker: Any) -> bool:
    return callable(ranker) or is_model(ranker)


def _takes_two(function: Any) -> bool:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters) == 2


def black_boxes(ranker: Any, items: Items, queries: Any, kind: str) -> dict[Hashable, Any] | None:
    """Return each voter's function, model, column or vector, or None if `ranker` is rankings."""
    if queries is not None:
        if not callable(ranker):
            raise InputError("with queries=, the ranker is a function that takes the query first")
        if not isinstance(queries, Mapping):
            queries = {q: q for q in distinct(list(queries), row_place, "query")}
        if not queries:
            raise InputError("queries is empty")
        return {voter: partial(ranker, query) for voter, query in queries.items()}
    may_rank = kind != "score"
    is_scores = is_vector(ranker, items, may_rank and isinstance(ranker, list | tuple))
    if _is_black_box(ranker) or isinstance(ranker, str) or is_scores:
        return {0: ranker}
    if not isinstance(ranker, Mapping | list | tuple):
        return None
    boxes = dict(ranker if isinstance(ranker, Mapping) else enumerate(ranker))
    labels = set(items.labels)

    def is_column(box: Any) -> bool:
        return isinstance(box, str) and box in items.cells and box not in labels

    if not isinstance(ranker, Mapping) and all(map(is_column, ranker)):
        boxes = {name: name for name in ranker}

    def is_box(box: Any) -> bool:
        is_scores = not isinstance(box, Mapping) and is_vector(box, items, may_rank)
        return _is_black_box(box) or is_column(box) or is_scores

    return boxes if boxes and all(map(is_box, boxes.values())) else None


def score_columns(boxes: dict[Hashable, Any] | None, items: Items) -> list[Hashable]:
    """Return the columns that are rankers, and so no features."""
    names = [box for box in (boxes or {}).values() if isinstance(box, str)]
    return [column_named(items.cells, name, "ranker") for name in names]


def ranked(rankings: Any, items: Items) -> Answers:
    """Read rankings, or any other preferences, in the items' labels."""
    if items.groups is not None:
        raise InputError("groups= divides the items of a scoring function, comparator or model")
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
    return Answers(orders.over(items.labels), items.group)


def _orders_of_scores(scores: Array, items: Items) -> Orders:
    """Rank each group. Each order is owned by its group."""
    best_first = np.lexsort((scores, -items.group))[::-1]
    group, offsets = items.group[best_first], offsets_of(np.bincount(items.group))
    levels = np.cumsum(run_starts(group, scores[best_first]))
    levels -= levels[offsets[group]]
    owner, ones = np.arange(len(offsets) - 1), np.ones(len(offsets) - 1)
    return Orders(items.labels, (), ones, owner, ones, offsets, best_first, levels)


def _orders_of_comparator(
    comparator: Any, items: Items, most: int, rng: np.random.Generator
) -> Orders:
    """Ask both ways about `most` pairs of each group. Each order is owned by its group."""

    def ask(a: Array, b: Array) -> Array:
        answers = [comparator(items.rows[i], items.rows[j]) for i, j in zip(a.tolist(), b.tolist())]
        return as_numbers(answers, len(a), lambda i: listing(items.labels[x[i]] for x in (a, b)))

    by_group = np.argsort(items.group, kind="stable")
    members = np.split(by_group, np.cumsum(np.bincount(items.group))[:-1])
    a, b = np.hstack([sampled_pairs(own, most, rng) for own in members])
    sign = np.sign(ask(a, b) - ask(b, a))
    return orders_of_pairs(items.labels, (), items.group[a], a, b, sign, np.ones(len(a)))


def _joined(parts: list[Orders], voters: tuple[Hashable, ...]) -> Orders:
    """Put the orders of several voters, one part each, together."""
    return Orders(
        parts[0].alternatives,
        voters,
        np.ones(len(voters), dtype=np.int64),
        np.repeat(np.arange(len(parts)), [len(part.owner) for part in parts]),
        np.concatenate([part.weight for part in parts]),
        offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])),
        np.concatenate([part.items for part in parts]),
        np.concatenate([part.levels for part in parts]),
    )


@dataclass(frozen=True)
class Questions:
    """How the black boxes are asked: the arguments of `explain_ranker` of the same names."""

    kind: str
    vectorized: bool | None
    max_pairs: int

    def _compares(self, box: Any) -> bool:
        is_function = callable(box) and not is_model(box)
        return is_function and (_takes_two(box) if self.kind == "auto" else self.kind != "score")

    def ask(
        self, boxes: dict[Hashable, Any], items: Items, rng: np.random.Generator
    ) -> tuple[Answers, dict[int, Scored]]:
        """Return all the orders, and by voter's number the scores of those that gave scores."""
        are_groups = items.groups is not None and len(boxes) == 1
        most = self.max_pairs if are_groups else max(1, self.max_pairs // (items.group.max() + 1))
        parts, scored = [], {}
        for voter, box in enumerate(boxes.values()):
            if self._compares(box):
                parts.append(_orders_of_comparator(box, items, most, rng))
            else:
                scored[voter] = scores_of(box, items, self.vectorized)
                parts.append(_orders_of_scores(scored[voter].scores, items))
        if are_groups and items.groups is not None:
            counts = np.ones(len(items.groups), dtype=np.int64)
            orders = replace(parts[0], voters=items.groups, counts=counts)
        else:
            orders = _joined(parts, tuple(boxes))
        return Answers(orders, items.group, are_groups, len(scored) == len(boxes)), scored
