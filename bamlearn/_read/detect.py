"""Choosing how to read a table, be it a file or a data frame.

Each layout of the registry looks at the table's start and proposes readings. The best-supported one
is taken if the evidence or the user calls for it, and if no equally supported one contradicts it.
Otherwise the error carries the proposals as remedies, which `suggestions` tries.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.labels import label_array, listing
from bamlearn._core.orders import Orders
from bamlearn._core.reading import Account
from bamlearn._core.table import Table, as_table, is_frame
from bamlearn._read import names as usual
from bamlearn._read.bystanders import START_ROWS
from bamlearn._read.exports import as_exported
from bamlearn._read.headers import with_tall_header
from bamlearn._read.layouts import Preferences, Proposal, Support
from bamlearn._read.layouts.columns import claim_named, free_column, voters_of
from bamlearn._read.layouts.comparisons import (
    SIDE_KEYWORDS,
    comparable_rows,
    pair_columns,
    read_sides,
)
from bamlearn._read.layouts.entries import with_unlisted_last
from bamlearn._read.layouts.sides import find_sides, find_winner_and_loser, has_third
from bamlearn._read.nested import exploded, unnested
from bamlearn._read.options import Options
from bamlearn._read.registry import LAYOUTS, TableLayout
from bamlearn.exceptions import InputError, _Option

_NAMING = set().union(*(layout.names for layout in LAYOUTS))


class UnrecognisedError(InputError):
    """No layout has evidence for a reading."""


class _Candidate(NamedTuple):
    layout: TableLayout
    proposal: Proposal


def table_in_memory(data: Any) -> Table:
    """Take a data frame, columns or rows, with a new account and without extra header rows."""
    account = Account(formats=["a data frame" if is_frame(data) else "a table"])
    return with_tall_header(replace(as_table(data), account=account))


def start_of(table: Table, n_rows: int = START_ROWS) -> Table:
    """Return a table's first rows with an account of their own. A win matrix is never cut."""
    return table.head(max(n_rows, len(table.columns) + 1)).with_own_account()


def refuse_keywords(options: Options, allowed: set[str], what: str) -> None:
    """Raise if the user gave a keyword that would have no effect."""
    given = options.given() - ({"unranked"} if options.unranked == [] else set())
    if unknown := given - allowed:
        raise InputError(
            f"it is read as {what}, to which ", _Option(min(unknown)), " does not apply"
        )


def refuse_empty(orders: Orders, account: Account) -> None:
    """Raise if no two alternatives are compared."""
    if not ((np.diff(orders.offsets) > 1) & (orders.weight > 0)).any():
        cause = "no voter orders two alternatives" if orders.weight.any() else "every weight is 0"
        notes, remedies = account.unsaid()
        message = f"read as {account.layout}, it yields no comparison: {cause}{notes}"
        raise InputError(message, remedies=remedies)


def _layouts_for(options: Options) -> list[TableLayout]:
    """Return the layouts of the given kind that have a use for the columns that the user named."""
    of_kind = [layout for layout in LAYOUTS if options.kind in (None, *layout.kinds)]
    named = options.given() & _NAMING
    fitting = [layout for layout in of_kind if named <= layout.names]
    if not fitting:
        nearest = max(of_kind, key=lambda layout: len(named & layout.names))
        refuse_keywords(options, nearest.names | nearest.takes, options.kind or nearest.kinds[0])
    return fitting


def _candidates(table: Table, options: Options) -> list[_Candidate]:
    """Return all that the layouts propose, the best supported first."""
    start = start_of(table)
    claim_named(start, options)
    found = [
        _Candidate(layout, proposal)
        for layout in _layouts_for(options)
        for proposal in layout.module.propose(start.with_own_account(), options)
    ]
    return sorted(found, key=lambda candidate: -candidate.proposal.support)


def _support(candidates: list[_Candidate]) -> Support:
    return candidates[0].proposal.support if candidates else Support.POSSIBLE


def _read_as(candidate: _Candidate, table: Table, options: Options) -> Preferences:
    layout, proposal = candidate
    # Who was chosen is plain whichever numbers are best.
    if options.best is not None and "best" not in layout.takes:
        table.account.note(
            "assumed", "it does not matter which numbers are best, as these are choices"
        )
        options = replace(options, best=None)
    refuse_keywords(options, layout.names | layout.takes, options.kind or layout.kinds[0])
    options = options.updated(proposal.keywords)
    claim_named(table, options)
    if proposal.assumed:
        table.account.note("assumed", proposal.assumed, settled_by=[proposal.keywords])
    found: Preferences = layout.module.read(table, options)
    if options.unlisted:
        found = found._replace(orders=with_unlisted_last(found.orders, table.account))
    refuse_empty(found.orders, table.account)
    return found


def _wins(candidate: _Candidate, table: Table, options: Options) -> set[tuple[Hashable, ...]]:
    """Return who prefers what to what in the table's start by one reading; nothing if it fails."""
    try:
        orders = _read_as(candidate, start_of(table), options).orders
        order, winner, loser, _ = orders.pairs(ties=False)
    except InputError:
        return set()
    labels = label_array(orders.alternatives)
    return set(zip(label_array(orders.voters)[orders.owner[order]], labels[winner], labels[loser]))


def _has_rival(candidates: list[_Candidate], table: Table, options: Options) -> bool:
    """Tell whether a reading as well supported as the first states preferences that it does not."""
    first, *others = candidates
    for other in (c for c in others if c.proposal.support == first.proposal.support):
        stated = _wins(other, table, options)
        if stated and (by_first := _wins(first, table, options)) and not stated <= by_first:
            return True
    return False


def _remedies(candidates: list[_Candidate]) -> list[Mapping[str, Any]]:
    """Return what a user would add to get each reading and no other."""
    return [
        keywords
        for layout, proposal in candidates
        for keywords in (
            [proposal.keywords] if proposal.keywords else [{"kind": kind} for kind in layout.kinds]
        )
    ]


def read_table(table: Table, options: Options) -> tuple[Preferences, Table]:
    """Read a table. Also return it as it was read, with the account of that."""
    table = table.with_own_account()
    table.account.n_rows = len(table)
    table, options = as_exported(table, options)
    flat = unnested(table)
    candidates = _candidates(flat, options)
    inner = exploded(table) if _support(candidates) < Support.LIKELY else None
    if inner is not None and _support(of_inner := _candidates(inner, options)) >= Support.LIKELY:
        flat, candidates, table.account.n_rows = inner, of_inner, len(inner)
    if _support(candidates) == Support.POSSIBLE:
        cause = f"cannot tell what the columns {listing(table.columns, 12)} hold"
        guesses = [proposal.assumed for _, proposal in candidates if proposal.assumed]
        cause += f"; it may be that {guesses[0]}" if guesses else ""
        raise UnrecognisedError(cause, remedies=_remedies(candidates))
    if _has_rival(candidates, flat, options):
        cause = "it can be read in several ways, which give different preferences"
        rivals = [c for c in candidates if c.proposal.support == _support(candidates)]
        raise InputError(cause, remedies=_remedies(rivals))
    try:
        return _read_as(candidates[0], flat, options), flat
    except InputError as error:
        # A fault in a reading that the table speaks for is no reason to offer a lesser one.
        if _support(candidates) == Support.TOLD:
            error._remedies[:0] = _remedies(candidates[1:])
        raise


def asked_pairs(table: Table, options: Options) -> tuple[list[Any] | None, Array, Array] | None:
    """Return the voters, if named, and both alternatives of rows that need have no outcome.

    None means that the table holds preferences of another kind.
    """
    table = table.with_own_account()
    if list(table.columns) == [0, 1, 2] and not options.given() & SIDE_KEYWORDS:
        options = replace(options, voter=None if options.voters else 0, a=1, b=2)
    candidates, sides = _candidates(table, options), find_sides(table)
    support = _support(candidates)
    if support > Support.POSSIBLE and candidates[0].layout.module_name == "comparisons":
        options = options.updated(candidates[0].proposal.keywords)
    elif sides is None or has_third(table, sides[0]) or support == Support.CLEAR:
        return None
    claim_named(table, options)
    if not (sides or find_winner_and_loser(table) or options.given() & SIDE_KEYWORDS):
        return None
    pairs = read_sides(table, *pair_columns(table, options)[:2])
    rows = comparable_rows(table, pairs, ordered=False)
    voters = None
    if options.voter is not None or free_column(table, usual.VOTER) is not None:
        names, voter = voters_of(table, replace(options, voters=None), rows)
        voters = label_array(names)[voter[rows]].tolist()
    table.account.warn()
    labels = label_array(pairs.labels)
    return voters, labels[pairs.first[rows]], labels[pairs.second[rows]]
