"""The one list of layouts: the kinds that each reads, and the keywords that it takes.

To add a layout of tables, write a module in `layouts` with two functions, and list it here:

- ``propose(table, options)`` yields a `Proposal` for each way in which the start of a table could
  have this layout, with the strength of the evidence.
- ``read(table, options)`` returns the `Preferences`, and gives each column that it uses a role in
  the table's account. Where it cannot go on, it raises an `InputError` with remedies to try.

A layout's module is imported when it is first used, so that ``--help`` can list the kinds quickly.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class TableLayout:
    """The keywords in `names` say where this layout's preferences are; `takes` has the others."""

    module_name: str
    kinds: tuple[str, ...]
    names: set[str]
    takes: set[str]

    @property
    def module(self) -> Any:
        """The module with ``propose`` and ``read``."""
        return import_module(f"bamlearn._read.layouts.{self.module_name}")


_VOTERS = {"voter", "voters", "weight"}
_GRADES = _VOTERS | {"task", "best", "scale", "unranked", "unlisted"}

#: Of readings with equal evidence the earlier is taken, unless a later one says something else.
LAYOUTS = (
    TableLayout("matrix", ("matrix",), set(), {"voters", "best"}),
    TableLayout(
        "comparisons",
        ("comparisons",),
        {"a", "b", "winner", "loser", "outcome", "outcomes", "counts", "scores", "columns"},
        _VOTERS | {"task", "best"},
    ),
    TableLayout("scores", ("ranks", "ratings"), {"alternative", "rank", "rating"}, _GRADES),
    TableLayout("choices", ("choices",), {"alternative", "chosen", "worst"}, _VOTERS | {"task"}),
    TableLayout(
        "wide_choices", ("choices",), {"chosen", "worst", "columns", "outcomes"}, _VOTERS | {"task"}
    ),
    TableLayout(
        "wide", ("rankings", "ranks", "ratings"), {"columns", "prefix", "question"}, _GRADES
    ),
)

#: File formats that hold ballots and no table.
BALLOT_FORMATS = ("preflib", "blt", "abif", "pabulib", "votekit")
#: The formats that fix their own layout, and so are kinds too.
FILE_KINDS = (*BALLOT_FORMATS, "letor")
KINDS = (*dict.fromkeys(kind for layout in LAYOUTS for kind in layout.kinds), *FILE_KINDS)
