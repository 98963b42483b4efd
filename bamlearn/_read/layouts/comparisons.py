"""Pairwise comparisons: a winner and a loser, or two sides with an outcome, counts or scores."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.cells import any_number, simplified, to_number, to_place
from bamlearn._core.labels import listing, quoted
from bamlearn._core.orders import Context, orders_of_pairs
from bamlearn._core.table import Table
from bamlearn._features.labelled import LabelledFeatures
from bamlearn._features.paired import find_paired
from bamlearn._read import names as usual
from bamlearn._read.bystanders import contents_of, filled
from bamlearn._read.context import context_of_pairs, twin_columns
from bamlearn._read.features import (
    described_options,
    features_of_voters,
    free_columns,
    may_describe,
)
from bamlearn._read.layouts import Preferences, Proposal, Support
from bamlearn._read.layouts.columns import (
    check_weights,
    claim_named,
    free_column,
    has_voters,
    optional_column,
    required_column,
    voters_of,
    weights_of,
)
from bamlearn._read.layouts.outcomes import Sides, outcome_signs, result_sign, says_b_wins
from bamlearn._read.layouts.sides import (
    Pair,
    find_counts,
    find_scores,
    find_sides,
    find_winner_and_loser,
    guess_sides,
    has_outcome,
    has_third,
    outcome_columns,
    possible_sides,
)
from bamlearn._read.layouts.slots import find_wide_tasks
from bamlearn._read.layouts.verdicts import (
    are_annotators,
    by_annotator,
    by_model,
    find_models,
    has_no_sides,
)
from bamlearn._read.options import Options
from bamlearn._read.questions.grids import are_ranked
from bamlearn._read.rows import triples
from bamlearn._read.spellings import only_used, stacked_codes
from bamlearn.exceptions import InputError, _Option, _Parameter

SIDE_KEYWORDS = {"a", "b", "winner", "loser"}
_OUTCOME_KEYWORDS = {"outcome", "outcomes", "counts", "scores"}
_BY_SCORES = "match scores"


def _has_usual_names(table: Table) -> bool:
    """Tell whether usual names stand for two alternatives, and for who won."""
    pair, sides = find_winner_and_loser(table), find_sides(table)
    if pair is None and sides is not None and has_outcome(table, sides):
        is_task = has_third(table, sides[0]) and find_wide_tasks(table, Options()) is not None
        pair = None if is_task else sides
    return pair is not None and not are_ranked(table, list(pair))


def _lacks_outcome(table: Table) -> bool:
    """Tell two sides by their usual names, where the outcome has none."""
    sides = find_sides(table)
    if sides is None or to_place(sides[0]) is not None or has_third(table, sides[0]):
        return False
    return contents_of(table, sides[0]).holds in ("text", "lists") or bool(
        outcome_columns(table, sides)[0]
    )


def _paired_features(table: Table) -> dict[str, Pair]:
    """Return the columns such as price_a and price_b that describe the two sides."""
    paired = find_paired(free_columns(table))
    return {name: pair for name, pair in paired.items() if may_describe(table, pair[0], name)}


def _guesses(table: Table) -> Iterator[Proposal]:
    """Propose each two columns that could be opponents, with each column that could say who won."""
    for a, b in possible_sides(table):
        evident, possible = outcome_columns(table, (a, b))
        twins = twin_columns(table, a, b, ordered=True).values()
        scores = [list(pair) for pair in twins if contents_of(table, pair[0]).holds == "numbers"]
        results = [{"outcome": c} for c in evident] + [{"scores": pair} for pair in scores]
        for result in results + [{"outcome": c} for c in possible]:
            yield Proposal(Support.POSSIBLE, {"a": a, "b": b} | result)


def propose(table: Table, options: Options) -> Iterator[Proposal]:
    """Look for two columns of alternatives, and for what says who won."""
    if options.columns is not None:  # Here they can only be the columns of models' answers.
        models = None if options.given() & SIDE_KEYWORDS else find_models(table, options)
        if models and {table.find([name]) for name in options.columns} <= set(models[1]):
            yield Proposal(Support.LIKELY)
        return
    is_told = bool(options.kind or options.given() & _OUTCOME_KEYWORDS)
    is_plain = list(table.columns) == list(range(len(table.columns))) or (
        table.y is not None and len(table.columns) == 3
    )
    has_sides = is_plain or find_sides(table) or find_winner_and_loser(table)
    if options.given() & SIDE_KEYWORDS or (is_told and has_sides) or _has_usual_names(table):
        yield Proposal(Support.CLEAR)
        return
    tasks = None if is_told else find_wide_tasks(table, options)
    if tasks is not None and not tasks.may_be_pair:
        return
    paired = {} if tasks else _paired_features(table)
    has_answer = is_told or free_column(table, usual.OUTCOME) is not None
    if not tasks and (_lacks_outcome(table) or find_models(table, options)):
        yield Proposal(Support.LIKELY)
    elif sides := guess_sides(table):
        assumed = f"{listing(sides)} hold the two alternatives"
        yield Proposal(Support.LIKELY, dict(zip("ab", sides)), assumed)
    elif len(paired) > 1 and has_answer and _has_codes(table, options):
        yield Proposal(Support.LIKELY)
    else:
        yield from _guesses(table)
        for a, b in paired.values() if len(paired) == 1 else ():
            yield from (
                Proposal(Support.POSSIBLE, {"a": a, "b": b, "outcome": c})
                for c in outcome_columns(table, (a, b))[0]
            )
        yield from [Proposal(Support.TOLD)] * is_told


def _has_codes(table: Table, options: Options) -> bool:
    """Tell whether the column that is named like an outcome holds outcomes, and no measurements."""
    column = free_column(table, usual.OUTCOME)
    return bool(options.kind or options.outcome) or len(set(map(str, filled(table, column)))) <= 4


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
            f"rows of {len(table.columns)} values do not say which columns hold the two sides",
            remedies=[guess.keywords for guess in _guesses(table)],
        )
    named: dict[str, Any] = dict(zip(names, free))
    options = replace(options, **named)
    claim_named(table, options)
    return options


def pair_columns(table: Table, options: Options) -> tuple[Hashable, Hashable, bool]:
    """Return the two columns of alternatives, and whether the first is always the winner."""
    given = options.given()
    ordered = bool(given & {"winner", "loser"})
    found = None
    if not ordered and not given & {"a", "b"}:
        found, ranked = find_sides(table), find_winner_and_loser(table)
        decided = given & _OUTCOME_KEYWORDS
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
            *(
                _Parameter("counts"),
                " names the columns (wins of a, wins of b) or (wins of a, ties, ",
            ),
            "wins of b); one column that counts repeats of a row is its weight",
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
        raise InputError(_Parameter("scores"), " names two columns, or one of results such as 2-1")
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


def _with_outcome(table: Table, options: Options, sides: Pair) -> Options:
    """Name the column or columns of outcomes, where no usual name does."""
    evident, possible = outcome_columns(table, sides)
    if are_annotators(table, evident or possible):
        table.account.roles |= dict.fromkeys(evident or possible, "outcome")
        return replace(options, outcome=evident or possible)
    if len(evident) != 1:
        several = [{"outcome": evident or possible}] * (
            len(evident or possible) > 1 and not has_voters(table, options)
        )
        remedies = [{"outcome": column} for column in evident + possible] + several
        ordered = [{"winner": sides[0], "loser": sides[1]}] * (not remedies)
        cause = f"no column says which of {listing(sides)} won, among {listing(table.columns, 20)}"
        raise InputError(cause, remedies=remedies + ordered)
    table.account.assign(evident[0], "outcome")
    table.account.note(
        "assumed", f"{listing(evident)} is the outcome", settled_by=[{"outcome": evident[0]}]
    )
    return replace(options, outcome=evident[0])


def _signs(table: Table, options: Options, sides: Sides, rows: Array) -> Array:
    """Read the outcome, or else the scores."""
    if table.y is not None:
        return outcome_signs(table, table.y, sides, rows, options.outcomes)
    scores: Sequence[Hashable] | None = options.named_columns("scores")
    if not scores and not options.given() & {"outcome", "outcomes"}:
        scores = find_scores(table, sides.a, sides.b)
    column = (
        None
        if options.scores
        else optional_column(table, options.outcome, usual.OUTCOME, "outcome")
    )
    if column is not None or not scores:
        column = required_column(table, column, (), "outcome")
        try:
            signs = outcome_signs(table, table.columns[column], sides, rows, options.outcomes)
        except InputError:
            if not scores:
                raise
            del table.account.roles[column]
        else:
            is_truth = options.outcomes is None and {1, 0} >= {
                any_number(c) or 0 for c in filled(table, column)
            }
            return (
                -signs
                if is_truth
                and says_b_wins(column, sides)
                and any(any_number(c) is not None for c in filled(table, column))
                else signs
            )
    table.account.layout = _BY_SCORES
    return _score_signs(table, scores or (), rows) * (-1 if options.best == "low" else 1)


def _league_voters(table: Table, options: Options, sides: Sides) -> Options:
    """Matches have no voter, and one order of strength is to explain them all."""
    is_league = table.account.layout == _BY_SCORES or "home" in simplified(sides.a)
    if not is_league or has_voters(table, options):
        return options
    table.account.note("assumed", "all matches are one voter's", settled_by=[{"voters": "one"}])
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
        table.account.note(
            "merged", reason, count=len(shared), unit="label", otherwise=[{"voter": column}]
        )


def _with_sides(table: Table, options: Options) -> tuple[Table, Options]:
    """Name the sides where the table has them by position, or as a column for each model."""
    if options.given() & SIDE_KEYWORDS:
        return table, options
    if list(table.columns) == list(range(len(table.columns))):
        return table, _named_positions(table, table.y is not None, options)
    if find_sides(table) or find_winner_and_loser(table):
        return table, options
    if table.y is not None and len(table.columns) == 3 and not _paired_features(table):
        return replace(table, columns=triples(table).columns), options
    models = find_models(table, options)
    return (table, options) if models is None else by_model(table, options, *models)


def _described_sides(table: Table, paired: dict[str, Pair]) -> tuple[Sides, LabelledFeatures]:
    """Make an alternative of each different row of features."""
    items, codes = described_options(table, paired, np.arange(2 * len(table)))
    return Sides(*next(iter(paired.values())), items.labels, *codes.reshape(2, -1)), items


def _results(
    table: Table, options: Options, sides: Sides, rows: Array, ordered: bool
) -> tuple[Array, Array, Array]:
    """Return the rows that have a result, one for each count, with its sign and its number."""
    told = table.y is not None or bool(options.given() & {"outcome", "scores"})
    counts = options.counts if options.counts is not None or told else find_counts(table)
    if counts is not None:
        kept, sign, tally = _counted(table, counts, rows)
        return rows[kept], sign, tally
    sign = (
        _ordered_signs(table, rows) if ordered and not told else _signs(table, options, sides, rows)
    )
    asked = options.outcomes is not None
    table.note("dropped", "there is no outcome", rows[np.isnan(sign)], asked=asked)
    kept = np.flatnonzero(~np.isnan(sign))
    return rows[kept], sign[kept], np.ones(len(kept))


def read(table: Table, options: Options) -> Preferences:
    """Store a table of comparisons."""
    table, options = _with_sides(table, options)
    has_labels = (
        options.given() & SIDE_KEYWORDS or find_sides(table) or find_winner_and_loser(table)
    )
    paired = {} if has_labels else _paired_features(table)
    a, b, ordered = (
        (*next(iter(paired.values())), False) if paired else pair_columns(table, options)
    )
    table.account.layout = "pairwise comparisons"
    is_told = table.y is not None or options.given() & {"outcome", "counts", "scores"}
    if not (ordered or is_told or has_outcome(table, (a, b))):
        options = _with_outcome(table, options, (a, b))
    if isinstance(options.outcome, list | tuple):
        table, options = by_annotator(table, options)
    sides, items = _described_sides(table, paired) if paired else (read_sides(table, a, b), None)
    compared = comparable_rows(table, sides, ordered)
    rows, sign, tally = _results(table, options, sides, compared, ordered)
    if options.best == "low" and table.account.layout != _BY_SCORES:
        raise InputError("the comparisons have no scores, so ", _Option("best"), " does not apply")
    if not len(rows):
        raise InputError("the input is empty: no row has an outcome")
    voters, voter = voters_of(table, _league_voters(table, options, sides), compared)
    weight = weights_of(table, options, rows) * tally
    labels, recode = only_used(
        sides.labels, np.append(sides.first[compared], sides.second[compared])
    )
    codes = np.full((2, len(table)), -1)
    codes[:, compared] = recode[sides.first[compared]], recode[sides.second[compared]]
    if items is None:
        # What is recorded of a match, or of a winner, may be known only once it is over.
        is_open = not ordered and table.account.layout != _BY_SCORES and "home" not in simplified(a)
        context, items = context_of_pairs(
            table, options.task, (a, b), ordered, labels, codes.ravel(), is_open
        )
    else:
        context, items = Context(), items.of(labels)
    if context.prompt is not None and "chosen" in simplified(a) and options.voters != "each":
        _note_shared_answers(table, sides, compared, context.prompt)
    context = context.take(rows, np.append(rows, rows + len(table)))
    # Counts of wins were gathered with either side first, unless each row counts one verdict.
    if (
        not ordered
        and not has_no_sides(options)
        and (tally == 1).all()
        and (np.diff(rows) > 0).all()
    ):
        context = replace(context, position=np.repeat([0, 1], len(rows)))
    orders = orders_of_pairs(labels, voters, voter[rows], *codes[:, rows], sign, weight, context)
    return Preferences(orders, items, features_of_voters(table, voters, voter, labels))
