"""Pairwise comparisons: a winner and a loser, or two sides with an outcome, counts or scores."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.cells import simplified, to_place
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
    claim_named,
    free_column,
    has_voters,
    required_column,
    voters_of,
    weights_of,
)
from bamlearn._read.layouts.outcomes import Sides
from bamlearn._read.layouts.results import BY_SCORES, results_of, with_outcome
from bamlearn._read.layouts.sides import (
    Pair,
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
    by_annotator,
    by_model,
    find_models,
    has_no_sides,
)
from bamlearn._read.options import Options
from bamlearn._read.questions.grids import are_ranked
from bamlearn._read.rows import triples
from bamlearn._read.spellings import only_used, stacked_codes
from bamlearn.exceptions import InputError, _Option

SIDE_KEYWORDS = {"a", "b", "winner", "loser"}
_OUTCOME_KEYWORDS = {"outcome", "outcomes", "counts", "scores"}
#: A win for either side, a tie and no answer.
_MOST_CODES = 4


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


def _has_codes(table: Table, column: Hashable) -> bool:
    return len(set(map(str, filled(table, column)))) <= _MOST_CODES


def _guesses(table: Table) -> Iterator[Proposal]:
    """Propose each two columns that could be opponents, with each column that could say who won."""
    for a, b in possible_sides(table):
        evident, possible = outcome_columns(table, (a, b))
        twins = twin_columns(table, a, b, ordered=True).values()
        scores = [list(pair) for pair in twins if contents_of(table, pair[0]).holds == "numbers"]
        results = [{"outcome": c} for c in evident] + [{"scores": pair} for pair in scores]
        for result in results + [{"outcome": c} for c in possible]:
            yield Proposal(Support.POSSIBLE, {"a": a, "b": b} | result)
    # One pair of numbers, such as clip1 and clip2, may well be labels.
    if len(paired := _paired_features(table)) == 1:
        [(a, b)] = paired.values()
        for column in outcome_columns(table, (a, b))[0]:
            yield Proposal(Support.POSSIBLE, {"a": a, "b": b, "outcome": column})
    elif paired:
        described = {column for pair in paired.values() for column in pair}
        evident, possible = outcome_columns(table, next(iter(paired.values())))
        for column in evident + possible:
            if column not in described and _has_codes(table, column):
                yield Proposal(Support.POSSIBLE, {"outcome": column})


def _has_named_sides(table: Table, options: Options) -> bool:
    named = options.given() & SIDE_KEYWORDS
    return bool(named or find_sides(table) or find_winner_and_loser(table))


def _is_described(table: Table, is_told: bool) -> bool:
    """Tell several paired features beside an outcome, which a measurement called "y" is not."""
    column = free_column(table, usual.OUTCOME)
    has_codes = column is not None and _has_codes(table, column)
    return (is_told or has_codes) and len(_paired_features(table)) > 1


def propose(table: Table, options: Options) -> Iterator[Proposal]:
    """Look for two columns of alternatives, and for what says who won."""
    given = options.given()
    if options.columns is not None:  # Here they can only be the columns of models' answers.
        models = None if given & SIDE_KEYWORDS else find_models(table, options)
        if models and {table.find([name]) for name in options.columns} <= set(models[1]):
            yield Proposal(Support.LIKELY)
        return
    is_told = bool(options.kind or given & _OUTCOME_KEYWORDS)
    by_position = table.is_headerless or (table.y is not None and len(table.columns) == 3)
    has_sides = by_position or _has_named_sides(table, options)
    if given & SIDE_KEYWORDS or (is_told and has_sides) or _has_usual_names(table):
        yield Proposal(Support.CLEAR)
        return
    tasks = None if is_told else find_wide_tasks(table, options)
    if tasks is not None and not tasks.may_be_pair:
        return
    if not tasks and (_lacks_outcome(table) or find_models(table, options)):
        yield Proposal(Support.LIKELY)
    elif sides := guess_sides(table):
        assumed = f"{listing(sides)} hold the two alternatives"
        yield Proposal(Support.LIKELY, dict(zip("ab", sides)), assumed)
    elif not tasks and _is_described(table, is_told):
        yield Proposal(Support.LIKELY)
    else:
        yield from _guesses(table)
        if is_told:
            yield Proposal(Support.TOLD)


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


def _league_voters(table: Table, options: Options, sides: Sides) -> Options:
    """Matches have no voter, and one order of strength is to explain them all."""
    is_league = table.account.layout == BY_SCORES or "home" in simplified(sides.a)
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
    if _has_named_sides(table, options):
        return table, options
    if table.is_headerless:
        return table, _named_positions(table, table.y is not None, options)
    if table.y is not None and len(table.columns) == 3 and not _paired_features(table):
        return replace(table, columns=triples(table).columns), options
    models = find_models(table, options)
    return (table, options) if models is None else by_model(table, options, *models)


def _described_sides(table: Table, paired: dict[str, Pair]) -> tuple[Sides, LabelledFeatures]:
    """Make an alternative of each different row of features."""
    items, codes = described_options(table, paired, np.arange(2 * len(table)))
    return Sides(*next(iter(paired.values())), items.labels, *codes.reshape(2, -1)), items


def read(table: Table, options: Options) -> Preferences:
    """Store a table of comparisons."""
    table, options = _with_sides(table, options)
    paired = {} if _has_named_sides(table, options) else _paired_features(table)
    a, b, ordered = (
        (*next(iter(paired.values())), False) if paired else pair_columns(table, options)
    )
    table.account.layout = "pairwise comparisons"
    is_told = table.y is not None or options.given() & {"outcome", "counts", "scores"}
    if not (ordered or is_told or has_outcome(table, (a, b))):
        options = with_outcome(table, options, (a, b))
    if isinstance(options.outcome, list | tuple):
        table, options = by_annotator(table, options)
    sides, items = _described_sides(table, paired) if paired else (read_sides(table, a, b), None)
    compared = comparable_rows(table, sides, ordered)
    rows, sign, tally = results_of(table, options, sides, compared, ordered)
    if options.best == "low" and table.account.layout != BY_SCORES:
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
        is_open = not ordered and table.account.layout != BY_SCORES and "home" not in simplified(a)
        context, items = context_of_pairs(
            table, options.task, (a, b), ordered, labels, codes.ravel(), is_open
        )
    else:
        context, items = Context(), items.of(labels)
    if context.prompt is not None and "chosen" in simplified(a) and options.voters != "each":
        _note_shared_answers(table, sides, compared, context.prompt)
    context = context.take(rows, np.append(rows, rows + len(table)))
    # Counts of wins were gathered with either side first, unless each row counts one verdict.
    is_one_each = (tally == 1).all() and (np.diff(rows) > 0).all()
    if is_one_each and not ordered and not has_no_sides(options):
        context = replace(context, position=np.repeat([0, 1], len(rows)))
    first, second = codes[:, rows]
    orders = orders_of_pairs(labels, voters, voter[rows], first, second, sign, weight, context)
    return Preferences(orders, items, features_of_voters(table, voters, voter, labels))
