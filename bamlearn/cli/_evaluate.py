"""``bamlearn evaluate``: cross-validation beside one logit, or Bradley-Terry, for all voters."""

from argparse import Namespace
from typing import Any

from bamlearn._core import params
from bamlearn._core.sampling import count_pairs
from bamlearn._results.held_out import Accuracy
from bamlearn.cli._files import read_profile
from bamlearn.cli._output import show, shows_progress
from bamlearn.estimators._bayesian import BayesianAttributeModel
from bamlearn.estimators._boolean import BooleanAttributeModel
from bamlearn.estimators._consensus import ConsensusAttributeModel
from bamlearn.estimators._held_out import BASELINE, held_out
from bamlearn.exceptions import InputError


def _facts(row: Accuracy) -> dict[str, Any]:
    gains = {"gain": row.gain, "taste": row.taste}
    facts = {name: value for name, value in vars(row).items() if name != "name"}
    return facts | {name: gain and gain._asdict() for name, gain in gains.items()}


def run(options: Namespace) -> int:
    """Score three models and the baseline on the same held-out comparisons. Ties are not tested."""
    profile, o = read_profile(options), options
    n_folds, orders = params.whole("folds", o.folds, 2), profile._orders
    n_comparisons = int(count_pairs(orders, ties=False) @ orders.counts[orders.owner])
    if not n_comparisons:
        raise InputError(f"{o.file} has no comparison to evaluate on")
    shared = {"n_jobs": o.jobs, "random_state": o.seed}
    exact = BooleanAttributeModel(o.attributes, time_limit=o.time_limit, **shared)
    models = (BayesianAttributeModel(**shared), ConsensusAttributeModel(**shared), exact)
    named = {type(model).__name__: model for model in models}
    budget = params.start_budget(None, None, o.jobs, o.seed, int(shows_progress(o)))
    with budget.showing_progress():
        found = held_out(named, profile, budget, o.split, n_folds, all_folds=True, least=n_folds)
    if found is None:
        raise InputError(f"there are too few comparisons for {n_folds} folds")
    bayesian, consensus, boolean = found.models
    rows = {BASELINE: found.baseline} | {row.name: row for row in (boolean, bayesian, consensus)}
    facts = {
        "n_voters": int(profile.counts.sum()),
        "n_alternatives": len(profile.alternatives),
        "n_comparisons": n_comparisons,
        "folds": n_folds,
        "split": o.split,
        "models": {name: _facts(row) for name, row in rows.items()},
        "n_tasks": found.n_tasks,
        "baseline_has_features": found.has_features,
        "finding": str(found.sentence),
    }
    show(facts, str(found), o.json)
    return 0
