"""``bamlearn fit``."""

from argparse import Namespace
from typing import Any

import numpy as np

from bamlearn import plotting
from bamlearn._persist.document import save_model
from bamlearn._persist.write import check_writable
from bamlearn.cli._files import read_half, read_labelled_features, read_profile
from bamlearn.cli._output import INTERRUPTED, say, show, shows_progress
from bamlearn.cli._targets import check_image
from bamlearn.estimators._bayesian import BayesianAttributeModel
from bamlearn.estimators._boolean import BooleanAttributeModel
from bamlearn.estimators._completion import BAMWithCares, BAMWithHas
from bamlearn.estimators._consensus import ConsensusAttributeModel
from bamlearn.estimators._findings import findings_of
from bamlearn.exceptions import InputError, _Parameter
from bamlearn.profile import Profile


def _refuse(options: Namespace, flag: str, *others: str) -> None:
    for name in others:
        if getattr(options, name) is not None:
            raise InputError(f"{flag} does not go with ", _Parameter(name))


def feature_tables(options: Namespace, profile: Profile) -> dict[str, Any]:
    """Read the tables of features that the flags name, as the estimators' parameters."""
    tables: dict[str, Any] = {}
    if options.item_features == "":
        if profile.item_features is None:
            raise InputError("--item-features needs a file, as no column of FILE is a feature")
        tables["item_features"] = profile.item_features
    elif options.item_features is not None:
        table = (options.item_features, "alternative", profile.alternatives)
        tables["item_features"] = read_labelled_features(*table, options)
    if options.voter_features is not None:
        table = (options.voter_features, "voter", profile.voters)
        tables["voter_features"] = read_labelled_features(*table, options)
    return tables


def _estimator(options: Namespace, profile: Profile) -> Any:
    o, k = options, options.attributes
    settings = {"n_jobs": o.jobs, "random_state": o.seed, "verbose": int(shows_progress(o))}
    chosen = ("ties", "time_limit", "max_iter", "solver", "violations", "paired")
    settings |= {name: getattr(o, name) for name in chosen if getattr(o, name) is not None}
    for name in ("voter_features", "controls"):
        if getattr(o, name) is not None and not (o.consensus or o.bayesian):
            raise InputError(_Parameter(name), " needs --consensus or --bayesian")
    settings |= feature_tables(o, profile)
    if o.time_limit == np.inf:
        settings["time_limit"] = None
    if o.consensus:
        _refuse(o, "--consensus", "has", "cares", "solver", "violations", "max_iter")
        return ConsensusAttributeModel("auto" if k is None else k, **settings)
    has = read_half(o.has, "has", profile.alternatives, o) if o.has else None
    if o.bayesian:
        _refuse(o, "--bayesian", "cares", "solver", "violations")
        return BayesianAttributeModel("auto" if k is None else k, has=has, **settings)
    cares = read_half(o.cares, "cares", profile.voters, o) if o.cares else None
    if (known := has or cares) is None:
        return BooleanAttributeModel(k, **settings)
    _refuse(o, "--has" if has else "--cares", "item_features", "paired")
    if k is not None and k < len(known.names):
        raise InputError(f"--attributes is {k}, but the file has {len(known.names)} attributes")
    return (BAMWithHas if has else BAMWithCares)(known, **settings)


def _check_targets(options: Namespace) -> None:
    """Refuse, before a long fit, what could not be written after it."""
    o = options
    check_writable([o.output, o.plot], [o.file, o.has, o.cares, o.item_features, o.voter_features])
    if options.plot:
        check_image(options.plot)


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


def _print(model: Any, profile: Profile, interrupted: bool, options: Namespace) -> None:
    found = findings_of(model, options.controls)
    reading = profile.reading.summary() if profile.reading else ""
    if options.json:
        facts = model_facts(model) | {"interrupted": interrupted, "reading": reading}
        show(facts | found.as_json(), "", as_json=True)
    else:
        show({}, f"{found.as_text()}\n\n{reading}".rstrip(), as_json=False)


def run(options: Namespace) -> int:
    """Fit, save, plot and print; after Ctrl-C, do so with the best model so far."""
    _check_targets(options)
    profile = read_profile(options)
    model, interrupted = _estimator(options, profile), False
    try:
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
        _print(model, profile, interrupted, options)
    if options.plot:
        display = plotting.ConsensusDisplay if options.consensus else plotting.ModelDisplay
        display.from_estimator(model).figure_.savefig(options.plot, dpi=120)
    return INTERRUPTED if interrupted else 0
