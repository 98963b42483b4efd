"""Tables and measurements that the benchmarks share."""

import resource
import time
from collections.abc import Callable, Iterable
from typing import Any


def markdown(header: Iterable[Any], rows: Iterable[Iterable[Any]]) -> str:
    """Lay out a Markdown table."""
    header = list(header)
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    """Return the result of a call, and its seconds."""
    started = time.perf_counter()
    return call(), time.perf_counter() - started


def peak_megabytes() -> int:
    """Return the most memory that this process has held (on Linux)."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
