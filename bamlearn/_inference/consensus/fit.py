"""The whole fit: weigh the evidence, refit on resampled voters, search, and round."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._core.parallel import one_blas_thread, run_tasks
from bamlearn._core.pickling import pickled_as
from bamlearn._inference.consensus.climb import climb, retuned
from bamlearn._inference.consensus.evidence import Aids, Evidence
from bamlearn._inference.consensus.mixture import Mixture, Posterior
from bamlearn._inference.consensus.points import Points, in_log_odds, rounded
from bamlearn._inference.consensus.refits import Refit, grow_while_it_helps, new_refits
from bamlearn._inference.consensus.residuals import correlation, tempered
from bamlearn._inference.consensus.search import Search
from bamlearn._inference.consensus.sets import SetPrior

#: "auto" stops here: more than a few attributes are no finding. Among many alternatives each
#: costs more time, and long sets are harder to read.
_MOST_AUTOMATIC, _MOST_AMONG_MANY, _MANY_ALTERNATIVES = 8, 5, 30
#: "auto" drops an attribute that fewer of the refits find again.
LEAST_STABILITY = 0.5

#: Noise is not equally large in all directions, so "auto" allows for this multiple of its mean.
_CAUTION = 2.0
#: The search sees a sample. It has this many voters, or more if it takes them to reach the rows...
_SAMPLE_VOTERS, _SAMPLE_ROWS = 2000, 40_000
#: ...but no more rows than this for each alternative, within these limits, and enough voters.
_ROWS_AN_ALTERNATIVE, _ROW_LIMITS, _FEWEST_VOTERS = 100, (20_000, 60_000), 150
#: Up to this many distinct pairs, rows cost little, and the sample may have more.
_FEW_PAIRS, _CHEAP_ROWS = 4000, 100_000
_FINAL_STEPS, _FINAL_TOLERANCE = 100, 1e-7


@pickled_as("Fit")
@dataclass(frozen=True)
class Fit:
    """The model, and for each attribute the share of `n_refits` that found it (NaN if none ran).

    `n_unstable` attributes helped on held-out voters, but were dropped as they did not recur.
    """

    model: Points
    stability: Array
    automatic: bool
    n_refits: int
    n_unstable: int
    cut_short: bool
    clear: Array | None = None
    camps: Array | None = None
    testable: bool = True


@dataclass(frozen=True)
class _Found:
    """What the search found on its sample of the voters."""

    mixture: Mixture
    refits: list[Refit]
    n_unstable: int
    cut_short: bool


def _sample(evidence: Evidence, rng: np.random.Generator) -> Evidence:
    """Draw whole voters, and thin their comparisons only if that leaves too many."""
    n_voters, n_rows = np.count_nonzero(evidence.counts), evidence.weights.nnz
    wanted = _ROWS_AN_ALTERNATIVE * np.count_nonzero(evidence.exposure)
    are_cheap = len(evidence.winner) <= _FEW_PAIRS
    most_rows = _CHEAP_ROWS if are_cheap else int(np.clip(wanted, *_ROW_LIMITS))
    share = min(max(_SAMPLE_VOTERS / n_voters, _SAMPLE_ROWS / n_rows), most_rows / n_rows)
    share = max(share, _FEWEST_VOTERS / n_voters)
    if share < 1:
        evidence = evidence.of_people(rng.binomial(evidence.counts, share))
    return evidence.thinned(most_rows, rng)


def _first_look(evidence: Evidence, compared: Array, budget: Budget) -> tuple[Mixture, float]:
    """Fit the consensus alone, even if the budget has ended, and measure the dependence."""
    rng = budget.rng(22)
    search = Search(evidence, compared, rng, Budget())
    mixture = search.climb(Mixture.blank(evidence))
    mixture = mixture if budget.expired else search.settle(mixture)
    return mixture, correlation(Posterior(evidence, mixture), rng)


def _stability(prior: SetPrior, has: Array, refits: list[Refit]) -> Array:
    """Return the share of refits that find each attribute. One may be listed at several sizes."""
    found: dict[int, Array] = {}
    for refit in refits:
        again = prior.found_in(has, refit.mixture.has)
        found[refit.number] = found.get(refit.number, False) | again
    return np.mean([*found.values()], axis=0) if found else np.full(has.shape[1], np.nan)


def _grown(search: Search, mixture: Mixture, k: int) -> Mixture:
    while mixture.n_attributes < k:
        mixture = search.grow(mixture)
        search.budget.say(f"found attribute {mixture.n_attributes} of {k}")
    return mixture


def _revised(search: Search, mixture: Mixture, refits: list[Refit]) -> Mixture:
    """Revise the best of a mixture and the refits' own, which serve as further starts."""
    starts = (replace(refit.mixture, spread=mixture.spread) for refit in refits)
    return search.revise(search.better(mixture, starts))


def _of_size(k: int, sample: Evidence, compared: Array, start: Mixture, budget: Budget) -> _Found:
    """Find k attributes, and then refit for as long as the budget lasts."""
    search = Search(sample, compared, budget.rng(23), budget)
    mixture = _grown(search, start, k)
    refitting = budget.share(0.7)
    unfitted = new_refits(sample, compared, budget.rng(24)) if k and not budget.expired else []
    results = run_tasks([partial(refit.finished, k) for refit in unfitted], refitting)
    refits, cut_short = [refit for refit in results if refit], refitting.expired
    return _Found(_revised(search, mixture, refits), refits, 0, cut_short or budget.expired)


def _topped_up(search: Search, mixture: Mixture, refits: list[Refit], most: int) -> Mixture:
    """Add the sets that most refits agree on, which shrinking may have lost, if they gain."""
    sets = np.column_stack([refit.mixture.has for refit in refits])
    stability = _stability(search.prior, sets, refits)
    for j in np.argsort(-stability, kind="stable"):
        if stability[j] < LEAST_STABILITY or mixture.n_attributes == most or search.budget.expired:
            break
        if not search.prior.found_in(sets[:, [j]], mixture.has)[0]:
            mixture = search.better(mixture, search.additions(mixture, sets.T[[j]]))
    return mixture


def _automatic(
    sample: Evidence, noise: Evidence | None, compared: Array, start: Mixture, budget: Budget
) -> _Found:
    """Grow while that helps on held-out voters, and then shrink until every attribute recurs."""
    growing, rng = budget.share(0.7), budget.rng(24)
    search = Search(sample, compared, budget.rng(23), budget)
    start = search.settle(start)
    first = start if budget.expired else search.grow(start)
    # What does not pay for itself on the voters that it was fitted to will not help on others.
    if budget.expired or search.merit(first) <= search.merit(start):
        return _Found(start, [], 0, budget.expired)
    unfitted = new_refits(sample, compared, rng)
    on_noise = [] if noise is None else new_refits(noise, compared, rng, 1)
    m = int(compared.sum())
    most = min(m - 1, _MOST_AMONG_MANY if m > _MANY_ALTERNATIVES else _MOST_AUTOMATIC)
    path = grow_while_it_helps(unfitted, on_noise, most, growing)
    cut_short, n_helpful = growing.expired, len(path) - 1
    mixture = _grown(search, first, n_helpful) if n_helpful else start
    seen: list[Refit] = []
    while mixture.n_attributes:
        refits = run_tasks([r.revised for r in path[mixture.n_attributes]], budget.share(0.3))
        mixture, seen = _revised(search, mixture, refits), seen + refits
        stability = _stability(search.prior, mixture.has, seen)
        n_weak = int((stability < LEAST_STABILITY).sum())
        if not n_weak:
            break
        budget.say(f"{n_weak} of {mixture.n_attributes} attributes do not recur")
        # Without the weakest, the other weak ones may settle into sets that do recur.
        others = np.sort(np.argsort(stability, kind="stable")[(n_weak + 1) // 2 :])
        search.forget()
        mixture = search.settle(mixture.of_attributes(others))
    if seen:
        search.forget()
        mixture = _topped_up(search, mixture, seen, n_helpful)
    return _Found(mixture, seen, n_helpful - mixture.n_attributes, cut_short or budget.expired)


def _caution(evidence: Evidence, aids: Aids) -> float:
    """Return the multiple of the comparisons' dependence that "auto" puts down to noise.

    Separate answers share no noise, so what they share is taste. Ballots are judged against
    shuffled ones, and need no margin.
    """
    if aids.ballots:
        return 1.0
    return _CAUTION if evidence.in_one_go else 0.0


def _finished(search: Search, mixture: Mixture) -> Mixture:
    """Fit closely, and put the attributes in order of how much they divide the voters."""
    e, prior = search.evidence, search.prior
    tolerance = _FINAL_TOLERANCE * e.pair_weight.sum()
    mixture = climb(e, retuned(e, mixture), search.budget, _FINAL_STEPS, tolerance)
    mixture = mixture.turned(prior.is_large(mixture.has))
    mixture = replace(mixture, has=mixture.has * prior.compared[:, None])
    variance = mixture.points**2 * mixture.centre * (1 - mixture.centre)
    strength = variance * mixture.has[prior.compared].var(axis=0)
    return mixture.of_attributes(np.argsort(-strength, kind="stable"))


@one_blas_thread()
def fit_consensus(evidence: Evidence, aids: Aids, k: int | None, budget: Budget) -> Fit:
    """Fit k attributes or, for None, as many as help on held-out voters and recur."""
    compared, rng = evidence.exposure > 0, budget.rng(20)
    sample = _sample(aids.ballots or evidence, rng)
    start, dependence = _first_look(sample, compared, budget)
    budget.say(f"fitted the consensus; comparisons that overlap correlate by {dependence:.2f}")
    if k is None:
        allowed = _caution(evidence, aids) * dependence
        noise = aids.shuffled and tempered(_sample(aids.shuffled, rng), allowed)
        found = _automatic(tempered(sample, allowed), noise, compared, start, budget.share(0.8))
    else:
        found = _of_size(k, tempered(sample, dependence), compared, start, budget.share(0.8))
    if sample is not evidence:
        budget.say("fitting to all the voters")
        dependence = _first_look(evidence, compared, budget)[1]
    search = Search(tempered(evidence, dependence), compared, budget.rng(25), budget, False)
    mixture = search.settle(found.mixture)
    if sample is not evidence and not aids.ballots:
        mixture = search.polish(mixture, list(range(mixture.n_attributes)))
    mixture = _finished(search, mixture)
    return Fit(
        rounded(in_log_odds(evidence, mixture, dependence, budget), evidence),
        _stability(search.prior, mixture.has, found.refits),
        k is None,
        len({refit.number for refit in found.refits}),
        found.n_unstable,
        found.cut_short or budget.expired,
    )
