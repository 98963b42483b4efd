"""Pairwise comparisons: a winner and a loser, or two sides with an outcome, counts or scores."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.cells import any_number, simplified, to_number
from bamlearn._core.labels import listing, quoted
from bamlearn._core.orders import Context, Orders, orders_of_pairs
from bamlearn._core.table import Table, as_list
from bamlearn._read import names as usual
from bamlearn._read.bystanders import filled
from bamlearn._read.context import prompts_of, text_columns, texts_of, twin_columns
from bamlearn._read.layouts.columns import (
    check_weights,
    free_column,
    has_voters,
    optional_column,
    required_column,
    voters_of,
    weights_of,
)
from bamlearn._read.layouts.outcomes import Sides, outcome_signs, result_sign
from bamlearn._read.layouts.sides import (
    find_counts,
    find_scores,
    find_sides,
    find_winner_and_loser,
    guess_sides,
    has_outcome,
    likely_outcomes,
)
from bamlearn._read.options import Options
from bamlearn._read.rows import triples
from bamlearn._read.spellings import only_used, stacked_codes
from bamlearn.exceptions import InputError, _Option

_BY_SCORES = "match scores"


def _named_positions(table: Table, has_y: bool, options: Options) -> Options:
    """Name the columns of plain rows: [voter,] winner, loser or [voter,] a, b[, outcome]."""
    free = [column for column in table.columns if column not in table.account.roles]
    names = ["voter"] if len(free) > 2 and not options.given() & {"voter", "voters"} else []
    decided = has_y or bool(options.given() & {"outcome", "counts", "scores"})
    if decided or len(free) > len(names) + 2:
        names += ["a", "b"] if decided else ["a", "b", "outcome"]
    else:
        names += ["winner", "loser"]
    if len(free) != len(names):
        raise InputError(
            f"rows of {len(table.columns)} values need their columns named, as in ",
            *(_Option("a", 1), " and ", _Option("b", 2)),
        )
    named: dict[str, Any] = dict(zip(names, free))
    options = replace(options, **named)
    options.claim(table)
    return options


def pair_columns(table: Table, options: Options) -> tuple[Hashable, Hashable, bool]:
    """Return the two columns of alternatives, and whether the first is always the winner."""
    given = options.given()
    ordered = bool(given & {"winner", "loser"})
    found = None
    if not ordered and not given & {"a", "b"}:
        found, ranked = find_sides(table), find_winner_and_loser(table)
        if found is None and ranked is None and (found := guess_sides(table)):
            reason = f"{listing(found)} hold the two alternatives"
            table.account.note("assumed", reason, "see ", _Option("a"), " and ", _Option("b"))
        decided = given & {"outcome", "outcomes", "counts", "scores"}
        ordered = found is None or bool(ranked and not decided and not has_outcome(table, found))
        found = ranked if ordered else found
    if ordered:
        winner = required_column(
            table, options.winner, found[:1] if found else usual.WINNER, "winner"
        )
        loser = required_column(table, options.loser, found[1:] if found else usual.LOSER, "loser")
        return winner, loser, True
    a, b = found or ("a", "b")
    return (
        required_column(table, options.a, [a], "a"),
        required_column(table, options.b, [b], "b"),
        False,
    )


def read_sides(table: Table, a: Hashable, b: Hashable) -> Sides:
    """Return the alternatives of two columns, and the codes of each column."""
    labels, codes = stacked_codes(table, (a, b), "alternative")
    return Sides(a, b, labels, codes[:, 0], codes[:, 1])


def comparable_rows(table: Table, sides: Sides, ordered: bool) -> Array:
    """Drop the rows that lack a side or have one alternative twice; refuse a table full of them."""
    missing = (sides.first < 0) | (sides.second < 0)
    same = (sides.first == sides.second) & ~missing
    half_empty = np.flatnonzero((sides.first < 0) != (sides.second < 0))
    if missing.all() or 2 * len(half_empty) >= len(table):
        row = int(half_empty[0]) if len(half_empty) else 0
        raise InputError(f"{table.place(row)}: the alternative is missing")
    # An arena may draw one model twice, but a winner that often is its own loser is a wrong column.
    if (same | missing).all() or (ordered and 2 * same.sum() >= len(table)):
        row = int(same.argmax())
        label = quoted(sides.labels[sides.first[row]])
        raise InputError(f"{table.place(row)}: {label} is compared with itself (a == b)")
    table.note("dropped", "an alternative is missing", np.flatnonzero(missing))
    table.note("dropped", "an alternative is compared with itself", np.flatnonzero(same))
    return np.flatnonzero(~missing & ~same)


def _counted(table: Table, counts: Any, rows: Array) -> tuple[Array, Array, Array]:
    """Return the position in `rows`, the sign and the size of each count that is not 0."""
    if isinstance(counts, str) or len(counts) not in (2, 3):
        raise InputError(
            *(_Option("counts"), " names the columns (wins of a, wins of b) or (wins of a, ties, "),
            *("wins of b); one column that counts repeats of a row is ", _Option("weight")),
        )
    tallies = np.zeros((len(table), 3))
    for slot, name in zip((0, 1, 2) if len(counts) == 3 else (0, 2), counts):
        if name is not None:
            numbers = table.numbers(required_column(table, None, [name], "counts"))
            tallies[:, slot] = check_weights(np.nan_to_num(numbers), table.place, "count")
    table.note("dropped", "no side has a win or a tie", rows[~tallies[rows].any(axis=1)])
    position, column = np.nonzero(tallies[rows])
    return position, 1 - column, tallies[rows[position], column]


def _score_signs(table: Table, names: Sequence[Hashable], rows: Array) -> Array:
    """Return the sign of a's score less b's, or NaN for a match that was not played."""
    columns = [required_column(table, None, [name], "scores") for name in names]
    if len(columns) == 2:
        return np.sign(table.numbers(columns[0], _played) - table.numbers(columns[1], _played))[
            rows
        ]
    if len(columns) != 1:
        raise InputError(_Option("scores"), " names two columns, or one of results such as 2-1")
    signs = [result_sign(table.columns[columns[0]][row]) for row in rows.tolist()]
    if None in signs:
        row = int(rows[signs.index(None)])
        cell = quoted(table.columns[columns[0]][row])
        raise InputError(f"{table.place(row)}: {cell} is not a result such as 2-1")
    return np.array(signs)


def _played(cell: Any, decimal: str) -> float | None:
    """Read a score; words such as "postponed" are no score."""
    return np.nan if str(cell).replace(" ", "").isalpha() else to_number(cell, decimal)


def _ordered_signs(table: Table, rows: Array) -> Array:
    """The winner wins, unless a column beside it flags a tie."""
    column = free_column(table, ("tie", "draw", "is_tie", "is_draw", "tied"))
    if column is None or not set(map(any_number, filled(table, column))) <= {0, 1}:
        return np.ones(len(rows))
    table.account.assign(column, "tie")
    return 1.0 - (table.numbers(column)[rows] == 1)


def _outcome_column(table: Table, options: Options) -> Hashable:
    column = optional_column(table, options.outcome, usual.OUTCOME, "outcome")
    if column is not None:
        return column
    likely = likely_outcomes(table)
    if len(likely) != 1:
        raise InputError(
            f"no outcome column among {listing(table.columns, 20)}; name it with ",
            _Option("outcome", *likely[:1]),
            *(", or the columns of the sides' scores with ", _Option("scores"), "; if the first "),
            *("side always wins, give ", _Option("winner"), " and ", _Option("loser")),
        )
    table.account.assign(likely[0], "outcome")
    table.account.note("assumed", f"{listing(likely)} is the outcome", "see ", _Option("outcome"))
    return likely[0]


def _signs(table: Table, y: Any, options: Options, sides: Sides, rows: Array) -> Array:
    """Read the outcome, or else the scores."""
    if y is not None:
        if len(cells := as_list(y)) != len(table):
            raise InputError(f"the table has {len(table)} rows, but y has {len(cells)}")
        return outcome_signs(table, cells, sides, rows, options.outcomes)
    scores: Sequence[Hashable] | None = options.named_columns("scores")
    if not scores and not options.given() & {"outcome", "outcomes"}:
        scores = find_scores(table, sides.a, sides.b)
    if options.scores is None and (not scores or free_column(table, usual.OUTCOME) is not None):
        column = _outcome_column(table, options)
        try:
            return outcome_signs(table, table.columns[column], sides, rows, options.outcomes)
        except InputError:
            if not scores:
                raise
        del table.account.roles[column]
    table.account.layout = _BY_SCORES
    return _score_signs(table, scores or (), rows) * (-1 if options.best == "low" else 1)


def _league_voters(table: Table, options: Options, sides: Sides) -> Options:
    """Matches have no voter, and one order of strength is to explain them all."""
    is_league = table.account.layout == _BY_SCORES or "home" in simplified(sides.a)
    if not is_league or has_voters(table, options):
        return options
    advice = _Option("voters", "one"), " settles it; see also ", _Option("voter")
    table.account.note("assumed", "all matches are one voter's", *advice)
    return replace(options, voters="one")


def _note_shared_answers(table: Table, sides: Sides, rows: Array, prompt: Array) -> None:
    """Say so if the same text answers several prompts, as it is then one alternative."""
    column = next((c for c, role in table.account.roles.items() if role == "prompt"), None)
    if column is None:
        return
    answer = np.concatenate([sides.first[rows], sides.second[rows]])
    prompt, some_prompt = np.tile(prompt[rows], 2), np.empty(len(sides.labels), dtype=np.int64)
    some_prompt[answer] = prompt
    if len(shared := np.unique(answer[some_prompt[answer] != prompt])):
        example = quoted(sides.labels[shared[0]], 40)
        reason = f"a text that answers several prompts, such as {example}, is one alternative"
        advice = "to keep the prompts apart, give ", _Option("voter", column)
        table.account.note("merged", reason, *advice, count=len(shared), unit="label")


def _context(table: Table, options: Options, sides: Sides, ordered: bool) -> Context:
    """Return the prompt of each row, and the text of all the a's followed by all the b's."""
    twins = twin_columns(table, sides.a, sides.b, ordered)
    texts = text_columns(table, (sides.a, sides.b), twins)
    prompt, prompt_text = prompts_of(table, options.task, texts)
    if texts is None:
        return Context(prompt=prompt, prompt_text=prompt_text)
    for column in texts:
        table.account.roles.setdefault(column, "text")
    text = np.concatenate([texts_of(table, column) for column in texts])
    return Context(prompt=prompt, prompt_text=prompt_text, text=text)


def orders_of_comparisons(table: Table, options: Options, y: Any = None) -> Orders:
    """Store a table of comparisons."""
    if not options.given() & {"a", "b", "winner", "loser"}:
        if list(table.columns) == list(range(len(table.columns))):
            options = _named_positions(table, y is not None, options)
        elif y is not None and len(table.columns) == 3 and find_sides(table) is None:
            table = replace(table, columns=triples(table).columns)
    a, b, ordered = pair_columns(table, options)
    table.account.layout = "pairwise comparisons"
    sides = read_sides(table, a, b)
    rows = comparable_rows(table, sides, ordered)
    counts = options.counts
    told = y is not None or bool(options.given() & {"outcome", "scores"})
    if counts is None and not told:
        counts = find_counts(table)
    if counts is not None:
        kept, sign, tally = _counted(table, counts, rows)
    else:
        plain = ordered and not told
        sign = _ordered_signs(table, rows) if plain else _signs(table, y, options, sides, rows)
        asked = options.outcomes is not None
        table.note("dropped", "there is no outcome", rows[np.isnan(sign)], asked=asked)
        kept = np.flatnonzero(~np.isnan(sign))
        sign, tally = sign[kept], np.ones(len(kept))
    if options.best is not None and table.account.layout != _BY_SCORES:
        raise InputError("the comparisons have no scores, so ", _Option("best"), " does not apply")
    if not len(kept):
        raise InputError("the input is empty: no row has an outcome")
    voters, voter = voters_of(table, _league_voters(table, options, sides), rows)
    context = _context(table, options, sides, ordered)
    if context.prompt is not None and "chosen" in simplified(a) and options.voters != "each":
        _note_shared_answers(table, sides, rows, context.prompt)
    labels, recode = only_used(sides.labels, np.append(sides.first[rows], sides.second[rows]))
    rows = rows[kept]
    first, second = recode[sides.first[rows]], recode[sides.second[rows]]
    weight = weights_of(table, options, rows) * tally
    context = context.take(rows, np.append(rows, rows + len(table)))
    # Counts of wins were gathered with either side first, unless each row counts one verdict.
    if not ordered and (counts is None or ((tally == 1).all() and (np.diff(rows) > 0).all())):
        context = replace(context, position=np.repeat([0, 1], len(rows)))
    return orders_of_pairs(labels, voters, voter[rows], first, second, sign, weight, context)
