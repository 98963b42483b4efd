"""Ranks and ratings in a long table: a row for each voter and alternative."""

import re
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import permutations

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.cells import (
    any_number,
    as_text,
    simplified,
    words_of,
)
from bamlearn._core.labels import quoted
from bamlearn._core.table import Table
from bamlearn._features.labelled import LabelledFeatures
from bamlearn._read import names as usual
from bamlearn._read.bystanders import START_ROWS, codes_in, contents_of, filled, role_by_name
from bamlearn._read.features import (
    features_by_label,
    features_of_voters,
    free_columns,
    is_fixed_by,
    may_describe,
)
from bamlearn._read.layouts import Preferences, Proposal, Support
from bamlearn._read.layouts.ballots import cleaned, is_ballot_mark
from bamlearn._read.layouts.columns import (
    alternative_column,
    free_column,
    guess_task,
    optional_column,
    refuse_missing,
    required_column,
    unranked_numbers,
    voters_and_tasks,
    weights_of,
    with_assumed_voter,
    within,
)
from bamlearn._read.layouts.entries import Entries
from bamlearn._read.layouts.grades import graded_entries, grades, ranked_cells
from bamlearn._read.layouts.rankings import first_repeat
from bamlearn._read.options import Options
from bamlearn._read.questions.grids import are_ranked
from bamlearn._read.spellings import Labels, label_codes
from bamlearn.exceptions import InputError

_SAYS_RESULT = re.compile(r"^win(s|rate|percent|pct)$|^(rating|rank|votes)$")


def _restarts(group: Array, values: Array) -> bool:
    """Tell whether each group has the best rank of all exactly once, as a ranking would."""
    return bool((np.bincount(group, values == np.nanmin(values)) == 1).all())


def _task_column(
    table: Table, options: Options, kind: str, voter: Array, item: Array, values: Array
) -> Hashable | None:
    """Return the column of the tasks within which alone the numbers can be compared."""
    if options.task is not None:
        return optional_column(table, options.task, (), "task")
    repeated = first_repeat(voter, item) is not None
    column = free_column(table, usual.TASK)
    if column is None:
        if kind == "ratings" or np.isnan(values).all() or _restarts(voter, values):
            return None
        return guess_task(
            table, voter, lambda task: _restarts(task, values) and first_repeat(task, item) is None
        )
    task = within(voter, label_codes(table, table.columns[column], "task")[1])
    one_each = 2 * (np.bincount(task) == 1).sum() > len(task)
    runs_on = kind == "ranks" and not np.isnan(values).all() and _restarts(voter, values)
    if (one_each or runs_on) and not repeated:
        return None  # A trial for each rating, or one ranking that is shown in parts.
    table.account.assign(column, "task")
    if kind == "ratings" and not repeated and task.max() > voter.max():
        reason = f"ratings are compared only within each {quoted(column)}"
        table.account.note("assumed", reason, otherwise=[{"task": False}])
    return column


def _times(table: Table) -> tuple[Hashable, Array] | None:
    """Return a column that says when each row was given, and its values in an order that sorts."""
    for column in (c for c in free_columns(table) if role_by_name(c) == "timestamp"):
        if words_of(column)[0] not in ("duration", "year"):
            with suppress(InputError):
                return column, table.numbers(column)
            with suppress(ValueError):
                moments = (datetime.fromisoformat(as_text(cell)) for cell in table.columns[column])
                return column, np.array([moment.timestamp() for moment in moments])
    return None


def _latest(
    table: Table, entries: Entries, voter: Labels, owner: Array, numbers: Hashable
) -> Array:
    """Mark the rows that count, of which a voter has one for each alternative: the latest."""
    row = first_repeat(entries.order, entries.item)
    if row is None:
        return np.ones(len(table), dtype=bool)
    if entries.rating is not None and (times := _times(table)) is not None:
        # Of two votes at the same moment, the lower row counts.
        newest_first = np.argsort(np.argsort(-times[1][::-1], kind="stable"))[::-1]
        changed = replace(entries, level=newest_first).repeats()
        # Where most ratings come again, they are rounds of rating and no changes of mind.
        if 2 * changed.sum() < len(table) or simplified(numbers) == "vote":
            table.account.assign(times[0], "timestamp")
            table.note(
                "dropped", "the voter's later answer counts instead", np.flatnonzero(changed)
            )
            return ~changed
    tasks = {c: within(entries.order, codes_in(table, c)) for c in free_columns(table)}
    word, label = "rank" if entries.rating is None else "rating", entries.labels[entries.item[row]]
    raise InputError(
        f"{table.place(row)}: the voter {quoted(voter[owner[row]])} has a second "
        f"{word} for {quoted(label)}",
        remedies=[{"task": c} for c, task in tasks.items() if 2 * (task.max() + 1) <= len(task)],
    )


def _item_features(table: Table, entries: Entries, rows: Array) -> LabelledFeatures | None:
    """Return the columns that describe the alternatives, less any that restates the numbers."""
    start, first = table.head(START_ROWS), rows < START_ROWS
    columns = {}
    for column in (c for c in free_columns(table) if may_describe(start, c)):
        codes = codes_in(start, column)[rows[first]]
        if not first.any() or not is_fixed_by(entries.item[first], codes):
            continue
        if contents_of(start, column).holds == "numbers":
            values = np.array([any_number(cell) for cell in start.columns[column]], dtype=float)
            steps = np.diff(
                values[rows[first]][np.lexsort((entries.level[first], entries.order[first]))]
            )
            steps = steps[np.diff(np.sort(entries.order[first])) == 0]
            if not ((steps > 0).any() and (steps < 0).any()):
                continue
        elif codes.max() + 1 == len(set(entries.item[first].tolist())) > 2:
            continue  # Another name for each alternative.
        columns[str(column)] = [column]
    item = np.full(len(table), -1)
    item[rows] = entries.item
    return features_by_label(table, columns, entries.labels, item, varying=False)[0]


def _alternatives(table: Table, column: Hashable) -> tuple[Table, Labels, Array]:
    """Return the rows that name an alternative, the alternatives, and each row's."""
    labels, item = label_codes(table, table.columns[column], "alternative")
    if not labels:
        refuse_missing(table, item, np.arange(len(table)), "alternative")
    if (item >= 0).all():
        return table, labels, item
    table.note("dropped", "the alternative is missing", np.flatnonzero(item < 0))
    return table.take(np.flatnonzero(item >= 0).tolist()), labels, item[item >= 0]


def _ranked_rows(table: Table, options: Options, kind: str, order: Array, values: Array) -> Array:
    from_zero = kind == "ranks" and bool((np.bincount(order, values == 0) == 1).all())
    # In a long table an unranked alternative has no row, so that this 0 is hardly a blank.
    if from_zero and options.unranked is None and (values == 1).any():
        table.account.note(
            "assumed",
            "the ranks count from 0",
            settled_by=[{"unranked": None}],
            otherwise=[{"unranked": 0}],
        )
        options = replace(options, unranked=())
    table.note("dropped", f"there is no {kind[:-1]}", np.flatnonzero(np.isnan(values)))
    rows = np.arange(len(table))
    return rows[ranked_cells(table, values, rows, kind, options, from_zero)]


def _guesses(table: Table) -> Iterator[Proposal]:
    """In a narrow table of any names, look for who gave a small number to what, once each."""
    free = [c for c in free_columns(table) if contents_of(table, c).role != "timestamp"]
    codes = {c: codes_in(table, c) for c in free} if len(free) <= 3 else {}
    for voter, item, column in permutations(codes, 3):
        numbers = set(map(any_number, filled(table, column)))
        recur = all(1 < codes[c].max() + 1 < len(table) for c in (voter, item))
        is_text = [contents_of(table, c).holds == "text" for c in (voter, item)]
        # The voters are the numbered ones, or else the ones that come first.
        in_order = is_text[1] and (not is_text[0] or free.index(voter) < free.index(item))
        if (
            recur
            and in_order
            and numbers <= set(range(-1, 11))
            and first_repeat(codes[voter], codes[item]) is None
        ):
            is_ranks = _restarts(codes[voter], table.numbers(column))
            for role in ("rank", "rating")[:: 1 if is_ranks else -1]:
                yield Proposal(
                    Support.POSSIBLE, {"voter": voter, "alternative": item, role: column}
                )


def _league_tables(table: Table) -> Iterator[Proposal]:
    """Look for one list of named alternatives, with a column that is named as a result."""
    names = next(iter(free_columns(table)), None)
    if names is None or contents_of(table, names)[1:3] != ("text", None):
        return
    results = [c for c in free_columns(table) if _SAYS_RESULT.search(simplified(c))]
    if len(results) == 1 and codes_in(table, names).max() + 1 == len(table) > 2:
        role = "rank" if "rank" in simplified(results[0]) else "rating"
        yield Proposal(Support.POSSIBLE, {"alternative": names, role: results[0], "voters": "one"})


def propose(table: Table, options: Options) -> Iterator[Proposal]:
    """Look for a column of alternatives beside one of ranks or ratings."""
    if options.given() & {"rank", "rating"}:
        yield Proposal(
            Support.CLEAR,
            {"kind": options.kind or ("ratings" if options.rank is None else "ranks")},
        )
        return
    column = alternative_column(table, options)
    if column is None:
        yield from (
            () if options.alternative is not None else (*_guesses(table), *_league_tables(table))
        )
        return
    # Choices and comparisons often have a score beside them, and seldom a rank.
    for kind, names, support in (
        ("ranks", usual.RANK, Support.CLEAR),
        ("ratings", usual.RATING, Support.LIKELY),
    ):
        values = free_column(table, names) if options.kind in (None, kind) else None
        if values is not None and not are_ranked(table, [column, values]):
            # Beside a choice, a position is where the option was shown.
            is_shown = simplified(values) == "position" and table.find(usual.CHOSEN) is not None
            yield Proposal(Support.LIKELY if is_shown else support, {"kind": kind})
            return
    numbers = [c for c in free_columns(table) if contents_of(table, c)[1:3] == ("numbers", None)]
    is_labelled = contents_of(table, column).holds == "text" and column == free_column(
        table, usual.ALTERNATIVE
    )
    if options.alternative is not None or (options.kind and is_labelled):
        yield Proposal(Support.TOLD, {"kind": options.kind or "ratings"})
        yield from (
            Proposal(Support.POSSIBLE, {"rank" if options.kind == "ranks" else "rating": c})
            for c in numbers[::-1]
        )
    else:
        yield from (*_guesses(table), *_league_tables(table))


def read(table: Table, options: Options) -> Preferences:
    """Store a long table of ranks or ratings, as the kind says."""
    kind = str(options.kind)
    table.account.layout = f"{kind}, a row for each voter and alternative"
    names = (*usual.ALTERNATIVE, *usual.MORE_ALTERNATIVES)
    column = required_column(table, alternative_column(table, options), names, "alternative")
    table.account.assign(column, "alternative")
    word, known = ("rank", usual.RANK) if kind == "ranks" else ("rating", usual.RATING)
    numbers = required_column(table, getattr(options, word), known, word)
    table, labels, item = _alternatives(table, column)
    rows, values = np.arange(len(table)), grades(table, [numbers], options)[:, 0]
    options = with_assumed_voter(table, options)
    voters, voter, order = voters_and_tasks(
        table, options, lambda voter: _task_column(table, options, kind, voter, item, values)
    )
    entries = graded_entries(labels, order, item, values, kind, options)
    is_election = simplified(column).startswith("candidate") or any(map(is_ballot_mark, labels))
    is_election &= kind == "ranks"
    counting = rows >= 0 if is_election else _latest(table, entries, voters, voter, numbers)
    kept = _ranked_rows(table, options, kind, order, values)
    kept = kept[counting[kept]]
    entries = entries.take(kept)
    items = None if is_election else _item_features(table, entries, kept)
    if is_election:
        # Numbers in `unranked` are ranks, and leave the usual words for a skipped rank in force.
        marks = None if unranked_numbers(options) else options.unranked
        entries = cleaned(table, entries, marks, kept)
    owner, weight = np.zeros(order.max() + 1, dtype=np.int64), np.ones(order.max() + 1)
    owner[order], weight[order] = voter, weights_of(table, options, rows, order)
    orders = entries.orders(voters, owner, weight)
    return Preferences(orders, items, features_of_voters(table, voters, voter, labels))
