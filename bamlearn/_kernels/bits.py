"""What the kernels share, and the way to run one. This module does not import Numba."""

from collections.abc import Callable
from typing import Any, TypeVar

from bamlearn._core.budget import Budget

F = TypeVar("F", bound=Callable[..., Any])

#: Plain functions that a kernel calls, and that the compiler has not yet been told of.
NEW_HELPERS: list[Callable[..., Any]] = []


def helper(function: F) -> F:
    """Let a function run as plain Python, and also inside a compiled kernel."""
    NEW_HELPERS.append(function)
    return function


def count(word: Any) -> int:
    """Count the set bits of a word."""
    return int(word).bit_count()


def runnable(function: Any, *arguments: Any, budget: Budget, tiny: bool = False) -> Any:
    """Return the function compiled for these arguments, or None if the budget ends first.

    For a tiny input, return it as it is, which is quicker than compiling.
    """
    if tiny:
        return function
    if budget.expired:
        return None
    from bamlearn._kernels.compiler import compiled

    return compiled(function, arguments, budget)
