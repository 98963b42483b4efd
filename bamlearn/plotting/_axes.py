"""What the plots share: matplotlib on demand, colours, and labels that stay text."""

from collections.abc import Sequence
from typing import Any

from bamlearn._core.text import without_direction_marks

BLUE, ORANGE, PALE, BLANK = "#1f5fa6", "#d9730d", "#c9d3de", "#f7f7f7"
AS_TYPED = {"parse_math": False, "usetex": False}
MAX_LABELS = 64
_MAX_CHARACTERS = 30


def pyplot() -> Any:
    """Import matplotlib, or say how to get it."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "plots need matplotlib: install bamlearn with its 'plot' extra, or run "
            "'pip install matplotlib'"
        ) from error
    return plt


def axes(ax: Any, size: tuple[float, float]) -> Any:
    """Return `ax`, or the axes of a new figure of that size in inches."""
    return pyplot().subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def shortened(label: Any) -> str:
    """Fit a label on one short line."""
    text = " ".join(without_direction_marks(str(label)).split())
    return text if len(text) <= _MAX_CHARACTERS else text[: _MAX_CHARACTERS - 1] + "\u2026"


def label_cells(axis: Any, labels: Sequence[str], **style: Any) -> None:
    """Name each row or column of a heat map, or every few where the axes are too small."""
    from bamlearn.plotting._ticks import FittingCells

    axis.set_ticks(range(len(labels)), labels, size=8, **AS_TYPED, **style)
    axis.set_major_locator(FittingCells(len(labels)))
    axis.set_tick_params(length=0)
