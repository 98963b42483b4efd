"""A file's bytes: from a path, standard input or an open file, and out of gzip or zip."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from bamlearn._core.labels import listing
from bamlearn._core.limits import MAX_FILE_BYTES, check_size
from bamlearn._core.reading import Account
from bamlearn._core.table import MAX_UNPACKED_CELLS
from bamlearn.exceptions import InputError, SizeLimitError

FilePath = str | os.PathLike[str]

MAX_UNPACKED_BYTES = 2**29
MAX_LAYERS = 3
#: A nested list, a record or a line of ballots takes the memory of about this many cells.
NESTED_COST = 4

_PIECE = 2**22
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_STREAMS: dict[str, tuple[tuple[bytes, ...], Any]] = {
    "gzip": ((b"\x1f\x8b",), gzip.open),
    "bzip2": (tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)), bz2.open),
    "xz": ((b"\xfd7zXZ\x00",), lzma.open),
}
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_NOT_DATA = ("readme", "license", "licence", "notice", "changelog")
#: What the standard library raises for an archive that is damaged, locked or of an odd method.
DAMAGE = (
    *(OSError, EOFError, ValueError, RuntimeError, OverflowError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile),
)


@dataclass
class Source:
    """Unpacked bytes. `stored` is the size before unpacking; `data` may be replaced."""

    data: bytes
    account: Account
    stored: int

    @property
    def name(self) -> str:
        """What messages call it."""
        return self.account.source

    @property
    def suffix(self) -> str:
        """The suffix that tells the format: "csv" for "votes.csv.gz"."""
        name = self.name.lower()
        while name.endswith(_PACKED_SUFFIXES):
            name = name.rpartition(".")[0]
        return name.rpartition(".")[2] if "." in name else ""

    def check_cells(self, count: int, what: str = "cells") -> None:
        """Refuse a small file that turns into a huge table; a plain one has a byte a cell."""
        check_size(count, max(MAX_UNPACKED_CELLS, self.stored), f"{what} in {self.name}")


def is_source(value: Any) -> bool:
    """Tell a path or an open file from a table in memory."""
    is_path = isinstance(value, str | bytes | os.PathLike)
    return is_path or callable(getattr(value, "read", None))


def _read_up_to(file: IO[Any], limit: int, what: str) -> bytes:
    """Read in pieces, so that an endless stream is refused at the limit."""
    data = io.BytesIO()
    while piece := file.read(_PIECE):
        data.write(piece.encode("utf-8", "surrogatepass") if isinstance(piece, str) else piece)
        if data.tell() > limit:
            raise SizeLimitError(f"{what} more than the limit of {limit:,} bytes")
    return data.getvalue()


class Stored(NamedTuple):
    """The name and the bytes of a stream, which can be read only once."""

    name: str
    data: bytes


def reopenable(origin: Any) -> Any:
    """Return a path as it is, and for any other file what `open_source` can open again."""
    is_file = isinstance(origin, str | os.PathLike) and origin != "-" and os.path.isfile(origin)
    return origin if is_file else Stored(*_stored(origin))


def _stored(origin: Any) -> tuple[str, bytes]:
    if isinstance(origin, Stored):
        return origin
    if isinstance(origin, bytes):
        raise InputError("expected a path or an open file, got bytes; wrap them in io.BytesIO")
    if isinstance(origin, str | os.PathLike) and origin != "-":
        name = Path(origin).name
        check_size(os.stat(origin).st_size, MAX_FILE_BYTES, f"bytes in {name}")
        with open(origin, "rb") as file:
            return name, _read_up_to(file, MAX_FILE_BYTES, f"{name} has")
    if isinstance(origin, str):
        name, origin = "standard input", getattr(sys.stdin, "buffer", sys.stdin)
    else:
        path = getattr(origin, "name", None)
        name = Path(path).name if isinstance(path, str) and path else "the open file"
    try:
        return name, _read_up_to(origin, MAX_FILE_BYTES, f"{name} has")
    except UnicodeError as error:
        raise InputError(f"{name}: {error}; open it in binary mode") from None


def _member(archive: zipfile.ZipFile, name: str, wanted: str | None) -> zipfile.ZipInfo:
    """Return the file that was asked for, or else the archive's only file of data."""
    files = {
        info.filename: info
        for info in archive.infolist()
        if not info.filename.endswith("/")
        and not any(
            part.startswith((".", "__MACOSX")) for part in PurePosixPath(info.filename).parts
        )
    }
    if not files:
        raise InputError(f"{name} is an empty archive")
    if wanted in files:
        return files[wanted]
    if wanted is None:
        found = [f for f in files if not PurePosixPath(f).name.lower().startswith(_NOT_DATA)]
    else:
        found = [file for file in files if PurePosixPath(file).name == wanted]
    if len(found) != 1:
        raise InputError(
            f"{name} holds {listing(files, 12)}",
            remedies=[{"member": file} for file in found or files],
        )
    return files[found[0]]


def _unzipped(source: Source, member: str | None) -> bytes | None:
    """Return one file of a zip archive, or None if the archive is a workbook."""
    with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        names = set(archive.namelist())
        if "xl/workbook.xml" in names:
            return None
        if names & {"content.xml", "[Content_Types].xml", "Index/Document.iwa"}:
            raise InputError(f"{source.name} is a document but no Excel workbook; save it as CSV")
        info = _member(archive, source.name, member)
        source.account.source += f"/{info.filename}"
        check_size(info.file_size, MAX_UNPACKED_BYTES, f"unpacked bytes in {source.name}")
        with archive.open(info) as file:
            return _read_up_to(file, MAX_UNPACKED_BYTES, f"{source.name} unpacks to")


def _unpack(source: Source, layer: str, member: str | None) -> bytes | None:
    try:
        if layer == "zip":
            return _unzipped(source, member)
        with _STREAMS[layer][1](io.BytesIO(source.data)) as file:
            return _read_up_to(file, MAX_UNPACKED_BYTES, f"{source.name} unpacks to")
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(
            f"{source.name} cannot be unpacked as {layer} ({error}); "
            "copy it again, or save it as CSV"
        ) from None


def _layer_of(data: bytes) -> str | None:
    layers = {"zip": _ZIP} | {layer: marks for layer, (marks, _) in _STREAMS.items()}
    return next((layer for layer, marks in layers.items() if data.startswith(marks)), None)


def open_source(origin: Any, member: str | None = None) -> Source:
    """Read a path, "-" or an open file, and unpack it down to text, Parquet or a workbook."""
    name, data = _stored(origin)
    source = Source(data, Account(name, row_name="line"), len(data))
    layers = source.account.formats
    while (layer := _layer_of(source.data)) is not None:
        if len(layers) == MAX_LAYERS:
            raise SizeLimitError(f"{name} is packed more than the limit of {MAX_LAYERS} times over")
        unpacked = _unpack(source, layer, None if "zip" in layers else member)
        if unpacked is None:
            break
        source.data = unpacked
        layers.append(layer)
    return source
