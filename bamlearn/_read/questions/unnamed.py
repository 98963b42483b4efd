"""Tables whose header marks no question: read by their values and the user's word, or refused."""

from collections import Counter
from collections.abc import Hashable
from itertools import pairwise

from bamlearn._core.cells import any_number
from bamlearn._core.labels import listing, quoted
from bamlearn._core.table import Table
from bamlearn._read.options import KEYWORDS
from bamlearn._read.questions.listed import (
    Columns,
    lists_several,
    look_like_rankings,
    one_cell_question,
    places_question,
)
from bamlearn._read.questions.question import Form, Question, title_and_item
from bamlearn.exceptions import InputError, _Option

#: With fewer filled cells, a column of places may share no label with the others by chance.
_TELLING_CELLS = 10


def _is_foreign(column: Hashable, free: Columns, uses: Counter[str]) -> bool:
    """Tell whether a column shares no label with the others, though they share theirs."""
    cells = list(map(str, free[column].cells))
    own = set(cells)
    if free[column].holds == "numbers" and any(it.holds == "text" for it in free.values()):
        return len(cells) > 1
    if max(uses.values(), default=0) < 2:
        return False
    return len(own) == len(cells) > 2 or (len(own) > 1 and len(cells) >= _TELLING_CELLS)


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


def _claim_others(table: Table, free: Columns, places: list[Hashable]) -> None:
    """Without a header, a column beside the places is the voter's, or else must be asked about."""
    roles = table.account.roles
    for column, contents in free.items():
        if column in places or contents.sure or not contents.cells:
            continue
        numbers = [any_number(cell) or 0 for cell in contents.cells]
        is_serial = all(later == earlier + 1 for earlier, later in pairwise(numbers))
        if contents.holds == "numbers" and not is_serial and "weight" not in roles.values():
            raise InputError(
                f"column {column} holds numbers: do they count each ballot (",
                *(_Option("weight", column), "), name its voter (", _Option("voter", column)),
                *(") or neither (", _Option("columns", places), ")?"),
            )
        if "voter" not in roles.values() and len(set(map(str, contents.cells))) == len(
            contents.cells
        ):
            table.account.assign(column, "voter")


def _refusal(table: Table, free: Columns, places: list[Hashable]) -> InputError:
    cause = f"cannot tell what the columns {listing(table.columns, 12)} hold; "
    pair = "name them, as in ", _Option("winner"), " and ", _Option("loser")
    for column, contents in free.items():
        if contents.holds == "text" and (titled := title_and_item(table, column)):
            words = listing(dict.fromkeys(map(str, contents.cells)), 3)
            return InputError(
                f"the question {quoted(titled[0])} is answered in words such as {words}, whose "
                "order is not known; export the answers as numbers"
            )
    if len(places) > 1 and look_like_rankings(table, places):
        cause += "if each row lists alternatives best first, give "
        return InputError(cause, _Option("kind", "rankings"), "; else ", *pair)
    if several := [column for column, contents in free.items() if lists_several(contents)]:
        cause += f"if the cells of {listing(several[:1])} are rankings, not ticked boxes, give "
        return InputError(cause, _Option("columns", several[:1]), "; else ", *pair)
    return InputError(
        cause, *pair, ", or give ", _Option("kind"), f" as one of {listing(KEYWORDS)}"
    )


def unnamed_question(table: Table, free: Columns, kind: str | None) -> Question:
    """Return the question of a table in which none was found by name."""
    places = _unnamed_places(table, free)
    if kind in ("ranks", "ratings") and len(places) > 1:  # Reading them names the bad cell.
        return Question("", Form.NUMBERS, places, list(places))
    headerless = all(isinstance(column, int) for column in table.columns)
    is_told = kind == "rankings"
    in_one_cell = len(places) == 1 and lists_several(free[places[0]])
    looks_so = headerless and kind is None and (in_one_cell or look_like_rankings(table, places))
    if not (in_one_cell or len(places) > 1) or not (is_told or looks_so):
        raise _refusal(table, free, places)
    if headerless:
        _claim_others(table, free, places)
    if not is_told:
        advice = _Option("kind", "rankings"), " settles it"
        table.account.note("assumed", "each row lists alternatives, best first", *advice)
    return one_cell_question(places[0]) if in_one_cell else places_question(places)
