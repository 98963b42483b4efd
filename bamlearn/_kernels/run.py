"""The way to run a kernel. Numba is imported only once one has to be compiled."""

from typing import Any

from bamlearn._core.budget import Budget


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
