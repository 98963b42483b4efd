"""The (voter, a, b) rows of `fit`, `predict` and the splitters: which columns, and their codes."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import narwhals as nw
import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.labels import distinct, encode, listing, row_place
from bamlearn._core.orders import Orders, orders_of_pairs
from bamlearn._core.pickling import pickled_as
from bamlearn._core.table import Table, as_table, is_frame, simplified
from bamlearn._read import names as usual
from bamlearn._read.layouts.columns import given_weights
from bamlearn.exceptions import InputError, InputWarning

_ROLES = ("voter", "a", "b")
_IN_ORDER = (0, 1, 2)


def column_names(X: Any) -> list[Hashable] | None:
    """Return the names of a data frame's or a mapping's columns; plain rows have none."""
    if is_frame(X):
        return list(X.column_names if hasattr(X, "column_names") else X.columns)
    if isinstance(X, Table | Mapping):
        return list(X.columns if isinstance(X, Table) else X)
    if isinstance(X, list | tuple) and X and isinstance(X[0], Mapping):
        return list(X[0])
    return None


def _recognised(names: Sequence[Hashable]) -> tuple[int, ...] | None:
    """Return the positions of the voter, a and b, if their names tell them."""
    # A ColumnTransformer puts its step's name before each column's, as in "step__voter".
    plain = [simplified(str(name).rpartition("__")[2]) for name in names]

    def find(wanted: Sequence[str]) -> list[int]:
        return [plain.index(name) for name in map(simplified, wanted) if name in plain]

    pairs = map(find, (*usual.SIDES, *usual.WINNER_LOSER))
    sides, voters = next((pair for pair in pairs if len(pair) == 2), []), find(usual.VOTER)
    if sides and voters:
        return (voters[0], *sides)
    if len(names) != 3:
        return None
    if sides:
        return (*(j for j in _IN_ORDER if j not in sides), *sides)
    return (voters[0], *(j for j in _IN_ORDER if j != voters[0])) if len(voters) == 1 else None


def _positions(names: Sequence[Hashable] | None, width: int) -> tuple[int, ...]:
    found = None if names is None else _recognised(names)
    if found is None and width != 3:
        shown = "" if names is None else f" ({listing(names, 12)})"
        raise InputError(
            f"X has {width} columns{shown}, but comparisons are rows of (voter, a, b); name those "
            "three columns 'voter', 'a' and 'b', or pass rankings without y"
        )
    return found or _IN_ORDER


def _selected(X: Any, positions: Sequence[int]) -> Table:
    if is_frame(X) and len(set(column_names(X) or ())) == X.shape[1] > 3:
        # The further columns may be many, and need not become Python objects.
        X, positions = nw.from_native(X, eager_only=True)[:, list(positions)].to_native(), _IN_ORDER
    columns = list(as_table(X).columns.values())
    return Table({role: columns[j] for role, j in zip(_ROLES, positions)})


def _with_shape(X: Any) -> tuple[Any, list[Hashable] | None, int]:
    """Return X in a form that can be read twice, its columns' names, and their number."""
    if (names := column_names(X)) is not None:
        return X, names, len(names)
    table = as_table(X)
    return table, None, len(table.columns)


def triples(X: Any, *, first_three: bool = False) -> Table:
    """Return the columns "voter", "a" and "b": by name if the names are usual, else in order.

    With `first_three`, rows without names may go on after those three values.
    """
    X, names, width = _with_shape(X)
    in_order = first_three and names is None and width > 3
    return _selected(X, _IN_ORDER if in_order else _positions(names, width))


@pickled_as("Layout")
@dataclass(frozen=True)
class Layout:
    """The columns that an estimator was fitted on, and the positions of the voter, a and b."""

    names: tuple[str, ...]
    positions: tuple[int, ...]

    @classmethod
    def of(cls, X: Any) -> "Layout | None":
        """Return the layout of a table whose columns are all named by strings."""
        names = column_names(X)
        if names is None or not all(isinstance(name, str) for name in names):
            return None
        return cls(tuple(map(str, names)), _positions(names, len(names)))

    def triples(self, X: Any) -> Table:
        """Read later rows, checking their columns against the fitted ones."""
        was_array = isinstance(X, np.ndarray)
        X, names, width = _with_shape(X)
        wanted = [self.names[j] for j in self.positions]
        if names is None:
            if width == len(self.names) > 3:
                return _selected(X, self.positions)
            if was_array and width == 3 == len(self.names) and self.positions != _IN_ORDER:
                self._warn_of_order("has no column names")
            return _selected(X, _positions(None, width))
        if set(wanted) <= set(names):
            return _selected(X, [names.index(name) for name in wanted])
        found = _recognised(names)
        positions = found or _IN_ORDER
        changes_role = any(
            name in names and names.index(name) != position
            for name, position in zip(wanted, positions)
        )
        if (found is None and width != 3) or changes_role:
            missing = [name for name in wanted if name not in names]
            raise InputError(
                f"X lacks the column {listing(missing)}, which the model was fitted on; "
                f"it has {listing(names, 12)}"
            )
        if found is None:
            self._warn_of_order(f"has the columns {listing(names)}")
        return _selected(X, positions)

    def _warn_of_order(self, fact: str) -> None:
        message = (
            f"X {fact}, but the model was fitted on {listing(self.names)}; "
            "its columns are read in the order (voter, a, b)"
        )
        warnings.warn(message, InputWarning, stacklevel=5)


def encode_triples(
    table: Table,
) -> tuple[tuple[Hashable, ...], tuple[Hashable, ...], Array, Array, Array]:
    """Return the voters and alternatives of `triples`' table, and its three columns as codes."""
    n, both = len(table), [*table.columns["a"], *table.columns["b"]]
    voters, voter = encode(table.columns["voter"], row_place, "voter")
    alternatives, codes = encode(both, lambda i: row_place(i % n), "alternative")
    for row in np.flatnonzero(codes[:n] == codes[n:])[:1]:
        raise InputError(f"row {row}: {both[row]!r} is compared with itself (a == b)")
    return voters, alternatives, voter, codes[:n], codes[n:]


def read_y(y: Any, n_rows: int) -> tuple[Array, Array]:
    """Return whether a is preferred in each row, and the labels for (b, a) in y's own type."""
    values = np.asarray(y)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values.ravel()
    if values.shape != (n_rows,):
        raise InputError(f"X has {n_rows} rows, but y has shape {values.shape}")
    cells = values.tolist()
    seen = distinct(cells, row_place, "outcome in y")
    if len(seen) > 2 or not set(seen) <= {1, 0, -1} or set(seen) == {0, -1}:
        odd = next((value for value in seen if value not in (1, 0, -1)), seen[-1])
        raise InputError(
            f"row {cells.index(odd)}: y holds {listing(seen)}, but must be 1 where a is preferred "
            "and either 0 or -1 where b is; for ties or other codes use "
            "Profile.from_comparisons(X, y, outcomes={...}). "
            "Only binary classification is supported."
        )
    dtype = np.asarray(seen).dtype if values.dtype == object else values.dtype
    return values == 1, np.array([-1 if -1 in seen else 0, 1], dtype=dtype)


def orders_of_rows(X: Any, y: Any, weights: Any = None) -> Orders:
    """Store the rows that ``fit(X, y)`` takes."""
    table = triples(X)
    first, _ = read_y(y, len(table))
    voters, labels, voter, a, b = encode_triples(table)
    weight = given_weights(weights, len(table), row_place)
    return orders_of_pairs(labels, voters, voter, a, b, np.where(first, 1, -1), weight)
