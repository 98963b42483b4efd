"""The module paths that pickles up to release ee5b7d0 name. An entry here is never removed.

Later pickles name no private path: see `_core.pickling`.
"""

import sys
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from pathlib import Path
from typing import Any

from bamlearn._core.pickling import pickled_class

#: A pickled class whose module is still there must stay importable from it.
_PATHS = (
    "_core.stacks",
    "_inference.consensus.fit",
    "_inference.consensus.points",
    "_inference.posterior",
    "_inference.predictive",
    "_input",
    "_input.conditions",
    "_input.conditions.clauses",
    "_input.conditions.columns",
    "_input.design",
    "_input.features",
    "_input.known",
    "_input.orders",
    "_input.reading",
    "_input.rows",
    "_input.table",
    "_known",
    "_orders",
    "_solve",
    "bounds",
    "bounds._certificate",
    "estimators._answers",
    "estimators._answers.effects",
    "estimators._answers.kinds",
    "estimators._answers.leaderboard",
    "estimators._base",
    "estimators._bayesian",
    "estimators._bayesian_features",
    "estimators._boolean",
    "estimators._completion",
    "estimators._consensus.estimator",
    "estimators._consensus.names",
    "estimators._consensus.report",
    "estimators._report",
    "explain._answers",
    "explain._cards",
    "explain._encoder",
    "explain._explain",
    "explain._findings",
    "explain._report",
    "explain._unit_weights",
    "explain.scorecard",
    "explain.scorecard._card",
    "explain.scorecard._estimator",
    "explain.scorecard._evidence",
    "explain.scorecard._facts",
    "explain.scorecard._select",
    "explain.scorecard._text",
    "io",
    "io._read",
    "io.saved",
    "io.saved.document",
    "plotting._consensus",
    "plotting._curves",
    "plotting._groups",
    "plotting._leaderboard",
    "plotting._maps",
    "plotting._scorecard",
    "reporting._report",
    "solvers",
    "solvers._posterior",
    "solvers._two_voters",
    "solvers.fewest",
    "solvers.fewest.two_voters",
)
#: The classes whose name for pickles is not the one that they had in that module.
_RENAMED = {
    ("estimators._consensus.report", "Term"): "PointsTerm",
    ("solvers._two_voters", "CountedModel"): "Model",
    ("solvers.fewest.two_voters", "CountedModel"): "Model",
}


def _find(path: str, name: str) -> Any:
    if name.startswith("__"):  # Tools that scan sys.modules must not set off the import.
        raise AttributeError(name)
    public = import_module("bamlearn._public")
    name = _RENAMED.get((path, name), name)
    return getattr(public, name) if name in public.__all__ else pickled_class(name)


def keep_alive() -> None:
    """Make each path that is gone a module that finds its classes by their names."""
    package = Path(__file__).parents[1]
    for path in _PATHS:
        if package.joinpath(*path.split(".")).with_suffix(".py").exists():
            continue
        module = module_from_spec(ModuleSpec(f"bamlearn.{path}", None))
        vars(module)["__getattr__"] = partial(_find, path)
        sys.modules[module.__name__] = module
