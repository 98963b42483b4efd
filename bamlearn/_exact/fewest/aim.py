"""Choosing the size of the next try, for searches whose tries are too dear to scatter."""

from bamlearn._exact.fewest.method import Standing

#: A try is at most this much larger than one that failed, however large the best model is.
_MAX_GROWTH = 1.3
#: Once bisection has ended, tries get this much longer, up to a limit.
_LENGTHENING = 1.5
_MAX_LENGTH = 30.0
#: A longer try gains little, so its success is followed by this share of the usual step.
_LATE_SHRINKAGE = 0.3


class Aim:
    """Bisect between the last failure and the best model, and then try harder.

    `length` is how long a try should be, in multiples of the first.
    """

    def __init__(self, guess: int) -> None:
        self._wish = guess
        self._failed = 0
        self.length = 1.0

    def size(self, standing: Standing, best: int) -> int:
        """Return the number of attributes to try, given the size of the best model."""
        if standing.decide:
            return standing.goal
        size = self._wish
        if self._failed:
            size = min((self._failed + best) // 2, int(_MAX_GROWTH * self._failed) + 1)
        return max(standing.goal, min(size, best - 1))

    def note_success(self, k: int, shrinkage: float) -> None:
        """Aim that share lower, but not at a size that has failed at this length."""
        if self.length > 1:
            shrinkage *= _LATE_SHRINKAGE
        self._wish = min(k - 1, round(k * (1 - shrinkage)))
        if self._failed < self._wish:
            self._failed = 0
        elif self._failed >= k - 1:
            self._try_harder()

    def note_failure(self, k: int, standing: Standing, best: int) -> None:
        """Aim higher if there is room under the best model, and otherwise try harder."""
        self._failed = self._wish = k
        if standing.decide or k >= best - 1:
            self._try_harder()

    def _try_harder(self) -> None:
        self._failed, self.length = 0, min(self.length * _LENGTHENING, _MAX_LENGTH)
