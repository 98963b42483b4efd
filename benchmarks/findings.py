"""How often each kind of finding is claimed where it is false, and how often intervals cover.

Usage: python benchmarks/findings.py [--only WORD ...] [--seeds 40] [--jobs 1]

Every module named findings_*.py beside this one lists its `CHECKS`. `--only` keeps the checks
that have one of the words in their module's name or in their design.
"""

import argparse
import time
import warnings
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from reporting import markdown


class Target(NamedTuple):
    """What is counted, and the range in which its share must lie."""

    counted: str
    least: float = 0.0
    most: float = 1.0

    def __str__(self) -> str:
        if self.most < 1:
            return f"at most {self.most:.0%}"
        return f"at least {self.least:.0%}" if self.least else ""


FALSE_CLAIM = Target("claimed where false", most=0.1)
COVERAGE = Target("95% intervals that cover", least=0.9)
POWER = Target("found where true")


@dataclass(frozen=True)
class Check:
    """A design, and a function that simulates it once from a random generator.

    The function returns ``{(finding, target): outcome}``, so that one fit can serve several rows.
    An outcome is a Boolean, or one for each of several intervals.
    """

    design: str
    run: Callable[[np.random.Generator], Mapping[tuple[str, Target], Any]]


def _run(check: Check, seed: int) -> tuple[Mapping[tuple[str, Target], Any], float]:
    started = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        outcomes = check.run(np.random.default_rng([zlib.crc32(check.design.encode()), seed]))
    return outcomes, time.process_time() - started


def _row(finding: str, target: Target, design: str, outcomes: list[Any]) -> list[str]:
    pooled = np.hstack(outcomes)
    share = pooled.mean()
    verdict = "" if target.least <= share <= target.most else " (missed)"
    measured = f"{share:.0%} ({int(pooled.sum()):,} of {len(pooled):,})"
    return [finding, target.counted, design, measured, f"{target}{verdict}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="words in a module or a design")
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    checks = [
        check
        for path in sorted(Path(__file__).parent.glob("findings_*.py"))
        for check in import_module(path.stem).CHECKS
        if any(word in f"{path.stem} {check.design}" for word in args.only)
    ]
    rows, seconds = [], 0.0
    for check in checks:
        runs = Parallel(args.jobs)(delayed(_run)(check, seed) for seed in range(args.seeds))
        seconds += sum(spent for _, spent in runs)
        for key in dict.fromkeys(key for outcomes, _ in runs for key in outcomes):
            outcomes = [outcomes[key] for outcomes, _ in runs if key in outcomes]
            rows.append(_row(*key, check.design, outcomes))
    rows.sort(key=lambda row: row[:2])
    print(markdown(["finding", "counted", "design", "share", "target"], rows))
    print(f"\n{args.seeds} seeds of each design, in {seconds:.0f} CPU seconds.")


if __name__ == "__main__":
    main()
