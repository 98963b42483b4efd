"""Rows of text, from a CSV or a worksheet, made into a `Table`: finding the header."""

from array import array
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter
from typing import Any

from bamlearn._core.cells import simplified, to_number
from bamlearn._core.labels import quoted
from bamlearn._core.limits import check_size
from bamlearn._core.table import LazyColumns, Table, file_table
from bamlearn._read import names as usual
from bamlearn._read.formats.packed import PackedColumn, cleaned, lazily
from bamlearn._read.formats.source import Source
from bamlearn._read.headers import MOST_ROWS, Header, is_data, numbered_apart, tall_header
from bamlearn._read.layouts.one_cell import separator_of, tiers_of
from bamlearn.exceptions import InputError

#: A row's number in the source, and its cells.
Row = tuple[int, list[str]]
#: The numbers of some rows, and the rows.
Batch = tuple[Sequence[int], list[Any]]

SAMPLE_ROWS = 60
MAX_COLUMNS = 200_000
#: Rows come in batches so small that the garbage collector hardly sees them alive.
BATCH_ROWS = 256
_VOTERS = set(map(simplified, usual.VOTER))


def _extent(cells: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)


def _find_header(rows: list[list[str]]) -> int:
    """Return the position of the first row that is not a title or a note."""
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda w: (widths[w], w))
    wide = [i for i, cells in enumerate(rows) if len(cells) >= width]
    full = next((i for i in wide if not rows[i][0].startswith("# ")), wide[0])
    for i, cells in enumerate(rows[: full + 3]):
        # Answers such as "right" and "rejected" come again below, as names do not.
        later = [row for row in rows[i + 1 :] if row != cells]
        cells = [
            x
            for j, x in enumerate(cells)
            if i == 0 or not any(row[j : j + 1] == [x] for row in later)
        ]
        if _VOTERS & set(map(simplified, cells)) and len(cells) >= min(width, 2):
            return i
        if sum(map(usual.is_known, cells)) >= 2:
            return i
    numbers = any(cell and to_number(cell) is not None for cell in rows[full])
    lacks_corner = full > 0 and len(rows[full - 1]) == width - 1 > 1 and numbers
    return full - 1 if lacks_corner else full


def _starts_with_ballot(rows: list[list[str]]) -> bool:
    last = [cells[-1] for cells in rows if cells]
    separator = separator_of(last[:1])
    if separator == ">" or (separator and max(map(len, rows)) == 1):
        rows = [list(chain.from_iterable(tiers_of(cell, separator))) for cell in last]
    return is_data(rows[0], rows[1:])


def _is_mistake(name: str, names: list[str], below: list[list[str]]) -> bool:
    """A form may ask "Why?" twice, and each team has a score; other repeated names are suspect."""
    own = [j for j, other in enumerate(names) if other == name]
    if "[" in name or (simplified(name) in usual.SCORE_WORDS and len(own) == 2):
        return False
    cells = (cells[j] for cells in below for j in own if j < len(cells))
    numbers = any(cell and to_number(cell) is not None for cell in cells)
    return numbers or usual.is_known(name) or len(names) <= 2 * len(own)


def _plain_header(rows: list[list[str]], width: int, where: str, header: bool | None) -> Header:
    """Check the names in the first of `rows`, which had `width` cells before it was trimmed."""
    names, below = rows[0], rows[1:]
    if header is None and all(names) and all(to_number(cell) is not None for cell in names):
        raise InputError(
            f"{where} holds only numbers, and may be the header or data",
            remedies=[{"header": True}, {"header": False}],
        )
    for name, times in Counter(filter(None, names)).items():
        if times > 1 and _is_mistake(name, names, below):
            raise InputError(
                f"{where}: the header has the column {quoted(name)} twice",
                remedies=[{"header": False}],
            )
    if len(below) > 1 and all(len(cells) == len(names) + 1 for cells in below) and all(names):
        if width > len(names):
            names = [*names, ""]
        elif len({cells[0] for cells in below}) == len(below):
            return Header("row names as R writes them", 1, numbered_apart(["", *names]))
    return Header("", 1, numbered_apart(names))


def _header(source: Source, sample: list[Row], header: bool | None) -> tuple[int, Header | None]:
    """Return where the header starts among the first rows, and what it says."""
    account = source.account
    rows = [[cleaned(cell) or "" for cell in cells[: _extent(cells)]] for _, cells in sample]
    if header is False:
        return 0, None
    start = _find_header(rows)
    for first in range(start + 1):
        if tall := tall_header(rows[first : first + MOST_ROWS]):
            return first, tall
    for first in dict.fromkeys((0, start)) if header is None else ():
        if _starts_with_ballot(rows[first:]):
            like = f"{account.row_name} {sample[first][0]} is like the others"
            reason = f"there is no header, since {like}"
            account.note("assumed", reason, settled_by=[{"header": False}, {"header": True}])
            return first, None
    where = f"{source.name}, {account.row_name} {sample[start][0]}"
    return start, _plain_header(rows[start:], len(sample[start][1]), where, header)


def in_batches(rows: Iterable[tuple[int, Any]]) -> Iterator[Batch]:
    """Gather numbered rows."""
    rows = iter(rows)
    while batch := list(islice(rows, BATCH_ROWS)):
        yield [number for number, _ in batch], [row for _, row in batch]


def _filled_rows(batches: Iterable[Batch]) -> Iterator[Row]:
    return (row for batch in batches for row in zip(*batch) if "".join(row[1]).strip())


class _Columns:
    """The cells so far. Without a header, a longer row adds columns."""

    def __init__(
        self,
        source: Source,
        header: Header | None,
        header_rows: list[list[str]],
        too_long: Callable[[str], InputError],
    ) -> None:
        self._source, self._header_rows, self._too_long = source, header_rows, too_long
        self.cells = [PackedColumn() for _ in (header.names if header else ())]
        self.lines = array("q")
        self.repeated_headers: list[int] = []

    def _fitted(self, rows: list[Row]) -> list[list[str]]:
        """Pad or cut rows to the table's width."""
        source, width = self._source, len(self.cells)
        for line, cells in rows:
            if "".join(cells[width:]).strip():
                if self._header_rows:
                    raise self._too_long(
                        f"{source.name}, {source.account.row_name} {line} has "
                        f"{_extent(cells)} cells, but the header has {width}"
                    )
                width = _extent(cells)
        check_size(width, MAX_COLUMNS, f"columns in {source.name}")
        source.check_cells((len(self.lines) + len(rows)) * width)
        self.cells += [PackedColumn(len(self.lines)) for _ in range(len(self.cells), width)]
        return [cells[:width] + [""] * (width - len(cells)) for _, cells in rows]

    def _is_regular(self, rows: list[list[str]]) -> bool:
        """Tell, without a loop in Python, that no row is empty, a header or of another width."""
        if set(map(len, rows)) != {len(self.cells)} or not self.cells:
            return False
        firsts = set(map(str.strip, map(itemgetter(0), rows)))
        return "" not in firsts and not any(row[0].strip() in firsts for row in self._header_rows)

    def add(self, lines: Sequence[int], rows: list[list[str]]) -> None:
        """Add the rows that hold data."""
        if not self._is_regular(rows):
            filled = list(_filled_rows([(lines, rows)]))
            self.repeated_headers += [line for line, row in filled if row in self._header_rows]
            filled = [(line, row) for line, row in filled if row not in self._header_rows]
            lines, rows = [line for line, _ in filled], self._fitted(filled)
        self.lines.extend(lines)
        for column, cells in zip(self.cells, zip(*rows)):
            column.extend(cells)


def _named(source: Source, header: Header | None, cells: list[PackedColumn]) -> LazyColumns:
    if header is None:
        return lazily(dict(enumerate(cells)))
    columns: dict[Hashable, PackedColumn] = {}
    for j, (name, column) in enumerate(zip(header.names, cells)):
        if name == "" and not any(column.unpacked()):
            continue
        if name in columns:
            raise InputError(f"{source.name}: column {j + 1} has values but no name in the header")
        columns[name] = column
    return lazily(columns)


def table_of_rows(
    source: Source,
    batches: Iterator[Batch],
    header: bool | None,
    too_long: Callable[[str], InputError] = InputError,
    **details: Any,
) -> Table:
    """Make columns of the rows. `too_long` makes the error for a row that has too many cells."""
    account = source.account
    first: list[Row] = []
    while len(first) < SAMPLE_ROWS and (batch := next(batches, None)):
        first += _filled_rows([batch])
    sample = first[:SAMPLE_ROWS]
    check_size(
        max((len(cells) for _, cells in sample), default=0),
        MAX_COLUMNS,
        f"columns in {source.name}",
    )
    if not sample:
        raise InputError(f"{source.name} is empty")
    start, found = _header(source, sample, header)
    end = start + (found.n_rows if found else 0)
    if start:
        above = [line for line, _ in sample[:start]]
        account.note("dropped", "it stands above the table", rows=above, unit=account.row_name)
    if found and found.tool:
        account.formats.append(found.tool)
    columns = _Columns(source, found, [cells for _, cells in sample[start:end]], too_long)
    for lines, rows in chain(in_batches(first[end:]), batches):
        columns.add(lines, rows)
    if columns.repeated_headers:
        account.note("dropped", "it repeats the header", rows=columns.repeated_headers)
    if not columns.lines:
        raise InputError(f"{source.name} is empty: it has a header and no rows")
    titles = found.titles if found else {}
    named = _named(source, found, columns.cells)
    return file_table(named, columns.lines, account, titles=titles, **details)
