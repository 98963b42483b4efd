"""``bamlearn fit``."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from bamlearn.cli._files import read_half, read_profile
from bamlearn.cli._output import INTERRUPTED, quiet_solvers, say, show, shows_progress
from bamlearn.estimators._bayesian import BayesianAttributeModel
from bamlearn.estimators._boolean import BooleanAttributeModel
from bamlearn.estimators._completion import BAMWithCares, BAMWithHas
from bamlearn.exceptions import InputError
from bamlearn.io.saved.document import save_model
from bamlearn.plotting import ModelDisplay
from bamlearn.plotting._axes import pyplot
from bamlearn.profile import Profile


def _estimator(options: Namespace, profile: Profile) -> Any:
    o, k = options, options.attributes
    has = read_half(o.has, "has", profile.alternatives, o) if o.has else None
    cares = read_half(o.cares, "cares", profile.voters, o) if o.cares else None
    settings = {"max_iter": o.max_iter, "n_jobs": o.jobs, "random_state": o.seed}
    settings["verbose"] = int(shows_progress(o))
    chosen = {name: getattr(o, name) for name in ("ties", "time_limit", "solver", "violations")}
    settings |= {name: value for name, value in chosen.items() if value is not None}
    if o.time_limit == np.inf:
        settings["time_limit"] = None
    if o.bayesian:
        if cares or o.solver or o.violations:
            raise InputError("--bayesian goes with none of --cares, --solver and --violations")
        return BayesianAttributeModel("auto" if k is None else k, has=has, **settings)
    if (known := has or cares) is None:
        return BooleanAttributeModel(k, **settings)
    if k is not None and k < len(known.names):
        raise InputError(f"--attributes is {k}, but the file has {len(known.names)} attributes")
    return (BAMWithHas if has else BAMWithCares)(known, **settings)


def _check_targets(options: Namespace) -> None:
    """Refuse, before a long fit, what could not be written after it."""
    taken = [path for path in (options.file, options.has, options.cares) if path]
    for path in filter(None, (options.output, options.plot)):
        if os.path.realpath(path) in map(os.path.realpath, taken):
            raise InputError(f"{path} is named twice, and writing it would lose what it holds")
        if Path(path).is_dir() or not Path(path).parent.is_dir():
            raise InputError(f"cannot write {path}: it is a folder, or its folder does not exist")
        taken.append(path)
    if options.plot:
        pyplot().switch_backend("agg")
        from matplotlib.backend_bases import FigureCanvasBase

        if Path(options.plot).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
            raise InputError(f"cannot write {options.plot}: name a .png, .svg or .pdf file")


def model_facts(model: Any) -> dict[str, Any]:
    """Return what ``--json`` says of a model."""
    return {
        "n_attributes": model.n_attributes_,
        "lower_bound": model.lower_bound_,
        "optimal": model.optimal_,
        "n_voters": int(model.counts_.sum()),
        "n_ballots": len(model.voters_),
        "n_alternatives": len(model.alternatives_),
        "n_violations": model._count_violations(),
        "violation_weight": model.violation_weight_,
        "solver": model.solver_,
    }


def _attributes(model: Any) -> list[dict[str, Any]]:
    """List each attribute or, of a model that is kept short, each stack with its levels."""
    stacks = model._model()._stacks
    described = []
    for start, copies, levels in zip(stacks.starts, stacks.copies.tolist(), stacks.levels.T):
        facts = {"name": model.attribute_names_[start], "share": model.popularity_[start]}
        facts["alternatives"] = list(model.alternatives_[levels > 0])
        if not stacks.is_plain:
            facts |= {"copies": copies, "levels": levels[levels > 0].tolist()}
        described.append(facts)
    return described


def run(options: Namespace) -> int:
    """Fit, save, plot and print; after Ctrl-C, do so with the best model so far."""
    _check_targets(options)
    profile = read_profile(options)
    model, interrupted = _estimator(options, profile), False
    try:
        with quiet_solvers():
            model.fit(profile)
    except KeyboardInterrupt:
        if not hasattr(model, "alternatives_"):
            raise
        interrupted = True
        say("interrupted; this is the best model so far")
    try:
        if options.output:
            save_model(model, options.output)
    finally:
        more = {
            "interrupted": interrupted,
            "attributes": _attributes(model) if options.json else [],
        }
        show(model_facts(model) | more, model.summary(), options.json)
    if options.plot:
        ModelDisplay.from_estimator(model).figure_.savefig(options.plot, dpi=120)
    return INTERRUPTED if interrupted else 0
