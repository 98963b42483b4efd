"""The model, packed small, from which the page works out any voter's explanation."""

import base64
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array, run_starts
from bamlearn._core.stacks import Stacks
from bamlearn._input.known import default_names
from bamlearn._input.labels import codes_of
from bamlearn._input.orders import Orders
from bamlearn.estimators._report import _MAX_NAMED, Explanation

#: The bytes of the page that the voters, the alternatives and the voters' chances may take.
_VOTER_BYTES, _ALTERNATIVE_BYTES, _ALL_BYTES = 1_900_000, 1_400_000, 3_600_000
_PLACES_TOLD = 5
#: The first example is sought among so many voters, and the best so many alternatives.
_EXAMPLE_VOTERS, _EXAMPLE_ALTERNATIVES = 200, 5


@dataclass(frozen=True)
class Picker:
    """The `data` for the page's script, a first `example`, and what did not fit in the page."""

    data: dict[str, Any]
    example: Explanation
    notes: tuple[str, ...]


def _packed(matrix: Array) -> dict[str, Any]:
    """Write a matrix in base64: Booleans as bits, and whole numbers in as few bytes as fit."""
    if matrix.dtype == bool:
        kind, values = "bit", np.packbits(matrix, bitorder="little")
    else:
        small = np.min_scalar_type(matrix.max(initial=0)) if matrix.dtype.kind == "i" else "f4"
        values = matrix.astype(np.dtype(small).newbyteorder("<"))
        kind = values.dtype.name
    return {"kind": kind, "width": matrix.shape[1], "bytes": _base64(values)}


def _base64(values: Array) -> str:
    return base64.b64encode(values.tobytes()).decode()


def _size(value: Any) -> int:
    """Bound the bytes that a value takes in the page, where a few signs are written as escapes."""
    text = json.dumps(value, separators=(",", ":"))
    return len(text) + 5 * sum(map(text.count, "<>&'"))


def _share_that_fits(rows: Array, matrix: Array, labels: Array, more: int, room: int) -> int:
    """Count how many of the rows fit, each with its label and `more` bytes."""
    cell_bits = (
        1 if matrix.dtype == bool else 8 * np.min_scalar_type(matrix.max(initial=0)).itemsize
    )
    each = matrix.shape[1] * cell_bits / 6 + more
    sizes = np.cumsum([each + _size(str(label)) + 1 for label in labels[rows[: room // 4]]])
    return int(np.searchsorted(sizes, room))


def _rankings(orders: Orders, voters: Array, alternatives: Array) -> list[list[int]]:
    """Tell how each voter's ranking starts, if they gave just one and it can be told.

    A row holds its length, and then its first alternatives; one that ties with the last is ~a.
    """
    place, code = codes_of(orders.alternatives, alternatives), codes_of(voters, orders.voters)
    n_orders = np.append(np.bincount(orders.owner, minlength=len(orders.voters)), 0)
    order_of = np.zeros(len(n_orders), dtype=np.int64)
    order_of[orders.owner] = np.arange(len(orders.owner))
    told: list[list[int]] = [[] for _ in voters]
    for voter in np.flatnonzero(n_orders[code] == 1).tolist():
        start, stop = orders.offsets[order_of[code[voter]] :][:2].tolist()
        first = slice(start, min(stop, start + _PLACES_TOLD))
        items = place[orders.items[first]]
        if len(items) and items.min() >= 0:
            signed = np.where(run_starts(orders.levels[first]), items, ~items)
            told[voter] = [stop - start, *signed.tolist()]
    return told


def _example(stacks: Stacks, voters: Array, best: Array) -> tuple[int, int, int]:
    """Find a voter who puts another of the best alternatives above the first, if one does."""
    voters, best = voters[:_EXAMPLE_VOTERS], best[:_EXAMPLE_ALTERNATIVES]
    scores = stacks.scores(voters)[:, best]
    voter, rival = np.unravel_index(
        (scores[:, 1:] > scores[:, :1]).argmax(), (len(voters), len(best) - 1)
    )
    return int(voter), 0, int(rival) + 1


def _points(estimator: Any, rows: Array) -> dict[str, Any]:
    """Return what a consensus model adds to has and cares."""
    model = estimator._fit.model
    return {
        "names": list(map(str, estimator._told_names())),
        "consensus": model.consensus[rows].tolist(),
        "points": model.points.tolist(),
        "doubt": model.doubt[rows].tolist(),
        "slope": model.slope,
        "lapse": model.lapse,
        "kinds": _packed(model.kinds),
    }


def _copies(estimator: Any, stacks: Stacks) -> dict[str, Any]:
    """Return how many attributes each stack has, and their names unless those are numbers."""
    names = tuple(map(str, estimator.attribute_names_))
    named = {} if names == default_names(len(names)) else {"names": names}
    return {"copies": stacks.copies.tolist(), "mostNamed": _MAX_NAMED, **named}


def picker_of(estimator: Any, best_first: Array, orders: Orders | None) -> Picker | None:
    """Pack all voters and alternatives or, of too many, a sample of the one and the best."""
    scored, has_points = estimator._model()._stacks, hasattr(estimator, "points_")
    stacks = Stacks.plain(estimator.has_, estimator.cares_) if has_points else scored
    labels, names = estimator.alternatives_, estimator.voters_
    rows = best_first[
        : _share_that_fits(best_first, stacks.levels, labels, 30 * has_points, _ALTERNATIVE_BYTES)
    ]
    shuffled = np.random.default_rng(0).permutation(len(names))
    ranking_bytes = 0 if orders is None else (_PLACES_TOLD + 1) * (len(str(len(rows))) + 2)
    voters = np.sort(
        shuffled[: _share_that_fits(shuffled, stacks.cares, names, ranking_bytes + 3, _VOTER_BYTES)]
    )
    if len(rows) < 2 or not len(voters):
        return None

    voter, a, b = _example(scored, voters, rows)
    data = {
        "start": [voter, a, b],
        "voters": list(map(str, names[voters])),
        "people": _packed(estimator.counts_[voters, None]),
        "alternatives": list(map(str, labels[rows])),
        "levels": _packed(stacks.levels[rows]),
        "cares": _packed(stacks.cares[voters]),
        "rankings": [] if orders is None else _rankings(orders, names[voters], labels[rows]),
        **(_points(estimator, rows) if has_points else _copies(estimator, stacks)),
    }
    notes = []
    if len(voters) < len(names):
        notes.append(f"a random {len(voters):,} of the {len(names):,} voters")
    if len(rows) < len(labels):
        notes.append(f"the best {len(rows):,} of the {len(labels):,} alternatives")
    if has_points:
        chances = _packed(estimator._kinds[voters])
        if _size(data) + _size(chances) <= _ALL_BYTES:
            data["chances"] = chances
        else:
            notes.append("the points without the chance of each choice")
    example = estimator.explain(names[voters[voter]], labels[rows[a]], labels[rows[b]])
    return Picker(data, example, tuple(notes))
