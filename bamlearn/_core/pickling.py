"""Pickles that name no private module, so that a class can move or be renamed at no cost."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

_CLASSES: dict[str, Any] = {}
_NAMES: dict[type, str] = {}


def reconstruct(name: str, *arguments: Any) -> Any:
    """Make an empty object for `pickle` to fill. Pickles call this, and programs need not."""
    kind = pickled_class(name)
    return kind.__new__(kind, *arguments)


# Asking `bamlearn` for this name imports every class that has a name for pickles.
reconstruct.__module__ = "bamlearn"


def pickled_class(name: str) -> Any:
    """Return the class that pickles know by this name."""
    if name not in _CLASSES:
        raise AttributeError(f"this bamlearn cannot open a pickled {name}; upgrade bamlearn")
    return _CLASSES[name]


def _reduce(self: Any, protocol: int) -> Any:
    reduced: Any = object.__reduce_ex__(self, max(protocol, 2))
    _, (kind, *arguments), *state = reduced
    if kind not in _NAMES:  # A user's subclass is pickled under its own path.
        return reduced
    return reconstruct, (_NAMES[kind], *arguments), *state


def pickled_as(name: str) -> Callable[[type[T]], type[T]]:
    """Give a class the name that pickles know it by. Once released, the name never changes.

    Pickles hold the instance's fields by their names. A field that is added later needs a default
    on the class, and one that is renamed needs a ``__setstate__``.
    """

    def register(kind: type[T]) -> type[T]:
        _CLASSES[name], _NAMES[kind] = kind, name
        kind.__reduce_ex__ = _reduce  # type: ignore[assignment, method-assign]
        return kind

    return register
