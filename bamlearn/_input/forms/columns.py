"""The usual column names, and the voter and weight columns that all tables share."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._input.labels import Place, encode
from bamlearn._input.table import Table, as_list
from bamlearn.exceptions import InputError


def _with_ids(*names: str) -> tuple[str, ...]:
    return tuple(name + suffix for name in names for suffix in ("", "_id", "_name"))


VOTER = _with_ids(
    *("voter", "user", "judge", "worker", "rater", "respondent", "subject", "participant"),
    *("annotator", "assessor", "person", "customer", "reviewer"),
)
ALTERNATIVE = _with_ids("alternative", "item", "option", "candidate", "product", "movie", "alt")
_STEMS = ("item", "alternative", "option", "player", "team", "model", "object", "field")
SIDES = (
    ("a", "b"),
    ("left", "right"),
    *((stem + a, stem + b) for stem in _STEMS for a, b in (("_a", "_b"), ("1", "2"))),
    ("home", "away"),
    ("first", "second"),
)
WINNER = ("winner", "preferred", "better")
LOSER = ("loser", "worse", "rejected")
OUTCOME = ("outcome", "winner", "result", "y", "preference", "preferred", "choice", "label")
WIN_COUNTS = (
    ("win1", "win2"),
    ("wins1", "wins2"),
    ("win_a", "win_b"),
    ("wins_a", "wins_b"),
    ("a_wins", "b_wins"),
)
TIE_COUNTS = ("tie", "ties", "draws")
RANK = ("rank", "ranking", "position", "place")
RATING = ("rating", "score", "stars", "grade", "points")
CHOSEN = ("chosen", "choice", "selected", "picked")
TASK = _with_ids("task", "choice_set", "set", "question", "trial", "situation", "round")
WEIGHT = ("weight", "sample_weight", "count", "frequency", "freq")


def voter_column(
    table: Table, voter: Any, voters: str | None, units: Sequence[Any] | None = None
) -> tuple[tuple[Hashable, ...], Array]:
    """Return the voters and each row's voter.

    With ``voters="each"``, each distinct value of `units` (by default, each row) is a voter.
    """
    if voters not in (None, "one", "each"):
        raise InputError(f"voters must be 'one' or 'each', not {voters!r}")
    if voters is not None and voter is not None:
        raise InputError("give either voter= (a column) or voters= ('one' or 'each'), not both")
    if voters == "one":
        return (0,), np.zeros(len(table), dtype=np.int64)
    if voters == "each":
        return encode(range(len(table)) if units is None else units, table.place, "voter")
    column = table.optional(voter, VOTER, "voter")
    if column is None:
        raise InputError(
            "there is no voter column: are the rows one voter (voters='one') or one voter "
            "each (voters='each')? If a column names the voter, give it as voter="
        )
    return encode(table.columns[column], table.place, "voter")


def check_weights(weights: Array, place: Place) -> Array:
    """Refuse weights that are missing, negative or infinite."""
    for row in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1]:
        value = "missing" if np.isnan(weights[row]) else weights[row]
        raise InputError(
            f"{place(int(row))}: the weight is {value}; it must be a number, 0 or more"
        )
    return weights


def given_weights(weights: Any, n_rows: int, place: Place) -> Array:
    """Return one checked weight a row from a sequence, a number or None."""
    try:
        array = np.array(1.0 if weights is None else weights, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("the weights must be numbers, one for each ranking or row") from None
    if array.shape not in ((), (n_rows,)):
        raise InputError(f"got weights of shape {array.shape} for {n_rows} rankings or rows")
    return check_weights(np.broadcast_to(array, n_rows).copy(), place)


def weight_column(table: Table, weight: Any) -> Array:
    """Return the weights from a named or usual column, or from a sequence."""
    if weight is not None and not isinstance(weight, str | int):
        return given_weights(as_list(weight), len(table), table.place)
    column = table.optional(weight, WEIGHT, "weight")
    if column is None:
        return np.ones(len(table))
    return check_weights(table.numbers(column), table.place)
