"""Refusing, before a long fit, what could not be written after it."""

from pathlib import Path

from bamlearn.exceptions import InputError
from bamlearn.plotting._axes import pyplot


def check_image(path: str) -> None:
    """Refuse a kind of image that matplotlib does not write, and make it draw with no screen."""
    pyplot().switch_backend("agg")
    from matplotlib.backend_bases import FigureCanvasBase

    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"cannot write {path}: name a .png, .svg or .pdf file")
