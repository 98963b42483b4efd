"""Which columns of a wide table (a row a voter) hold the preferences, and in what form."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from functools import partial

from bamlearn._core.cells import any_number, simplified
from bamlearn._core.labels import listing, quoted
from bamlearn._core.table import Table
from bamlearn._read.bystanders import Contents, contents_of
from bamlearn._read.layouts import Proposal, Support
from bamlearn._read.layouts.columns import unranked_numbers
from bamlearn._read.names import VOTER
from bamlearn._read.options import Options
from bamlearn._read.questions.checks import checked, guesses, is_evident
from bamlearn._read.questions.grids import Grids
from bamlearn._read.questions.listed import (
    Columns,
    foreign_place_questions,
    in_place_order,
    lists_several,
    mark_questions,
    may_be_rankings,
    one_cell_question,
    one_cell_questions,
    place_questions,
    places_question,
)
from bamlearn._read.questions.question import Form, Question, title_and_item
from bamlearn._read.questions.scales import scale_of, worded_questions
from bamlearn._read.questions.unnamed import claim_others, unnamed_question
from bamlearn.exceptions import InputError, _Parameter

_MOST_LISTED = 20
_VOTER_NAMES = set(map(simplified, VOTER))


def _free_columns(table: Table) -> dict[Hashable, Contents]:
    free = {c: contents_of(table, c) for c in table.columns if c not in table.account.roles}
    for column, contents in free.items():
        if simplified(column) in _VOTER_NAMES and contents.role is None:
            sure = "voter" not in table.account.roles.values()
            free[column] = contents._replace(role="about the voter", sure=sure)
    return free


def _named_columns(table: Table, options: Options) -> dict[Hashable, Hashable]:
    """Return the columns that the user gave, by name or by prefix, and the item of each."""
    if options.columns is not None:
        columns = [table.require(name, (), "columns") for name in options.named_columns("columns")]
        items = dict(zip(columns, columns))
    else:
        prefix = (options.prefix or "").casefold()
        free = (column for column in table.columns if column not in table.account.roles)
        found = (column for column in free if str(column).casefold().startswith(prefix))
        items = {column: str(column)[len(prefix) :] if prefix else column for column in found}
    if not items:
        wanted = f"has the prefix {options.prefix!r}" if options.prefix else "is named"
        raise InputError(f"no column of alternatives {wanted}")
    titled = {column: both for column in items if (both := title_and_item(table, column))}
    if len(titled) == len(items) and len({title for title, _ in titled.values()}) == 1:
        return {column: item for column, (_, item) in titled.items()}
    return items


def _named_question(table: Table, options: Options, kind: str | None) -> Question:
    items = _named_columns(table, options)
    columns, free = list(items), {column: contents_of(table, column) for column in items}
    holds = {contents.holds for contents in free.values()} - {"nothing"}
    cells = {
        cell
        for contents in free.values()
        if contents.holds == "text"
        for cell in map(str, contents.cells)
    }
    if kind != "rankings" and cells and scale_of(cells, options.scale):
        return Question("", Form.WORDS, columns, list(items.values()))
    if kind not in ("ranks", "ratings") and "places" not in holds:
        if len(columns) == 1:
            return one_cell_question(columns[0])
        if len(contests := mark_questions(free)) == 1:
            return contests[0]
        places = place_questions(table, free) if options.best is None else []
        is_places = len(places) == 1 and len(places[0].columns) == len(columns)
        if kind == "rankings" or is_places or holds == {"text"}:
            return places_question(in_place_order(columns) if options.columns is None else columns)
    return Grids(table, free).question("", columns, list(items.values()))


def _chosen(questions: list[Question], wanted: object) -> Question:
    """Return the question that the user chose by its number, its title, or a part of its title."""
    text = simplified(wanted)
    tests = (
        lambda question: question.title == wanted,
        lambda question: questions.index(question) + 1 == any_number(wanted),
        lambda question: text in map(simplified, (question.title, question.title.split(":")[0])),
        lambda question: text in map(simplified, question.columns),
        lambda question: text and text in simplified(question.title),
    )
    matches = next(filter(None, (list(filter(test, questions)) for test in tests)), [])
    if len(matches) != 1:
        cause = "several questions match" if matches else "no question matches"
        raise _which(questions, f"{cause} {wanted!r}")
    return matches[0]


def _which(questions: list[Question], cause: str) -> InputError:
    rated = Form.NUMBERS, Form.WORDS
    menu = [
        f"{number}. {quoted(q.title)} ({'ratings' if q.form in rated else 'rankings'})"
        for number, q in enumerate(questions[:_MOST_LISTED], start=1)
    ]
    return InputError(
        f"{cause}: {'; '.join(menu)}{'; ...' * (len(questions) > _MOST_LISTED)}",
        remedies=[{"question": number} for number in range(1, len(menu) + 1)],
    )


def _questions(table: Table, free: Columns, kind: str | None, ratings: bool) -> list[Question]:
    """Return the questions that can be of `kind`, rankings first; with `ratings`, high is best."""
    listed: list[Question] = []
    finders = mark_questions, partial(place_questions, table), one_cell_questions
    for find in () if kind in ("ranks", "ratings") else finders[: 1 if ratings else None]:
        listed += find(free)
        taken = {column for question in listed for column in question.columns}
        free = {column: it for column, it in free.items() if column not in taken}
    grids = Grids(table, free)
    marked = listed + grids.titled()
    loose = grids.loose({column for q in marked for column in q.columns}, ratings)
    # Beside a marked question, the other numbers are ages and the like, unless they are ranks.
    if marked:
        loose = [q for q in loose if q.form is not Form.NUMBERS and grids.is_sure(q)]
    questions = marked + loose
    questions = [q for q in questions if not (q.is_grid and grids.is_ticks(q))] or questions
    if kind == "rankings":
        questions = [question for question in questions if question.form is not Form.NUMBERS]
    position = {column: j for j, column in enumerate(table.columns)}
    questions.sort(key=lambda q: (q.form is Form.NUMBERS, position[q.columns[0]]))
    return [question for question in questions if question.is_grid or not table.is_headerless]


def _is_numbered(columns: list[Hashable]) -> bool:
    """Tell whether names differ only by a number, as "c1", "c2" do."""
    return len({simplified(column).rstrip("0123456789") for column in columns}) == 1


def _all_questions(table: Table, free: Columns, options: Options) -> list[Question]:
    """Return the questions to choose from, in the order of their numbers."""
    kind = options.kind
    ratings = options.best == "high" or (kind == "ratings" and options.best is None)
    questions = (
        [] if options.scale and options.question is None else _questions(table, free, kind, ratings)
    )
    if len(questions) > 1 or options.question is not None:
        # A question keeps its number when the user goes on to say how to read it.
        questions = max(_questions(table, free, None, False), questions, key=len)
    if options.question is None and any(is_evident(table, q, free) for q in questions):
        return questions
    # Scales in words and places in other languages count where there is no ranking in plain sight.
    rest = {c: it for c, it in free.items() if not any(c in q.columns for q in questions)}
    later = [] if kind in ("rankings", "ranks") else worded_questions(table, rest, options.scale)
    rest = {c: it for c, it in rest.items() if not any(c in q.columns for q in later)}
    later += [] if kind in ("ranks", "ratings") else foreign_place_questions(table, rest)
    return questions + later if options.question is not None or not later else later


def _in_unknown_words(table: Table, free: Columns) -> InputError | None:
    """Return the error for a grid that is answered in words of no known order, if there is one."""
    grids: dict[str, list[Contents]] = defaultdict(list)
    for column, contents in free.items():
        if contents.holds == "text" and (titled := title_and_item(table, column)):
            grids[titled[0]].append(contents)
    for title, columns in (item for item in grids.items() if len(item[1]) > 1):
        words = listing(dict.fromkeys(str(cell) for it in columns for cell in it.cells), 7)
        return InputError(
            f"the question {quoted(title)} is answered in words of no known order: {words}. ",
            *(_Parameter("scale"), " takes them from worst to best"),
        )
    return None


def proposals(table: Table, options: Options) -> Iterator[Proposal]:
    """Say how strongly a table speaks for having a row a voter."""
    if options.given() & {"columns", "prefix", "question"}:
        yield Proposal(Support.TOLD)
        return
    free = _free_columns(table)
    questions = _all_questions(table, free, options)
    unnamed = None if questions else unnamed_question(table, free, options.kind)
    if unnamed is not None and table.is_headerless and not unnamed.is_grid:
        questions, unnamed = [unnamed], None  # Without a header, the values are all there is.
    is_told = options.kind or options.scale or (options.best and questions)
    if any(is_evident(table, question, free) for question in questions):
        yield Proposal(Support.LIKELY)
    elif is_told or (not unnamed and not questions and _in_unknown_words(table, free)):
        yield Proposal(Support.TOLD)
    else:
        for keywords in guesses(table, [unnamed] if unnamed else questions, free):
            yield Proposal(Support.POSSIBLE, keywords)
        for column in (c for c, it in free.items() if lists_several(it) and may_be_rankings(it)):
            yield Proposal(Support.POSSIBLE, {"columns": [column]})


def _only_question(table: Table, free: Columns, options: Options) -> Question:
    """Return the question that the header does not mark, where the user or the values do."""
    question = unnamed_question(table, free, options.kind)
    if question is None:
        what, among = options.kind or "preferences", listing(table.columns, 12)
        lacking = f"no two columns of {what}, nor a voter, an alternative and a number"
        raise _in_unknown_words(table, free) or InputError(f"there are {lacking}, among {among}")
    if table.is_headerless:
        claim_others(table, free, question.columns)
    return question if question.is_grid else checked(table, question, free, ())


def find_question(table: Table, options: Options) -> Question:
    """Return the one question to read, asking which if there are several."""
    if options.columns is not None or options.prefix is not None:
        return _named_question(table, options, options.kind)
    free, kind = _free_columns(table), options.kind
    if not table.from_file and table.is_headerless and kind in ("ranks", "ratings"):
        return Question("", Form.NUMBERS, list(free), list(free))  # An array holds nothing else.
    questions = _all_questions(table, free, options)
    if options.question is not None and questions:
        question = _chosen(questions, options.question)
    elif len(questions) > 1:
        raise _which(questions, f"there are {len(questions)} questions")
    elif questions:
        question = checked(table, questions[0], free, unranked_numbers(options))
    else:
        question = _only_question(table, free, options)
    if kind is None and (question.form is Form.NUMBERED or not questions):
        reason = f"each row lists alternatives, best first, in {listing(question.columns, 4)}"
        table.account.note("assumed", reason, settled_by=[{"kind": "rankings"}])
    is_plain = question.form is Form.RANKS and question.items == question.columns
    if kind == "rankings" and is_plain and _is_numbered(question.columns):
        return places_question(question.columns)
    if question.is_grid:
        Grids(table, free).note_doubts(question)
    return question
