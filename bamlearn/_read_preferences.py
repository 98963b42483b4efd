"""`read_preferences`: tell what form a file has, and read it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

from bamlearn._core.arrays import Array
from bamlearn._core.labels import listing
from bamlearn._core.table import Table
from bamlearn._read.detect import (
    asked_pairs,
    finished,
    read_table,
    refuse_empty,
    refuse_keywords,
    table_in_memory,
)
from bamlearn._read.formats import OWN_LAYOUTS, Container, open_file, table_in
from bamlearn._read.formats.blt import read_blt
from bamlearn._read.formats.preflib import read_preflib
from bamlearn._read.formats.source import is_source
from bamlearn._read.headers import with_tall_header
from bamlearn._read.layouts.entries import with_unlisted_last
from bamlearn._read.options import KEYWORDS, Options, marks_of, unlisted_of
from bamlearn.exceptions import InputError, _Option, _Parameter
from bamlearn.profile import Profile

KINDS = (*KEYWORDS, *OWN_LAYOUTS)


@contextmanager
def named_errors(name: str) -> Iterator[None]:
    """Put the file's name before each error that lacks it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(name) or f"{name}, " in str(error):
            raise
        raise type(error)(f"{name}: ", *error._parts) from None


def options_of(keywords: dict[str, Any]) -> Options:
    """Check the keywords that describe a table."""
    if unknown := set(keywords) - {field.name for field in fields(Options)}:
        raise InputError(_Option(min(unknown)), " does not apply to any kind of preferences")
    if "unranked" in keywords:  # Here None is a value: nothing stands for "not ranked".
        keywords = keywords | {"unranked": marks_of(keywords["unranked"])}
    return Options(**keywords | {"unlisted": unlisted_of(keywords.get("unlisted", "ignore"))})


class OpenFile:
    """A file that has been read once, as standard input can be, and whose format is known."""

    def __init__(self, origin: Any, container: Container, kind: str | None) -> None:
        self._source, self._format = open_file(origin, container, kind)
        self._container, self._kind = container, kind

    @cached_property
    def _table(self) -> Table:
        table = table_in(self._source, self._format, self._container)
        if self._kind in OWN_LAYOUTS and self._kind != self._format:
            raise InputError("it is a table, which ", _Option("kind", self._kind), " cannot read")
        return with_tall_header(table) if self._format == "json" else table

    def _ballots(self, options: Options, labels: str) -> Profile:
        is_blt, account = self._format == "blt", self._source.account
        refuse_keywords(options, {"unlisted"}, "a BLT file" if is_blt else "a PrefLib file")
        orders = (read_blt if is_blt else read_preflib)(self._source, labels == "numbers")
        orders = with_unlisted_last(orders) if options.unlisted else orders
        if is_blt:
            refuse_empty(orders, account)
        return Profile(orders, finished(orders, account))

    def profile(self, options: Options, labels: str) -> Profile:
        """Return the file's preferences."""
        with named_errors(self._source.name):
            if self._format in ("preflib", "blt"):
                return self._ballots(options, labels)
            if self._format != "letor":
                return Profile(*read_table(self._table, options, self._kind))
            by_query = {"task": "qid"} if options.voters else {"voter": "qid"}
            options = replace(options, alternative="docid", **by_query)  # type: ignore[arg-type]
            return Profile(*read_table(self._table, options, "ratings"))

    def pairs(self, options: Options) -> tuple[list[Any] | None, Array, Array] | None:
        """Return the pairs that the rows ask about, if that is the file's layout."""
        if self._format in OWN_LAYOUTS or self._kind not in (None, "comparisons"):
            return None
        with named_errors(self._source.name):
            return asked_pairs(self._table, options)


def read_preferences(
    path: Any,
    *,
    kind: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    sheet: str | int | None = None,
    member: str | None = None,
    labels: str = "names",
    unlisted: str = "ignore",
    **options: Any,
) -> Profile:
    """Read preferences from a file or a data frame, detecting the format and the layout.

    Tables may be CSV, TSV, JSON, JSON Lines, Parquet or Excel; PrefLib, BLT and LETOR files
    have layouts of their own. Any of them may be compressed. Labels from a file's table are
    strings, as typed apart from surrounding spaces. The result's ``reading`` says what each
    column was taken for, and what was dropped, merged or assumed.

    Parameters
    ----------
    path : str, path, open file or data frame
        ``"-"`` is standard input.
    kind : str, optional
        ``"comparisons"``, ``"ranks"``, ``"ratings"``, ``"choices"``, ``"rankings"`` (rows
        that list alternatives), ``"matrix"`` (of wins), ``"preflib"``, ``"blt"`` or
        ``"letor"``. Detected by default.
    encoding, delimiter, decimal : str, optional
        Detected by default.
    header : bool, optional
        False if the table has no header; its columns are then 0, 1, ...
    sheet : str or int, optional
        Which of a workbook's several sheets to read: its name, or its number from 1.
    member : str, optional
        Which of a zip archive's several files, or of a JSON object's several lists, to read.
    labels : {"names", "numbers"}
        What labels the alternatives of a PrefLib or BLT file.
    unlisted : {"ignore", "last"}
        With "last", what a ballot leaves out is tied below what it lists.
    **options
        The keywords of the `Profile` constructor for that kind, such as ``voter="judge"``.
        Rankings take those of `Profile.from_ranks` for a wide table.

    Raises
    ------
    InputError
        If the input is malformed or ambiguous, or holds no comparison. The message names
        the line and the remedy.
    SizeLimitError
        If it is past a limit on size, or would be once unpacked.
    ImportError
        If Parquet or Excel needs an extra that is not installed.
    OSError
        If the file cannot be opened.

    Warns
    -----
    InputWarning
        Once, with counts, if anything was dropped, merged or assumed.

    Examples
    --------
    >>> import io
    >>> profile = read_preferences(io.StringIO("judge,winner,loser\\nana,tea,milk"))
    >>> profile.reading.summary()
    'Read the open file (CSV) as pairwise comparisons: 1 row.'
    """
    if kind not in (None, *KINDS):
        raise InputError(_Parameter("kind"), f" must be one of {listing(KINDS, 12)}, not {kind!r}")
    if labels not in ("names", "numbers"):
        raise InputError(_Parameter("labels"), f" must be 'names' or 'numbers', not {labels!r}")
    said, container = (
        options_of(options | {"unlisted": unlisted}),
        Container(encoding, delimiter, decimal, header, sheet, member),
    )
    if is_source(path):
        return OpenFile(path, container, kind).profile(said, labels)
    if kind in OWN_LAYOUTS:
        raise InputError(_Option("kind", kind), " reads a file, not a table in memory")
    return Profile(*read_table(replace(table_in_memory(path), decimal=decimal), said, kind))
