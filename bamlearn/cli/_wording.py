"""The library's errors and warnings, with their keywords worded as flags."""

import shlex
from collections.abc import Mapping
from typing import Any

from bamlearn._read.options import TAKES
from bamlearn.exceptions import _Break, _Option, _Parameter, _PythonOnly

_RENAMED = {
    "n_attributes": "attributes",
    "n_jobs": "jobs",
    "random_state": "seed",
    "max_terms": "terms",
    "groups": "group",
}


def _flag(name: str) -> str:
    return "--" + _RENAMED.get(name, name).replace("_", "-")


def _quoted(name: str) -> str:
    """Keep a name with commas whole in a list of names."""
    return '"' + name.replace('"', '""') + '"' if "," in name or name.startswith('"') else name


def _typed(value: Any) -> str:
    """Write a keyword's value as it is typed after its flag."""
    if isinstance(value, Mapping):
        value = [f"{key}={meaning}" for key, meaning in value.items()]
    if isinstance(value, list | tuple):
        return ",".join(map(_quoted, map(str, value)))
    return "none" if value is None else str(value).replace("\t", "\\t")


def _worded(part: Any) -> str:
    if isinstance(part, _PythonOnly):
        return ""
    if isinstance(part, _Break):
        return part.on_command_line
    if not isinstance(part, _Parameter | _Option):
        return str(part)
    if isinstance(part, _Parameter) or part.value is ... or part.value is True:
        return _flag(part.name)
    if part.value is False:
        return _flag(f"no_{part.name}")
    typed = _typed(part.value)
    if TAKES.get(part.name) == "COLUMN(S)":  # A comma makes it a list, even of one.
        is_list = isinstance(part.value, list | tuple)
        typed += "," * (is_list and len(part.value) == 1)
    # After a space, a value that starts with a minus would be taken for a flag.
    return f"{_flag(part.name)}{'=' if typed.startswith('-') else ' '}{shlex.quote(typed)}"


def as_flags(message: BaseException | str) -> str:
    """Return the text of an error or a warning for a user of the command line."""
    return "".join(map(_worded, getattr(message, "_parts", [message])))
