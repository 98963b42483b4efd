"""Tables with several comparisons in a row: a column for each annotator, or for each model."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import combinations

from bamlearn._core.cells import as_text, is_blank, simplified
from bamlearn._core.labels import quoted
from bamlearn._core.table import Table
from bamlearn._read import names as usual
from bamlearn._read.bystanders import contents_of, filled
from bamlearn._read.layouts.columns import free_column, has_voters
from bamlearn._read.layouts.outcomes import is_tie
from bamlearn._read.layouts.sides import columns_like
from bamlearn._read.options import Options
from bamlearn.exceptions import InputError

#: The columns that these steps add. The account lists only those of the file.
_VOTER, _VERDICT, _A, _B = ("(annotator)", "(verdict)", "(model) a", "(model) b")
_TEXTS = "(answer) a", "(answer) b"


def by_annotator(table: Table, options: Options) -> tuple[Table, Options]:
    """Give each verdict a row, where `outcome` lists a column for each annotator."""
    columns = [table.require(name, (), "outcome") for name in options.named_columns("outcome")]
    cells = [
        (row, column)
        for row in range(len(table))
        for column in columns
        if not is_blank(table.columns[column][row])
    ]
    if not cells:
        raise InputError("the input is empty: no row has an outcome")
    added: dict[Hashable, list[object]] = {
        _VOTER: [str(column) for _, column in cells],
        _VERDICT: [table.columns[column][row] for row, column in cells],
    }
    table.account.unused[_VOTER] = table.account.unused[_VERDICT] = "added"
    voter = options.voter if has_voters(table, options) else _VOTER
    long = table.take([row for row, _ in cells]).with_columns(added)
    return long, replace(options, voter=voter, outcome=_VERDICT)


def find_models(table: Table, options: Options) -> tuple[Hashable, list[Hashable]] | None:
    """Find a verdict that names columns, each of which holds one model's answers."""
    named = options.named_columns("outcome")
    free = [c for c in table.columns if table.account.roles.get(c) in (None, "preferences")]
    by_name = {as_text(column): column for column in free}
    for verdict in [table.require(name, (), "outcome") for name in named] or free:
        answers = [as_text(cell) for cell in filled(table, verdict) if not is_tie(cell)]
        models = [
            by_name[name] for name in by_name if name in set(answers) and by_name[name] != verdict
        ]
        if len(models) < 2 or 2 * sum(answer in by_name for answer in answers) <= len(answers):
            continue
        # Columns that draw on the same labels are sides, which the verdict names.
        are_sides = len(models) == 2 and models[1] in columns_like(table, models[:1])
        labels = {as_text(cell) for model in models for cell in filled(table, model)}
        recur = 2 * len(labels) <= sum(len(filled(table, model)) + 1 for model in models)
        if all(contents_of(table, m).holds in ("text", "lists") for m in models) and not (
            are_sides and recur
        ):
            return verdict, models
    return None


def by_model(
    table: Table, options: Options, verdict: Hashable, models: list[Hashable]
) -> tuple[Table, Options]:
    """Give each pair of answers a row: the winner's with each other, or all of them in a tie."""
    table.account.roles |= {verdict: "outcome", **dict.fromkeys(models, "text")}
    table.account.roles |= {_A: "a", _B: "b"}
    pairs = []
    for row, cell in enumerate(table.columns[verdict]):
        shown = [model for model in models if table.columns[model][row] is not None]
        is_open = is_blank(cell) or is_tie(cell)
        if not is_open and as_text(cell) not in map(as_text, shown):
            raise InputError(
                f"{table.place(row)}: {quoted(cell)} names no column that has an answer"
            )
        pairs += [
            (row, *two)
            for two in combinations(shown, 2)
            if is_open or as_text(cell) in map(as_text, two)
        ]
    if not pairs:
        raise InputError("the input is empty: no row has two answers")
    added: dict[Hashable, list[object]] = {}
    for side, (label, text) in enumerate(zip((_A, _B), _TEXTS), start=1):
        added[label] = [pair[side] for pair in pairs]
        added[text] = [table.columns[pair[side]][pair[0]] for pair in pairs]
    long = table.take([row for row, _, _ in pairs]).with_columns(added)
    return long, replace(options, a=_A, b=_B, outcome=verdict)


def has_no_sides(options: Options) -> bool:
    """Tell whether the sides were made from columns of models, whose order means nothing."""
    return bool(options.a == _A)


def are_annotators(table: Table, columns: list[Hashable]) -> bool:
    """Tell whether several columns of verdicts are named for those who gave them."""
    stems = {simplified(column).rstrip("0123456789") for column in columns}
    names = (*usual.VOTER, "human", "expert", "coder", "label", "vote")
    is_named = all(stem.startswith(names) for stem in stems)
    return len(columns) > 1 and is_named and free_column(table, usual.VOTER) is None
