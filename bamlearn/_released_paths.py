"""The old module paths that released pickles name. An entry here is never removed."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

_MOVED = {
    "bamlearn._known": "bamlearn._input.known",
    "bamlearn._orders": "bamlearn._input.orders",
    "bamlearn.solvers._posterior": "bamlearn._inference.posterior",
    "bamlearn.solvers._two_voters": "bamlearn.solvers.fewest.two_voters",
}


def _forward(new_path: str, name: str) -> Any:
    if name.startswith("__"):  # Tools that scan sys.modules must not set off the import.
        raise AttributeError(name)
    return getattr(import_module(new_path), name)


def keep_alive() -> None:
    """Make each old path a module that fetches its names from the new one."""
    for old_path, new_path in _MOVED.items():
        module = sys.modules[old_path] = ModuleType(old_path)
        vars(module)["__getattr__"] = partial(_forward, new_path)
