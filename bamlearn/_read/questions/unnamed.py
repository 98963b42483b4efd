"""Tables whose header marks no question: read by their values and the user's word, or refused."""

from collections import Counter
from collections.abc import Hashable
from itertools import pairwise

from bamlearn._core.cells import any_number
from bamlearn._core.table import Table
from bamlearn._read.questions.listed import (
    Columns,
    lists_several,
    look_like_rankings,
    one_cell_question,
    places_question,
    sharing_labels,
)
from bamlearn._read.questions.question import Form, Question
from bamlearn.exceptions import InputError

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
    # Where the others' labels all recur, they are all the alternatives that there are.
    is_closed = len(cells) > 2 and all(uses[label] > 1 for label in uses if label not in own)
    return len(own) == len(cells) > 2 or (
        len(own) > 1 and (is_closed or len(cells) >= _TELLING_CELLS)
    )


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


def claim_others(table: Table, free: Columns, places: list[Hashable]) -> None:
    """Without a header, a column beside the places is the voter's, or else must be asked about."""
    roles = table.account.roles
    for column, contents in free.items():
        if column in places or contents.sure or not contents.cells:
            continue
        numbers = [any_number(cell) or 0 for cell in contents.cells]
        is_serial = all(later == earlier + 1 for earlier, later in pairwise(numbers))
        if contents.holds == "numbers" and not is_serial and "weight" not in roles.values():
            raise InputError(
                f"column {column} holds numbers, which may count each ballot or name its voter",
                remedies=[{"weight": column}, {"voter": column}, {"columns": places}],
            )
        if "voter" not in roles.values() and len(set(map(str, contents.cells))) == len(
            contents.cells
        ):
            table.account.assign(column, "voter")


def unnamed_question(table: Table, free: Columns, kind: str | None) -> Question | None:
    """Return what would be the question of a table in which none was found by name."""
    places = _unnamed_places(table, free)
    if kind in ("ranks", "ratings"):  # Reading them names the bad cell.
        return Question("", Form.NUMBERS, places, list(places)) if len(places) > 1 else None
    if len(places) == 1 and lists_several(free[places[0]]) and (kind or table.is_headerless):
        return one_cell_question(places[0])
    if kind is None and len(places) > 1 and not look_like_rankings(table, places):
        places = max(sharing_labels(table, free), key=len, default=[])
    return places_question(places, are_named=False) if len(places) > 1 else None
