"""Whether the voters differ on an attribute: a score test in an autologistic regression.

Each comparison is predicted from the same voter's independent ones (see `independent`):

    logit P(a beats b) = care * margin(a, b) + sum over j of taste_j * (x_j(a) - x_j(b))

The margin is the population's, with terms for the prompt and the side. The voter's `care`, which is
never negative, and their tastes for the attributes x_j that are already accepted, are functions of
their residuals on those other comparisons. A new attribute is accepted if its own term would add
to that. Each voter's part of the score has mean 0 if it would not, and voters are independent, so
the mean is tested by empirical likelihood (Owen 1988), with a Bonferroni correction for all the
attributes that the search could have picked.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import minimize, minimize_scalar
from scipy.sparse import csr_array, hstack
from scipy.special import expit, log_expit, log_ndtr

from bamlearn._core.arrays import Array
from bamlearn._inference.consensus.independent import StrictPairs, codes, membership

#: The chance of accepting an attribute in noise is at most about this.
LEVEL = 0.02
#: The standard deviations of the priors, in log-odds: of a margin's terms, and of a prompt's.
_MARGIN_SD, _PROMPT_SD = 3.0, 1.0
#: Care is a broken line in the voter's agreement with the margins, in standard deviations.
_CARE_KNOTS = np.array([-3.0, -1.5, 0.0, 1.5])
_NEWTON_STEPS, _NEWTON_TOLERANCE = 20, 0.02
#: Two comparisons of one ballot that meet in an alternative correlate by 2/3 at most under equal
#: noise, even with careless voters. Ties raise that for all alternatives alike.
_SHARED_CORRELATION, _OF_USUAL_CORRELATION = 0.7, 2.0
#: Bare pairs are separate answers if the median alternative's overlaps have a lower z-score.
_SHARED_Z = 1.0
#: Bartlett's correction: empirical likelihood overstates the evidence by about this over n.
_BARTLETT = 8.0
#: Cross-fitting has so many folds and directions, and one must correlate so with the attribute.
_N_FOLDS, _N_DIRECTIONS, _ALIKE = 5, 3, 0.5
_SIGNS = np.array([1.0, -1.0])


def _margins(pairs: StrictPairs, terms: csr_array, features: Array) -> Array:
    """Fit a Bradley-Terry model for all, with features, a side, and scores for each prompt."""
    on_prompt = codes((pairs.prompt + 1).repeat(2), pairs.ends.ravel()).reshape(-1, 2)
    prompts = membership(on_prompt, _PROMPT_SD * np.outer(pairs.prompt >= 0, _SIGNS))
    shared = csr_array(_MARGIN_SD * np.column_stack([pairs.side, pairs.steps(features)]))
    design = hstack([_MARGIN_SD * terms, shared, prompts], format="csr")
    weight = pairs.weight * pairs.people[pairs.voter]
    scale = 1 / np.sqrt(1 + (design**2).T @ weight / 5)

    def loss(theta: Array) -> tuple[float, Array]:
        beta = scale * theta
        margins = design @ beta
        slope = beta - design.T @ (weight * expit(-margins))
        return beta @ beta / 2 - weight @ log_expit(margins), scale * slope

    best = minimize(loss, np.zeros(len(scale)), jac=True, method="L-BFGS-B", tol=1e-8)
    return design @ (scale * best.x)


def _fitted(columns: Array, weight: Array, n_bounded: int) -> tuple[Array, Array]:
    """Fit a ridge logistic regression of wins by projected Newton steps.

    The first coefficients may not be negative. Return all, and mark those that are not held at 0.
    """
    beta, is_bounded = np.zeros(columns.shape[1]), np.arange(columns.shape[1]) < n_bounded

    def loss(beta: Array) -> float:
        return float(beta @ beta / 2 - weight @ log_expit(columns @ beta))

    least = loss(beta)
    for _ in range(_NEWTON_STEPS):
        residuals = expit(-columns @ beta)
        slope, step = columns.T @ (weight * residuals) - beta, np.zeros_like(beta)
        is_free = ~is_bounded | (beta > 0) | (slope > 0)
        free = columns[:, is_free]
        information = (free.T * (weight * residuals * (1 - residuals))) @ free
        step[is_free] = np.linalg.solve(information + np.eye(len(information)), slope[is_free])
        if slope @ step < _NEWTON_TOLERANCE:
            break
        for length in 0.5 ** np.arange(_NEWTON_STEPS):
            trial = beta + length * step
            trial[is_bounded] = np.maximum(trial[is_bounded], 0)
            if (value := loss(trial)) < least:
                beta, least = trial, value
                break
    return beta, is_free


def _log_p_of_mean(scores: Array, people: Array, variance: float) -> float:
    """Test that the voters' scores have a mean of at most 0, by empirical likelihood.

    The stake is bounded as if a score of minus one standard deviation had been seen, so that a few
    voters who happen to agree prove nothing. `variance` is that of a score under the null.
    """
    if people @ scores <= 0:
        return 0.0
    scores = scores / max(np.sqrt(variance) + 1e-9, -1.05 * scores.min())
    best = minimize_scalar(lambda stake: -people @ np.log1p(stake * scores), bounds=(0, 1))
    return float(log_ndtr(-np.sqrt(2 * max(0, -best.fun) / (1 + _BARTLETT / people.sum()))))


class DivisionTest:
    """The comparisons, with their residuals from the population's margins."""

    def __init__(self, pairs: StrictPairs, features: Array, has_own_score: Array) -> None:
        terms = membership(pairs.ends, _SIGNS * has_own_score[pairs.ends])
        self.pairs, self.margins = pairs, _margins(pairs, terms, features)
        self.residuals = expit(-self.margins)
        self.variances = self.residuals * (1 - self.residuals)
        self.n_alternatives = len(features)
        if pairs.are_bare and (pairs.are_round_robin or not self._overlaps_correlate()):
            self.pairs = pairs.as_separate_answers()

    def overlaps(self, values: Array) -> csr_array:
        """Add up the products of the rows that meet, for each voter and alternative."""
        pairs = self.pairs
        places = (pairs.voter.repeat(2), pairs.ends.ravel())
        shape = (len(pairs.people), self.n_alternatives)
        return csr_array((pairs.overlapping_products(values).ravel(), places), shape)

    def _overlaps_correlate(self) -> bool:
        products, people = self.overlaps(np.outer(self.residuals, _SIGNS)), self.pairs.people
        errors = np.sqrt(people @ products**2)
        z = (people @ products)[errors > 0] / errors[errors > 0]
        return not len(z) or bool(np.median(z) > _SHARED_Z)

    def tastes(self, steps: Array) -> Array:
        """Estimate, for each row and column of `steps`, the voter's taste from independent rows."""
        pulls = self.pairs.independent_sums(steps * self.residuals[:, None])
        return pulls / (1 + self.pairs.independent_sums(steps**2 * self.variances[:, None]))

    def given(self, accepted: Array) -> "NullModel":
        """Return the model in which voters differ only in care and on the `accepted` columns."""
        return NullModel(self, accepted)


class NullModel:
    """The regression without the attribute that is to be tested."""

    def __init__(self, test: DivisionTest, accepted: Array) -> None:
        self.test, pairs = test, test.pairs
        self.weight = pairs.weight * pairs.people[pairs.voter]
        columns = self._columns(accepted)
        beta, is_free = _fitted(columns, self.weight, len(self._care))
        self.columns, self.residuals = columns[:, is_free], expit(-columns @ beta)
        self.variances = self.residuals * (1 - self.residuals)
        self.weighted = self.columns.T * (self.weight * self.variances)
        self.information = self.weighted @ self.columns + np.eye(is_free.sum())

    def _columns(self, accepted: Array) -> Array:
        """Return the terms of care, and each known step times each estimate of a taste."""
        test, pairs, marks = self.test, self.test.pairs, self.test.pairs.marks
        sides = [pairs.side] if pairs.side.any() else []
        steps = np.column_stack([pairs.steps(accepted), *sides])
        agreement = self._standardised(test.tastes(test.margins[:, None]))
        tastes = self._standardised(test.tastes(steps))
        indices, estimates = [agreement[:, 0]], [agreement, tastes, np.ones(len(pairs))]
        if marks is not None:
            indices.append(self._standardised(marks.care()))
            estimates += map(
                self._standardised, map(marks.means, [np.ones(len(accepted)), *accepted.T])
            )
        hats = np.eye(len(_CARE_KNOTS))
        care = self._care = [
            np.interp(index, _CARE_KNOTS, hat) for index in indices for hat in hats
        ]
        crossed = (steps[:, :, None] * np.column_stack(estimates)[:, None]).reshape(len(pairs), -1)
        bent = [steps * np.tanh(2 * tastes), steps * np.abs(tastes)]
        return np.column_stack(
            [(test.margins * care).T, test.margins[:, None] * tastes, crossed, *bent]
        )

    def _standardised(self, values: Array) -> Array:
        return values / (np.sqrt(np.average(values**2, axis=0, weights=self.weight)) + 1e-9)

    @cached_property
    def _excess_overlaps(self) -> csr_array:
        """What the rows that meet in an alternative share, beyond what noise could."""
        test, people = self.test, self.test.pairs.people
        products = test.overlaps(np.outer(test.residuals, _SIGNS))
        seen, expected = (
            test.overlaps(np.outer(size, [1, 1]))
            for size in (test.residuals, np.sqrt(test.variances))
        )
        usual = (people @ products).sum() / max((people @ seen).sum(), 1e-9)
        by_noise = (_SHARED_CORRELATION * expected).maximum(_OF_USUAL_CORRELATION * usual * seen)
        return products - by_noise

    def _log_p_of_term(self, steps: Array, tastes: Array | None = None) -> float:
        pairs = self.test.pairs
        term = steps * (self.test.tastes(steps[:, None])[:, 0] if tastes is None else tastes)
        term -= self.columns @ np.linalg.solve(self.information, self.weighted @ term)
        variance = np.average(pairs.by_voter(self.variances * term**2), weights=pairs.people)
        return _log_p_of_mean(pairs.by_voter(self.residuals * term), pairs.people, variance)

    def log_p_value(self, grades: Array) -> float:
        """Test an attribute as if it had been named in advance."""
        steps, marks = self.test.pairs.steps(grades), self.test.pairs.marks
        tastes = [None] if marks is None else [None, marks.means(grades), -marks.means(1 - grades)]
        return min(self._log_p_of_term(steps, each) for each in tastes) + float(np.log(len(tastes)))

    def log_p_alone(self, alternative: int) -> float:
        """Test whether the voters' liking for one alternative varies more than noise could."""
        scores, people = (
            self._excess_overlaps[:, [alternative]].toarray()[:, 0],
            self.test.pairs.people,
        )
        return _log_p_of_mean(scores, people, np.average(scores**2, weights=people))

    @cached_property
    def _directions(self) -> tuple[Array, Array, Array]:
        """Each row's fold, each alternative's information, and each fold's leading directions.

        Those are the principal components of the residuals of the voters in the other folds.
        """
        test, pairs = self.test, self.test.pairs
        fold = np.cumsum(pairs.people > 0)[pairs.voter] % _N_FOLDS
        ends = membership(pairs.ends, _SIGNS)
        information = abs(ends).T @ (self.weight * test.variances)
        information += information.mean() / 4
        ends, m = ends / np.sqrt(information), len(information)
        left = self.residuals * pairs.people[pairs.voter]
        parts = [
            pairs.independent_products(
                ends * (left * rows)[:, None], ends * (test.residuals * rows)[:, None]
            )
            for rows in fold == np.arange(_N_FOLDS)[:, None]
        ]
        others = sum(parts) - np.array(parts)
        top = [max(0, m - _N_DIRECTIONS), m - 1]
        vectors = [eigh(each + each.T, subset_by_index=top)[1] for each in others]
        return fold, information, np.array(vectors) / np.sqrt(information)[:, None]

    def log_p_cross_fitted(self, grades: Array) -> float:
        """Test each fold on the other folds' direction that is most like the attribute, if any is.

        No voter helped to find the direction that they are tested on, so the size of the search
        does not matter. The folds depend on one another, which at most doubles the variance.
        """
        (fold, information, directions), pairs = self._directions, self.test.pairs
        grades = grades[: len(information)]
        grades = grades - np.average(grades, weights=information)
        likeness = np.abs((information * grades) @ directions) / np.sqrt(
            information @ grades**2 + 1e-9
        )
        nearest = directions[np.arange(_N_FOLDS), :, likeness.argmax(axis=1)]
        nearest *= (likeness.max(axis=1, keepdims=True) > _ALIKE) * np.sqrt(information.sum()) / 2
        return self._log_p_of_term(nearest[fold[:, None], pairs.ends] @ _SIGNS) / 2
