"""The keywords that say how to read a table, for every form of preferences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bamlearn._core.cells import any_number
from bamlearn._core.table import Table
from bamlearn.exceptions import InputError, _Option, _Parameter

_SHARED = {"voter", "voters", "weight"}
_WIDE = {"columns", "prefix", "question", "task", "best", "unranked", "unlisted"}
#: The keywords that apply to each kind of table.
KEYWORDS = {
    "comparisons": _SHARED
    | {"a", "b", "winner", "loser", "outcome", "outcomes", "counts", "scores", "best", "task"},
    "ranks": _SHARED | _WIDE | {"alternative", "rank"},
    "ratings": _SHARED | _WIDE | {"alternative", "rating"},
    "choices": _SHARED | {"task", "alternative", "chosen", "worst", "columns"},
    "rankings": _SHARED | _WIDE,
    "matrix": {"voters", "best"},
}
_ONE_COLUMN = (
    *("voter", "a", "b", "winner", "loser", "outcome", "alternative", "rank", "rating"),
    *("chosen", "worst", "weight", "task"),
)


@dataclass(frozen=True)
class Options:
    """What the user said; None is "not said". False, for `task` or `weight`, is "no column"."""

    voter: Any = None
    voters: str | None = None
    weight: Any = None
    task: Any = None
    a: Any = None
    b: Any = None
    winner: Any = None
    loser: Any = None
    outcome: Any = None
    outcomes: Mapping[Any, Any] | None = None
    counts: Sequence[Any] | None = None
    scores: Any = None
    alternative: Any = None
    rank: Any = None
    rating: Any = None
    chosen: Any = None
    worst: Any = None
    columns: Sequence[Any] | None = None
    prefix: str | None = None
    question: Any = None
    best: str | None = None
    unranked: Sequence[Any] | None = None
    unlisted: str | None = None

    def __post_init__(self) -> None:
        if self.voters not in (None, "one", "each"):
            raise InputError(_Parameter("voters"), f" must be 'one' or 'each', not {self.voters!r}")
        if self.best not in (None, "low", "high"):
            raise InputError(_Parameter("best"), f" must be 'low' or 'high', not {self.best!r}")
        if self.voters is not None and self.voter is not None:
            raise InputError(
                *("give either ", _Option("voter"), " (a column) or "),
                *(_Option("voters"), " ('one' or 'each'), not both"),
            )

    def given(self) -> set[str]:
        """Return the keywords that were said."""
        return {name for name, value in vars(self).items() if value is not None}

    def named_columns(self, name: str) -> list[Any]:
        """Return the columns that one keyword names."""
        value = getattr(self, name)
        if value is None or value is False:
            return []
        if name == "weight":  # It may be the weights themselves.
            return [value] if isinstance(value, str | int) else []
        if name in ("columns", "counts", "scores") and not isinstance(value, str | int):
            return [column for column in value if column is not None]
        return list(value) if name == "alternative" and isinstance(value, list | tuple) else [value]

    def unranked_numbers(self) -> list[float]:
        """Return the numbers among what stands for "not ranked"."""
        numbers = map(any_number, self.unranked or ())
        return [int(x) if x % 1 == 0 else x for x in numbers if x is not None and x == x]

    def claim(self, table: Table) -> None:
        """Give the named columns their roles, before any is given one for its name."""
        for name in (*_ONE_COLUMN, "counts", "scores", "columns"):
            for given in self.named_columns(name):
                column = table.require(given, (), name)
                # One column may stand for both when each task is a voter's only one.
                if name != "task" or table.account.roles.get(column) != "voter":
                    table.account.assign(column, "preferences" if name == "columns" else name)


def unlisted_of(unlisted: Any) -> str | None:
    """Check the value of ``unlisted=``, and return None for its default."""
    if unlisted not in ("ignore", "last"):
        raise InputError(_Parameter("unlisted"), f" must be 'ignore' or 'last', not {unlisted!r}")
    return None if unlisted == "ignore" else "last"


def marks_of(unranked: Any) -> list[Any]:
    """Return the value of ``unranked=`` as a list, which for None is empty."""
    if unranked is None:
        return []
    several = hasattr(unranked, "__iter__") and not isinstance(unranked, str)
    return list(unranked) if several else [unranked]
