"""The one detector: which kind of preferences a table holds, be it a file or a data frame."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.cells import simplified, to_place
from bamlearn._core.labels import label_array, listing
from bamlearn._core.orders import Orders
from bamlearn._core.reading import Account, Reading
from bamlearn._core.table import Table, as_table, is_frame
from bamlearn._read import names as usual
from bamlearn._read.bystanders import SAMPLE, contents_of, describe_unused
from bamlearn._read.headers import is_data, with_tall_header
from bamlearn._read.layouts.choices import orders_of_choices
from bamlearn._read.layouts.columns import free_column, voters_of
from bamlearn._read.layouts.comparisons import (
    comparable_rows,
    orders_of_comparisons,
    pair_columns,
    read_sides,
)
from bamlearn._read.layouts.entries import with_unlisted_last
from bamlearn._read.layouts.matrix import find_square, orders_of_matrix
from bamlearn._read.layouts.scores import orders_of_scores
from bamlearn._read.layouts.sides import (
    find_sides,
    find_winner_and_loser,
    guess_sides,
    has_outcome,
    has_third,
)
from bamlearn._read.layouts.wide import orders_of_wide
from bamlearn._read.layouts.wide_choices import find_wide_tasks, orders_of_wide_tasks
from bamlearn._read.nested import exploded, unnested
from bamlearn._read.options import KEYWORDS, Options
from bamlearn._read.questions.grids import Grids
from bamlearn._read.spellings import note_lookalikes
from bamlearn.exceptions import InputError, _Option

#: The keywords that only one kind takes.
_IMPLIED = {
    "comparisons": {"a", "b", "winner", "loser", "outcome", "outcomes", "counts", "scores"},
    "ranks": {"rank"},
    "ratings": {"rating"},
    "choices": {"chosen", "worst"},
}
_WIDE_KEYWORDS = {"columns", "prefix", "question"}
_VALUES = {"ranks": usual.RANK, "choices": (*usual.CHOSEN, *usual.BEST), "ratings": usual.RATING}


def table_in_memory(data: Any) -> Table:
    """Take a data frame, columns or rows, with a new account and without extra header rows."""
    account = Account(formats=["a data frame" if is_frame(data) else "a table"])
    return with_tall_header(replace(as_table(data), account=account))


def _are_ranked(table: Table, columns: list[Hashable]) -> bool:
    """Tell whether columns with the names of roles are options that were ranked with others."""
    if any(contents_of(table, column).holds not in ("numbers", "places") for column in columns):
        return False
    free = {c: contents_of(table, c) for c in table.columns if c not in table.account.roles}
    grids = Grids(table, {c: it for c, it in free.items() if table.find(usual.VOTER) != c})
    return any(
        set(columns) < set(question.columns) and grids.is_sure(question)
        for question in grids.loose(set(), ratings=False)
    )


def _long_kind(table: Table, options: Options, kinds: Mapping[str, Any]) -> str | None:
    """Return the kind of a table with a column of alternatives, and one of their values."""
    column = table.optional(options.alternative, (), "alternative")
    column = free_column(table, usual.ALTERNATIVE) if column is None else column
    if column is None:
        column = free_column(table, usual.MORE_ALTERNATIVES)
        named_by_id = column is not None and simplified(column).endswith("id")
        if column is None or (contents_of(table, column).holds != "text" and not named_by_id):
            return None
    for kind, names in kinds.items():
        values = free_column(table, names)
        if values is not None and not _are_ranked(table, [column, values]):
            return kind
    return None


def _is_pairwise(table: Table) -> bool:
    """Tell whether usual names stand for two alternatives, and for who won."""
    pair, sides = find_winner_and_loser(table), find_sides(table)
    if pair is None and sides is not None and has_outcome(table, sides):
        is_task = has_third(table, sides[0]) and find_wide_tasks(table, Options()) is not None
        pair = None if is_task else sides
    return pair is not None and not _are_ranked(table, list(pair))


def _lacks_outcome(table: Table) -> bool:
    """Tell two sides without a known outcome, for which reading them says what is missing."""
    sides = find_sides(table)
    if sides is None or to_place(sides[0]) is not None or has_third(table, sides[0]):
        return False
    return contents_of(table, sides[0]).holds == "text"


def _is_matrix(table: Table, options: Options) -> bool:
    """Tell a win matrix from people who rank or rate each other, and say that it was assumed."""
    square = find_square(table)
    if square is None or options.given() - KEYWORDS["matrix"]:
        return False
    if square.corner is not None and table.find(usual.VOTER) == square.corner:
        return False
    grids = Grids(table, {column: contents_of(table, column) for column in square.columns})
    if options.best != "high" and grids.are_rankings(square.columns):
        return False
    winner, loser = ("column", "row") if options.best == "low" else ("row", "column")
    table.account.note(
        "assumed",
        f"a cell is how its {winner} did against its {loser}",
        *(_Option("kind", "matrix"), " settles it, and ", _Option("best", "low"), " reverses it; "),
        *("if the rows are voters, give ", _Option("kind", "ratings")),
    )
    return True


def _shows_tasks(table: Table, options: Options) -> bool:
    """Tell whether the columns that the user named are the options beside an answer."""
    shown = [table.require(name, (), "columns") for name in options.named_columns("columns")]
    is_text = all(contents_of(table, column).holds == "text" for column in shown)
    return bool(shown) and is_text and find_wide_tasks(table, options) is not None


def _implied_kind(table: Table, options: Options) -> str | None:
    """Return the kind that the user's keywords call for, if they do."""
    given = options.given()
    for kind, keywords in _IMPLIED.items():
        if keywords & given:
            return kind
    has_tasks = "task" in given and free_column(table, usual.CHOSEN) is not None
    if has_tasks or _shows_tasks(table, options) or isinstance(options.alternative, list | tuple):
        return "choices"
    if "alternative" not in given or given & _WIDE_KEYWORDS:
        return None
    if (long := _long_kind(table, options, _VALUES)) is None:
        raise InputError(
            f"no column of ranks, ratings or choices among {listing(table.columns, 20)}; name ",
            *("it with ", _Option("rank"), ", ", _Option("rating"), " or ", _Option("chosen")),
        )
    return long


def _detected_kind(table: Table, options: Options) -> str | None:
    """Return the kind of a table, by the surest signs first; None for a wide one."""
    implied = _implied_kind(table, options)
    if implied is not None or options.given() & _WIDE_KEYWORDS:
        return implied
    if _is_matrix(table, options):
        return "matrix"
    if _is_pairwise(table):
        return "comparisons"
    if (long := _long_kind(table, options, _VALUES)) is not None:
        return long
    tasks = find_wide_tasks(table, options)
    if (tasks is None or tasks.may_be_pair) and guess_sides(table) is not None:
        return "comparisons"
    if tasks is not None:
        return "choices"
    return "comparisons" if _lacks_outcome(table) else None


def _refuse_lost_header(table: Table) -> None:
    """Raise if a data frame's columns are named by what was its first ballot."""
    rows = zip(*(cells[:SAMPLE] for cells in table.columns.values()))
    if not table.from_file and is_data(list(table.columns), rows):
        raise InputError(
            f"the column names {listing(table.columns)} look like a row of data; "
            "read the data frame without a header"
        )


def _orders(table: Table, options: Options, kind: str | None, y: Any) -> Orders:
    if kind == "comparisons":
        return orders_of_comparisons(table, options, y)
    if kind == "matrix":
        return orders_of_matrix(table, options)
    if kind == "choices":
        tasks = find_wide_tasks(table, options)
        if tasks is None:
            return orders_of_choices(table, options)
        return orders_of_wide_tasks(table, options, tasks)
    if kind in ("ranks", "ratings") and not options.given() & _WIDE_KEYWORDS:
        column = free_column(table, usual.ALTERNATIVE)
        labelled = column is not None and contents_of(table, column).holds == "text"
        named = options.given() & {"alternative", "rank", "rating"}
        if named or labelled or _long_kind(table, options, {kind: _VALUES[kind]}):
            return orders_of_scores(table, options, kind)
    _refuse_lost_header(table)
    return orders_of_wide(table, options, kind)


def refuse_keywords(options: Options, allowed: set[str], what: str) -> None:
    """Raise if the user gave a keyword that would have no effect."""
    given = options.given() - ({"unranked"} if options.unranked == [] else set())
    if unknown := given - allowed:
        raise InputError(
            f"it is read as {what}, to which ", _Option(min(unknown)), " does not apply"
        )


def finished(orders: Orders, account: Account, columns: Any = ()) -> Reading:
    """Close the account of some orders."""
    account.n_rows = account.n_rows or len(orders.owner)
    note_lookalikes(account, orders.voters, "voter")
    note_lookalikes(account, orders.alternatives, "alternative")
    return account.close(columns)


def refuse_empty(orders: Orders, account: Account) -> None:
    """Raise if no two alternatives are compared."""
    if not ((np.diff(orders.offsets) > 1) & (orders.weight > 0)).any():
        cause = "no voter orders two alternatives" if orders.weight.any() else "every weight is 0"
        parts = account.unsaid()
        raise InputError(f"read as {account.layout}, it yields no comparison: {cause}", *parts)


def read_table(
    table: Table, options: Options, kind: str | None = None, y: Any = None
) -> tuple[Orders, Reading]:
    """Read a table as `kind`, by default as what its columns show it to be."""
    account = table.account
    account.n_rows = len(table)
    named = [name for key in options.given() for name in options.named_columns(key)]
    if any("." in name and table.find([name]) is None for name in named if isinstance(name, str)):
        table = unnested(table)
    options.claim(table)
    kind = kind or _detected_kind(table, options)
    if kind is None and (inner := exploded(table)) and (kind := _detected_kind(inner, options)):
        table, account.n_rows = inner, len(inner)
    if kind is None:
        table = unnested(table)
    refuse_keywords(options, KEYWORDS[kind or "rankings"], kind or "a wide table")
    orders = _orders(table, options, kind, y)
    orders = with_unlisted_last(orders) if options.unlisted else orders
    refuse_empty(orders, account)
    describe_unused(table)
    return orders, finished(orders, account, table.columns)


def asked_pairs(table: Table, options: Options) -> tuple[list[Any] | None, Array, Array] | None:
    """Return the voters, if named, and both alternatives of rows that need have no outcome.

    None means that the table holds preferences of another kind.
    """
    table.account.n_rows = len(table)
    if list(table.columns) == [0, 1, 2] and not options.given() & {"a", "b", "winner", "loser"}:
        options = replace(options, voter=None if options.voters else 0, a=1, b=2)
    options.claim(table)
    kind, sides = _detected_kind(table, options), find_sides(table)
    if kind != "comparisons" and (kind or sides is None or has_third(table, sides[0])):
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
