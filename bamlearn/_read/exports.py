"""The exports of Label Studio, crowd platforms, Polis and TREC, made into plain tables."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

from bamlearn._core.cells import any_number, as_text, simplified
from bamlearn._core.labels import listing, quoted
from bamlearn._core.table import LazyColumns, Table, row_columns
from bamlearn._read.bystanders import filled
from bamlearn._read.headers import numbered_apart
from bamlearn._read.options import TAKES, Options

#: By a column's simplified name, the values with which it says that a row does not count.
_DOES_NOT_COUNT = {
    **dict.fromkeys(("assignmentstatus", "status", "reviewstatus"), ("rejected",)),
    **dict.fromkeys(("valid", "isvalid"), ("false", "no", "0")),
    **dict.fromkeys(("invalid", "tainted", "wascancelled", "isspam"), ("true", "yes", "1")),
}
_POLIS_COLUMNS = {
    "groupid": "group",
    "xid": "ID",
    **dict.fromkeys(("ncomments", "nvotes", "nagree", "ndisagree"), "total"),
}


def _names_preferences(options: Options) -> bool:
    return bool(options.given() & {"columns", "prefix", "question", "alternative", "a", "winner"})


def _answer(annotation: dict[str, Any]) -> dict[str, Any]:
    """Return what a Label Studio annotation says, by the name of each control."""
    said: dict[Any, Any] = {}
    for result in (r for r in annotation.get("result") or () if isinstance(r, dict)):
        value = result.get("value")
        if isinstance(value, dict) and "selected" in value:
            said["selected" if "selected" not in said else result.get("from_name")] = value[
                "selected"
            ]
        elif isinstance(value, dict) and isinstance(value.get("choices"), list):
            said[f"data.{result.get('from_name')}"] = "; ".join(map(str, value["choices"]))
    return said


def _label_studio(table: Table) -> Table:
    """Give each annotation of Label Studio's JSON a row, with its task's data."""
    if not {"annotations", "data"} <= set(table.columns):
        return table
    if not all(isinstance(cell, dict) for cell in table.columns["data"]):
        return table
    rows, records = [], []
    for row, (data, made) in enumerate(zip(table.columns["data"], table.columns["annotations"])):
        for annotation in (
            a for a in (made if isinstance(made, list) else ()) if isinstance(a, dict)
        ):
            who = annotation.get("completed_by")
            rows.append(row)
            records.append(
                {
                    "completed_by": who.get("id") if isinstance(who, dict) else who,
                    "was_cancelled": annotation.get("was_cancelled", False),
                    **{f"data.{name}": value for name, value in data.items()},
                    **_answer(annotation),
                }
            )
    if not records:
        return table
    table.account.formats.append("Label Studio export")
    table.note("dropped", "it has no annotation", sorted(set(range(len(table))) - set(rows)))
    return replace(table.take(rows), columns={"task_id": rows, **row_columns(records)})


def _without_invalid(table: Table, options: Options) -> Table:
    """Leave out the rows that the tool marks as rejected, cancelled or not valid."""
    named = {table.find([name]) for key in TAKES for name in options.named_columns(key)}
    for column in (c for c in table.columns if c not in named):
        words = _DOES_NOT_COUNT.get(simplified(column))
        if words is None or (
            len(words) > 1 and not set(map(any_number, filled(table, column))) <= {0, 1}
        ):
            continue
        cells = table.columns[column]
        if rows := [row for row, cell in enumerate(cells) if as_text(cell).casefold() in words]:
            table.account.assign(column, "validity")
            table = table.without(rows, f"{quoted(column)} is {quoted(as_text(cells[rows[0]]))}")
        table.account.unused[column] = "validity"
    return table


def _is_wide_polis(table: Table) -> bool:
    return all(table.find([name]) is not None for name in ("participant", "n-votes", "n-agree"))


def _is_long_polis(table: Table) -> bool:
    return all(table.find([name]) is not None for name in ("comment-id", "voter-id", "vote"))


def with_statements(table: Table, options: Options, load: Callable[[], Table | None]) -> Table:
    """Label Polis' votes by the statements that `load` gives, less those moderated out.

    Columns that the user named by their numbers keep those as their labels.
    """
    is_wide = _is_wide_polis(table) and not _names_preferences(options)
    comments = load() if is_wide or _is_long_polis(table) else None
    found = [] if comments is None else [comments.find([n]) for n in ("comment-id", "comment-body")]
    if comments is None or None in found:
        return table
    table = table.with_own_account()
    ids, bodies = ([as_text(cell or "") for cell in comments.columns[column]] for column in found)
    statement = dict(zip(ids, numbered_apart(body or key for key, body in zip(ids, bodies))))
    verdicts = comments.columns.get(comments.find(["moderated"]), ())
    removed = {key for key, verdict in zip(ids, verdicts) if any_number(verdict) == -1}
    table.account.formats.append(f"with the statements of {comments.account.source}")
    if is_wide:
        if gone := [column for column in table.columns if column in removed]:
            reason = f"the statement {listing(gone)} was moderated out"
            table.account.note("dropped", reason, count=len(gone), unit="column")
        kept = {statement.get(str(c), c): c for c in table.columns if c not in removed}
        return replace(table, columns=LazyColumns(kept, lambda name: table.columns[kept[name]]))
    column = table.find(["comment-id"])
    keys = [cell and as_text(cell) for cell in table.columns[column]]
    named = table.with_columns({column: [statement.get(key, key) for key in keys]})
    rows = [row for row, key in enumerate(keys) if key in removed]
    return named.without(rows, "the statement was moderated out")


def _implied(table: Table, options: Options) -> dict[str, Any]:
    """Return the keywords that a tool's fixed columns stand for."""
    formats, unused = table.account.formats, table.account.unused
    if _is_wide_polis(table) and options.kind in (None, "ratings"):
        unused |= {
            c: _POLIS_COLUMNS[simplified(c)]
            for c in table.columns
            if simplified(c) in _POLIS_COLUMNS
        }
        votes: list[Hashable] = [
            c for c in table.columns if c not in unused and simplified(c) != "participant"
        ]
        return {
            "kind": "ratings",
            "columns": [c for c in votes if c != table.find([options.voter])],
        }
    by_query = {} if options.voter is not None else {"task" if options.voters else "voter": 0}
    if "TREC qrels" in formats:
        return by_query | {"alternative": 2, "rating": 3}
    if "TREC run" in formats:
        unused |= {3: "rank", 4: "score", 5: "run"}
        by_score = (
            options.best == "high" or options.kind == "ratings" or len(set(table.columns[3])) == 1
        )
        return by_query | {"alternative": 2} | ({"rating": 4} if by_score else {"rank": 3})
    return {}


def as_exported(table: Table, options: Options) -> tuple[Table, Options]:
    """Return a table with a row for each answer that counts, and what its tool's layout implies."""
    table = _without_invalid(_label_studio(table), options)
    return table, options if _names_preferences(options) else options.updated(
        _implied(table, options)
    )
