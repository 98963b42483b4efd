"""Advice that was tried: an option is suggested only if the input reads with it.

The code that refuses an input lists remedies, each a dict of keywords. Here each is run on the
input's start. One that leads to a further question is combined with that question's remedies.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from bamlearn._core.orders import Orders
from bamlearn._core.reading import Account, Reading
from bamlearn._core.table import Table
from bamlearn._core.text import counted
from bamlearn._read.bystanders import describe_unused
from bamlearn._read.detect import UnrecognisedError, read_table, start_of
from bamlearn._read.layouts import Preferences
from bamlearn._read.options import Options
from bamlearn._read.overview import first_orders, in_words, sizes
from bamlearn._read.spellings import note_lookalikes
from bamlearn.exceptions import InputError, SizeLimitError, _Break, _Part, _worded

Keywords = Mapping[str, Any]

_MOST_SUGGESTED = 4
#: These two keep an error quick, however many remedies there are and however large the input is.
_MOST_TRIALS = 24
TRIAL_ROWS = 20_000


class Trial(NamedTuple):
    """A reading of an input, or with `is_partial` of its start."""

    orders: Orders
    account: Account
    is_partial: bool = False


#: Reads at most so many rows of the input with further keywords, or raises an `InputError`.
Attempt = Callable[[Keywords, int], Trial]


def trial_of(table: Table, options: Options, n_rows: int) -> Trial:
    """Read a table's start."""
    start = start_of(table, n_rows)
    found, as_read = read_table(start, options)
    return Trial(found.orders, as_read.account, len(start) < len(table))


def _fingerprint(orders: Orders) -> tuple[Any, ...]:
    arrays = orders.owner, orders.weight, orders.offsets, orders.items, orders.levels
    return orders.alternatives, orders.voters, *(array.tobytes() for array in arrays)


class Adviser:
    """Tries keywords on one input, to which the user gave those in `given`."""

    def __init__(self, attempt: Attempt, given: set[str]) -> None:
        self._attempt, self._given = attempt, given
        self._tried: list[Keywords] = []

    def _readings(
        self, remedies: list[Keywords], so_far: Keywords
    ) -> Iterator[tuple[Keywords, Trial]]:
        """Yield the readings that remedies lead to: first the best one of each, then the others."""
        branches = [self._following(remedy, so_far) for remedy in remedies]
        for branch in branches:
            yield from filter(None, [next(branch, None)])
        for branch in branches:
            yield from branch

    def _following(self, remedy: Keywords, so_far: Keywords) -> Iterator[tuple[Keywords, Trial]]:
        keywords = {**so_far, **{k: v for k, v in remedy.items() if k not in self._given}}
        if keywords == so_far or keywords in self._tried or len(self._tried) == _MOST_TRIALS:
            return
        self._tried.append(keywords)
        try:
            trial = self._attempt(keywords, TRIAL_ROWS)
        except InputError as error:
            further = [more for more in error._remedies if set(more).isdisjoint(keywords)]
            yield from self._readings(further, keywords)
        else:
            yield keywords, trial

    def explained(self, error: InputError) -> InputError:
        """Return the error with the readings that its remedies lead to, as text and as data."""
        if isinstance(error, SizeLimitError):
            return error
        found: dict[Any, tuple[Keywords, Trial]] = {}
        for keywords, trial in self._readings(error._remedies, {}):
            found.setdefault(
                (_fingerprint(trial.orders), keywords.get("voters")), (keywords, trial)
            )
            if len(found) == _MOST_SUGGESTED:
                break
        parts: list[_Part] = list(error._parts)
        if found:
            parts.append(
                ". These readings were tried on it:" if len(found) > 1 else ". This reads it:"
            )
        elif isinstance(error, UnrecognisedError):
            parts.append(
                "; no comparisons, rankings, ratings or choices were found in them. If it does "
                "hold preferences, name the columns that have them (see Input in the manual)"
            )
        for keywords, trial in found.values():
            parts += [
                _Break("\n  "),
                *_worded(keywords),
                _Break("\n      ", " gives "),
                _told(trial),
            ]
        explained = (InputError if isinstance(error, UnrecognisedError) else type(error))(*parts)
        explained.suggestions = [dict(keywords) for keywords, _ in found.values()]
        return explained

    def works(self, keywords: Keywords) -> bool:
        """Tell whether keywords are new to the user, and the input's start reads with them."""
        try:
            return self._given.isdisjoint(keywords) and bool(self._attempt(keywords, 0))
        except InputError:
            return False


def _told(trial: Trial) -> str:
    """Say what a reading found, with its first preference."""
    size = sizes(trial.orders)
    counts = [counted(size[f"n_{noun}s"], noun) for noun in ("voter", "alternative", "comparison")]
    counts += [counted(size["n_ties"], "tie")] * bool(size["n_ties"])
    where = f" in its first {counted(trial.account.n_rows, 'row')}" * trial.is_partial
    first = [in_words(**order) for order in first_orders(trial.orders)[:1]]
    return " ".join([f"{trial.account.layout}: {', '.join(counts)}{where}.", *first])


def finished(
    orders: Orders, account: Account, table: Table | None = None, adviser: Adviser | None = None
) -> Reading:
    """Close the account of some orders, and give its warning."""
    account.n_rows = account.n_rows or len(orders.owner)
    note_lookalikes(account, orders.voters, "voter")
    note_lookalikes(account, orders.alternatives, "alternative")
    if table is not None:
        describe_unused(table)
    return account.close(() if table is None else table.columns, adviser.works if adviser else None)


def read_with_advice(table: Table, options: Options) -> tuple[Preferences, Reading]:
    """Read a table in memory, with tried advice in its error or warning."""

    def attempt(keywords: Keywords, n_rows: int) -> Trial:
        return trial_of(table, options.updated(keywords), n_rows)

    # `Profile.from_ranks` passes this default on, though the user never gave it.
    given = options.given() - ({"unranked"} if options.unranked == [0] else set())
    adviser = Adviser(attempt, given | ({"kind"} if options.kind else set()))
    try:
        found, as_read = read_table(table, options)
    except InputError as error:
        raise adviser.explained(error) from None
    return found, finished(found.orders, as_read.account, as_read, adviser)
