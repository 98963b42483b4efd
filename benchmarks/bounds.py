"""Both bounds on real and synthetic profiles, beside a CaDiCaL encoding and a CP-SAT model.

Usage: python benchmarks/bounds.py DATA_FOLDER [--only NAME ...] [--methods bamlearn]

Every run has two cores and the same time. Results are added to --out, and the table shows all
that it holds, so the benchmark can be run in parts.
"""

import argparse
import csv
from collections.abc import Callable
from functools import partial
from itertools import combinations, permutations
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from racing import METHODS, Ledger, Result, Run, cell
from reporting import markdown

from bamlearn import Profile, read_preferences
from bamlearn.datasets import make_rankings

DUBLIN = "00001-00000002.soi"
CORES = 2


def planted(n: int, m: int, k: int) -> Profile:
    return Profile.from_rankings(make_rankings(n, m, k, length=6, random_state=0).rankings)


def two_way_graph(n: int) -> Profile:
    rng = np.random.default_rng(0)
    edges = [edge for edge in combinations(range(n), 2) if rng.random() < 0.5]
    return Profile.from_rankings([list(arc) for edge in edges for arc in permutations(edge)])


def instances(data: Path, files: list[str]) -> dict[str, Callable[[], Profile]]:
    """Return a loader for each profile."""
    loaders: dict[str, Callable[[], Profile]] = {
        name: partial(read_preferences, data / "preflib" / name) for name in [*files, DUBLIN]
    }
    for n, m, k in ((50, 20, 6), (200, 50, 10), (800, 100, 14)):
        loaders[f"planted {n}x{m}, k={k}"] = partial(planted, n, m, k)
    return loaders | {f"two-way graph, {n}": partial(two_way_graph, n) for n in (20, 60, 180)}


def plot(results: dict[str, dict[str, Result]], path: Path) -> None:
    import matplotlib.pyplot as plt
    from matplotlib.ticker import ScalarFormatter

    figure, ax = plt.subplots(figsize=(7, 7), layout="constrained")
    for i, method in enumerate(METHODS):
        lower, upper = np.array([(r[method].lower, r[method].upper) for r in results.values()]).T
        rows = np.arange(len(results)) + 0.24 * (i - 1)
        ax.hlines(rows, lower, upper, color=f"C{i}", linewidth=3, label=method)
        ax.plot(upper, rows, "o", color=f"C{i}", markersize=3.5)
    ax.set_yticks(range(len(results)), list(results), size=8)
    ax.set(xscale="log", xlabel="attributes, from the lower bound to the best model (dot)")
    ax.set_xticks([5, 10, 20, 50, 100, 200])
    ax.xaxis.set_major_formatter(ScalarFormatter())
    ax.invert_yaxis()
    ax.legend()
    figure.savefig(path, dpi=110)


def mean_ratio(results: list[dict[str, Result]], method: str) -> str:
    ratios = [own[method].upper / own[method].lower for own in results if method in own]
    return f"{geometric_mean(ratios):.3f} ({len(ratios)} files)" if ratios else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", help="'open', 'proven', or beginnings of names")
    parser.add_argument("--methods", nargs="*", default=METHODS, choices=METHODS)
    parser.add_argument("--time-limit", type=float, default=60.0)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "out" / "bounds.jsonl")
    parser.add_argument("--redo", action="store_true", help="measure again what is kept")
    args = parser.parse_args()
    with open(args.data / "bounds.csv") as file:
        rows = list(csv.DictReader(file))
    group = {row["file"]: "proven" if row["lower"] == row["upper"] else "open" for row in rows}
    ledger = Ledger(args.out)
    results: dict[str, dict[str, Result]] = {}
    for name, load in instances(args.data, list(group)).items():
        runs = {method: Run(name, method, args.time_limit, CORES) for method in METHODS}
        if not args.only or group.get(name) in args.only or name.startswith(tuple(args.only)):
            ledger.fill([runs[method] for method in args.methods], load, args.redo)
        kept = {
            method: ledger.results[run] for method, run in runs.items() if run in ledger.results
        }
        if kept:
            results[name] = kept
    lines = [
        [name, *(cell(own.get(method)) for method in METHODS)] for name, own in results.items()
    ]
    open_files = [own for name, own in results.items() if group.get(name) == "open"]
    lines.append(["upper / lower on the open files", *(mean_ratio(open_files, m) for m in METHODS)])
    print(markdown(["profile", *METHODS], lines))
    seconds = [own["bamlearn"].seconds for own in results.values() if "bamlearn" in own]
    print(f"\nLongest fit of bamlearn: {max(seconds, default=0):.2f} s")
    if results and all(len(own) == len(METHODS) for own in results.values()):
        plot(results, args.out.with_suffix(".png"))


if __name__ == "__main__":
    main()
