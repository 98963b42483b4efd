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


def _grown(refits: list[Refit], k: int, budget: Budget) -> tuple[list[Refit], float, float]:
    """Grow refits to k attributes, and keep those that get there in time.

    Also return the share of the held-out log-loss that this saves, and its standard error with
    the voter as the unit.
    """
    results = run_tasks([partial(refit.grown, k) for refit in refits], budget)
    before = [refit for refit, result in zip(refits, results) if result]
    after = [result for result in results if result]
    if not k or not after:
        return after, 0.0, 0.0
    people = np.concatenate([refit.held_out.people for refit in before])
    old, new = (np.concatenate([r.log_likelihood for r in side]) for side in (before, after))
    gains = (new - old) / max(-np.average(old, weights=people), 1e-12)
    gain = np.average(gains, weights=people)
    n_people = before[0].held_out.counts.sum() + before[0].kept.counts.sum()
    return after, float(gain), np.sqrt(np.average((gains - gain) ** 2, weights=people) / n_people)


def grow_while_it_helps(
    refits: list[Refit], on_noise: list[Refit], most: int, budget: Budget
) -> list[list[Refit]]:
    """Return the refits of each size from 0, up to the last that helped on held-out voters.

    If there are refits `on_noise`, an attribute must help more than one helps those.
    """
    path: list[list[Refit]] = []
    fewest = min(N_FOLDS, len(refits))
    for k in range(most + 1 if refits else 0):
        on_noise, by_chance, its_error = _grown(on_noise, k, budget)
        refits, gain, error = _grown(refits, k, budget)
        if len(refits) < fewest:
            break
        if k:
            n_errors = _FIRST_ERRORS if k == 1 else _LATER_ERRORS
            margin = max(n_errors * np.hypot(error, its_error), _LEAST_GAIN)
            helps = gain > _NOISE_FACTOR * max(by_chance, 0) + margin
            verdict = "helps" if helps else "does not help"
            budget.say(f"attribute {k} {verdict}: held-out log-loss {-gain:+.1%}")
            if not helps:
                break
        path.append(refits)
        if np.median([refit.error_rate for refit in refits]) < _NOTHING_LEFT:
            break
    return path or [[]]
