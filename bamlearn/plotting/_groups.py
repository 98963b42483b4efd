"""Fewer rows and columns for a large heat map: alike ones are drawn as one."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, leaves_list, linkage

from bamlearn._core.arrays import Array, column_types, offsets_of
from bamlearn._core.pickling import pickled_as
from bamlearn._core.stacks import Stacks
from bamlearn._features.known import default_names
from bamlearn.plotting._axes import MAX_LABELS, shortened

#: An attribute with a name is worth a column of its own for longer than one with a number.
_MAX_NAMED, _MAX_NAMELESS = 80, 32
_MAX_GROUPS = 8
#: Too many alternatives are drawn as the best by name, and then the others in bands.
_N_BEST, _N_BANDS = 30, 10
#: Clustering is quadratic, so it sees a sample of the rows and of their coordinates.
_MAX_CLUSTERED, _MAX_COORDINATES = 2000, 400


@pickled_as("Groups")
@dataclass(frozen=True)
class Groups:
    """The rows or columns that are drawn: the `members` of each, and what the reader is told."""

    members: list[Array]
    labels: list[str]
    note: str = ""
    merged: bool = False

    @classmethod
    def single(cls, labels: Array) -> "Groups":
        """Draw each on its own."""
        return cls(list(np.arange(len(labels))[:, None]), list(map(shortened, labels)))

    def sums(self, matrix: Array) -> Array:
        """Add up the last axis within each group."""
        sums = np.zeros((*matrix.shape[:-1], len(self.members)))
        for group, members in enumerate(self.members):
            sums[..., group] = matrix[..., members].sum(axis=-1)
        return sums

    def means(self, matrix: Array) -> Array:
        """Average the last axis within each group."""
        return self.sums(matrix) / [len(members) for members in self.members]


def _tree(points: Array) -> tuple[Array, Array]:
    """Cluster a sample of the rows; return its tree, and the leaf that is nearest to each row."""
    points = points[:, :: -(-points.shape[1] // _MAX_COORDINATES)].astype(np.float32)
    sample = points[:: -(-len(points) // _MAX_CLUSTERED)]
    blocks, norms = np.array_split(points, 1 + len(points) // 5000), (sample**2).sum(axis=1)
    nearest = [(norms - 2 * block @ sample.T).argmin(axis=1) for block in blocks]
    return linkage(sample, "ward"), np.concatenate(nearest)


def alike_together(matrix: Array) -> Array:
    """Order the rows so that alike ones are neighbours."""
    if len(matrix) < 3 or not matrix.size:
        return np.arange(len(matrix))
    tree, leaf = _tree(matrix)
    return np.argsort(np.argsort(leaves_list(tree))[leaf], kind="stable")


def row_groups(alternatives: Array) -> Groups:
    """Name the alternatives, which come best first, or band those after the best by place."""
    if len(alternatives) <= MAX_LABELS:
        return Groups.single(alternatives)
    best = Groups.single(alternatives[:_N_BEST])
    bands = np.array_split(np.arange(_N_BEST, len(alternatives)), _N_BANDS)
    places = [f"places {band[0] + 1:,} to {band[-1] + 1:,}" for band in bands]
    return Groups([*best.members, *bands], [*best.labels, *places], merged=True)


def _clusters(stacks: Stacks) -> list[Array]:
    """Group the stacks that favour the same alternatives, keeping together those with one cares."""
    _, kind, sizes = column_types(stacks.cares)
    if len(sizes) == 1:
        kind, sizes = np.arange(len(kind)), np.ones(len(kind), dtype=np.int64)
    if len(sizes) > _MAX_GROUPS:
        by_kind = stacks.levels[:, np.argsort(kind, kind="stable")]
        tastes = np.add.reduceat(by_kind, offsets_of(sizes)[:-1], axis=1, dtype=np.float32).T
        tastes -= tastes.mean(axis=1, keepdims=True)
        tree, leaf = _tree(tastes / (1e-9 + np.linalg.norm(tastes, axis=1, keepdims=True)))
        kind = fcluster(tree, _MAX_GROUPS, "maxclust")[leaf][kind]
    return [np.flatnonzero(kind == group) for group in np.unique(kind)]


def column_groups(stacks: Stacks, names: Array, popularity: Array) -> Groups:
    """Give each stack a column or, of too many, choose the named ones and merge the nameless.

    `names` and `popularity` are those of each stack's first attribute.
    """
    n, nameless = stacks.n_attributes, default_names(1)[0].rstrip("0")
    is_named = not all(str(name).startswith(nameless) for name in names)
    if stacks.is_plain and n <= (_MAX_NAMED if is_named else _MAX_NAMELESS):
        return Groups.single(names)
    if stacks.is_plain and is_named:
        influence = popularity * stacks.levels.std(axis=0)
        chosen = np.sort(np.argsort(-influence, kind="stable")[:_MAX_NAMED])
        note = f"the {_MAX_NAMED} of {n:,} attributes that move the scores most"
        return Groups(list(chosen[:, None]), list(map(shortened, names[chosen])), note)
    members = sorted(_clusters(stacks), key=lambda j: -stacks.copies[j] @ popularity[j])
    labels = [f"{stacks.copies[j].sum():,}" for j in members]
    return Groups(members, labels, f"{n:,} attributes, alike ones in one column", merged=True)
