"""From a table to orders: a module for each layout of the registry, and the steps they share."""

from collections.abc import Mapping
from enum import IntEnum
from typing import Any, NamedTuple

from bamlearn._core.orders import Orders
from bamlearn._features.labelled import LabelledFeatures


class Support(IntEnum):
    """How strongly a table speaks for a reading."""

    #: The values allow it. It is suggested, and never taken unasked.
    POSSIBLE = 0
    #: The user's options call for it, and nothing in the table does.
    TOLD = 1
    #: The values show it, or names that could mean little else.
    LIKELY = 2
    #: The columns have the usual names of all its roles.
    CLEAR = 3


class Proposal(NamedTuple):
    """A way to read a table: the `keywords` that a user would give, and why it is `assumed`."""

    support: Support
    keywords: Mapping[str, Any] = {}
    assumed: str = ""


class Preferences(NamedTuple):
    """What a layout reads from a table."""

    orders: Orders
    item_features: LabelledFeatures | None = None
    voter_features: LabelledFeatures | None = None
