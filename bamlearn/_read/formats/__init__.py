"""Which format a file has, and the table in it."""

from dataclasses import dataclass
from typing import Any

from bamlearn._core.table import Table
from bamlearn._read.formats import blt, json_records, letor, preflib
from bamlearn._read.formats.delimited import read_delimited
from bamlearn._read.formats.excel import read_excel
from bamlearn._read.formats.parquet import read_parquet
from bamlearn._read.formats.source import Source, open_source
from bamlearn._read.formats.text import decode, head_of
from bamlearn.exceptions import InputError, _Option, _Parameter

#: The formats that hold preferences in a layout of their own, and so are kinds too.
OWN_LAYOUTS = ("preflib", "blt", "letor")


@dataclass(frozen=True)
class Container:
    """What the user said about getting a table out of a file; None is "detect it"."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    sheet: str | int | None = None
    member: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(_Parameter("decimal"), f" must be '.' or ',', not {self.decimal!r}")


def _text_format(source: Source, kind: str | None) -> str:
    head, suffix = head_of(source), source.suffix
    if kind in OWN_LAYOUTS:
        return kind
    if json_records.looks_like_json(head) or suffix in json_records.SUFFIXES:
        return "json"
    if letor.looks_like_letor(head):
        return "letor"
    if kind not in (None, "rankings"):
        return "delimited"
    if suffix in preflib.SUFFIXES or preflib.looks_like_preflib(head):
        return "preflib"
    is_blt = suffix == "blt" or blt.looks_like_blt(head) or blt.has_commas(source)
    return "blt" if is_blt else "delimited"


def open_file(origin: Any, container: Container, kind: str | None = None) -> tuple[Source, str]:
    """Return a file's unpacked and decoded contents, and the name of their format.

    A file is taken for PrefLib or BLT only if `kind` is that format, "rankings" or None.
    """
    source = open_source(origin, container.member)
    if source.data.startswith(b"PK\x03\x04"):
        found = "excel"
    elif source.data.startswith(b"PAR1") and b"\x00" in source.data:
        found = "parquet"
    else:
        decode(source, container.encoding)
        found = _text_format(source, kind)
    if container.sheet is not None and found != "excel":
        raise InputError(f"{source.name} is no workbook, so ", _Option("sheet"), " does not apply")
    if container.member is not None and found != "json" and "zip" not in source.account.formats:
        raise InputError(f"{source.name} is no archive, so ", _Option("member"), " does not apply")
    return source, found


def table_in(source: Source, found: str, container: Container, features: bool = False) -> Table:
    """Return the table of an opened file. Only with `features` are a LETOR file's read."""
    if found == "parquet":
        return read_parquet(source, container.decimal)
    if found == "excel":
        table = read_excel(source, container.sheet, container.decimal, container.header)
    elif found == "json":
        table = json_records.read_json(source, container.member, container.decimal)
    elif found == "letor":
        table = letor.read_letor(source, features)
    else:
        table = read_delimited(source, container.delimiter, container.decimal, container.header)
    source.data = b""
    return table
