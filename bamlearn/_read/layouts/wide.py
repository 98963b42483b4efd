"""Wide tables: a row for each voter's ranking or ratings, among other columns."""

from collections.abc import Hashable, Iterator

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.cells import any_number, simplified
from bamlearn._core.labels import composed, distinct, listing, quoted
from bamlearn._core.table import Table
from bamlearn._read import names as usual
from bamlearn._read.bystanders import SAMPLE, contents_of
from bamlearn._read.features import features_of_voters
from bamlearn._read.headers import is_data
from bamlearn._read.layouts import Preferences, Proposal
from bamlearn._read.layouts.ballots import ballot_entries
from bamlearn._read.layouts.columns import free_column, refuse_missing, unranked_numbers, weights_of
from bamlearn._read.layouts.entries import Entries
from bamlearn._read.layouts.grades import (
    graded_entries,
    grades,
    note_words,
    ranked_cells,
)
from bamlearn._read.options import Options
from bamlearn._read.questions import find_question, proposals
from bamlearn._read.questions.grids import are_ranked
from bamlearn._read.questions.question import Form, Question, title_and_item
from bamlearn._read.questions.ranks import counts_up, is_zero_based
from bamlearn._read.spellings import Labels, label_codes
from bamlearn.exceptions import InputError, _Option

_SUMMARIES = {"total", "totals", "sum", "average", "mean", "grandtotal"}
#: Qualtrics' status of the responses that no respondent gave, in words and as codes.
_TRIAL_RUNS = {"surveypreview", "surveytest", "spam", "1", "2", "8", "9"}


def _without_rows(table: Table, dropped: list[int], reason: str) -> Table:
    return table.without(dropped, reason) if len(dropped) < len(table) else table


def _answers_only(table: Table) -> Table:
    """Leave out a survey's trial runs, and a last row of totals."""
    status = table.find(["Status"]) if "Qualtrics export" in table.account.formats else None
    if status is not None:
        runs = [i for i, x in enumerate(table.columns[status]) if simplified(x) in _TRIAL_RUNS]
        table = _without_rows(table, runs, "Qualtrics marks it as a preview, a test or spam")
    first = next(iter(table.columns.values()))
    if simplified(first[-1]) in _SUMMARIES and str(first[-1]) not in map(str, first[:-1]):
        return _without_rows(table, [len(table) - 1], "it holds totals")
    return table


def _is_unique(table: Table, column: Hashable) -> bool:
    return len(set(map(str, table.columns[column]))) == len(table)


def _claim_voter(table: Table, options: Options) -> None:
    """Claim the voter's and the task's columns, before the question is looked for."""
    account = table.account
    column = table.optional(options.voter, (), "voter")
    column = free_column(table, usual.VOTER) if column is None else column
    repeats = options.voters == "one" if column is None else not _is_unique(table, column)
    task = free_column(table, usual.TASK) if repeats and options.task is None else None
    if task is not None:
        account.assign(task, "task")
    if column is None:
        ids = (free_column(table, [name]) for name in usual.PLAIN_ID)
        column = next((c for c in ids if c is not None and _is_unique(table, c)), None)
    elif repeats and task is None and contents_of(table, column).holds == "numbers":
        return  # It may be an option, such as "Customer", that is ranked with the others.
    if column is not None and options.voters is None:
        account.assign(column, "voter")


def _in_file_order(labels: Labels, codes: Array) -> tuple[Labels, Array]:
    first = np.sort(np.unique(codes, return_index=True)[1])
    recode = np.empty(len(labels), dtype=np.int64)
    recode[codes[first]] = np.arange(len(first))
    return tuple(labels[code] for code in codes[first].tolist()), recode[codes]


def _row_names(table: Table) -> tuple[Labels, Array]:
    """Make each row a voter, named by a column of IDs, else by the index or the row's number."""
    for name in (*usual.VOTER, *usual.ROW_ID):
        column = free_column(table, [name])
        if column is not None and contents_of(table, column).holds != "lists":
            labels, codes = label_codes(table, table.columns[column], "voter")
            if len(labels) == len(table):
                table.account.assign(column, "voter")
                return _in_file_order(labels, codes)
    index = distinct(table.index or (), table.place, "voter")
    return tuple(index if len(index) == len(table) else range(len(table))), np.arange(len(table))


def _voters(table: Table, options: Options, question: Question) -> tuple[Labels, Array]:
    """Return the voters and each row's voter."""
    account, rows = table.account, np.arange(len(table))
    if options.voters == "one":
        return (0,), np.zeros_like(rows)
    claimed = [column for column, role in account.roles.items() if role == "voter"]
    column = claimed[0] if claimed else free_column(table, usual.VOTER)
    if column is None or options.voters == "each":
        return _row_names(table)
    labels, codes = label_codes(table, table.columns[column], "voter")
    if options.voter is None and (codes < 0).any():
        account.roles.pop(column, None)
        account.note("assumed", f"each row is a voter, as {quoted(column)} is not always filled in")
        return _row_names(table)
    refuse_missing(table, codes, rows, "voter")
    account.assign(column, "voter")
    _check_repeats(table, labels, codes, question)
    return _in_file_order(labels, codes)


def _check_repeats(table: Table, labels: Labels, codes: Array, question: Question) -> None:
    again = np.delete(np.arange(len(codes)), np.unique(codes, return_index=True)[1])
    if not len(again) or "task" in table.account.roles.values():
        return
    if question.form is Form.NUMBERS:
        raise InputError(
            f"{table.place(int(again[0]))}: the voter {quoted(labels[codes[again[0]]])} has a "
            "second row, but a wide table of ratings has one row a voter",
            remedies=[{"voters": "each"}],
        )
    reason = "a voter's further row is another ranking by that voter"
    table.note("assumed", reason, again, otherwise=[{"voters": "each"}])


def _grid_kind(table: Table, question: Question, values: Array, options: Options) -> str:
    """Tell ranks from ratings, which look alike unless each row counts up from 1."""
    if question.form is Form.WORDS:
        return "ratings"
    if options.best is not None or question.form is Form.NAMED_RANKS:
        return "ratings" if options.best == "high" else "ranks"
    low, high = {"best": "low"}, {"best": "high"}
    marks = unranked_numbers(options)
    if not counts_up(np.where(np.isin(values, marks), np.nan, values)):
        raise InputError(
            f"the numbers in {listing(question.columns, 6)} do not show which end is best",
            remedies=[high, low],
        )
    reason = "the numbers are ranks, with 1 best"
    table.account.note("assumed", reason, settled_by=[low], otherwise=[high])
    return "ranks"


def _grid_entries(table: Table, question: Question, options: Options, kind: str | None) -> Entries:
    labels = tuple(map(composed, question.items) if table.from_file else question.items)
    if len(set(map(composed, labels))) < len(labels) or "" in labels:
        raise InputError("the columns of alternatives must have distinct names, none empty")
    values = grades(table, question.columns, options)
    if kind not in ("ranks", "ratings"):
        kind = _grid_kind(table, question, values, options)
    table.account.layout = f"{kind}, a column an alternative"
    note_words(table, question.columns)
    row, item = np.nonzero(~np.isnan(values))
    numbers = values[row, item]
    kept = ranked_cells(table, numbers, row, kind, options, is_zero_based(values))
    return graded_entries(labels, row, item, numbers, kind, options).take(kept)


def _listed_entries(table: Table, question: Question, options: Options) -> Entries:
    table.account.layout = (Form.PLACES if question.form is Form.NUMBERED else question.form).value
    if options.best == "high" and question.form is not Form.MARKS:
        raise InputError("the question lists alternatives, so ", _Option("best"), " does not apply")
    entries = ballot_entries(table, question, options)
    could_be_ranks = set(map(any_number, entries.labels)) <= set(
        range(1, len(question.columns) + 1)
    )
    if could_be_ranks and question.form is Form.PLACES and options.columns is None:
        reason = "the numbers name the alternatives in first, second, ... place"
        table.account.note(
            "assumed",
            reason,
            settled_by=[{"columns": question.columns}],
            otherwise=[{"kind": "ranks"}],
        )
    return entries


def _note_left_out(table: Table, question: Question) -> None:
    """Warn of the columns that could have been meant as part of a question without a title."""
    account = table.account
    is_marked = (
        title_and_item(table, question.columns[0])
        if question.is_grid
        else question.title and question.form is not Form.NUMBERED
    )
    if is_marked:
        return
    left = {c: contents_of(table, c) for c in table.columns if c not in account.roles}
    left = {c: it for c, it in left.items() if it.cells and (not it.sure or it.role == "remark")}
    texts = [c for c, it in left.items() if it.holds in ("text", "lists") and question.is_grid]
    others = [column for column in left if column not in texts]
    reasons = {
        "holds no number": texts,
        "is no alternative, being unlike the columns that are": others,
    }
    for reason, columns in reasons.items():
        if columns:
            reason = f"{'each of ' * (len(columns) > 1)}{listing(columns)} {reason}"
            account.note("dropped", reason, count=len(columns), unit="column")


def _refuse_lost_header(table: Table) -> None:
    """Raise if a data frame's columns are named by what was its first ballot."""
    if not table.from_file and is_data(
        list(table.columns), zip(*table.head(SAMPLE).columns.values())
    ):
        raise InputError(
            f"the column names {listing(table.columns)} look like a row of data; "
            "read the data frame without a header"
        )


def propose(table: Table, options: Options) -> Iterator[Proposal]:
    """Look for the columns of a question."""
    table = _answers_only(table)
    _claim_voter(table, options)
    # Columns named as those of a long table are no question, unless they are ranked with others.
    long = [free_column(table, names) for names in (usual.ALTERNATIVE, usual.RATING)]
    if None not in long and not are_ranked(table, long):
        table.account.roles |= dict(zip(long, ("alternative", "rating")))
    return proposals(table, options)


def read(table: Table, options: Options) -> Preferences:
    """Store one question of a table with a row a voter."""
    _refuse_lost_header(table)
    table, account = _answers_only(table), table.account
    _claim_voter(table, options)
    question = find_question(table, options)
    role = {
        Form.PLACES: "place",
        Form.NUMBERED: "place",
        Form.ONE_CELL: "ranking",
        Form.MARKS: "mark",
    }.get(question.form)
    account.roles |= dict.fromkeys(question.columns, role or "alternative")
    if question.is_grid:
        entries = _grid_entries(table, question, options, options.kind)
    else:
        entries = _listed_entries(table, question, options)
    if options.question is not None:
        account.layout += f", of {quoted(question.title)}"
    silent = np.flatnonzero(np.bincount(entries.order, minlength=len(table)) == 0)
    table.note("dropped", "it has no answer", silent)
    voters, owner = _voters(table, options, question)
    names = usual.WEIGHT if question.is_grid else usual.BALLOT_COUNT
    weight = weights_of(table, options, np.arange(len(table)), names=names)
    if not options.given() & {"columns", "prefix", "question"}:
        _note_left_out(table, question)
    # A voting machine's other columns are its own records, or the marks of other contests.
    about = (
        None
        if question.form is Form.MARKS
        else features_of_voters(table, voters, owner, entries.labels, True)
    )
    return Preferences(entries.orders(voters, owner, weight), None, about)
