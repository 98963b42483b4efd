"""The one place where a file's bytes become text."""

import codecs
import io
import re
from collections.abc import Iterator

from bamlearn._core.limits import check_size
from bamlearn._read.formats.source import MAX_UNPACKED_BYTES, FilePath, Source, open_source
from bamlearn.exceptions import InputError, SizeLimitError, _Option

__all__ = ["FilePath", "read_text"]

#: A longer line would take several times its size in memory while it is split.
MAX_LINE_BYTES = 2**25

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BINARY = {
    b"PK\x03\x04": "a workbook",
    b"\xd0\xcf\x11\xe0": "a workbook of Excel 2003 or earlier, or one with a password",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF",
    b"$FL2": "an SPSS file",
}
_FENCE = re.compile(rb"(\s*)```\w*[ \t]*(?=\n)")
#: The commonest after Windows-1252: Central European, Cyrillic, Japanese, Chinese and Mac.
_CODE_PAGES = ("cp1250", "cp1251", "cp932", "gbk", "mac_roman")
_PIECE = 2**22
_HEAD = 200_000


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0) > len(even) / 2:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 else None


def _as_utf8(source: Source, encoding: str) -> bytes:
    """Check or convert piece by piece, so that the text is never in memory as a whole."""
    b"x".decode(encoding, "ignore")  # Raises LookupError for codecs that are not of text.
    decoder, is_utf8 = codecs.getincrementaldecoder(encoding)(), encoding == "utf-8"
    data, converted = source.data, io.BytesIO()
    limit = max(MAX_UNPACKED_BYTES, 3 * source.stored)
    for start in range(0, len(data), _PIECE):
        try:
            text = decoder.decode(data[start : start + _PIECE], start + _PIECE >= len(data))
        except UnicodeDecodeError as error:
            error.start += start
            raise
        converted.write(b"" if is_utf8 else text.encode("utf-8", "replace"))
        check_size(converted.tell(), limit, f"bytes of text in {source.name}")
    return data if is_utf8 else converted.getvalue()


def _decoded(source: Source, encoding: str | None) -> bytes:
    data, name = source.data, source.name
    encoding = encoding or _marked_encoding(data)
    try:
        return _as_utf8(source, encoding or "utf-8")
    except LookupError:
        raise InputError(_Option("encoding", encoding), " is not a known text encoding") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
    cause = f"{name}, line {line}: the text is not {encoding or 'UTF-8'}"
    if encoding is not None:
        raise InputError(f"{cause}; the file is damaged, or has another encoding")
    read = data[:_PIECE].decode("utf-8", "replace")
    if "\x00" in read.rstrip("\x00"):
        return data  # It is refused as binary.
    if len(re.findall(r"[^\x00-\x7f\ufffd]", read)) > read.count("\ufffd"):
        raise InputError(f"{cause}, though most of the file is; mend that line")
    code_pages = [{"encoding": page} for page in _CODE_PAGES]
    try:
        data = _as_utf8(source, "cp1252")
    except UnicodeDecodeError:
        raise InputError(f"{cause}, and its code page is not known", remedies=code_pages) from None
    reason = f"the text is Windows-1252, since line {line} is not UTF-8"
    source.account.note(
        "assumed", reason, settled_by=[{"encoding": "cp1252"}], otherwise=code_pages[:1]
    )
    return data


def decode(source: Source, encoding: str | None = None) -> None:
    """Make a source's data UTF-8, with plain newlines and no byte-order mark."""
    for mark, what in _BINARY.items():
        if source.data.startswith(mark):
            raise InputError(f"{source.name} is {what}, not text; save it as CSV")
    source.data = _decoded(source, encoding)
    if b"\xef" in source.data:  # One byte is found much faster than the three of the mark.
        source.data = source.data.replace(codecs.BOM_UTF8, b"")
    source.data = source.data.rstrip(b"\x1a\x00")
    if b"\x00" in source.data:
        raise InputError(f"{source.name} holds binary data, not text; save it as CSV")
    if not source.data or source.data.isspace():
        raise InputError(f"{source.name} is empty")
    if b"\r" in source.data:
        for ending in (b"\r\r\n", b"\r\n", b"\r"):
            source.data = source.data.replace(ending, b"\n")
    if (fence := _FENCE.match(source.data)) and source.data[-80:].rstrip().endswith(b"\n```"):
        # Text that was copied from a page of Markdown. The lines keep their numbers.
        source.data = fence[1] + source.data[fence.end() : source.data.rindex(b"```")]


def head_of(source: Source) -> str:
    """Return the start of a decoded source, by which its format is told."""
    return source.data[:_HEAD].decode("utf-8", "ignore")


def lines_of(source: Source, cells_a_line: int = 1) -> Iterator[str]:
    """Return the lines of a decoded source, with their newlines, one at a time."""
    data, start = source.data, 0
    source.check_cells(cells_a_line * data.count(b"\n"))
    while len(data) - start > MAX_LINE_BYTES:
        if (end := data.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)) < 0:
            limit = f"the limit of {MAX_LINE_BYTES:,} bytes"
            raise SizeLimitError(f"{source.name} has a line that is longer than {limit}")
        start = end + 1
    return io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n")


def read_text(path: FilePath, encoding: str | None = None) -> str:
    """Return a file's text, with plain newlines and no byte-order mark."""
    source = open_source(path)
    decode(source, encoding)
    source.account.warn()
    return source.data.decode()
