"""Raising the pattern bound of a profile of any size, on well-chosen parts of it.

A certificate is checked by trying every set of its voters or of its alternatives, so one side
must be small. If neither is, a few alternatives show which voters carry the weight, those
voters show which alternatives do, and so on. The other side passes through a window, in which
the members who carry weight stay.
"""

from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.graph import Graph
from bamlearn._core.tiers import Tiers
from bamlearn._exact.bounds.certificate import Certificate
from bamlearn._exact.bounds.cones import Cone
from bamlearn._exact.bounds.relaxation import USUAL_POOL, Relaxation
from bamlearn._exact.bounds.subset import contested_first, demanding_first, excerpt

#: Patterns times members of the other side, and the bits of a pattern, that `verify` gets
#: through in about a second.
_MAX_CELLS = 2**31
_MAX_BITS = 24
#: The size of the small side while it is being chosen, and the turns that each side gets.
_SCOUT_BITS = 20
_TURNS = 2
#: Rough weights are worth a proof only if they raise the bound by this factor.
_EARLY_GAIN = 1.05
#: The members of the other side in a window; with the top and the bottom they make 2**9.
_WINDOW = 510
#: Rounds before the weights say anything, and after each move of the window.
_FIRST_ROUNDS = 15
_ROUNDS_A_MOVE = 3
#: A move of the window keeps at most this share of it.
_KEPT_SHARE = 0.7
#: The window stops once this many moves have together gained less than the tolerance.
_IDLE_MOVES = 8
#: The relative gain that is not worth the search's time.
_TOLERANCE = 0.002
#: The nanoseconds that a row of a certificate takes to write.
_ROW_COST = 1500
#: The nanoseconds that moving the window, and the last approach to the optimum, may take.
_SCOUTING_WORK = 3e8
_MOVING_WORK = 3e9
_POLISHING_WORK = 2e9
_POLISHING_ROUNDS = 400
#: Under this bound one more attribute is worth over 1%, and gets as many times the work, up to
#: the second number.
_SMALL_BOUND = 100
_MOST_POLISHING = 5


@dataclass
class _Stage:
    """A relaxation of the `small` side against a window on the other side."""

    relaxation: Relaxation
    by_voters: bool
    small: Array
    window: Array
    waiting: Array

    @property
    def ranking(self) -> Array:
        """The other side, those who carry most weight first."""
        order = np.argsort(-self.relaxation.mass, kind="stable")
        return np.append(self.window[order], self.waiting)


def _window_size(n_bits: int) -> int:
    """Fewer patterns leave room for more of the other side."""
    return int(_WINDOW * USUAL_POOL // np.clip(2**n_bits, USUAL_POOL // 8, USUAL_POOL))


def _most_bits(n_others: int) -> int:
    """Return the size of the largest side that can be enumerated against that many others."""
    return min(_MAX_BITS, (_MAX_CELLS // (min(n_others, _WINDOW) + 2)).bit_length() - 1)


class Ascent:
    """The search for a good pattern certificate. `certificate` is the best so far.

    Set `known` to a bound that is proven otherwise, and no time goes into matching it.
    """

    def __init__(self, said: Graph | Tiers, rng: np.random.Generator) -> None:
        self._said, self._rng = said, rng
        self.certificate = Certificate()
        self.known = 0

    @property
    def _best(self) -> int:
        return max(self.known, self.certificate.bound)

    def _cone(self, by_voters: bool, small: Array, window: Array) -> Cone:
        return excerpt(self._said, *((small, window) if by_voters else (window, small)))

    def _prove(self, stage: _Stage) -> Iterator[float]:
        """Certify the present weights."""
        rows, most = yield from stage.relaxation.prove()
        total = int(rows.weight @ rows.gap)
        bound = -(-total // int(most)) if most else 0
        if bound > self.certificate.bound:
            sides = (stage.small, stage.window) if stage.by_voters else (stage.window, stage.small)
            weighted = tuple((*row, w) for row, w in zip(rows.rows(), rows.weight.tolist()))
            found = Certificate("pattern", bound, "pattern_bound", weighted)
            self.certificate = found._renamed(sides[0].tolist(), [*sides[1].tolist(), None, None])
        yield _ROW_COST * len(rows)

    def _rounds(self, stage: _Stage, n_rounds: int) -> Generator[float, None, float]:
        """Improve the weights, with a proof whenever a cheap one would raise the bound."""
        relaxation, work = stage.relaxation, 0.0
        for _ in range(n_rounds):
            relaxation.improve()
            work += relaxation.round_cost
            yield relaxation.round_cost
            cheap = relaxation.proof_cost < relaxation.round_cost
            if cheap and relaxation.estimate > self._best:
                yield from self._prove(stage)
        return work

    def _move_window(self, stage: _Stage) -> None:
        """Replace the members who carry least weight by the next who wait."""
        mass, size = stage.relaxation.mass, len(stage.window)
        kept = np.argsort(-mass, kind="stable")[: int(_KEPT_SHARE * size)]
        kept = kept[mass[kept] > 0]
        new, stage.waiting = np.split(stage.waiting, [size - len(kept)])
        stage.window = np.append(stage.window[kept], new)
        stage.relaxation.exchange(self._cone(stage.by_voters, stage.small, stage.window), kept)

    def _open(self, by_voters: bool, small: Array, others: Array) -> _Stage:
        window, waiting = np.split(others, [_window_size(len(small))])
        relaxation = Relaxation(self._cone(by_voters, small, window), by_voters, self._rng)
        return _Stage(relaxation, by_voters, small, window, waiting)

    def _sweep(self, stage: _Stage, allowed: float) -> Iterator[float]:
        """Solve roughly, and pass the other side through the window for as long as that pays."""
        relaxation = stage.relaxation
        yield from self._rounds(stage, _FIRST_ROUNDS)
        if relaxation.estimate > self._best * _EARLY_GAIN:
            yield from self._prove(stage)
        values = deque([0.0], maxlen=_IDLE_MOVES)
        while len(stage.waiting) and allowed > 0:
            self._move_window(stage)
            allowed -= yield from self._rounds(stage, _ROUNDS_A_MOVE)
            if len(values) == _IDLE_MOVES and relaxation.value < values[0] * (1 + _TOLERANCE):
                break
            values.append(relaxation.value)

    def _polish(self, stage: _Stage) -> Iterator[float]:
        """Converge, with a proof whenever one may pay and the rounds have cost as much."""
        relaxation, work, proven_at = stage.relaxation, 0.0, 0.0
        values: deque[float] = deque(maxlen=_FIRST_ROUNDS)
        for _ in range(_POLISHING_ROUNDS):
            work += yield from self._rounds(stage, 1)
            best = self._best
            last = work > _POLISHING_WORK * np.clip(_SMALL_BOUND / (best + 1), 1, _MOST_POLISHING)
            due = last or work - proven_at > relaxation.proof_cost
            if due and relaxation.estimate > best * (1 + _TOLERANCE / 4):
                yield from self._prove(stage)
                proven_at = work = work + relaxation.proof_cost
            values.append(relaxation.value)
            # The optimum is taken to lie within twice the recent drift of the present value.
            hope = relaxation.value + 2 * (max(values) - min(values))
            if last or (len(values) == _FIRST_ROUNDS and hope < best * (1 + _TOLERANCE / 4)):
                return

    def _choose_sides(self) -> Generator[float, None, tuple[bool, Array, Array]]:
        """Return whether voters are to be enumerated, and both sides with the best first."""
        voters, alternatives = demanding_first(self._said), contested_first(self._said)
        n, m = len(voters), len(alternatives)
        if min(n, m) <= _most_bits(max(n, m)):
            return (True, voters, alternatives) if n < m else (False, alternatives, voters)
        scouted = []
        small, others = alternatives, voters
        for by_voters in (False, True) * _TURNS:
            stage = self._open(by_voters, small[:_SCOUT_BITS], others)
            yield from self._sweep(stage, _SCOUTING_WORK)
            scouted.append((stage.relaxation.value, by_voters, small, stage.ranking))
            small, others = stage.ranking, small
        return max(scouted, key=lambda scout: scout[0])[1:]

    def run(self) -> Iterator[float]:
        """Do the whole search, yielding the nanoseconds of work after each small piece."""
        by_voters, small, others = yield from self._choose_sides()
        stage = self._open(by_voters, small[: _most_bits(len(others))], others)
        if len(stage.waiting):
            yield from self._sweep(stage, _MOVING_WORK)
        yield from self._polish(stage)
