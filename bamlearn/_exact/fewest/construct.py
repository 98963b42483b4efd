"""Models that need no search: Lemma 3's two constructions and three refinements."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from bamlearn._core.arrays import Array, offsets_of
from bamlearn._core.graph import Graph
from bamlearn._core.limits import check_model_size
from bamlearn._core.stacks import Stacks
from bamlearn._core.tiers import Tiers
from bamlearn._exact.bounds.clique import sperner
from bamlearn._exact.bounds.lemmas import peak
from bamlearn._exact.fewest.method import QUICK_ROWS, Part
from bamlearn._exact.fewest.special_cases import two_voter_model
from bamlearn.model import Model

#: A model of this many stored cells is built and checked in well under a second.
_QUICK_CELLS = 5 * 10**7


class _Plan(NamedTuple):
    """A model whose size is known before it is built."""

    n_attributes: int
    n_stacks: int
    build: Callable[[], Stacks]


def _colours(said: Tiers | Graph) -> Array:
    """Colour the alternatives greedily so that no voter compares two of one colour."""
    m = said.n_alternatives
    degree = np.bincount(said.alternative, minlength=m)
    voters = np.split(said.voter[np.argsort(said.alternative)], np.cumsum(degree)[:-1])
    seen = np.zeros(said.n_voters, dtype=np.int64 if m < 63 else object)
    colours = np.zeros(m, dtype=np.int64)
    for a in np.argsort(-degree, kind="stable").tolist():
        taken = int(np.bitwise_or.reduce(seen[voters[a]], initial=0))
        free = ~taken & (taken + 1)
        colours[a] = free.bit_length() - 1
        seen[voters[a]] |= free
    return colours


def _by_voter(said: Tiers | Graph, height: Array) -> _Plan:
    """Give each voter a stack, in which an alternative's level is its height."""
    tops = peak(height, said.voter, said.n_voters)

    def build() -> Stacks:
        levels = np.zeros((said.n_alternatives, said.n_voters), dtype=np.int32)
        levels[said.alternative, said.voter] = height
        return Stacks.tight(levels, np.eye(said.n_voters, dtype=bool))

    return _Plan(int(tops.sum()), said.n_voters, build)


def _by_alternative(said: Tiers | Graph, height: Array, colours: Array) -> _Plan:
    """Give each colour attributes, of which a voter cares about as many as the height."""
    colour = colours[said.alternative]
    starts = offsets_of(peak(height, colour, int(colours.max()) + 1))
    k = int(starts[-1])

    def build() -> Stacks:
        owner = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        cares = np.zeros((said.n_voters, k), dtype=bool)
        for points in range(int(height.max())):
            higher = height > points
            cares[said.voter[higher], starts[colour[higher]] + points] = True
        return Stacks.plain(colours[:, None] == owner, cares)

    return _Plan(k, k, build)


def _antichain(winners: Array, colours: Array) -> _Plan:
    """Give the colours sets of equal size; each voter cares about their one winner's set."""
    n_colours = int(colours.max()) + 1
    k = sperner(n_colours)

    def build() -> Stacks:
        sets = np.zeros((n_colours, k), dtype=bool)
        for row, members in enumerate(islice(combinations(range(k), k // 2), n_colours)):
            sets[row, list(members)] = True
        return Stacks.plain(sets[colours], sets[colours[winners]])

    return _Plan(k, k, build)


def _common_scale(part: Part) -> Stacks | None:
    """Put all alternatives on one scale, if the voters never disagree."""
    c = part.constraints
    union = Graph.of(replace(c, n_voters=1, voter=np.zeros_like(c.voter)))
    if union.looped.any():
        return None
    level = peak(union.levels()[0], union.alternative, c.n_alternatives)
    return Stacks.tight(level[:, None], np.ones((c.n_voters, 1), dtype=bool))


def _built(stacks: Stacks) -> _Plan:
    return _Plan(stacks.n_attributes, len(stacks.copies), lambda: stacks)


def _plans(part: Part, quick_stacks: int) -> Iterator[_Plan]:
    said = part.preferences
    height = said.levels()[0]
    by_voter = _by_voter(said, height)
    yield by_voter
    # A voter's alternatives all differ in colour, so their heights add up to a floor.
    floor = np.bincount(said.voter, height).max()
    if floor < by_voter.n_attributes or by_voter.n_stacks > quick_stacks:
        colours = _colours(said)
        yield _by_alternative(said, height, colours)
        if part.n_rows == part.n_voters and part.constraints.gap.all():
            yield _antichain(part.constraints.winner, colours)
    if part.n_rows <= QUICK_ROWS and (scale := _common_scale(part)):
        yield _built(scale)
    if part.n_voters == 2:
        yield _built(two_voter_model(said, height)._stacks)


def construct(part: Part) -> Model:
    """Return the smallest model that is quick to build, or else the one of the fewest stacks."""
    n_rows = part.n_voters + part.n_alternatives
    quick_stacks = _QUICK_CELLS // n_rows
    plans = _plans(part, quick_stacks)
    plan = min(plans, key=lambda plan: (max(plan.n_stacks, quick_stacks), plan.n_attributes))
    check_model_size(n_rows, plan.n_stacks)
    return Model._of(plan.build())
