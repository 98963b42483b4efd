"""Methods that are written as one long search, and run a piece at a time."""

from collections.abc import Iterator

from bamlearn._core.budget import Budget
from bamlearn._exact.fewest.method import EFFORT, Part, Standing
from bamlearn._exact.outcome import Finding


class Piecewise:
    """A method whose `_search` pauses every few milliseconds to yield the work it has done.

    The search keeps its best in `_finding`, and sees the present round's `_standing` and `_budget`.
    """

    _standing: Standing
    _budget: Budget

    def __init__(self, part: Part, name: str) -> None:
        self.part = part
        self.finished = False
        self._finding = Finding(name)
        self._pieces = self._search()

    def _search(self) -> Iterator[float]:
        raise NotImplementedError

    @property
    def _best(self) -> int:
        """The size of the smallest model, this search's or another's."""
        return min(self._standing.upper, (self._finding.model or self._standing.model).n_attributes)

    def _settles_the_race(self) -> bool:
        standing, model, proof = self._standing, self._finding.model, self._finding.certificate
        enough = standing.goal + 1 if standing.decide else standing.upper
        if proof is not None and proof.bound >= enough:
            return True
        return model is not None and model.n_attributes <= standing.goal

    def step(self, standing: Standing, effort: int, budget: Budget) -> Finding:
        """Go on with the search until the effort is spent."""
        self._standing, self._budget = standing, budget
        work = 0.0
        while work < effort * EFFORT and not (self.finished or budget.expired):
            piece = next(self._pieces, None)
            self.finished = piece is None or self._settles_the_race()
            work += piece or 0
        return self._finding
