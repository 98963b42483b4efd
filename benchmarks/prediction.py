"""Held-out prediction on seven real data sets, beside tuned peers on the same splits.

Usage: python benchmarks/prediction.py DATA_FOLDER [--folds 2] [--only Bayesian ...] [--jobs 1]

Each split has five folds, of which the first `--folds` are fitted. Seconds are of one core.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from prediction_peers import BradleyTerry, LowRank, PerVoter
from reporting import markdown
from sklearn.metrics import log_loss

from bamlearn import (
    BayesianAttributeModel,
    BooleanAttributeModel,
    ConsensusAttributeModel,
    read_preferences,
)
from bamlearn.model_selection import ComparisonKFold, EntryKFold

FILES = (
    *(f"tables/{name}.csv" for name in ("topmodel", "cems", "llmfao")),
    *(f"preflib/{name}.soc" for name in ("00035-00000002", "00009-00000001", "00012-00000001")),
    "preflib/00034-00000001.soi",
)
SPLITTERS = {"comparisons": ComparisonKFold, "sparse": ComparisonKFold, "entries": EntryKFold}
PEERS = {"Bradley-Terry": BradleyTerry, "per-voter": PerVoter, "low-rank": LowRank}


def load(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return the strict comparisons as integer rows, one voter a person."""
    X, y = read_preferences(path).to_comparisons(expand=True)
    alternatives = pd.factorize(X[:, 1:].ravel())[0].reshape(-1, 2)
    return np.column_stack([pd.factorize(X[:, 0])[0], alternatives]), y


def folds_of(path: Path, X: np.ndarray, split: str, seed: int) -> list[tuple[Any, Any]]:
    """Return five splits. "sparse" trains on 30% of the pairs that rankings imply, not 80%."""
    if split != "sparse" or path.suffix == ".csv":
        return list(SPLITTERS[split](random_state=seed).split(X))
    tenths = [test for _, test in ComparisonKFold(10, random_state=seed).split(X)] * 2
    parts = ((tenths[i : i + 3], tenths[i + 3 : i + 10]) for i in range(0, 10, 2))
    return [(np.concatenate(train), np.concatenate(test)) for train, test in parts]


def calibration_error(y: np.ndarray, p: np.ndarray) -> float:
    """Return the gap between confidence and accuracy, averaged over ten bins of confidence."""
    confidence, right = np.maximum(p, 1 - p), (p > 0.5) == y
    bins = np.minimum((confidence - 0.5) * 20, 9).astype(int)
    return float(np.abs(np.bincount(bins, confidence - right)).sum() / len(y))


def models(X: np.ndarray, split: str, seconds: float) -> Iterator[tuple[str, Any]]:
    for name, peer in PEERS.items():
        yield name, peer(X[:, 0].max() + 1, X[:, 1:].max() + 1, SPLITTERS[split](random_state=1))
    yield "Boolean", BooleanAttributeModel(time_limit=seconds, random_state=0)
    yield "Bayesian", BayesianAttributeModel(random_state=0)
    yield "consensus", ConsensusAttributeModel(random_state=0)


def run_fold(path: Path, split: str, fold: int, args: argparse.Namespace) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore")
    X, y = load(path)
    train, test = folds_of(path, X, split, args.seed)[fold]
    BayesianAttributeModel(max_iter=2).fit(X[train], y[train])
    results = []
    for name, model in models(X, split, args.time_limit):
        if args.only and name not in args.only:
            continue
        started = time.process_time()
        model.fit(X[train], y[train])
        row = {"split": split, "data": path.stem, "fold": fold, "model": name}
        row["seconds"] = time.process_time() - started
        if hasattr(model, "predict_proba"):
            p = model.predict_proba(X[test])[:, 1]
            row["accuracy"] = np.mean((p > 0.5) == y[test])
            row["log-loss"], row["calibration"] = (
                log_loss(y[test], p),
                calibration_error(y[test], p),
            )
        else:
            row["accuracy"] = model.score(X[test], y[test])
        results.append(row)
    return results


def table(results: pd.DataFrame, measure: str, show: Callable[[float], str]) -> str:
    """Lay out one measure's mean over the folds."""
    mean = results.pivot_table(measure, "data", "model", sort=False)
    cells = mean.map(show)
    cells.loc["mean"] = mean.mean().map(show)
    return markdown([measure, *cells.columns], cells.itertuples())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--time-limit", type=float, default=2.0, help="of BooleanAttributeModel")
    parser.add_argument(
        "--splits", nargs="+", choices=SPLITTERS, default=["comparisons", "entries"]
    )
    parser.add_argument("--seed", type=int, default=2026, help="of the splits")
    parser.add_argument("--folds", type=int, choices=range(1, 6), default=2)
    parser.add_argument("--only", nargs="+", choices=[*PEERS, "Boolean", "Bayesian", "consensus"])
    parser.add_argument("--jobs", type=int, default=1, help="folds at once, one core each")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    BooleanAttributeModel(max_iter=2, time_limit=None).fit(read_preferences(args.data / FILES[5]))
    folds = Parallel(args.jobs)(
        delayed(run_fold)(args.data / file, split, fold, args)
        for split in args.splits
        for file in FILES
        for fold in range(args.folds)
    )
    results = pd.DataFrame([row for fold in folds for row in fold])
    for split, part in results.groupby("split", sort=False):
        print(f"\n### Held-out {split}\n")
        for measure in filter(part.__contains__, ("accuracy", "log-loss", "calibration")):
            print(table(part, measure, lambda x: f"{x:.3f}".lstrip("0")), end="\n\n")
        print(table(part, "seconds", "{:.1f}".format))


if __name__ == "__main__":
    main()
