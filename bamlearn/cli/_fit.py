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
from bamlearn.exceptions import InputError, _Parameter
from bamlearn.profile import Profile


def _refuse(options: Namespace, flag: str, *others: str) -> None:
    for name in others:
        if getattr(options, name) is not None:
            raise InputError(f"{flag} does not go with ", _Parameter(name))


def _features(options: Namespace, profile: Profile) -> dict[str, Any]:
    tables = {}
    for name, of, labels in (
        ("item_features", "alternative", profile.alternatives),
        ("voter_features", "voter", profile.voters),
    ):
        if (path := getattr(options, name)) is not None:
            if not (options.consensus or options.bayesian):
                raise InputError(_Parameter(name), " needs --consensus or --bayesian")
            tables[name] = read_labelled_features(path, of, labels, options)
    return tables


def _estimator(options: Namespace, profile: Profile) -> Any:
    o, k = options, options.attributes
    settings = {"n_jobs": o.jobs, "random_state": o.seed, "verbose": int(shows_progress(o))}
    chosen = ("ties", "time_limit", "max_iter", "solver", "violations")
    settings |= {name: getattr(o, name) for name in chosen if getattr(o, name) is not None}
    settings |= _features(o, profile)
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


def _findings(model: Any) -> dict[str, Any]:
    """Return what ``--json`` adds for this kind of model."""
    if isinstance(model, ConsensusAttributeModel):
        columns = (
            model.attribute_names_,
            model.popularity_,
            model.points_.tolist(),
            model.stability_,
        )
        attributes = [
            {"name": name, "share": share, "points": points}
            | {"stability": None if np.isnan(stability) else stability}
            | {"alternatives": list(model.alternatives_[has])}
            for has, name, share, points, stability in zip(model.has_.T, *columns)
        ]
        consensus = [
            {"alternative": label, "points": points}
            for label, points in zip(model.alternatives_, model.consensus_.tolist())
        ]
        found = {"attributes": attributes, "consensus": consensus}
    else:
        found = {"attributes": _attributes(model)}
    if hasattr(model, "net_effects") and model._known_attributes() is not None:
        found["net_effects"] = [effect._asdict() for effect in model.net_effects()]
    return found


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
        reading = profile.reading.summary() if profile.reading else ""
        if options.json:
            facts = model_facts(model) | {"interrupted": interrupted, "reading": reading}
            show(facts | _findings(model), "", as_json=True)
        else:
            show({}, f"{model.summary()}\n\n{reading}".rstrip(), as_json=False)
    if options.plot:
        display = plotting.ConsensusDisplay if options.consensus else plotting.ModelDisplay
        display.from_estimator(model).figure_.savefig(options.plot, dpi=120)
    return INTERRUPTED if interrupted else 0
