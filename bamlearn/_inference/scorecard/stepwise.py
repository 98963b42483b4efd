"""A judge's card, by forward selection in a pairwise logistic regression.

    P(a beats b) = logistic(sum over terms t of w_t * (x_t(a) - x_t(b))),  x_t = 1 if t is met

A term joins only if it passes a score test whose variance is clustered by prompt and by voter,
with a Bonferroni correction for the criteria tried. The weights have a ridge penalty that grows
with the design effect: the more the prompts disagree, the less any one term is trusted.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats
from scipy.special import expit

from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._features.criteria import Criterion, Rivals, contrast, criteria_of
from bamlearn._features.text import common_phrases, phrase_matrix
from bamlearn._inference.scorecard.card import CardSettings, rounded
from bamlearn._inference.scorecard.evidence import credit
from bamlearn._inference.scorecard.loss import DOUBT, RIDGE, Contrasts
from bamlearn._inference.scorecard.validation import (
    assign_folds,
    fidelity_interval,
    membership,
)
from bamlearn._inference.scorecard.verdicts import Verdicts

#: The chance that noise brings in the side, a new feature, or a phrase. A feature's criteria are
#: much alike, so the correction for them is cautious: noise passes in about 5% of runs in all.
_ALPHA = {"side": 0.015, "feature": 0.08, "phrase": 0.001}
#: A further step on a feature that is on the card, in the same direction, needs only this z.
_Z_OF_A_STEP = 2.3
#: The prior standard deviation of a weight, in log-odds, where the prompts disagree.
_PRIOR_SD = 0.3
#: Many measures go with length. One is named in place of the words only if it fits so much better.
_EDGE_OF_WORDS = 1.05
#: So many phrases are tried: the commonest of a sample of the texts, if they occur in a few.
_N_PHRASES, _TEXTS_FOR_PHRASES, _LEAST_TEXTS = 3_000, 2_000, 10
#: So many of them, the best by a quick test, get the full test at each step.
_N_SCREENED = 10
#: A criterion with less than this share of its variance outside the terms only repeats them.
_LEAST_NEW = 0.1
_TINY = 1e-3


@dataclass(frozen=True, eq=False)
class CriterionPool:
    """Criteria with their contrasts, a row a verdict: 1 if only the winner meets one, -1 if only
    the loser does. The phrases come last, and theirs are `of_phrases`."""

    criteria: list[Criterion]
    contrasts: Array
    of_phrases: sparse.csr_array

    @classmethod
    def of(cls, rivals: Rivals, rng: np.random.Generator) -> "CriterionPool":
        """Keep the criteria that tell some pair apart, and of a feature's equal ones the first."""
        kept: dict[tuple[str, bytes], tuple[Criterion, Array]] = {}
        for criterion in criteria_of(rivals):
            signs = contrast(criterion.holds(rivals).astype(np.int8))
            if signs.any():
                kept.setdefault((criterion.feature, signs.tobytes()), (criterion, signs))
        criteria = [criterion for criterion, _ in kept.values()]
        columns = np.array([signs for _, signs in kept.values()], dtype=np.float32)
        of_phrases = sparse.csr_array((len(rivals) // 2, 0), dtype=np.float32)
        if rivals.texts is not None:
            texts = list(dict.fromkeys(rivals.texts))
            sample = (texts[i] for i in rng.permutation(len(texts))[:_TEXTS_FOR_PHRASES])
            phrases = common_phrases(sample, _N_PHRASES, _LEAST_TEXTS)
            criteria += [Criterion("phrase", phrase) for phrase in phrases]
            of_phrases = contrast(phrase_matrix(rivals.texts, phrases))
        return cls(criteria, columns.reshape(-1, len(rivals) // 2).T.copy(), of_phrases)

    def take(self, pairs: Array) -> "CriterionPool":
        """Select some of the verdicts."""
        return CriterionPool(self.criteria, self.contrasts[pairs], self.of_phrases[pairs])

    def columns(self, numbers: list[int]) -> Array:
        """Return the contrasts of some criteria."""
        wanted, n_dense = np.array(numbers, dtype=np.int64), self.contrasts.shape[1]
        found, is_dense = np.empty((len(self.contrasts), len(wanted))), wanted < n_dense
        found[:, is_dense] = self.contrasts[:, wanted[is_dense]]
        if not is_dense.all():
            found[:, ~is_dense] = self.of_phrases[:, wanted[~is_dense] - n_dense].toarray()
        return found


class _ScoreTests(NamedTuple):
    """For each criterion tried: the score, its variance under independence, and as clustered.

    One that `is_new` says something that the terms do not.
    """

    numbers: Array
    score: Array
    information: Array
    variance: Array
    is_new: Array


class _ForwardSelection:
    """The terms that some of the verdicts support. `points` has those of 0, 1, ... terms."""

    def __init__(self, pool: CriterionPool, verdicts: Verdicts, pairs: Array) -> None:
        self.pool, self.weight = pool.take(pairs), verdicts.weight[pairs]
        self.clusters = [
            membership(ends).astype(np.float32) for ends in verdicts.clusterings(pairs)
        ]
        self.freedom = max(1, min(cluster.shape[0] for cluster in self.clusters) - 1)
        self.differs = abs(self.pool.of_phrases)
        self.terms: list[int] = []
        self.weights, self.points = np.zeros(0), [np.zeros(0, dtype=np.int64)]
        self.ridge = 0.0
        #: Whether the first term would also pass a t test, which few clusters make much stricter.
        self.is_beyond_doubt = False

    def _tests(self) -> _ScoreTests:
        """Test each criterion given the terms, by the part of it that they do not predict."""
        pool, chosen = self.pool, self.pool.columns(self.terms).astype(np.float32)
        wrong = expit(-chosen @ self.weights)
        residual = (self.weight * (wrong - DOUBT)).astype(np.float32)
        curvature = (self.weight * wrong * (1 - wrong)).astype(np.float32)
        quick = (residual @ pool.of_phrases) ** 2 / (curvature @ self.differs + _TINY)
        n_dense = pool.contrasts.shape[1]
        screened = n_dense + np.sort(np.argsort(-quick, kind="stable")[:_N_SCREENED])
        tried = np.hstack([pool.contrasts, pool.columns(screened.tolist())], dtype=np.float32)
        curved = chosen.T * curvature
        gram, shared, eye = curved @ chosen, curved @ tried, np.eye(len(self.terms))
        slopes = np.linalg.solve(gram + (self.ridge + _TINY) * eye, shared)
        alone = curvature @ np.abs(tried)
        repeated = (shared * np.linalg.solve(gram + _TINY * eye, shared)).sum(axis=0)
        score = residual @ tried - (residual @ chosen - self.ridge * self.weights) @ slopes
        information = np.maximum(alone - (shared * slopes).sum(axis=0), _TINY)
        variance = information
        each = residual[:, None] * (tried - chosen @ slopes.astype(np.float32))
        for cluster in self.clusters:
            sums = cluster @ each
            variance = np.maximum(
                variance, sums.var(axis=0) * len(sums) ** 2 / max(1, len(sums) - 1)
            )
        numbers, is_new = (
            np.append(np.arange(n_dense), screened),
            repeated < (1 - _LEAST_NEW) * alone,
        )
        return _ScoreTests(numbers, score, information, variance, is_new)

    def _alpha(self, criterion: Criterion) -> float:
        if criterion.kind == "side":
            return _ALPHA["side"]
        if criterion.kind == "phrase":
            return _ALPHA["phrase"] / self.pool.of_phrases.shape[1]
        return _ALPHA["feature"] / self.pool.contrasts.shape[1]

    def _bars(self, tests: _ScoreTests) -> Array:
        """Return the z that each criterion must reach."""
        criteria = [self.pool.criteria[number] for number in tests.numbers]
        bars = stats.norm.isf(np.array([self._alpha(criterion) for criterion in criteria]) / 2)
        chosen = [(self.pool.criteria[t], w > 0) for t, w in zip(self.terms, self.weights)]
        trends = {(criterion.features, is_high) for criterion, is_high in chosen}
        compared = {(c.feature, is_high) for c, is_high in chosen if c.kind == "comparison"}
        for j, (criterion, is_high) in enumerate(zip(criteria, tests.score > 0)):
            # "Much longer" alone would leave answers of like length tied, so "longer" comes first.
            is_early = criterion.factor > 1 and (criterion.feature, is_high) not in compared
            if is_early or not tests.is_new[j] or tests.numbers[j] in self.terms:
                bars[j] = np.inf
            elif criterion.kind == "side":
                bars[j] = stats.t.isf(_ALPHA["side"] / 2, self.freedom)
            elif (criterion.features, is_high) in trends:
                bars[j] = _Z_OF_A_STEP
        return np.asarray(bars)

    def _next_term(self, is_owed: bool) -> int | None:
        """Return the best fitting criterion that passes its test; if one `is_owed`, the nearest."""
        tests = self._tests()
        z = np.abs(tests.score) / np.sqrt(tests.variance)
        reach = z / self._bars(tests)
        passes = reach >= min(1, reach.max(initial=0) or 1) if is_owed else reach >= 1
        if not passes.any():
            return None
        self.ridge = float(np.median(tests.variance / tests.information) - 1) / _PRIOR_SD**2
        gains = np.where(passes, tests.score**2 / (tests.information + self.ridge + 1), 0)
        gains[[self.pool.criteria[n].features == ("words",) for n in tests.numbers]] *= (
            _EDGE_OF_WORDS
        )
        best = int(np.argmax(gains >= gains.max() * (1 - 1e-4)))  # Of equals, the plainest.
        if not self.terms:
            alpha = self._alpha(self.pool.criteria[tests.numbers[best]])
            self.is_beyond_doubt = bool(z[best] > stats.t.isf(alpha / 2, self.freedom))
        return int(tests.numbers[best])

    def run(self, settings: CardSettings, budget: Budget, least: int = 0) -> bool:
        """Add `least` terms, and more until none passes. Return False if time ran out first."""
        total = self.weight.sum()
        while len(self.terms) < settings.max_terms:
            if self.terms and budget.expired:
                return False
            if (term := self._next_term(len(self.terms) < least)) is None:
                break
            self.terms.append(term)
            ridge = RIDGE + self.ridge / total
            contrasts = Contrasts(self.pool.columns(self.terms), self.weight / total, ridge)
            self.weights = contrasts.minimise(np.append(self.weights, 0))[0]
            self.points.append(rounded(self.weights, contrasts, settings.max_points))
            if not (contrasts.rows @ self.points[-1] <= 0).any():
                break
        return True


@dataclass(frozen=True, eq=False)
class JudgeFit:
    """The terms as numbers of a pool, with signed points, and what the folds measured.

    `tested` are the verdicts that were held out, and `curve` their fidelity by number of terms.
    """

    terms: list[int]
    points: Array
    tested: Array
    curve: Array
    fidelity: float
    interval: tuple[float, float]
    timed_out: bool


def _cross_validate(
    pool: CriterionPool, verdicts: Verdicts, settings: CardSettings, share: float, budget: Budget
) -> tuple[Array, Array]:
    """Return the held-out verdicts, and their credit from cards of 0, 1, ... terms (the rows)."""
    least = 2 if verdicts.noun == "texts" else 1
    folds = assign_folds(verdicts.units.ravel(), share, budget.rng(2), least).reshape(2, -1)
    margins, longest = np.full((settings.max_terms + 1, len(verdicts)), np.nan), 0
    for fold in range(folds.max() + 1):
        test = np.flatnonzero((folds == fold).all(axis=0))
        train = np.flatnonzero((folds != fold).all(axis=0))
        if not len(test) or not len(train):
            continue
        selection = _ForwardSelection(pool, verdicts, train)
        # The folds test a card that has terms. An empty one would only say that they are smaller.
        if not selection.run(settings, budget, least=1):
            break
        contrasts, longest = pool.columns(selection.terms)[test], max(longest, len(selection.terms))
        for n_terms, points in enumerate(selection.points):
            margins[n_terms:, test] = contrasts[:, :n_terms] @ points
    tested = np.flatnonzero(~np.isnan(margins[0]))
    return tested, credit(margins[: longest + 1, tested])


def fit_judge(
    pool: CriterionPool, verdicts: Verdicts, settings: CardSettings, share: float, budget: Budget
) -> JudgeFit:
    """Select terms on all the verdicts, and again without each fold of that share of the units."""
    selection = _ForwardSelection(pool, verdicts, np.arange(len(verdicts)))
    selection.run(settings, budget)
    terms, points = selection.terms, selection.points[-1]
    tested, right = _cross_validate(pool, verdicts, settings, share, budget)
    weight, clusterings = verdicts.weight[tested], verdicts.clusterings(tested)
    curve = np.average(right, axis=1, weights=weight) if len(tested) else np.zeros(0)
    interval = fidelity_interval(right[-1], weight, *clusterings)
    # Among few clusters noise passes the bars too often, so the folds must bear the card out.
    if not (terms and (selection.is_beyond_doubt or interval[0] > 0.5)):
        terms, points, curve = [], points[:0], curve[:1]
        interval = fidelity_interval(right[0], weight, *clusterings)
    fidelity = float(curve[-1]) if len(curve) else np.nan
    return JudgeFit(terms, points, tested, curve, fidelity, interval, budget.expired)
