"""Which columns of a wide table (a row a voter) hold the preferences, and in what form."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace

from bamlearn._input.bystanders import Contents, contents_of
from bamlearn._input.cells import any_number, simplified
from bamlearn._input.labels import listing
from bamlearn._input.names import VOTER
from bamlearn._input.options import KEYWORDS, Options
from bamlearn._input.questions.grids import Grids
from bamlearn._input.questions.listed import (
    Columns,
    in_place_order,
    lists_several,
    look_like_rankings,
    mark_questions,
    one_cell_question,
    one_cell_questions,
    place_questions,
)
from bamlearn._input.questions.question import Form, Question, title_and_item
from bamlearn._input.table import Table
from bamlearn.exceptions import InputError, _Option

_VOTER_NAMES = set(map(simplified, VOTER))
#: With fewer filled cells, a column of places may share no label with the others by chance.
_TELLING_CELLS = 10


def _free_columns(table: Table) -> dict[Hashable, Contents]:
    free = {c: contents_of(table, c) for c in table.columns if c not in table.account.roles}
    for column, contents in free.items():
        if simplified(column) in _VOTER_NAMES and contents.role is None:
            sure = "voter" not in table.account.roles.values()
            free[column] = replace(contents, role="about the voter", sure=sure)
    return free


def _places(columns: list[Hashable]) -> Question:
    return Question("", Form.PLACES, columns, list(range(len(columns))))


def _named_question(table: Table, options: Options, kind: str | None) -> Question:
    """Return the question whose columns the user gave, by name or by prefix."""
    columns = [table.require(name, (), "columns") for name in options.named_columns("columns")]
    items = list(columns)
    if options.columns is None:
        prefix = (options.prefix or "").casefold()
        free = (column for column in table.columns if column not in table.account.roles)
        columns = [column for column in free if str(column).casefold().startswith(prefix)]
        items = [str(column)[len(prefix) :] if prefix else column for column in columns]
    if not columns:
        wanted = f"has the prefix {options.prefix!r}" if options.prefix else "is named"
        raise InputError(f"no column of alternatives {wanted}; see ", _Option("columns"))
    titled = [found for column in columns if (found := title_and_item(table, column))]
    if len(titled) == len(columns) and len({title for title, _ in titled}) == 1:
        items = [item for _, item in titled]
    free_columns = {column: contents_of(table, column) for column in columns}
    holds = {contents.holds for contents in free_columns.values()} - {"nothing"}
    if kind not in ("ranks", "ratings") and "places" not in holds:
        if len(columns) == 1:
            return one_cell_question(columns[0])
        contests = mark_questions(free_columns)
        if len(contests) == 1:
            return contests[0]
        places = place_questions(table, free_columns) if options.best is None else []
        is_places = len(places) == 1 and len(places[0].columns) == len(columns)
        if kind == "rankings" or is_places or holds == {"text"}:
            return _places(columns if options.columns is not None else in_place_order(columns))
    return Grids(table, free_columns).question("", columns, items)


def _is_foreign(column: Hashable, free: Columns, uses: Counter[str]) -> bool:
    """Tell whether a column shares no label with the others, though they share theirs."""
    cells = list(map(str, free[column].cells))
    own = set(cells)
    if any(uses[cell] > 1 for cell in own) or max(uses.values(), default=0) < 2:
        return False
    numbers = free[column].holds == "numbers" and any(it.holds == "text" for it in free.values())
    return numbers or len(own) == len(cells) > 2 or (len(own) > 1 and len(cells) >= _TELLING_CELLS)


def _unnamed_places(table: Table, free: Columns) -> list[Hashable]:
    """Return the columns that list alternatives, where the header does not name places."""
    usable = {column: it for column, it in free.items() if not it.sure and it.role != "weight"}
    uses = Counter(cell for it in usable.values() for cell in set(map(str, it.cells)))
    shared = {c for c, it in usable.items() if any(uses[str(cell)] > 1 for cell in it.cells)}
    return [
        column
        for column, contents in usable.items()
        if column in shared or (contents.role is None and not _is_foreign(column, usable, uses))
    ]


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
        raise _which(
            questions,
            f"{'several questions match' if matches else 'no question matches'} {wanted!r}",
        )
    return matches[0]


def _which(questions: list[Question], cause: str) -> InputError:
    menu = [
        f"{number}. {listing([q.title])} ({'ratings' if q.form is Form.NUMBERS else 'rankings'})"
        for number, q in enumerate(questions[:20], start=1)
    ]
    return InputError(
        f"{cause}: {'; '.join(menu)}{'; ...' * (len(questions) > 20)}. Choose one by its ",
        *("number or a part of its name, as in ", _Option("question", 1)),
    )


def _all_questions(
    table: Table, free: Columns, options: Options, kind: str | None
) -> list[Question]:
    ratings = options.best == "high" or (kind == "ratings" and options.best is None)
    listed = []
    if kind not in ("ranks", "ratings"):
        listed = mark_questions(free)
        taken = {column for question in listed for column in question.columns}
        free = {column: it for column, it in free.items() if column not in taken}
        listed += [] if ratings else place_questions(table, free) + one_cell_questions(free)
    taken = {column for question in listed for column in question.columns}
    grids = Grids(table, {column: it for column, it in free.items() if column not in taken})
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
    if len(questions) == 1 and questions[0].is_grid:
        grids.note_doubts(questions[0])
    return questions


def _is_numbered(columns: list[Hashable]) -> bool:
    """Tell whether names differ only by a number, as "c1", "c2" do."""
    return len({simplified(column).rstrip("0123456789") for column in columns}) == 1


def _last_resort(table: Table, free: Columns, options: Options, kind: str | None) -> Question:
    """Take a table in which no question was found for what the user said it is, or refuse it."""
    several = [column for column, contents in free.items() if lists_several(contents)]
    places = _unnamed_places(table, free)
    headerless = all(isinstance(column, int) for column in table.columns)
    if len(several) == 1 and several == places and (kind == "rankings" or headerless):
        return one_cell_question(several[0])
    if kind == "rankings" and len(places) > 1:
        return _places(places)
    if kind is None and headerless and len(places) > 1 and look_like_rankings(table, places):
        advice = _Option("kind", "rankings"), " settles it"
        table.account.note("assumed", "each row lists alternatives, best first", *advice)
        return _places(places)
    if kind in ("ranks", "ratings") and len(places) > 1:  # Reading them names the bad cell.
        return Question("", Form.NUMBERS, places, list(places))
    cause = f"cannot tell what the columns {listing(table.columns, 12)} hold; "
    if len(places) > 1 and look_like_rankings(table, places):
        cause += "if each row lists alternatives best first, give "
        raise InputError(
            cause,
            _Option("kind", "rankings"),
            "; else name them, as in ",
            _Option("winner"),
            " and ",
            _Option("loser"),
        )
    if several:
        cause += f"if the cells of {listing(several[:1])} are rankings, not ticked boxes, give "
        raise InputError(cause, _Option("columns", several[:1]), "; see also ", _Option("kind"))
    raise InputError(
        *(cause, "name them (as in ", _Option("winner"), ", ", _Option("loser"), "), or give "),
        *(_Option("kind"), f" as one of {listing(KEYWORDS)}"),
    )


def find_question(table: Table, options: Options, kind: str | None) -> Question:
    """Return the one question to read, asking which if there are several."""
    if options.columns is not None or options.prefix is not None:
        return _named_question(table, options, kind)
    free = _free_columns(table)
    if (
        kind in ("ranks", "ratings")
        and not table.from_file
        and list(free) == list(range(len(free)))
    ):
        return Question("", Form.NUMBERS, list(free), list(free))  # A matrix holds nothing else.
    questions = _all_questions(table, free, options, kind)
    if options.question is not None and questions:
        return _chosen(questions, options.question)
    if len(questions) > 1:
        raise _which(questions, f"there are {len(questions)} questions")
    if not questions:
        return _last_resort(table, free, options, kind)
    [question] = questions
    if kind == "rankings" and question.form is Form.RANKS and _is_numbered(question.items):
        return _places(question.columns)
    return question
