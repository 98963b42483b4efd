"""The pattern bound as a method of the race."""

from collections.abc import Iterator
from dataclasses import replace

from bamlearn._exact.bounds.ascent import Ascent
from bamlearn._exact.fewest.method import Part
from bamlearn._exact.fewest.pieces import Piecewise

_STREAM = 20


class PatternBound(Piecewise):
    """Raise the lower bound by the relaxation of the pattern program."""

    def __init__(self, part: Part) -> None:
        super().__init__(part, "pattern_bound")

    @staticmethod
    def applies(part: Part) -> bool:
        """Tell whether it can do better than the bound of Lemma 2."""
        return part.n_voters > 1

    def _search(self) -> Iterator[float]:
        ascent = Ascent(self.part.preferences, self._budget.rng(_STREAM, self.part.number))
        for work in ascent.run():
            ascent.known = self._standing.lower
            self._finding = replace(self._finding, certificate=ascent.certificate)
            yield work
