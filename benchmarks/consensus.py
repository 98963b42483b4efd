"""The consensus model: accuracy beside latent classes, recovery of planted attributes, and times.

Usage: python benchmarks/consensus.py DATA_FOLDER [--parts accuracy planted dublin times scale]
"""

import argparse
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from consensus_peers import LatentClasses
from prediction import load
from reporting import markdown, peak_megabytes, timed
from scipy.special import expit
from sklearn.metrics import log_loss

from bamlearn import ConsensusAttributeModel, read_preferences
from bamlearn.model_selection import ComparisonKFold

DUBLIN_WEST = "preflib/00001-00000002.soi"
FILES = (
    *(f"tables/{name}.csv" for name in ("topmodel", "cems")),
    *(f"preflib/{name}.soc" for name in ("00035-00000002", "00009-00000001", "00012-00000001")),
    DUBLIN_WEST,
)
MOST_VOTERS, N_RUNS, POINTS = 600, 10, 2.5


def sample(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return the integer rows of at most 600 random voters."""
    X, y = load(path)
    kept = np.isin(X[:, 0], np.random.default_rng(0).permutation(X[:, 0].max() + 1)[:MOST_VOTERS])
    return np.column_stack([pd.factorize(X[kept, 0])[0], X[kept, 1:]]), y[kept]


def held_out(path: Path, n_folds: int) -> Iterator[dict[str, Any]]:
    X, y = sample(path)
    sizes = (X[:, 0].max() + 1, X[:, 1:].max() + 1)
    models = {
        "Bradley-Terry": LatentClasses(*sizes, 1),
        "five latent classes": LatentClasses(*sizes, 5),
        "consensus + 4": ConsensusAttributeModel(4, random_state=0),
    }
    for fold, (train, test) in enumerate(list(ComparisonKFold(5).split(X))[:n_folds]):
        for name, model in models.items():
            p = model.fit(X[train], y[train]).predict_proba(X[test])[:, 1]
            scores = {"accuracy": np.mean((p > 0.5) == y[test]), "log-loss": log_loss(y[test], p)}
            yield {"data": path.stem, "fold": fold, "model": name, **scores}


def accuracy(args: argparse.Namespace) -> None:
    """Held-out comparisons, on at most 600 voters."""
    results = pd.DataFrame(row for file in FILES for row in held_out(args.data / file, args.folds))
    for measure in ("accuracy", "log-loss"):
        table = results.pivot_table(measure, "data", "model", sort=False)
        first = results[results.fold == 0].groupby("model")[measure].mean()
        table.loc[f"mean of {args.folds} folds"], table.loc["mean, first fold"] = (
            table.mean(),
            first,
        )
        cells = table.map(lambda x: f"{x:.3f}".lstrip("0"))
        print(markdown([measure, *cells.columns], cells.itertuples()), end="\n\n")


def plant(n: int, m: int, k: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return k random sets, each of a quarter to a half of all, and the voters' scores."""
    has = rng.random((m, k)).argsort(axis=0) < rng.integers(m // 4, m // 2 + 1, k)
    if len(sets_of(has)) < k:
        return plant(n, m, k, rng)
    cares = rng.random((n, k)) < rng.uniform(0.3, 0.7, k)
    return has, rng.normal(size=m) + POINTS * cares @ has.T


def sets_of(has: np.ndarray) -> set[tuple[bool, ...]]:
    """Return the attributes in a form that is the same for a set and its complement."""
    return set(map(tuple, (has ^ has[0]).T.tolist()))


def answers(scores: np.ndarray, form: str, each: int, rng: np.random.Generator) -> tuple[Any, Any]:
    """Draw `each` noisy pairs a voter, or a noisy ranking."""
    n, m = scores.shape
    if form != "Bradley-Terry pairs":
        draw = rng.gumbel if form == "Plackett-Luce rankings" else rng.normal
        return np.argsort(-scores - draw(size=(n, m))).tolist(), None
    voter, a = np.repeat(np.arange(n), each), rng.integers(m, size=n * each)
    b = (a + rng.integers(1, m, len(a))) % m
    y = rng.random(len(a)) < expit(scores[voter, a] - scores[voter, b])
    return np.column_stack([voter, a, b]), y.astype(int)


def planted(args: argparse.Namespace) -> None:
    """300 voters and 12 alternatives, with 30 pairs or a ranking each."""
    rows = []
    for form in ("Bradley-Terry pairs", "Plackett-Luce rankings", "Thurstone rankings"):
        outcomes = []
        for seed in range(args.runs):
            rng = np.random.default_rng(seed)
            fit = ConsensusAttributeModel(random_state=seed).fit
            fit_three = ConsensusAttributeModel(3, random_state=seed).fit
            has, scores = plant(300, 12, 3, rng)
            data, noise = (answers(s, form, 30, rng) for s in (scores, plant(300, 12, 0, rng)[1]))
            exact = sets_of(fit_three(*data).has_) == sets_of(has)
            outcomes.append([exact, fit(*data).n_attributes_ == 3, not fit(*noise).n_attributes_])
        rows.append([form, *(f"{n} of {args.runs}" for n in np.sum(outcomes, axis=0))])
    header = ["noise", "three recovered exactly", '"auto" finds three', "finds none in one model"]
    print(markdown(header, rows), end="\n\n")


def dublin(args: argparse.Namespace) -> None:
    """All of Dublin West, under five seeds."""
    profile, rows = read_preferences(args.data / DUBLIN_WEST), []
    party = {label for label in profile.alternatives if "F.F." in str(label)}
    for seed in range(5):
        model, seconds = timed(partial(ConsensusAttributeModel(random_state=seed).fit, profile))
        found = any(set(model.alternatives_[has]) == party for has in model.has_.T)
        rows.append([seed, model.n_attributes_, "yes" if found else "no", f"{seconds:.1f}"])
    print(markdown(["seed", "attributes", "Fianna Fáil is one", "seconds"], rows), end="\n\n")


def times(args: argparse.Namespace) -> None:
    """The default, "auto", on the training rows of the first fold."""
    rows = []
    for file in FILES:
        X, y = sample(args.data / file)
        train, test = next(ComparisonKFold(5).split(X))
        fit = ConsensusAttributeModel(random_state=0).fit
        model, seconds = timed(partial(fit, X[train], y[train]))
        score = f"{model.score(X[test], y[test]):.3f}".lstrip("0")
        rows.append([Path(file).stem, model.n_attributes_, score, f"{seconds:.1f}"])
    print(markdown(["data", "attributes", "accuracy", "seconds"], rows), end="\n\n")


def one_size(n_comparisons: int, m: int) -> list[Any]:
    rng = np.random.default_rng(0)
    has, scores = plant(n_comparisons // 50, m, 3, rng)
    data = answers(scores, "Bradley-Terry pairs", 50, rng)
    model, seconds = timed(partial(ConsensusAttributeModel(random_state=0).fit, *data))
    n_found = len(sets_of(model.has_) & sets_of(has))
    found = f"{model.n_attributes_} ({n_found} exact)"
    return [f"{n_comparisons:,}", f"{m:,}", found, f"{seconds:.1f}", peak_megabytes()]


def scale(args: argparse.Namespace) -> None:
    """Three planted attributes and 50 pairs a voter, each size in a process of its own."""
    sizes = [(250_000, 50), (1_000_000, 50), (2_000_000, 50), (1_000_000, 1000)]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = list(pool.map(one_size, *zip(*sizes)))
    print(
        markdown(["comparisons", "alternatives", "attributes", "seconds", "MB"], rows), end="\n\n"
    )


def main() -> None:
    parts = {part.__name__: part for part in (accuracy, planted, dublin, times, scale)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--folds", type=int, default=5, choices=range(1, 6))
    parser.add_argument("--runs", type=int, default=N_RUNS, help="of each planted case")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in args.parts:
        print(f"### {parts[name].__doc__}\n", flush=True)
        parts[name](args)


if __name__ == "__main__":
    main()
