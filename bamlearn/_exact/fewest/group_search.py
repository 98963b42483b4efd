"""Models of inputs on which a search's step is too slow: models of groups of voters add up."""

from collections.abc import Generator, Iterator
from functools import cached_property

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.graph import Graph
from bamlearn._core.stacks import Stacks
from bamlearn._core.tiers import Tiers
from bamlearn._exact.fewest.construct import construct
from bamlearn._exact.fewest.cut_search import CutSearch
from bamlearn._exact.fewest.method import EFFORT, Part, RaceState, Resumable
from bamlearn._exact.fewest.stack_search import StackSearch
from bamlearn.model import Model

#: The effort that a group gets at a time if it gains nothing: a first model takes no more.
_MOST_EFFORT = 100


def _suited_search(part: Part) -> type[StackSearch | CutSearch]:
    return StackSearch if part.has_rankings else CutSearch


class _VoterGroup:
    """Some voters, the alternatives that they compare, and a search for their model."""

    def __init__(self, whole: Part, voters: Array) -> None:
        said = whole.preferences
        own = (said if isinstance(said, Tiers) else said.constraints).of_voters(voters)
        own, self.alternatives = own.compact()
        self.voters = voters
        part = Part(own if isinstance(own, Tiers) else Graph.of(own), whole.number)
        self.search = _suited_search(whole)(part)

    @cached_property
    def model(self) -> Model:
        """The best model, which is a construction until the search has found one."""
        return construct(self.search.part)


class GroupSearch(Resumable):
    """Split the voters until a search is quick on each group, and improve the groups in turn."""

    name = "group_search"

    @cached_property
    def _is_needed(self) -> bool:
        part = self.part
        is_suited = part.has_rankings or part.has_large_classes
        return is_suited and not _suited_search(part)(part).is_quick

    def applies(self, state: RaceState) -> bool:
        """It stands in for the search on stacks or on cuts where that is too slow."""
        return self._is_needed

    def _split(self) -> Generator[float, None, list[_VoterGroup]]:
        """Halve the groups until each is quick, and has a model that is stored as few stacks."""
        groups, waiting = [], np.array_split(np.arange(self.part.n_voters), 2)
        while waiting:
            group = _VoterGroup(self.part, waiting.pop())
            is_compact = not self.part.has_rankings or len(group.voters) <= len(group.alternatives)
            if (group.search.is_quick and is_compact) or len(group.voters) == 1:
                groups.append(group)
            else:
                waiting += np.array_split(group.voters, 2)
            yield 0
        return groups

    def _improve(self, group: _VoterGroup) -> Iterator[float]:
        """Go on with a group's search until it has a smaller model."""
        lower = int(group.search.part.longest_chains.max())
        for _ in range(_MOST_EFFORT):
            found = group.search.step(RaceState(group.model, lower, lower), 1, self._budget).model
            if found is not None and found.n_attributes < group.model.n_attributes:
                group.model = found
                return
            if group.search.finished:
                return
            yield EFFORT

    def _joined(self, groups: list[_VoterGroup]) -> Model:
        """Give each group attributes that no other voter cares about."""
        parts = [group.model._stacks for group in groups]
        copies = np.concatenate([stacks.copies for stacks in parts])
        levels = np.zeros((self.part.n_alternatives, len(copies)), dtype=np.int32)
        cares, start = np.zeros((self.part.n_voters, len(copies)), dtype=bool), 0
        for group, stacks in zip(groups, parts):
            own = slice(start, start := start + len(stacks.copies))
            levels[group.alternatives, own], cares[group.voters, own] = stacks.levels, stacks.cares
        return Model._of(Stacks(levels, cares, copies))

    def _search(self) -> Iterator[float]:
        groups = yield from self._split()
        while not all(group.search.finished for group in groups):
            for group in groups:
                yield from self._improve(group)
                # The groups are alike, so one tells whether their sum can win.
                if group.model.n_attributes > 2 * self._best / len(groups):
                    return
                copies = np.concatenate([other.model._stacks.copies for other in groups])
                if copies.sum() < self._best and self.part.has_room_for(len(copies)):
                    self._keep(self._joined(groups))
                yield EFFORT
