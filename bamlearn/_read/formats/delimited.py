"""CSV and TSV text as people save it, split into a `Table` of strings."""

import csv
import re
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate, islice

from bamlearn._core.table import Table
from bamlearn._read.formats.grid import BATCH_ROWS, SAMPLE_ROWS, Batch, in_batches, table_of_rows
from bamlearn._read.formats.source import Source
from bamlearn._read.formats.text import MAX_LINE_BYTES, head_of, lines_of
from bamlearn.exceptions import InputError, _Parameter

_DELIMITERS = "\t;,|"
_QUOTED = re.compile(r'(?<![^\t;,|\n]) *"[^"]*+(?:""[^"]*+)*(?:"|\Z)')
_TREC = {
    # Query, a fixed mark, document, rank, score, and the run's name.
    "TREC run": re.compile(r"\S+\s+Q0\s+\S+\s+\d+\s+[-+.\deE]+\s+\S+"),
    # Query, a fixed mark, document, relevance. With tabs and only numbers, it may be any table.
    "TREC qrels": re.compile(
        r"\S+ +Q?0 +\S+ +-?\d+|\S+\tQ?0\t(?!\d+\t)\S+\t-?\d+|\S+\tQ0\t\S+\t-?\d+"
    ),
}
_FIELD_LIMIT = threading.Lock()


class _NotStrict(Exception):
    """A quoted cell has text after its closing quote."""


@contextmanager
def _long_cells() -> Iterator[None]:
    """Lift the csv module's limit on a cell, which is shared by the whole process."""
    with _FIELD_LIMIT:
        before = csv.field_size_limit(max(MAX_LINE_BYTES, csv.field_size_limit()))
        try:
            yield
        finally:
            csv.field_size_limit(before)


def _first_lines(line: int, rows: list[list[str]]) -> list[int]:
    """Return where each row starts, and the next one, as cells may have several lines."""
    return list(accumulate((1 + "".join(cells).count("\n") for cells in rows), initial=line))


def _batches(source: Source, delimiter: str, strict: bool) -> Iterator[Batch]:
    reader = csv.reader(lines_of(source), delimiter=delimiter, skipinitialspace=True, strict=strict)
    while True:
        line, rows = reader.line_num + 1, list[list[str]]()
        try:
            rows += islice(reader, BATCH_ROWS)
        except csv.Error as error:
            if strict and "expected after" in str(error):
                raise _NotStrict from None
            raise _unclosed(source, _first_lines(line, rows)[-1], str(error)) from None
        if not rows:
            return
        if reader.line_num + 1 == line + len(rows):
            yield range(line, line + len(rows)), rows
            continue
        lines = _first_lines(line, rows)[:-1]
        for start, cells in () if strict else zip(lines, rows):
            if any("\n" in cell and cell.count(delimiter) > 1 for cell in cells):
                raise _unclosed(source, start, "a quoted cell runs over the rows after it")
        yield lines, rows


def _unclosed(source: Source, line: int, cause: str) -> InputError:
    return InputError(f"{source.name}, line {line}: {cause}; is a quote not closed?")


def _find_delimiter(head: str) -> str:
    """Pick the delimiter that cuts the most of the first lines into equally many cells."""
    lines = [line for line in _QUOTED.sub("q", head).split("\n") if line.strip()][:SAMPLE_ROWS]
    if all(re.match(r"\s*\d+\s*:[^,;\t]+$", line) for line in lines) and ">" in head:
        return ":"  # Counted ballots, as in "5: A > B > C".

    def agreement(delimiter: str) -> tuple[int, int]:
        widths = Counter(line.count(delimiter) for line in lines if delimiter in line.strip(" "))
        between = sum(delimiter in line.strip() for line in lines)
        # Rows of a ballot file differ in length, so the lines that have it at all break a draw.
        return min(between, max(widths.values(), default=0)), between

    return max(_DELIMITERS, key=agreement)


def _trec_format(source: Source) -> str | None:
    """Recognise a search engine's results or their judgments, whose cells spaces or tabs divide."""
    lines = [line.strip() for line in head_of(source).split("\n")[:SAMPLE_ROWS] if line.strip()]
    return next((name for name, line in _TREC.items() if all(map(line.fullmatch, lines))), None)


def read_delimited(
    source: Source, delimiter: str | None, decimal: str | None, header: bool | None
) -> Table:
    """Split a decoded source into columns. Empty cells become None; all others stay as typed."""
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(_Parameter("delimiter"), f" must be one character, not {delimiter!r}")
    if declared := re.match(rb'"?sep=([^"\n\x80-\xff])"?[,;\t]*\n', source.data, re.IGNORECASE):
        delimiter, source.data = (
            delimiter or declared[1].decode(),
            source.data[declared.end() - 1 :],
        )
    if delimiter is None and not header and (trec := _trec_format(source)):
        source.account.formats.append(trec)
        rows = ((n, line.split()) for n, line in enumerate(lines_of(source), start=1))
        return table_of_rows(source, in_batches(rows), False, decimal=decimal or ".")
    delimiter = delimiter or _find_delimiter(head_of(source))
    source.check_cells(source.data.count(delimiter.encode()) + source.data.count(b"\n"))
    source.account.formats.append("TSV" if delimiter == "\t" and b"\t" in source.data else "CSV")

    def too_long(cause: str) -> InputError:
        others = [{"delimiter": other} for other in _DELIMITERS if other != delimiter]
        return InputError(f"{cause}; quote cells that hold {delimiter!r}", remedies=others)

    marks = {"decimal": decimal, "usual_decimal": "," if delimiter == ";" else "."}
    untouched = source.account.copy()
    with _long_cells():
        try:
            return table_of_rows(
                source, _batches(source, delimiter, True), header, too_long, **marks
            )
        except _NotStrict:
            source.account = untouched
        # Typed files have a space after a quote, or a quote in a cell. Only there is a long
        # cell suspect: in a valid file it may hold anything.
        return table_of_rows(source, _batches(source, delimiter, False), header, too_long, **marks)
