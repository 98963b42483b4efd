"""Explain and predict preferences with few Boolean attributes.

The public interface is the names in `__all__`, and the modules `model_selection`, `datasets`
and `plotting`.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from bamlearn._core.version import VERSION as _VERSION
from bamlearn._persist import released_paths as _released_paths

if TYPE_CHECKING:
    from bamlearn._public import *  # noqa: F403

__version__ = _VERSION

_released_paths.keep_alive()


def __getattr__(name: str) -> Any:
    """Import on first use: scikit-learn takes a second, which ``bamlearn --help`` has not."""
    if name.isidentifier() and not name.startswith("__") and find_spec(f"{__name__}.{name}"):
        return import_module(f"{__name__}.{name}")
    if name == "__all__" or not name.startswith("_"):
        public = import_module(f"{__name__}._public")
        if name == "__all__" or name in public.__all__:
            globals()[name] = getattr(public, name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__getattr__("__all__")})
