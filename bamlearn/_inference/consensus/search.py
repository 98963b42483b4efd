"""The search for has: add the attribute that the residuals suggest, then revise them all."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._inference.consensus.climb import climb, retuned
from bamlearn._inference.consensus.evidence import Evidence
from bamlearn._inference.consensus.mixture import Mixture, Posterior, win_chances
from bamlearn._inference.consensus.residuals import Residuals
from bamlearn._inference.consensus.sets import SetPrior

#: A trial climbs this far, and on to its top only if it is then near the best so far.
_TRIAL_STEPS, _FULL_STEPS = 5, 30
#: A climb ends when a step gains less than this share of the comparisons' weight.
_TOLERANCE = 2e-5
#: The rarest kinds of voter are dropped, so that time is not exponential in the attributes: as
#: many stay, within these limits, as keep the table of pairs by kinds this small.
_KIND_LIMITS, _MOST_CELLS = (16, 256), 500_000
_MAX_CUTS = 16
_MAX_FLIP_ROUNDS = 4


@dataclass(frozen=True)
class Effort:
    """How hard to search: the sets to try for a new attribute, and the passes of revision."""

    n_trials: int
    n_passes: int


#: The efforts for tables of up to so many cells; a search that is not thorough takes the next.
_EFFORTS = (Effort(4, 3), Effort(3, 1), Effort(2, 0), Effort(1, 0))
_EFFORT_LIMITS = (40_000, 150_000, 400_000)
#: A voter's row costs a twelfth of what a distinct pair does, which takes a logarithm.
_ROWS_A_CELL = 12


class Search:
    """Local search on one body of evidence. It never returns a worse mixture than it was given."""

    def __init__(
        self,
        evidence: Evidence,
        compared: Array,
        rng: np.random.Generator,
        budget: Budget,
        thorough: bool = True,
    ) -> None:
        self.evidence, self.rng, self.budget, self.thorough = evidence, rng, budget, thorough
        self.prior = SetPrior(evidence, compared)
        self.tolerance = _TOLERANCE * evidence.pair_weight.sum()
        self._tried: set[bytes] = set()

    def _effort(self, mixture: Mixture) -> Effort:
        e = self.evidence
        cells = len(mixture.kinds) * (e.n_voters + len(e.winner) + e.weights.nnz / _ROWS_A_CELL)
        level = int(np.searchsorted(_EFFORT_LIMITS, cells)) + (not self.thorough)
        return _EFFORTS[min(level, len(_EFFORTS) - 1)]

    def forget(self) -> None:
        """Allow the sets that were tried before, for a return to a smaller size."""
        self._tried.clear()

    def merit(self, mixture: Mixture) -> float:
        """Return the log-posterior, with the prior on has."""
        return mixture.value - self.prior.price(mixture.has)

    def climb(
        self, start: Mixture, n_steps: int = _FULL_STEPS, loose: Iterable[int] = ()
    ) -> Mixture:
        """Fit the real numbers."""
        return climb(self.evidence, start, self.budget, n_steps, self.tolerance, tuple(loose))

    def settle(self, mixture: Mixture) -> Mixture:
        """Fit the real numbers again, under a prior that is tuned to them."""
        return self.climb(retuned(self.evidence, mixture))

    def _best(self, best: Mixture | None, starts: Iterable[Mixture]) -> Mixture | None:
        """Give each start that is new a trial, and return the winner if it beats `best`."""
        trials: list[Mixture] = []
        for start in starts:
            if self.budget.expired and (trials or best):
                break
            key = self.prior.key(start.has)
            if key not in self._tried and all(map(self.prior.divides, start.has.T)):
                self._tried.add(key)
                trials.append(self.climb(start, _TRIAL_STEPS))
        if not trials:
            return best
        winner = self.climb(max(trials, key=self.merit))
        return best if best and self.merit(winner) <= self.merit(best) else winner

    def better(self, mixture: Mixture, starts: Iterable[Mixture]) -> Mixture:
        """Return the best of a mixture and of where the starts lead."""
        return self._best(mixture, starts) or mixture

    def _cuts(self, direction: Array) -> Array:
        """Return the sets of the alternatives that lie highest along a direction."""
        compared, fewest = self.prior.compared, self.prior.fewest
        place = np.argsort(np.argsort(np.where(compared, -direction, np.inf), kind="stable"))
        sizes = np.unique(np.linspace(fewest, compared.sum() - fewest, _MAX_CUTS).round())
        return place < sizes[:, None]

    def _suggestions(self, posterior: Posterior) -> Array:
        """Return the sets on which the voters differ most, named ones among them."""
        residuals, n = Residuals(posterior), self._effort(posterior.mixture).n_trials
        sets = []
        for direction in residuals.directions(n, self.rng)[1]:
            cuts = self._cuts(direction)
            sets.append(cuts[residuals.excess(cuts).argmax()])
        named = self.evidence.side.conditions[: self.evidence.side.n_simple]
        if len(named):
            sets.extend(named[np.argsort(-residuals.excess(named), kind="stable")[:n]])
        return np.array(sets)

    def additions(self, mixture: Mixture, sets: Array | None = None) -> list[Mixture]:
        """Return the mixture with each of the sets added; by default, each promising one."""
        mixture = mixture.softened()
        posterior = Posterior(self.evidence, mixture)
        most = np.clip(_MOST_CELLS // len(self.evidence.winner), *_KIND_LIMITS)
        common = np.sort(np.argsort(-posterior.shares, kind="stable")[: most // 2])
        sets = self._suggestions(posterior) if sets is None else sets
        return [mixture.with_attribute(members, common) for members in sets]

    def _two_levels(self, column: Array) -> tuple[Array, float]:
        """Cut real numbers into the two levels that fit best; return the high set and the step."""
        weight, cuts = self.evidence.exposure + 1e-9, self._cuts(column)
        inside, total = cuts @ weight, weight.sum()
        lead = cuts @ (weight * (column - weight @ column / total))
        balance = np.maximum(inside * (total - inside) / total, 1e-9)
        best = (lead**2 / balance).argmax()
        return cuts[best], float(lead[best] / balance[best])

    def _recut(self, mixture: Mixture, columns: list[int]) -> Iterator[Mixture]:
        """Let columns of has take any values, and cut them into two levels again."""
        has, points = mixture.has.copy(), mixture.points.copy()
        has[:, columns] = (has[:, columns] - has[:, columns].mean(axis=0)) * points[columns]
        points[columns] = 1
        loose = self.climb(replace(mixture, has=has, points=points), 2 * _TRIAL_STEPS, columns)
        has, points = loose.has.copy(), loose.points.copy()
        for j in columns:
            has[:, j], points[j] = self._two_levels(loose.has[:, j] * loose.points[j])
        yield replace(loose, has=has, points=points)

    def _flip_gains(self, posterior: Posterior, j: int) -> Array:
        """Return what each alternative gains by joining or leaving a set, if no voter moves."""
        e, mixture = self.evidence, posterior.mixture
        shift = (mixture.points[j] * (mixture.kinds[:, j] - mixture.centre[j])).astype(np.float32)
        joins = (1 - 2 * mixture.has[:, j, None]).astype(np.float32)
        gains = -self.prior.flip_prices(mixture.has[:, j] > 0)
        for end, sign in ((e.winner, 1), (e.loser, -1)):
            chances = win_chances(posterior.margins + joins[end] * (sign * shift), mixture.lapse)[0]
            gain = np.einsum("ps,ps->p", posterior.wins, np.log(chances / posterior.chances))
            gains += np.bincount(end, gain, e.n_alternatives)
        return gains

    def _flips(self, mixture: Mixture, columns: list[int]) -> Iterator[Mixture]:
        """Yield all the flips that gain, together; then, alone, those that come nearest to it."""
        posterior = Posterior(self.evidence, mixture)
        gains = np.column_stack([self._flip_gains(posterior, j) for j in columns])
        has = mixture.has.copy()
        flipped = (gains > 0) & (gains == gains.max(axis=1, keepdims=True))
        has[:, columns] = np.abs(has[:, columns] - flipped)
        if flipped.any():
            yield replace(mixture, has=has)
        for place in np.argsort(-gains, axis=None, kind="stable")[
            : self._effort(mixture).n_trials - 1
        ]:
            a, i = divmod(int(place), len(columns))
            has = mixture.has.copy()
            has[a, columns[i]] = 1 - has[a, columns[i]]
            yield replace(mixture, has=has)

    def _named(self, mixture: Mixture, columns: list[int]) -> Iterator[Mixture]:
        """Yield the mixture with a set replaced by the named set that is nearest."""
        for j in columns:
            for column in self.prior.nearest_named(
                mixture.has[:, j] > 0, self._effort(mixture).n_trials
            ):
                yield mixture.with_has(j, column)

    def _recombinations(self, mixture: Mixture) -> Iterator[Mixture]:
        """Yield the mixture with what two sets share taken out of one of them."""
        mixture = mixture.turned(self.prior.is_large(mixture.has))
        has = mixture.has > 0
        for i, j in combinations(range(mixture.n_attributes), 2):
            if (has[:, i] & has[:, j]).any():
                yield mixture.with_has(i, has[:, i] & ~has[:, j])
                yield mixture.with_has(j, has[:, j] & ~has[:, i])

    def polish(self, mixture: Mixture, columns: list[int]) -> Mixture:
        """Move alternatives into and out of the sets, for as long as that gains."""
        for _ in range(_MAX_FLIP_ROUNDS):
            if self.budget.expired or not columns:
                break
            before, mixture = mixture, self.better(mixture, self._flips(mixture, columns))
            if mixture is before:
                break
        return self.better(mixture, self._named(mixture, columns))

    def _refine(self, mixture: Mixture, columns: list[int]) -> Mixture:
        if self.budget.expired:
            return mixture
        return self.polish(self.better(mixture, self._recut(mixture, columns)), columns)

    def grow(self, mixture: Mixture) -> Mixture:
        """Add one attribute, even if the budget has ended, and adjust the others to it."""
        starts = self.additions(mixture)
        grown = self._best(None, starts) or self.climb(starts[0])
        return self.settle(self._refine(grown, list(range(grown.n_attributes))))

    def _replaced(self, mixture: Mixture, j: int) -> Mixture:
        """Try another attribute in the place of one."""
        others = np.delete(np.arange(mixture.n_attributes), j)
        rest = self.climb(mixture.of_attributes(others), _TRIAL_STEPS)
        rival = self._best(None, self.additions(rest))
        if rival is None:
            return mixture
        return max(mixture, self._refine(rival, [len(others)]), key=self.merit)

    def revise(self, mixture: Mixture) -> Mixture:
        """Try to replace each attribute, and to pull overlapping ones apart."""
        columns = list(range(mixture.n_attributes))
        for _ in range(self._effort(mixture).n_passes if columns else 0):
            before = mixture
            for j in reversed(columns):
                if not self.budget.expired:
                    mixture = self._replaced(mixture, j)
            mixture = self._refine(self.better(mixture, self._recombinations(mixture)), columns)
            if mixture is before:
                break
        return mixture
