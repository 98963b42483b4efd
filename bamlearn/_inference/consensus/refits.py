"""Refits on resampled voters, which say how many attributes help and which of them recur."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._core.parallel import run_tasks
from bamlearn._inference.consensus.evidence import Evidence
from bamlearn._inference.consensus.mixture import Mixture, Posterior
from bamlearn._inference.consensus.search import Search

#: Each refit leaves out a third of the people. With fewer left out, noise would recur too.
N_FOLDS, _N_REPEATS = 3, 3
#: An attribute helps if held-out voters gain this many standard errors, and this share of the loss.
#: The first must clear a higher bar, as it makes the claim that voters differ at all.
_FIRST_ERRORS, _LATER_ERRORS, _LEAST_GAIN = 2.0, 1.3, 0.002
#: So many attributes in a row may be in doubt, if they gain this many standard errors.
_PATIENCE, _PROMISING_ERRORS = 2, 0.5
#: With so few comparisons in the wrong order, an attribute could only make the model surer.
_NOTHING_LEFT = 0.005
#: Shuffled ballots are only roughly like the real ones, so their gain is given some room.
_NOISE_FACTOR = 1.2


@dataclass(frozen=True, eq=False)
class Refit:
    """A mixture for some of the people, and how well it predicts each of the `held_out`."""

    number: int
    kept: Evidence
    held_out: Evidence
    compared: Array
    mixture: Mixture
    log_likelihood: Array
    error_rate: float = 1.0

    def _search(self, budget: Budget) -> Search:
        rng = budget.rng(21, self.number, self.mixture.n_attributes)
        return Search(self.kept, self.compared, rng, budget, thorough=False)

    def _with(self, mixture: Mixture) -> "Refit":
        posterior = Posterior(self.held_out, mixture)
        fit = posterior.log_likelihood.astype(float)
        wrong = float(np.average(posterior.margins <= 0, weights=posterior.wins))
        return replace(self, mixture=mixture, log_likelihood=fit, error_rate=wrong)

    def grown(self, k: int, budget: Budget) -> "Refit | None":
        """Grow to k attributes, or return None if the budget ends first."""
        if budget.expired:
            return None
        search, mixture = self._search(budget), self.mixture
        if not len(self.log_likelihood):
            mixture = search.settle(search.climb(mixture))
        while mixture.n_attributes < k and not budget.expired:
            mixture = search.grow(mixture)
        return None if budget.expired else self._with(mixture)

    def revised(self, budget: Budget) -> "Refit":
        """Revise the attributes for as long as the budget lasts."""
        return self if budget.expired else self._with(self._search(budget).revise(self.mixture))

    def finished(self, k: int, budget: Budget) -> "Refit | None":
        """Grow to k attributes and revise them."""
        grown = self.grown(k, budget)
        return grown and grown.revised(budget)


def _deal(counts: Array, rng: np.random.Generator) -> Array:
    """Deal the people round the folds; return how many of each voter's go to each."""
    folds = rng.multinomial(counts, np.full(N_FOLDS, 1 / N_FOLDS))
    alone = rng.permutation(np.flatnonzero(counts == 1))
    folds[alone] = np.arange(len(alone))[:, None] % N_FOLDS == np.arange(N_FOLDS)
    return folds.T


def new_refits(
    evidence: Evidence, compared: Array, rng: np.random.Generator, n_repeats: int = _N_REPEATS
) -> list[Refit]:
    """Split the people. Each refit starts from nothing, so that what recurs was found anew."""
    folds = [fold for _ in range(n_repeats) for fold in _deal(evidence.counts, rng)]
    sides = [(evidence.counts - fold, fold) for fold in folds]
    blank = Mixture.blank(evidence)
    return [
        Refit(i, evidence.of_people(kept), evidence.of_people(held), compared, blank, np.zeros(0))
        for i, (kept, held) in enumerate(sides)
        if kept.any() and held.any()
    ]


def _grown(refits: list[Refit], k: int, budget: Budget) -> list[Refit]:
    """Grow refits to k attributes, and keep those that get there in time."""
    results = run_tasks([partial(refit.grown, k) for refit in refits], budget)
    return [refit for refit in results if refit]


def _gain(before: list[Refit], after: list[Refit]) -> tuple[float, float]:
    """Return the share of the held-out log-loss saved, and its standard error over voters."""
    if not after:
        return 0.0, 0.0
    numbers = {refit.number for refit in after}
    old = np.concatenate([refit.log_likelihood for refit in before if refit.number in numbers])
    new = np.concatenate([refit.log_likelihood for refit in after])
    people = np.concatenate([refit.held_out.people for refit in after])
    gains = (new - old) / max(-np.average(old, weights=people), 1e-12)
    gain = np.average(gains, weights=people)
    n_people = after[0].held_out.counts.sum() + after[0].kept.counts.sum()
    return float(gain), np.sqrt(np.average((gains - gain) ** 2, weights=people) / n_people)


def grow_while_it_helps(
    refits: list[Refit], on_noise: list[Refit], most: int, budget: Budget
) -> list[list[Refit]]:
    """Return the refits of each size from 0, up to the last that helped on held-out voters.

    Attributes that gain, but not beyond doubt, are judged again together with the next. If there
    are refits `on_noise`, attributes must help more than as many help those.
    """
    path, noise_path, size = [_grown(refits, 0, budget)], [_grown(on_noise, 0, budget)], 0
    for k in range(1, most + 1):
        noise_path.append(_grown(noise_path[-1], k, budget))
        path.append(_grown(path[-1], k, budget))
        if len(path[k]) < N_FOLDS:
            break
        gain, error = _gain(path[size], path[k])
        by_chance, its_error = _gain(noise_path[size], noise_path[k])
        excess, error = gain - _NOISE_FACTOR * max(by_chance, 0), np.hypot(error, its_error)
        helps = excess > max((_LATER_ERRORS if size else _FIRST_ERRORS) * error, _LEAST_GAIN)
        verdict = "helps" if helps else "does not clearly help"
        budget.say(f"attribute {k} {verdict}: held-out log-loss {-gain:+.1%}")
        size = k if helps else size
        is_promising = (
            excess > max(_PROMISING_ERRORS * error, _LEAST_GAIN) and k - size <= _PATIENCE
        )
        if not is_promising or np.median([r.error_rate for r in path[size]]) < _NOTHING_LEFT:
            break
    return path[: size + 1]
