"""CSV and TSV text as people save it, split into a `Table` of strings."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from bamlearn._input.forms import columns as usual
from bamlearn._input.table import Table, simplified, to_number
from bamlearn.exceptions import InputError

_DELIMITERS = "\t;,|"
_SAMPLE_ROWS = 60
_KNOWN = {
    simplified(name)
    for names in (
        *(usual.VOTER, usual.ALTERNATIVE, usual.LOSER, usual.OUTCOME, usual.RANK, usual.RATING),
        *usual.SIDES,
    )
    for name in names
}

_Row = tuple[int, list[str]]


def _rows(text: str, delimiter: str, name: str) -> Iterator[_Row]:
    """Yield each row that is not empty with its first line's number, cells stripped."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(
                c.count("\n") and c.count(delimiter) > 1 for c in cells
            ):
                raise csv.Error("a quoted cell runs over the rows after it")
            if any(cells := [cell.strip() for cell in cells]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: {error}; is a quote not closed?") from None


def _find_delimiter(text: str) -> str:
    """Pick the delimiter that cuts the most of the first lines into equally many cells."""
    lines = [line for line in text[:200_000].split("\n") if line.strip()][:_SAMPLE_ROWS]
    bare = [re.sub(r'"[^"]*"', "q", line) for line in lines]

    def agreement(delimiter: str) -> int:
        widths = Counter(line.count(delimiter) for line in bare if delimiter in line.strip(" "))
        between = sum(delimiter in line.strip() for line in bare)
        return min(between, max(widths.values(), default=0))

    return max(_DELIMITERS, key=agreement)


def _extent(cells: list[str]) -> int:
    return max(i for i, cell in enumerate(cells) if cell) + 1


def _find_header(sample: list[_Row]) -> int:
    """Return the position of the first row that is not a title or a note."""
    widths = Counter(_extent(cells) for _, cells in sample)
    width = max(widths, key=lambda w: (widths[w], w))
    full = next(i for i, (_, cells) in enumerate(sample) if _extent(cells) >= width)
    for i, (_, cells) in enumerate(sample[: full + 3]):
        names = [simplified(cell) for cell in cells]
        if set(names) & set(map(simplified, usual.VOTER)) and _extent(cells) >= min(width, 2):
            return i
        if sum(name in _KNOWN for name in names if len(name) > 1) >= 2:
            return i
    return full


def _column_names(cells: list[str], where: str, header: bool | None) -> list[str]:
    if header is None and all(to_number(cell) is not None for cell in cells):
        raise InputError(
            f"{where} holds only numbers: is it the header (header=True) or data (header=False)?"
        )
    for name, times in Counter(cell for cell in cells if cell).items():
        if times > 1:
            raise InputError(
                f"{where}: the header has the column {name!r} twice (header=False if it is data)"
            )
    return cells


def read_table(
    text: str,
    name: str,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
) -> Table:
    """Split text into columns. Empty cells become None; all others stay as typed."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}")
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(f"delimiter must be one character, not {delimiter!r}")
    if declared := re.match(r'"?sep=([^"\n])"?[,;\t]*\n', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    delimiter = delimiter or _find_delimiter(text)
    stream = _rows(text, delimiter, name)
    sample = list(islice(stream, _SAMPLE_ROWS))
    if not sample:
        raise InputError(f"{name} is empty")
    start = 0 if header is False else _find_header(sample) + 1
    names: list[str] | list[int] = list(range(max(_extent(cells) for _, cells in sample)))
    if header is not False:
        line, cells = sample[start - 1]
        names = _column_names(cells[: _extent(cells)], f"{name}, line {line}", header)
    lines: list[int] = []
    flat: list[str] = []
    width = len(names)
    for rows in (sample[start:], stream):
        for line, cells in rows:
            if len(cells) != width:
                if any(cells[width:]):
                    raise InputError(
                        f"{name}, line {line} has {_extent(cells)} cells, but the header has "
                        f"{width}; quote cells that hold {delimiter!r}, or give delimiter="
                    )
                cells = (cells + [""] * width)[:width]
            if cells != names:
                lines.append(line)
                flat += cells
    if not lines:
        raise InputError(f"{name} is empty: it has a header and no rows")
    columns: dict = {}
    for j, column in enumerate(names):
        values = [cell or None for cell in flat[j::width]]
        if column == "" and any(values) and column in columns:
            raise InputError(f"{name}: column {j + 1} has values but no name in the header")
        if column != "" or any(values):
            columns[column] = values
    mark = "," if delimiter == ";" else "."
    return Table(columns, lambda row: f"{name}, line {lines[row]}", None, decimal, mark)
