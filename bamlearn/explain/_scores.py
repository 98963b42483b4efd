"""Getting a score for each item from a column, a vector, a function, a sort key or a model."""

import time
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Number
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.labels import codes_of, is_missing, listing
from bamlearn._core.table import as_list
from bamlearn._inference.scorecard.input import column_named, one_each, read_scores
from bamlearn.exceptions import InputError
from bamlearn.explain._items import Items
from bamlearn.explain._models import columns_of, is_model, model_scores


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
