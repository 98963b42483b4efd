"""The one place where a file's bytes become text."""

import codecs
import os
import re
import warnings
from pathlib import Path

from bamlearn._core.limits import MAX_FILE_BYTES, check_size
from bamlearn.exceptions import InputError, InputWarning

FilePath = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BINARY = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1", b"%PDF")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0) > len(even) / 2:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 else None


def _decode(data: bytes, name: str, encoding: str | None) -> str:
    encoding = encoding or _marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not a known text encoding") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    cause = f"{name}, line {line}: the text is not {encoding or 'UTF-8'}"
    if encoding is not None:
        raise InputError(f"{cause}; the file is damaged, or needs another encoding=")
    read = data.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", read)) > read.count("\ufffd"):
        raise InputError(f"{cause}, though most of the file is; mend that line, or give encoding=")
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        raise InputError(f"{cause}; name its code page, as in encoding='cp1250'") from None
    advice = "if labels look wrong, name the code page, as in encoding='cp1250'"
    warnings.warn(f"{cause} and was read as Windows-1252; {advice}", InputWarning, stacklevel=5)
    return text


def read_text(path: FilePath, encoding: str | None = None) -> str:
    """Return a file's text, with plain newlines and no byte-order mark."""
    name = Path(path).name
    check_size(os.stat(path).st_size, MAX_FILE_BYTES, f"bytes in {name}")
    with open(path, "rb") as file:
        data = file.read()
    if data.startswith(_BINARY):
        raise InputError(f"{name} is a workbook or an archive, not text; save it as CSV")
    text = _decode(data, name, encoding).replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{name} holds binary data, not text; save it as CSV")
    if not text.strip():
        raise InputError(f"{name} is empty")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text
