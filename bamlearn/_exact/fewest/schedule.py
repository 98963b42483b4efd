"""Sharing the work of each round among the methods, by what they have gained.

Work is counted in units of effort and never read from a clock, so a run that is not cut short
is the same on every machine and for any number of workers.
"""

from collections.abc import Callable
from dataclasses import dataclass

from bamlearn._exact.fewest.method import Method, Standing
from bamlearn._exact.fewest.restarts import Restarts

#: The effort for each unit of weight in the first rounds, and the last from then on. Easy
#: inputs end early, and short rounds pass news quickly from method to method.
_PACES = (1, 1, 2, 4, 8)
#: After this many rounds without a gain the pace doubles again, which adds restarts, so that
#: more workers can share a long run; and this many times at most.
_ROUNDS_A_WIDENING = 4
_MAX_WIDENINGS = 3

#: A method keeps its full share for this much effort, and after a gain until it has spent as
#: much again as it took to get there: the time between gains tends to double.
_GRACE = 20
_PATIENCE = 2
#: A proof shows no progress until it is complete, so no share falls below this part of the rest.
_LEAST_SHARE = 1 / 16


@dataclass(eq=False)
class Entrant:
    """A method, its share of a round, and its record.

    It takes part from `first_round` on, whenever it `is_wanted`. Once it has spent its `grace`,
    it loses share while it gains nothing.
    """

    method: Method | Restarts
    weight: int
    is_wanted: Callable[[Standing], bool] = lambda _: True
    first_round: int = 0
    grace: float = _GRACE
    spent: int = 0
    spent_at_gain: int = 0
    n_fruitless: int = 0
    credit: float = 0.0

    @property
    def staleness(self) -> float:
        """The effort spent, in multiples of what it may spend at its full share; at least 1."""
        return max(1.0, self.spent / (self.grace + _PATIENCE * self.spent_at_gain))

    def least_effort(self, standing: Standing) -> int:
        """Return the effort of the shortest turn."""
        return self.method.least_effort(standing) if isinstance(self.method, Restarts) else 1

    def note(self, effort: int, gained: bool) -> None:
        """Record a turn, and whether it moved a bound."""
        self.spent += effort
        self.n_fruitless = 0 if gained else self.n_fruitless + 1
        if gained:
            self.spent_at_gain = self.spent


class Schedule:
    """The entrants of one race."""

    def __init__(self, entrants: list[Entrant]) -> None:
        self._entrants, self._running = entrants, entrants
        self._n_rounds = 0

    @property
    def is_exhausted(self) -> bool:
        """Whether no method is left to try."""
        return not self._running

    def is_stalled(self, n_turns: int) -> bool:
        """Tell whether each method has used up its patience, and had that many idle turns."""
        return all(e.staleness > 1 and e.n_fruitless >= n_turns for e in self._running)

    def _pace(self, entrants: list[Entrant]) -> int:
        """Return the effort of this round for each unit of weight."""
        n_idle = min(entrant.n_fruitless for entrant in entrants)
        widenings = min(n_idle // _ROUNDS_A_WIDENING, _MAX_WIDENINGS)
        return _PACES[min(self._n_rounds, len(_PACES)) - 1] << widenings

    def next_round(self, standing: Standing) -> list[tuple[Entrant, int]]:
        """Return who has a turn in the next round, each with its effort."""
        unfinished = (entrant for entrant in self._entrants if not entrant.method.finished)
        self._running = [entrant for entrant in unfinished if entrant.is_wanted(standing)]
        ready = [entrant for entrant in self._running if entrant.first_round <= self._n_rounds]
        self._n_rounds += 1
        turns: list[tuple[Entrant, int]] = []
        while ready and not turns:
            pace, freshest = self._pace(ready), min(entrant.staleness for entrant in ready)
            for entrant in ready:
                share = max((freshest / entrant.staleness) ** 2, _LEAST_SHARE)
                entrant.credit += entrant.weight * pace * share
                if entrant.credit >= entrant.least_effort(standing):
                    effort, entrant.credit = divmod(entrant.credit, 1)
                    turns.append((entrant, int(effort)))
        return turns
