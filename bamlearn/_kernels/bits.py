"""Bit tricks that the kernels share, and the decorator that compiles them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import int64, njit, typeof
from numba.extending import intrinsic, overload

from bamlearn._budget import Budget


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the result on disk if there is a writable place."""
    options: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}}
    options["error_model"] = "numpy"
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:
        return njit(**options)(function)


def count(word: Any) -> int:
    """Count the set bits of a word."""
    return int(word).bit_count()


@intrinsic
def _population(_context: Any, word: Any) -> Any:
    return int64(word), lambda _c, builder, _s, arguments: builder.ctpop(arguments[0])


@overload(count)
def _compiled_count(word: Any) -> Any:
    def compiled(word: Any) -> Any:
        return _population(np.uint64(word))

    return compiled


def runnable(function: Any, *arguments: Any, budget: Budget, tiny: bool = False) -> Any:
    """Return the kernel compiled for these arguments, or None if the budget ends first.

    For a tiny input, return it as plain Python, which is quicker than compiling. A compilation
    that is given up on goes on in the background, so that the next fit finds it cached.
    """
    if tiny:
        return getattr(function, "py_func", function)
    types = tuple(typeof(argument) for argument in arguments)
    if hasattr(function, "compile") and types not in function.signatures:
        budget.wait(lambda: function.compile(types), daemon=False)
    return None if budget.expired else function
