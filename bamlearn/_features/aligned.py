"""Lining up tables of features with the labels of a fit."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from bamlearn._core.orders import Orders
from bamlearn._features.labelled import LabelledFeatures, read_features


def _aligned(data: Any, what: str, compared: tuple[Hashable, ...]) -> LabelledFeatures | None:
    if data is None:
        return None
    features = read_features(data, what, compared)
    return features.of(tuple(dict.fromkeys([*compared, *features.labels])))


def with_listed_labels(
    orders: Orders, item_features: Any, voter_features: Any
) -> tuple[Orders, LabelledFeatures | None, LabelledFeatures | None]:
    """Append the labels that only the tables list; return the tables in the order of the labels."""
    items = _aligned(item_features, "item_features", orders.alternatives)
    voters = _aligned(voter_features, "voter_features", orders.voters)
    if items is not None:
        orders = replace(orders, alternatives=items.labels)
    if voters is not None:
        listed = np.ones(len(voters.labels) - len(orders.voters), dtype=np.int64)
        orders = replace(orders, voters=voters.labels, counts=np.append(orders.counts, listed))
    return orders, items, voters
