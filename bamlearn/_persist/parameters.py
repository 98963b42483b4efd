"""Former names, until their users import them from their new place."""

from bamlearn._persist.attributes import KNOWN_HALVES
from bamlearn._persist.values import Codec

__all__ = ["KNOWN_HALVES", "Codec"]
