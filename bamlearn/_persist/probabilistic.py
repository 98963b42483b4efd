"""The comparisons and features that leaderboards and recommendations rest on, in a saved model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bamlearn._core.arrays import offsets_of
from bamlearn._core.orders import Context, Orders
from bamlearn._features import Clause
from bamlearn._features.design import Design, Regressor
from bamlearn._features.labelled import NOUNS
from bamlearn._persist.attributes import AS_FITTED, read_features, write_features
from bamlearn._persist.values import (
    Fields,
    of_type,
    read_array,
    read_codes,
    read_record,
    write_array,
    write_codes,
    write_record,
)

FEATURE_PARAMETERS = dict.fromkeys(NOUNS, AS_FITTED)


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
        "anonymous": orders.anonymous,
        "context": write_record(orders.context),
    }


def _read_context(values: Any, n_orders: int, n_entries: int) -> Context:
    context: Context = read_record(values, Context)
    context.take(np.arange(n_orders), np.arange(n_entries))  # Raises if a column is too short.
    return context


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
        bool(fields.optional("anonymous", of_type, bool)),
        fields.optional("context", _read_context, len(owner), offsets[-1]) or Context(),
    )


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
        "voter_features": write_features(e._voters),
    }


def read_answers(fields: Fields, estimator: Any) -> None:
    """Undo `write_answers`, once the labels and the counts are read."""
    e = estimator
    e._orders = fields.optional("orders", _read_orders, e)
    voters = fields.optional("folded_voters", read_codes, -1, len(e.voters_))
    if voters is not None:
        items = fields.read("folded_items", read_codes, len(voters), len(e.alternatives_))
        e._folded = np.column_stack([voters, items])
    e._voters = read_features(fields, e, "voter_features", e.voters_)
