"""The comparisons and features that leaderboards and recommendations rest on, in a saved model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array, offsets_of
from bamlearn._core.orders import Orders
from bamlearn._features import Clause, Column, Features
from bamlearn._features.columns import KINDS
from bamlearn._features.design import Design, Regressor
from bamlearn._features.labelled import NOUNS, LabelledFeatures
from bamlearn._persist.fields import Fields, read_labels, write_labels
from bamlearn._persist.parameters import Codec
from bamlearn._persist.values import (
    narrowest_type,
    of_type,
    read_array,
    read_unsigned_type,
    write_array,
)

#: A table of features is written once, among the fitted attributes, and the parameter gets it back.
FEATURE_PARAMETERS = dict.fromkeys(NOUNS, Codec(lambda _: "as fitted", lambda _: None))
_NUMBER_TYPES = ("<f4", "<f8")


def write_codes(codes: Array) -> dict[str, str]:
    """Write integers from 0, in as few bytes each as they need."""
    dtype = narrowest_type(codes.max(initial=0))
    return {"dtype": dtype, "values": write_array(codes, dtype)}


def read_codes(values: Any, length: int, bound: int) -> Array:
    """Read that many integers from 0 up to `bound`; a length of -1 is any."""
    fields = Fields(values)
    dtype = fields.read("dtype", read_unsigned_type)
    codes: Array = fields.read("values", read_array, dtype, length).astype(np.int64)
    if (codes >= bound).any():
        raise ValueError(f"expected numbers below {bound}")
    return codes


def _write_orders(orders: Orders) -> dict[str, Any]:
    is_weighted = (orders.weight != 1).any()
    return {
        "n_alternatives": len(orders.alternatives),
        "n_voters": len(orders.voters),
        "owner": write_codes(orders.owner),
        "weight": write_array(orders.weight, "<f8") if is_weighted else None,
        "lengths": write_codes(np.diff(orders.offsets)),
        "items": write_codes(orders.items),
        "opens_a_tier": write_codes(np.diff(orders.levels, prepend=0) != 0),
    }


def _read_orders(values: Any, estimator: Any) -> Orders:
    fields = Fields(values)
    m, n = (
        fields.read(f"n_{name}", range(len(getattr(estimator, f"{name}_")) + 1).index)
        for name in ("alternatives", "voters")
    )
    owner = fields.read("owner", read_codes, -1, n)
    weight = fields.optional("weight", read_array, "<f8", len(owner))
    offsets = offsets_of(fields.read("lengths", read_codes, len(owner), m + 1))
    return Orders(
        tuple(estimator.alternatives_[:m]),
        tuple(estimator.voters_[:n]),
        estimator.counts_[:n],
        owner,
        np.ones(len(owner)) if weight is None else weight,
        offsets,
        fields.read("items", read_codes, offsets[-1], m),
        np.cumsum(fields.read("opens_a_tier", read_codes, offsets[-1], 2)),
    )


def _write_column(column: Column) -> dict[str, Any]:
    dtype = "<f4" if column.values.dtype == np.float32 else "<f8"
    return {
        "name": column.name,
        "kind": column.kind,
        "categories": write_labels(column.categories),
        "dtype": dtype,
        "values": write_array(np.nan_to_num(column.values), dtype),
        "missing": np.flatnonzero(column.missing).tolist(),
    }


def _read_column(values: Any, n_rows: int) -> Column:
    fields = Fields(values)
    kind = fields.read("kind", lambda kind: KINDS[KINDS.index(kind)])
    dtype = fields.read("dtype", lambda name: _NUMBER_TYPES[_NUMBER_TYPES.index(name)])
    cells = fields.read("values", read_array, dtype, n_rows)
    cells[fields.read("missing", lambda rows: list(map(range(n_rows).index, rows)))] = np.nan
    categories: Any = fields.read("categories", read_labels)
    if kind == "category" and not np.isin(cells[~np.isnan(cells)], range(len(categories))).all():
        raise ValueError("a value is not the position of a category")
    return Column(fields.read("name", of_type, str), kind, cells, categories)


def _write_features(features: LabelledFeatures | None) -> Any:
    return features and [_write_column(column) for column in features.table.columns.values()]


def _read_features(values: Any, what: str, labels: Array) -> LabelledFeatures:
    columns = [_read_column(column, len(labels)) for column in of_type(values, list)]
    if not columns:
        raise ValueError("there is no column")
    return LabelledFeatures(what, tuple(labels), Features({c.name: c for c in columns}))


def write_design(design: Design) -> list[dict[str, Any]]:
    """Write how features become the columns of a regression."""
    return [vars(r) | {"clause": r.clause and r.clause.to_json()} for r in design.regressors]


def _read_regressor(values: Any, kinds: Mapping[str, str]) -> Regressor:
    fields = Fields(values)
    feature = fields.read("feature", lambda name: list(kinds)[list(kinds).index(name)])
    centre, scale = (fields.read(name, of_type, float) for name in ("centre", "scale"))
    if not scale > 0:
        raise ValueError("a scale is not positive")
    return Regressor(feature, fields.optional("clause", Clause.from_json, kinds), centre, scale)


def read_design(values: Any, kinds: Mapping[str, str]) -> Design:
    """Undo `write_design`, for a table with those kinds of column."""
    return Design(tuple(_read_regressor(regressor, kinds) for regressor in of_type(values, list)))


def write_answers(estimator: Any) -> dict[str, Any]:
    """Return the fields that `ProbabilisticEstimator` adds to the fitted attributes."""
    e = estimator
    return {
        "orders": None if e._orders is None else _write_orders(e._orders),
        "folded_voters": write_codes(e._folded[:, 0]),
        "folded_items": write_codes(e._folded[:, 1]),
        "item_features": _write_features(e._items),
        "voter_features": _write_features(e._voters),
    }


def read_answers(fields: Fields, estimator: Any) -> None:
    """Undo `write_answers`, once the labels and the counts are read."""
    e = estimator
    e._orders = fields.optional("orders", _read_orders, e)
    voters = fields.optional("folded_voters", read_codes, -1, len(e.voters_))
    if voters is not None:
        items = fields.read("folded_items", read_codes, len(voters), len(e.alternatives_))
        e._folded = np.column_stack([voters, items])
    e._items = fields.optional("item_features", _read_features, "item_features", e.alternatives_)
    e._voters = fields.optional("voter_features", _read_features, "voter_features", e.voters_)
    e.set_params(**{table.what: table for table in (e._items, e._voters) if table is not None})
