"""Telling the kinds of ranker apart, and asking each for its scores or its orders."""

import inspect
import time
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Number
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array, offsets_of
from bamlearn._core.labels import codes_of, distinct, is_missing, listing, row_place
from bamlearn._core.orders import Orders, orders_of_pairs
from bamlearn._core.table import as_list
from bamlearn._inference.scorecard.evidence import Scores
from bamlearn._inference.scorecard.input import column_named, one_each, read_scores
from bamlearn.exceptions import InputError
from bamlearn.explain._items import Items
from bamlearn.explain._models import PairClassifier, columns_of, is_model, model_scores
from bamlearn.explain._orders import RankerOrders, pairs_of_each_voter
from bamlearn.profile import _as_profile


@dataclass(frozen=True, eq=False)
class Scored:
    """A ranker's scores. If it scores whole tables, `ask` does that, and took `seconds` here.

    `columns` are all that it was shown, if that is known.
    """

    scores: Array
    ask: Callable[[Any], Any] | None = None
    seconds: float = 0.0
    columns: Sequence[Hashable] | None = None


def as_numbers(values: Any, n: int, place: Callable[[int], str]) -> Array:
    """Check that a ranker returned n numbers."""
    try:
        numbers = np.asarray(values, dtype=np.float64).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(f"the ranker must return numbers: {error}") from None
    if len(numbers) != n:
        raise InputError(f"the ranker returned {len(numbers)} numbers where {n} were expected")
    for i in np.flatnonzero(np.isnan(numbers))[:1].tolist():
        raise InputError(f"the ranker returned no number for {place(i)}")
    return numbers


def _key_ranks(keys: list[tuple[Any, ...]], place: Callable[[int], str]) -> Array:
    """Rank tuples as `sorted` would."""
    for i, key in enumerate(keys):
        if any(map(is_missing, key)):
            raise InputError(f"the ranker's key for {place(i)} has a missing value: {key!r}")
    try:
        return codes_of(keys, sorted(set(keys)))
    except TypeError as error:
        raise InputError(f"the ranker's keys cannot be sorted: {error}") from None


def _of_table(function: Any, table: Any) -> Any:
    """Call a function on a table. A tuple of columns becomes a key for each row."""
    result = function(table)
    if isinstance(result, tuple) and result and all(np.ndim(part) == 1 for part in result):
        return list(zip(*map(as_list, result), strict=True))
    return result


def _are_keys(result: Any) -> bool:
    return isinstance(result, list) and all(isinstance(key, tuple) for key in result)


def _if_vectorized(function: Any, items: Items) -> Any:
    """Return a function's result for the whole table, or None if it is a function of one row."""

    def count(result: Any) -> int:
        return len(result) if _are_keys(result) else np.asarray(result, dtype=np.float64).size

    n = len(items)
    try:
        result = _of_table(function, items.given)
        # On a square table, a function of one row can return as many numbers as there are items.
        is_square = n == len(items.cells) and not isinstance(items.given, Mapping)
        if is_square and count(_of_table(function, items.given[:-1])) == n:
            return None
        return result if count(result) == n else None
    except Exception:
        return None


def _function_scores(function: Any, items: Items, vectorized: bool | None) -> tuple[Any, bool]:
    """Return what a function says of each item, and whether it took them all at once."""
    if vectorized:
        return _of_table(function, items.given), True
    if vectorized is None and (result := _if_vectorized(function, items)) is not None:
        return result, True
    return [function(row) for row in items.rows], False


def is_vector(ranker: Any, items: Items, may_rank: bool) -> bool:
    """Tell whether `ranker` holds scores. If it `may_rank`, different labels are a ranking."""
    if isinstance(ranker, Mapping):
        return bool(ranker) and all(isinstance(value, Number) for value in ranker.values())
    shape = getattr(ranker, "shape", ())
    is_column = shape == (len(items), 1)
    is_listed = isinstance(ranker, list | tuple | range) or hasattr(ranker, "type")  # Or pyarrow's.
    if not (is_column or len(shape) == 1 or (is_listed and not shape)):
        return False
    values = [row[0] for row in as_list(np.asarray(ranker))] if is_column else as_list(ranker)
    if not values or not all(isinstance(v, Number | np.bool_) or is_missing(v) for v in values):
        return False
    is_ranking = len(set(values)) == len(values) and set(values) <= set(items.labels)
    return not (may_rank and is_ranking) and (
        len(values) == len(items) or float in map(type, values)
    )


def _vector_scores(vector: Any, items: Items) -> Array:
    """Read scores by label if they are a mapping or a series with the items' labels."""
    is_series = hasattr(vector, "to_dict") and getattr(vector, "shape", ()) == (len(items),)
    if is_series and set(vector.index) == set(items.labels):
        vector = vector.to_dict()
    if isinstance(vector, Mapping):
        if absent := [label for label in items.labels if label not in vector]:
            raise InputError(f"the ranker has no score for {listing(absent)}")
        vector = [vector[label] for label in items.labels]
    return read_scores(one_each(vector, len(items), "the ranker"), items.place)


def scores_of(ranker: Any, items: Items, vectorized: bool | None) -> Scored:
    """Ask a ranker that is not a comparator."""
    if isinstance(ranker, str):
        cells = items.cells[column_named(items.cells, ranker, "ranker")]
        return Scored(read_scores(as_list(cells), items.place))
    if not (is_model(ranker) or callable(ranker)):
        return Scored(_vector_scores(ranker, items))

    def place(i: int) -> str:
        return f"the item {items.labels[i]!r}"

    started = time.perf_counter()
    if is_model(ranker):
        columns = columns_of(ranker, items)
        ask = partial(model_scores, ranker, columns)
        scores = as_numbers(ask(items.given), len(items), place)
        return Scored(scores, ask, time.perf_counter() - started, columns)
    result, takes_tables = _function_scores(ranker, items, vectorized)
    if _are_keys(result):
        return Scored(as_numbers(_key_ranks(result, place), len(items), place))
    scores = as_numbers(result, len(items), place)
    return Scored(scores, ranker if takes_tables else None, time.perf_counter() - started)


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


def ranked(rankings: Any, items: Items) -> RankerOrders:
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
    return RankerOrders(orders.over(items.labels), items.group)


def _orders_of_scores(scores: Array, items: Items) -> Orders:
    """Rank each group. Each order is owned by its group."""
    return replace(Scores(items.group, scores).orders, alternatives=items.labels)


def _orders_of_comparator(
    comparator: Any, items: Items, most: int, rng: np.random.Generator
) -> Orders:
    """Ask both ways about `most` pairs of each group. Each order is owned by its group."""

    def ask(a: Array, b: Array) -> Array:
        if isinstance(comparator, PairClassifier):
            answers: Any = comparator(a, b)
        else:
            answers = [comparator(items.rows[i], items.rows[j]) for i, j in zip(a, b)]
        return as_numbers(answers, len(a), lambda i: listing(items.labels[x[i]] for x in (a, b)))

    _, a, b, _ = pairs_of_each_voter(_orders_of_scores(np.zeros(len(items)), items), most, rng)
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
    ) -> tuple[RankerOrders, dict[int, Scored]]:
        """Return all the orders, and by voter's number the scores of those that gave scores."""
        are_groups = items.groups is not None and len(boxes) == 1
        most = self.max_pairs if are_groups else max(1, self.max_pairs // (items.group.max() + 1))
        parts, scored = [], {}
        for voter, box in enumerate(boxes.values()):
            of_pairs = PairClassifier.of(box, items) if is_model(box) else None
            if of_pairs or self._compares(box):
                parts.append(_orders_of_comparator(of_pairs or box, items, most, rng))
            else:
                scored[voter] = scores_of(box, items, self.vectorized)
                parts.append(_orders_of_scores(scored[voter].scores, items))
        if are_groups and items.groups is not None:
            counts = np.ones(len(items.groups), dtype=np.int64)
            orders = replace(parts[0], voters=items.groups, counts=counts)
        else:
            orders = _joined(parts, tuple(boxes))
        return RankerOrders(orders, items.group, are_groups, len(scored) == len(boxes)), scored
