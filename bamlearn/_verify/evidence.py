"""What the voters' comparisons force, which is all that a certificate may rest on."""

from collections import defaultdict
from collections.abc import Hashable
from typing import Any

_Said = dict[Hashable, list[tuple[Hashable, Hashable, int]]]


class _Rejected(Exception):
    pass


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
