"""The public interface as plain data, to compare with what a release had."""

import argparse
import dataclasses
import inspect
from importlib import import_module

MODULES = (
    "",
    ".cli",
    ".datasets",
    ".explain",
    ".model",
    ".model_selection",
    ".plotting",
    ".profile",
)


def _parameters(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception that keeps the built-in constructor
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def _members(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("bamlearn")]
    names = {name for base in own for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    members = {name: getattr(kind, name, None) for name in sorted(names) if name[0] != "_"}
    return {
        name: _parameters(member) if callable(member) else [] for name, member in members.items()
    }


def names():
    """Map each public name, and each public member of a class, to its parameters."""
    found = {}
    for suffix in MODULES:
        module = import_module(f"bamlearn{suffix}")
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _parameters(value) if callable(value) else []
            if inspect.isclass(value):
                found |= {f"{path}.{member}": p for member, p in _members(value).items()}
    return found


def flags(parser):
    """Map each command's flags to whether they take a value, their default and their choices."""
    [commands] = [a for a in parser._actions if isinstance(a, argparse._SubParsersAction)]
    return {
        f"{command} {flag}": [action.nargs != 0, repr(action.default), list(action.choices or ())]
        for command, sub in commands.choices.items()
        for action in sub._actions
        for flag in action.option_strings or [action.dest]
    }
