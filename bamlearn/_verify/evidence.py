"""What the voters' comparisons force, which is all that a certificate may rest on."""

from collections import defaultdict
from collections.abc import Hashable
from typing import Any

_Said = dict[Hashable, list[tuple[Hashable, Hashable, int]]]


class Rejected(Exception):
    """A claim is wrong; the message says which."""


def _forces(said: list[tuple[Any, Any, int]], better: Any, worse: Any, gap: int) -> bool:
    """Tell whether one voter's comparisons force that gap, by a chain from better to worse."""
    below = defaultdict(list)
    for a, b, step in said:
        below[a].append((b, step))
    reached = dict.fromkeys(below if better is None else [better], 0)
    stack = list(reached)[::-1]
    while stack:
        a = stack.pop()
        for b, step in below.get(a, ()):
            if reached.get(b, -1) < (length := min(gap, reached[a] + step, len(said))):
                reached[b] = length
                stack.append(b)
    return (max(reached.values(), default=0) if worse is None else reached.get(worse, -1)) >= gap


class Evidence:
    """The comparisons that a model keeps: all of the profile's, but for its violations."""

    def __init__(self, said: _Said) -> None:
        self._said = said

    def forces(self, voter: Hashable, better: Any, worse: Any, gap: int) -> bool:
        """Tell whether a chain of the voter's comparisons puts `better` that far above `worse`.

        None for either end stands for any alternative.
        """
        return _forces(self._said.get(voter, []), better, worse, gap)
