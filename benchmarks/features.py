"""Predicting uncompared alternatives and unseen voters from features, beside a logistic model.

Usage: python benchmarks/features.py DATA_FOLDER [--parts camera game effects]
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from feature_tasks import N_FOLDS, Task, camera, game, logistic
from reporting import markdown, timed
from sklearn.metrics import log_loss

from bamlearn import BayesianAttributeModel, ConsensusAttributeModel

KINDS = {"Bayesian": BayesianAttributeModel, "consensus": ConsensusAttributeModel}


def fitted(kind: Any, task: Task, seed: int = 0, **options: Any) -> Any:
    model = kind(item_features=task.items, voter_features=task.voters, random_state=seed, **options)
    return model.fit(task.labelled, task.y)


def chances(kind: Any, train: Task, test: Task) -> np.ndarray:
    return fitted(kind, train).predict_proba(test.labelled)[:, 1]


def compare(task: Task, n_folds: int, seed: int, models: list[str]) -> str:
    """Pool the predictions of some folds; past five, the labels are dealt out again."""
    splits = [task.split(fold % N_FOLDS, seed + fold // N_FOLDS) for fold in range(n_folds)]
    y = np.concatenate([test.y for _, test in splits])
    predictors: dict[str, Callable[[Task, Task], np.ndarray]] = {"tuned logistic": logistic}
    predictors |= {name: partial(chances, KINDS[name]) for name in models}
    rows = []
    for name, predict in predictors.items():
        parts, seconds = zip(*(timed(partial(predict, *split)) for split in splits))
        p = np.concatenate(parts)
        accuracy = np.mean((p > 0.5) == y)
        rows.append([name, f"{accuracy:.4f}", f"{log_loss(y, p):.4f}", f"{np.mean(seconds):.1f}"])
    return markdown(["model", "accuracy", "log-loss", "seconds a fold"], rows)


def effects(task: Task, models: list[str]) -> str:
    """Show the net effects, and how far they differ between seeds and models."""
    short = {"Bayesian": {"max_iter": 10}, "consensus": {"n_attributes": 1}}
    fits = (fitted(KINDS[name], task, seed, **short[name]) for name in models for seed in range(3))
    frames = [fit.net_effects().to_frame().set_index("attribute") for fit in fits]
    rows = []
    for name, row in frames[0].iterrows():
        spread = np.ptp([frame.effect[name] for frame in frames])
        rows.append(
            [name, f"{row.effect:+.0%}", f"{row.low:+.0%} to {row.high:+.0%}", f"{spread:.1%}"]
        )
    return markdown(["attribute", "net effect", "95% interval", "range over 3 seeds"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parts = ["camera", "game", "effects"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--models", nargs="+", choices=list(KINDS), default=list(KINDS))
    parser.add_argument("--seed", type=int, default=2026, help="of the splits")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if "camera" in args.parts:
        print("\n### camera.csv: comparisons with an uncompared alternative, 3 folds of 5\n")
        print(compare(camera(args.data), 3, args.seed, args.models))
    if "game" in args.parts:
        print("\n### game.csv: voters who compared nothing, 5 folds twice\n")
        print(compare(game(args.data), 10, args.seed, args.models))
    if "effects" in args.parts:
        print("\n### camera.csv: net effects\n")
        print(effects(camera(args.data), args.models))


if __name__ == "__main__":
    main()
