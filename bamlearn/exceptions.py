"""The errors and warnings of bamlearn."""

from collections.abc import Hashable, Iterable


class InputError(ValueError):
    """Preferences, a table or a parameter cannot be used. The message says where and why."""


class SizeLimitError(InputError):
    """The input, or the model it needs, is past one of the documented limits on size."""


class ModelFileError(InputError):
    """A saved model is damaged, or was written by a newer version of bamlearn."""


class NoModelError(ValueError):
    """It is proven that no model of the kind asked for explains every comparison.

    Attributes
    ----------
    conflict : list of (voter, preferred, other)
        Comparisons that cannot all be explained, in the user's labels.
    minimal : bool
        Whether it is proven that no comparison can be left out of `conflict`.
    """

    def __init__(
        self,
        message: str,
        conflict: Iterable[tuple[Hashable, Hashable, Hashable]] = (),
        minimal: bool = False,
    ) -> None:
        super().__init__(message)
        self.conflict = list(conflict)
        self.minimal = minimal


class ViolationWarning(UserWarning):
    """A fitted model leaves some comparisons unexplained."""


class InputWarning(UserWarning):
    """A file was read on an assumption. The message names the option that settles it."""
