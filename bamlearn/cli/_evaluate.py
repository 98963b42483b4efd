"""``bamlearn evaluate``: cross-validation beside a Bradley-Terry baseline."""

import time
from argparse import Namespace
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.model_selection import GroupKFold

from bamlearn._core import params
from bamlearn._core.arrays import Array
from bamlearn._core.labels import codes_of
from bamlearn._inference.leaderboard.bradley_terry import BradleyTerry
from bamlearn.cli._files import read_profile
from bamlearn.cli._output import say, show, shows_progress
from bamlearn.estimators._bayesian import BayesianAttributeModel
from bamlearn.estimators._boolean import BooleanAttributeModel
from bamlearn.estimators._consensus import ConsensusAttributeModel
from bamlearn.estimators._exact import quiet_fits
from bamlearn.exceptions import InputError
from bamlearn.model_selection import ComparisonKFold, EntryKFold


def _folds(X: Array, options: Namespace) -> list[tuple[Array, Array]]:
    n = params.whole("folds", options.folds, 2)
    if options.split != "voters":
        splitter = ComparisonKFold if options.split == "comparisons" else EntryKFold
        return list(splitter(n, random_state=options.seed).split(X))
    if len(np.unique(X[:, 0])) < n:
        raise InputError(f"there are too few voters for {n} folds")
    splitter = GroupKFold(n, shuffle=True, random_state=params.seed_of(options.seed))
    return list(splitter.split(X, groups=X[:, 0]))


def _measure(model: Any, data: tuple[Array, ...], train: Array, test: Array) -> list[float]:
    """Return the accuracy, the log-loss (NaN without probabilities) and the seconds to fit."""
    started = time.perf_counter()
    model.fit(*(array[train] for array in data))
    seconds = time.perf_counter() - started
    X, y, weight = (array[test] for array in data)
    odds = model.decision_function(X) * (2 * y - 1)
    loss = np.nan if isinstance(model, BooleanAttributeModel) else -np.log(expit(odds))
    right = (1 + np.sign(odds)) / 2
    return [np.average(right, weights=weight), np.sum(loss * weight) / weight.sum(), seconds]


def _table(results: dict[str, dict[str, Any]]) -> str:
    lines = [f"{'':25}{'accuracy':16}{'log-loss':10}seconds a fit"]
    for name, r in results.items():
        loss = "-" if r["log_loss"] is None else f"{r['log_loss']:.3f}"
        accuracy = f"{r['accuracy']:.3f} +- {r['accuracy_std']:.3f}"
        lines.append(f"{name:25}{accuracy:16}{loss:10}{r['seconds']:.1f}")
    return "\n".join(lines)


def run(options: Namespace) -> int:
    """Score four models on the same held-out comparisons. Ties are left out."""
    profile, o = read_profile(options), options
    labelled, y, weight = profile.to_comparisons(expand=True, return_weights=True)
    if not len(y):
        raise InputError(f"{o.file} has no comparison to evaluate on")
    voter = codes_of(labelled[:, 0], dict.fromkeys(labelled[:, 0]))
    sides = (codes_of(labelled[:, j], profile.alternatives) for j in (1, 2))
    X = np.column_stack([voter, *sides])
    shared = {"n_jobs": o.jobs, "random_state": o.seed}
    models = {
        "Bradley-Terry": BradleyTerry(len(profile.alternatives)),
        "BooleanAttributeModel": BooleanAttributeModel(
            o.attributes, time_limit=o.time_limit, **shared
        ),
        "BayesianAttributeModel": BayesianAttributeModel(**shared),
        "ConsensusAttributeModel": ConsensusAttributeModel(**shared),
    }
    scores = []
    with quiet_fits():
        for number, fold in enumerate(_folds(X, o), start=1):
            if shows_progress(o):
                say(f"fold {number} of {o.folds}")
            scores.append([_measure(model, (X, y, weight), *fold) for model in models.values()])
    results = {
        name: {
            "accuracy": accuracy,
            "accuracy_std": spread,
            "log_loss": None if np.isnan(loss) else loss,
            "seconds": seconds,
        }
        for name, (accuracy, loss, seconds), spread in zip(
            models, np.mean(scores, axis=0).tolist(), np.std(scores, axis=0)[:, 0].tolist()
        )
    }
    facts = {"n_voters": int(profile.counts.sum()), "n_alternatives": len(profile.alternatives)}
    facts |= {"n_comparisons": len(y), "folds": o.folds}
    title = f"{o.folds} folds of held-out {o.split}, over {len(y):,} comparisons.\n\n"
    show(facts | {"split": o.split, "models": results}, title + _table(results), o.json)
    return 0
