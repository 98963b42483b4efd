"""Heat maps of has, of cares, and of one voter's scores."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from sklearn.utils.validation import check_is_fitted

from bamlearn._core.arrays import Array, offsets_of
from bamlearn._input.labels import codes_of
from bamlearn.plotting._axes import (
    AS_TYPED,
    BLANK,
    BLUE,
    MAX_LABELS,
    ORANGE,
    axes,
    inches,
    label_cells,
    pyplot,
    shortened,
)

_MAX_CLUSTERED = 2000
_BANDS = 400


def _popular_first(estimator: Any) -> Array:
    check_is_fitted(estimator)
    return np.argsort(-estimator.popularity_, kind="stable")


def _alike_together(matrix: Array) -> Array:
    """Order the rows by clustering a sample of them; the rest go beside the nearest of those."""
    if len(matrix) < 3 or not matrix.size:
        return np.arange(len(matrix))
    rows = matrix.astype(np.float32)
    sample = rows[:: -(-len(rows) // _MAX_CLUSTERED)]
    sample = sample[leaves_list(linkage(sample, "ward"))]
    blocks, norms = np.array_split(rows, 1 + len(rows) // 5000), (sample**2).sum(axis=1)
    nearest = np.concatenate([(norms - 2 * block @ sample.T).argmin(axis=1) for block in blocks])
    return np.argsort(nearest, kind="stable")


def _heat_map(ax: Any, values: Array, names: Array, colour: str) -> Any:
    from matplotlib.colors import LinearSegmentedColormap

    shades = LinearSegmentedColormap.from_list("share", [BLANK, colour])
    values = values if values.size else np.zeros((len(values), 1))
    image = ax.imshow(values, cmap=shades, vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    label_cells(ax.xaxis, list(names), "attribute", rotation=90)
    lines = {"color": "white", "linewidth": 0.8}
    for draw, size in ((ax.axhline, values.shape[0]), (ax.axvline, values.shape[1])):
        for edge in range(1, size if size <= MAX_LABELS else 0):
            draw(edge - 0.5, **lines)
    return image


class HasDisplay:
    """Which alternative has which attribute: the best liked on top, the most popular on the left.

    Attributes
    ----------
    has, alternatives, attribute_names : ndarray
        In the order drawn.
    ax_, figure_, im_
    """

    def __init__(self, has: Array, alternatives: Array, attribute_names: Array) -> None:
        self.has, self.alternatives, self.attribute_names = has, alternatives, attribute_names

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot a fitted estimator's `has_`."""
        columns, e = _popular_first(estimator), estimator
        rows = np.argsort(-e._population_scores()[:-1], kind="stable")
        return cls(
            e.has_[rows][:, columns], e.alternatives_[rows], e.attribute_names_[columns]
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        self.ax_ = axes(ax, (inches(self.has.shape[1]) + 1, inches(len(self.has))))
        self.figure_ = self.ax_.figure
        self.im_ = _heat_map(self.ax_, self.has, self.attribute_names, BLUE)
        label_cells(self.ax_.yaxis, list(self.alternatives), "alternative")
        self.ax_.set_title("Who has each attribute")
        return self


class CaresDisplay:
    """Which voter cares about which attribute, with alike voters together.

    A counted ballot is as tall as its people. Where there are too many rows to draw, a band
    is shaded by the share of its people who care.

    Attributes
    ----------
    cares, voters, attribute_names, counts : ndarray
        In the order drawn.
    ax_, figure_, im_
    """

    def __init__(self, cares: Array, voters: Array, attribute_names: Array, counts: Array) -> None:
        self.cares, self.voters, self.counts = cares, voters, counts
        self.attribute_names = attribute_names

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot a fitted estimator's `cares_`."""
        columns, e = _popular_first(estimator), estimator
        rows = _alike_together(e.cares_)
        names = e.attribute_names_[columns]
        return cls(e.cares_[rows][:, columns], e.voters_[rows], names, e.counts_[rows]).plot(ax)

    def _bands(self) -> Array:
        ends = offsets_of(self.counts)
        edges = np.linspace(0, ends[-1], min(_BANDS, ends[-1]) + 1)
        caring = [np.interp(edges, ends, offsets_of(c * self.counts)) for c in self.cares.T]
        return np.diff(np.reshape(caring, (-1, len(edges)))).T / edges[1]

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        n_people = int(self.counts.sum())
        self.ax_ = axes(ax, (inches(self.cares.shape[1]) + 1, inches(n_people)))
        self.figure_ = self.ax_.figure
        self.im_ = _heat_map(self.ax_, self._bands(), self.attribute_names, ORANGE)
        people = np.repeat(self.voters, self.counts) if n_people <= MAX_LABELS else range(n_people)
        label_cells(self.ax_.yaxis, people, "voter")  # type: ignore[arg-type]
        self.ax_.set_title("Who cares about it")
        return self


class ModelDisplay:
    """`HasDisplay` above `CaresDisplay`, with their columns in line.

    Attributes
    ----------
    has_display, cares_display
    ax_ : pair of axes
    figure_
    """

    def __init__(self, has_display: HasDisplay, cares_display: CaresDisplay) -> None:
        self.has_display, self.cares_display = has_display, cares_display

    @staticmethod
    def _axes(n_alternatives: int, n_people: int, n_attributes: int) -> Any:
        heights = [inches(n) - 1.6 for n in (n_alternatives, n_people)]
        size = (inches(n_attributes) + 1.5, sum(heights) + 1)
        return pyplot().subplots(2, figsize=size, height_ratios=heights, layout="constrained")[1]

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot a fitted estimator, on a pair of axes if they are given."""
        check_is_fitted(e := estimator)
        ax = cls._axes(len(e.has_), int(e.counts_.sum()), e.n_attributes_) if ax is None else ax
        has = HasDisplay.from_estimator(e, ax=ax[0])
        return cls(has, CaresDisplay.from_estimator(e, ax=ax[1]))._joined(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on a pair of axes, or on a new figure."""
        m, k = self.has_display.has.shape
        ax = self._axes(m, int(self.cares_display.counts.sum()), k) if ax is None else ax
        self.has_display.plot(ax[0])
        self.cares_display.plot(ax[1])
        return self._joined(ax)

    def _joined(self, ax: Any) -> Self:
        ax[0].set(xticks=[], xlabel="")
        self.ax_, self.figure_ = ax, ax[0].figure
        return self


class VoterDisplay:
    """Why a voter ranks as they do: what each alternative has of what they care about.

    Attributes
    ----------
    voter : label
    has, alternatives, attribute_names : ndarray
        Best first, and only the attributes cared about.
    ax_, figure_, im_
    """

    def __init__(
        self, voter: Hashable, has: Array, alternatives: Array, attribute_names: Array
    ) -> None:
        self.voter, self.has = voter, has
        self.alternatives, self.attribute_names = alternatives, attribute_names

    @classmethod
    def from_estimator(
        cls, estimator: Any, voter: Hashable, *, alternatives: Any = None, ax: Any = None
    ) -> Self:
        """Plot one voter, on all alternatives or on those given."""
        check_is_fitted(e := estimator)
        columns = np.flatnonzero(e.cares_[e._position(voter, e.voters_, "voter")])
        rows = codes_of(e.rank(voter), e.alternatives_)
        if alternatives is not None:
            wanted = [e._position(a, e.alternatives_, "alternative") for a in alternatives]
            rows = rows[np.isin(rows, wanted)]
        columns = columns[np.lexsort(~e.has_[rows[::-1]][:, columns])]
        names = e.attribute_names_[columns]
        return cls(voter, e.has_[rows][:, columns], e.alternatives_[rows], names).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        self.ax_ = axes(ax, (inches(self.has.shape[1]) + 1.5, inches(len(self.has))))
        self.figure_ = self.ax_.figure
        self.im_ = _heat_map(self.ax_, self.has, self.attribute_names, BLUE)
        label_cells(self.ax_.yaxis, list(self.alternatives), "alternative")
        scores = self.ax_.secondary_yaxis("right")
        shown = np.arange(0, len(self.has), -(-len(self.has) // MAX_LABELS))
        scores.set_ticks(shown, self.has.sum(axis=1)[shown], size=8)
        scores.tick_params(length=0)
        scores.set_ylabel("score")
        self.ax_.set_title(f"What voter {shortened(self.voter)} cares about", **AS_TYPED)
        return self
