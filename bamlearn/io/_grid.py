"""Rows of text, from a CSV or a worksheet, made into a `Table`: finding the header."""

from array import array
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice
from typing import Any

from bamlearn._core.limits import check_size
from bamlearn._input import names as usual
from bamlearn._input.cells import simplified, to_number
from bamlearn._input.forms.one_cell import separator_of, tiers_of
from bamlearn._input.headers import MOST_ROWS, Header, is_data, numbered_apart, tall_header
from bamlearn._input.table import Table, file_table
from bamlearn.exceptions import InputError, _Option
from bamlearn.io._source import Source

#: A row's number in the source, and its cells.
Row = tuple[int, list[str]]

SAMPLE_ROWS = 60
MAX_COLUMNS = 200_000
#: Cells are moved to their columns in batches that fit the processor's cache.
_BATCH_CELLS = 8192
#: Cells with the same text share one string, of so many recent ones.
SHARED_CELLS = 2**16
_VOTERS = set(map(simplified, usual.VOTER))


def _cleaned(cell: str) -> str | None:
    """Strip a cell, and unwrap the formula ="007" by which exports protect their zeros."""
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"') and cell.count('"') == 2:
        cell = cell[2:-1]
    return cell or None


def _extent(cells: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)


def _find_header(rows: list[list[str]]) -> int:
    """Return the position of the first row that is not a title or a note."""
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda w: (widths[w], w))
    wide = [i for i, cells in enumerate(rows) if len(cells) >= width]
    full = next((i for i in wide if not rows[i][0].startswith("# ")), wide[0])
    for i, cells in enumerate(rows[: full + 3]):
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


def _plain_header(rows: list[list[str]], where: str, header: bool | None) -> Header:
    """Check the names in the first of `rows`."""
    names, below = rows[0], rows[1:]
    if header is None and all(to_number(cell) is not None for cell in names) and all(names):
        raise InputError(
            *(f"{where} holds only numbers: is it the header (", _Option("header", True)),
            *(") or data (", _Option("header", False), ")?"),
        )
    one_more = len(below) > 1 and all(len(cells) == len(names) + 1 for cells in below)
    if one_more and names[0] and len({cells[0] for cells in below}) == len(below):
        names = ["", *names]  # R writes no name above its row names.
    for name, times in Counter(filter(None, names)).items():
        # A form may ask "Why?" twice, but two columns of a role or of numbers are a mistake.
        own = (
            [cells[j] for cells in below for j, n in enumerate(names[: len(cells)]) if n == name]
            if times > 1
            else []
        )
        numbers = "[" not in name and any(cell and to_number(cell) is not None for cell in own)
        is_score = simplified(name) in usual.SCORE_WORDS and times == 2  # One for each team.
        if (
            times > 1
            and not is_score
            and (usual.is_known(name) or numbers or len(names) <= 2 * times)
        ):
            raise InputError(
                f"{where}: the header has the column {name!r} twice (",
                *(_Option("header", False), " if it is data)"),
            )
    return Header("", 1, numbered_apart(names))


def _header(source: Source, sample: list[Row], header: bool | None) -> tuple[int, Header | None]:
    """Return where the header starts among the first rows, and what it says."""
    account = source.account
    rows = [[_cleaned(cell) or "" for cell in cells[: _extent(cells)]] for _, cells in sample]
    if header is False:
        return 0, None
    if tall := tall_header(rows[:MOST_ROWS]):
        return 0, tall
    start = _find_header(rows)
    for first in dict.fromkeys((0, start)) if header is None else ():
        if _starts_with_ballot(rows[first:]):
            like = f"{account.row_name} {sample[first][0]} is like the others"
            reason = f"there is no header, since {like}"
            account.note(
                "assumed",
                reason,
                _Option("header", False),
                " or ",
                _Option("header", True),
                " settles it",
            )
            return first, None
    where = f"{source.name}, {account.row_name} {sample[start][0]}"
    return start, tall_header(rows[start:][:MOST_ROWS]) or _plain_header(
        rows[start:], where, header
    )


class _Columns:
    """The cells so far. Without a header, a longer row adds columns."""

    def __init__(self, source: Source, header: Header | None, hint: tuple[Any, ...]) -> None:
        self._source, self._fixed, self._hint = source, header is not None, hint
        self._clean = lru_cache(SHARED_CELLS)(_cleaned)
        self._batch: list[str] = []
        self.cells: list[list[str | None]] = [[] for _ in (header.names if header else ())]
        self.lines = array("q")

    def _flush(self) -> None:
        width = len(self.cells)
        self._source.check_cells(len(self.lines) * width)
        cleaned = list(map(self._clean, self._batch))
        for j, column in enumerate(self.cells):
            column += cleaned[j::width]
        self._batch.clear()

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        """Pad or cut a row to the table's width."""
        width = len(self.cells)
        if "".join(cells[width:]).strip():
            if self._fixed:
                raise InputError(
                    f"{self._source.name}, {self._source.account.row_name} {line} has "
                    f"{_extent(cells)} cells, but the header has {width}",
                    *self._hint,
                )
            self._flush()
            check_size(_extent(cells), MAX_COLUMNS, f"columns in {self._source.name}")
            self._source.check_cells(len(self.lines) * _extent(cells))
            self.cells += [[None] * len(self.lines) for _ in range(width, _extent(cells))]
            width = len(self.cells)
        return cells[:width] + [""] * (width - len(cells))

    def fill(self, rows: Iterable[Row], header_rows: list[list[str]]) -> list[int]:
        """Add the rows, and return the numbers of those that repeat the header."""
        repeats, batch, width = [], self._batch, len(self.cells)
        for line, cells in rows:
            if cells in header_rows:
                repeats.append(line)
                continue
            if len(cells) != width:
                cells = self._fitted(line, cells)
                width = len(cells)
            self.lines.append(line)
            batch += cells
            if len(batch) > _BATCH_CELLS:
                self._flush()
        self._flush()
        return repeats


def _named(source: Source, header: Header | None, cells: list[list[Any]]) -> dict[Hashable, Any]:
    if header is None:
        return dict(enumerate(cells))
    columns: dict[Hashable, Any] = {}
    for j, (name, values) in enumerate(zip(header.names, cells)):
        if name == "" and any(values) and name in columns:
            raise InputError(f"{source.name}: column {j + 1} has values but no name in the header")
        if name != "" or any(values):
            columns[name] = values
    return columns


def table_of_rows(
    source: Source, rows: Iterator[Row], header: bool | None, *hint: Any, **details: Any
) -> Table:
    """Make columns of the rows, none of which is empty. `hint` explains a row that is too long."""
    account, sample = source.account, []
    for line, cells in islice(rows, SAMPLE_ROWS):
        check_size(len(cells), MAX_COLUMNS, f"columns in {source.name}")
        sample.append((line, cells))
    if not sample:
        raise InputError(f"{source.name} is empty")
    start, found = _header(source, sample, header)
    end = start + (found.n_rows if found else 0)
    if start:
        lines = [line for line, _ in sample[:start]]
        account.note("dropped", "it stands above the table", rows=lines, unit=account.row_name)
    if found and found.tool:
        account.formats.append(found.tool)
    columns = _Columns(source, found, hint)
    repeats = columns.fill(chain(sample[end:], rows), [cells for _, cells in sample[start:end]])
    if repeats:
        account.note("dropped", "it repeats the header", rows=repeats)
    if not columns.lines:
        raise InputError(f"{source.name} is empty: it has a header and no rows")
    titles = found.titles if found else {}
    named = _named(source, found, columns.cells)
    return file_table(named, columns.lines, account, titles=titles, **details)
