"""Models that need no search: Lemma 3's two constructions and three refinements."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations, islice

import numpy as np

from bamlearn._core.arrays import Array, offsets_of, ranges
from bamlearn._core.graph import Graph
from bamlearn._core.limits import check_model_size
from bamlearn.bounds._clique import sperner
from bamlearn.bounds._lemmas import peak
from bamlearn.model import Model
from bamlearn.solvers.fewest.two_voters import two_voter_model

_Plan = tuple[int, Callable[[], Model]]


def _blocks(n_rows: int, row: Array, block: Array, amount: Array, sizes: Array) -> Array:
    """Give each `row` the first `amount` attributes of its `block`."""
    starts = offsets_of(sizes)
    matrix = np.zeros((n_rows, starts[-1]), dtype=bool)
    entry, column = ranges(starts[block], starts[block] + amount)
    matrix[row[entry], column] = True
    return matrix


def _colours(graph: Graph) -> Array:
    """Colour the alternatives greedily so that no voter compares two of one colour."""
    m = graph.constraints.n_alternatives
    degree = np.bincount(graph.alternative, minlength=m)
    voters = np.split(graph.voter[np.argsort(graph.alternative)], np.cumsum(degree)[:-1])
    seen = np.zeros(graph.constraints.n_voters, dtype=np.int64 if m < 63 else object)
    colours = np.zeros(m, dtype=np.int64)
    for a in np.argsort(-degree, kind="stable").tolist():
        taken = int(np.bitwise_or.reduce(seen[voters[a]], initial=0))
        free = ~taken & (taken + 1)
        colours[a] = free.bit_length() - 1
        seen[voters[a]] |= free
    return colours


def _plans(graph: Graph, height: Array) -> Iterator[_Plan]:
    c = graph.constraints
    n, m = c.n_voters, c.n_alternatives

    tops = peak(height, graph.voter, n)

    def by_voter() -> Model:
        everyone = np.arange(n)
        has = _blocks(m, graph.alternative, graph.voter, height, tops)
        return Model(has, _blocks(n, everyone, everyone, tops, tops))

    yield int(tops.sum()), by_voter

    colours = _colours(graph)
    colour = colours[graph.alternative]
    needs = peak(height, colour, int(colours.max()) + 1)

    def by_alternative() -> Model:
        has = _blocks(m, np.arange(m), colours, needs[colours], needs)
        return Model(has, _blocks(n, graph.voter, colour, height, needs))

    yield int(needs.sum()), by_alternative

    k = sperner(len(needs))

    def antichain() -> Model:
        sets = np.zeros((len(needs), k), dtype=bool)
        for row, members in enumerate(islice(combinations(range(k), k // 2), len(needs))):
            sets[row, list(members)] = True
        return Model(sets[colours], sets[colours[c.winner]])

    if (c.sizes == 1).all() and c.gap.all():
        yield k, antichain

    union = Graph.of(replace(c, n_voters=1, voter=np.zeros_like(c.voter)))
    if not union.looped.any():
        level = peak(union.levels()[0], union.alternative, m)
        top = int(level.max())
        yield top, lambda: Model(level[:, None] > np.arange(top), np.ones((n, top), dtype=bool))

    if n == 2:
        model = two_voter_model(graph, height)
        yield model.n_attributes, lambda: Model(model.has, model.cares)


def construct(graph: Graph, height: Array) -> Model:
    """Return the smallest of the models below, for a consistent profile.

    Private attributes for each voter; private attributes for each alternative, shared
    where no voter compares both; sets of equal size, if each voter has one comparison; one
    common scale, if the voters never disagree; and Algorithm 2, for two voters.
    """
    k, build = min(_plans(graph, height), key=lambda plan: plan[0])
    check_model_size(graph.constraints.n_voters + graph.constraints.n_alternatives, k)
    return build()
