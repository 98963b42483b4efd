"""Refusing, before a long fit, what could not be written after it."""

import os
from collections.abc import Iterable
from pathlib import Path

from bamlearn.exceptions import InputError
from bamlearn.plotting._axes import pyplot


def check_writable(targets: Iterable[str | None], sources: Iterable[str | None]) -> None:
    """Refuse a target that has no folder, or that would replace a source or another target."""
    taken = [os.path.realpath(path) for path in sources if path]
    for path in filter(None, targets):
        if os.path.realpath(path) in taken:
            raise InputError(f"{path} is named twice, and writing it would lose what it holds")
        if Path(path).is_dir() or not Path(path).parent.is_dir():
            raise InputError(f"cannot write {path}: it is a folder, or its folder does not exist")
        taken.append(os.path.realpath(path))


def check_image(path: str) -> None:
    """Refuse a kind of image that matplotlib does not write, and make it draw with no screen."""
    pyplot().switch_backend("agg")
    from matplotlib.backend_bases import FigureCanvasBase

    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"cannot write {path}: name a .png, .svg or .pdf file")
