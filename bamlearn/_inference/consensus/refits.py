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
_STANDARD_ERRORS, _LEAST_GAIN = 1.0, 0.002


@dataclass(frozen=True, eq=False)
class Refit:
    """A mixture for some of the people, and how well it predicts each of the `held_out`."""

    number: int
    kept: Evidence
    held_out: Evidence
    compared: Array
    mixture: Mixture
    log_likelihood: Array

    def _search(self, budget: Budget) -> Search:
        rng = budget.rng(21, self.number, self.mixture.n_attributes)
        return Search(self.kept, self.compared, rng, budget, thorough=False)

    def _with(self, mixture: Mixture) -> "Refit":
        fit = Posterior(self.held_out, mixture).log_likelihood.astype(float)
        return replace(self, mixture=mixture, log_likelihood=fit)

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


def new_refits(evidence: Evidence, compared: Array, rng: np.random.Generator) -> list[Refit]:
    """Split the people. Each refit starts from nothing, so that what recurs was found anew."""
    folds = [fold for _ in range(_N_REPEATS) for fold in _deal(evidence.counts, rng)]
    sides = [(evidence.counts - fold, fold) for fold in folds]
    blank = Mixture.blank(evidence)
    return [
        Refit(i, evidence.of_people(kept), evidence.of_people(held), compared, blank, np.zeros(0))
        for i, (kept, held) in enumerate(sides)
        if kept.any() and held.any()
    ]


def _helps(before: list[Refit], after: list[Refit], n_people: float) -> tuple[bool, float]:
    """Judge the held-out gain, with the voter as the unit; also return it as a share."""
    people = np.concatenate([refit.held_out.people for refit in before])
    old, new = (np.concatenate([r.log_likelihood for r in refits]) for refits in (before, after))
    gain = np.average(new - old, weights=people)
    error = np.sqrt(np.average((new - old - gain) ** 2, weights=people) / n_people)
    share = float(gain / max(-np.average(old, weights=people), 1e-12))
    return bool(gain > _STANDARD_ERRORS * error and share > _LEAST_GAIN), share


def grow_while_it_helps(
    refits: list[Refit], most: int, n_people: float, budget: Budget
) -> list[list[Refit]]:
    """Return the refits of each size from 0, up to the last that helped on held-out voters."""
    path: list[list[Refit]] = []
    for k in range(most + 1 if refits else 0):
        results = run_tasks([partial(refit.grown, k) for refit in refits], budget)
        grown = [refit for refit in results if refit]
        if len(grown) < min(N_FOLDS, len(refits)):
            break
        if k:
            before = [refit for refit, result in zip(refits, results) if result]
            helps, share = _helps(before, grown, n_people)
            verdict = "helps" if helps else "does not help"
            budget.say(f"attribute {k} {verdict}: held-out log-loss {-share:+.1%}")
            if not helps:
                break
        refits = grown
        path.append(refits)
    return path or [[]]
