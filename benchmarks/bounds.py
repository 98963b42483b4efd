"""Both bounds on real and synthetic profiles, beside a CaDiCaL encoding and a CP-SAT model.

Usage: python benchmarks/bounds.py DATA_FOLDER

Every run has its own processes, two cores and the same time, which starts once the profile is
in memory and the kernels are compiled. Results are kept in --out, so a run can be resumed.
"""

import argparse
import contextlib
import csv
import json
import multiprocessing
import time
import warnings
from collections.abc import Iterator
from itertools import combinations, permutations
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import psutil
from peers import PEERS, Rankings, paper_bounds
from reporting import markdown

DUBLIN = "00001-00000002.soi"
METHODS = ("bamlearn", *PEERS)
Result = dict[str, Any]


def instances(data: Path, files: list[str]) -> Iterator[tuple[str, Rankings]]:
    from bamlearn import read_preferences
    from bamlearn.datasets import make_rankings

    for name in [*files, DUBLIN]:
        orders = read_preferences(data / "preflib" / name, labels="numbers")._orders
        yield name, [items.tolist() for items in np.split(orders.items, orders.offsets[1:-1])]
    for n, m, k in ((50, 20, 6), (200, 50, 10), (800, 100, 14)):
        yield f"planted {n}x{m}, k={k}", make_rankings(n, m, k, length=6, random_state=0).rankings
    for n in (20, 60, 180):
        rng = np.random.default_rng(0)
        edges = [edge for edge in combinations(range(n), 2) if rng.random() < 0.5]
        yield f"two-way graph, {n}", [list(arc) for edge in edges for arc in permutations(edge)]


def run_bamlearn(rankings: Rankings, seconds: float, pipe: Any) -> None:
    from bamlearn import BooleanAttributeModel, verify

    warnings.simplefilter("ignore")
    warm_up = [np.random.default_rng(i).permutation(9).tolist() for i in range(30)]
    BooleanAttributeModel(max_iter=2, time_limit=None).fit(warm_up)
    pipe.send(("start", 0))
    started = time.perf_counter()
    model = BooleanAttributeModel(time_limit=seconds, n_jobs=2, random_state=0).fit(rankings)
    elapsed = time.perf_counter() - started
    pipe.send(("stop", 0))
    assert verify(rankings, model)
    pipe.send(("result", (model.lower_bound_, model.n_attributes_, elapsed)))


def run_peer(function: Any, rankings: Rankings, pipe: Any) -> None:
    pipe.send(("start", 0))
    function(rankings, lambda *report: pipe.send(report))


def measure(method: str, rankings: Rankings, seconds: float) -> Result:
    """Run one method until its bounds meet or its time is up, watching its memory."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    rankings = [r for r in dict.fromkeys(map(tuple, rankings)) if len(r) > 1]
    jobs: list[Any] = [(run_peer, (peer, rankings, theirs)) for peer in PEERS.get(method, ())]
    jobs = jobs or [(run_bamlearn, (rankings, seconds, theirs))]
    workers = [context.Process(target=target, args=arguments) for target, arguments in jobs]
    for worker in workers:
        worker.start()
    (lower, upper), peak, elapsed, watching = paper_bounds(rankings), 0, 0.0, True
    ours.recv()
    started = time.perf_counter()
    while method == "bamlearn" or (lower < upper and elapsed < seconds):
        with contextlib.suppress(psutil.NoSuchProcess):
            alive = (psutil.Process(w.pid) for w in workers if w.is_alive() and watching)
            peak = max(peak, sum(process.memory_info().rss for process in alive))
        what, value = ours.recv() if ours.poll(0.05) else (None, 0)
        elapsed, watching = time.perf_counter() - started, watching and what != "stop"
        if what == "result":
            lower, upper, elapsed = value
            break
        lower = max(lower, value) if what == "lower" else lower
        upper = min(upper, value) if what == "upper" else upper
        if what is None and not any(worker.is_alive() for worker in workers):
            assert method != "bamlearn", "the fit failed"
            break
    for worker in workers:
        worker.kill()
        worker.join()
    return {"lower": lower, "upper": upper, "seconds": elapsed, "megabytes": peak // 2**20}


def cell(r: Result) -> str:
    proven = r["lower"] == r["upper"]
    bounds = (
        f"**{r['upper']}** in {r['seconds']:.2f} s" if proven else f"{r['lower']} to {r['upper']}"
    )
    return f"{bounds}, {r['megabytes']} MB"


def plot(results: dict[str, dict[str, Result]], path: Path) -> None:
    import matplotlib.pyplot as plt
    from matplotlib.ticker import ScalarFormatter

    figure, ax = plt.subplots(figsize=(7, 7), layout="constrained")
    for i, method in enumerate(METHODS):
        lower, upper = np.array(
            [(r[method]["lower"], r[method]["upper"]) for r in results.values()]
        ).T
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--time-limit", type=float, default=60.0)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "out")
    parser.add_argument("--redo", nargs="*", default=[], choices=METHODS, help="drop kept results")
    args = parser.parse_args()
    with open(args.data / "bounds.csv") as file:
        known = {
            row["file"]: (int(row["lower"]), int(row["upper"])) for row in csv.DictReader(file)
        }
    args.out.mkdir(exist_ok=True)
    kept = args.out / f"bounds-{args.time_limit:g}.json"
    results = json.loads(kept.read_text()) if kept.exists() else {}
    for name, rankings in instances(args.data, list(known)):
        own = results.setdefault(name, {})
        for method in METHODS:
            if method not in own or method in args.redo:
                own[method] = measure(method, rankings, args.time_limit)
                kept.write_text(json.dumps(results))
    rows = [[name, *(cell(own[method]) for method in METHODS)] for name, own in results.items()]
    open_files = [results[name] for name, (lower, upper) in known.items() if lower < upper]
    means = (geometric_mean(r[m]["upper"] / r[m]["lower"] for r in open_files) for m in METHODS)
    rows.append(["upper / lower on the open files", *(f"{mean:.2f}" for mean in means)])
    print(markdown(["profile", *METHODS], rows))
    longest = max(own["bamlearn"]["seconds"] for own in results.values())
    print(f"\nLongest fit of bamlearn: {longest:.2f} s")
    plot(results, args.out / "bounds.png")


if __name__ == "__main__":
    main()
