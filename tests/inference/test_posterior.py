from itertools import product

import numpy as np
from scipy.special import betaln, expit

from bamlearn import BayesianAttributeModel, Profile
from bamlearn._inference.bayesian import posterior, priors

ROWS = [(0, 0, 1, "a"), (0, 0, 2, "a"), (0, 1, 2, "b"), (1, 2, 0, "a"), (1, 1, 2, "tie")]
REPEATS = [3, 4, 1, 4, 1]
QUESTIONS = [(v, a, b) for v in (0, 1) for a, b in ((0, 1), (0, 2), (1, 2))]


def exact_posterior(has_choices, k):
    """Sum over every has, cares and slope; return the predictions and the mean cares."""
    slopes, prior = posterior.SLOPES, priors.POPULARITY_PRIOR
    total, predictions, mean_cares = 0, np.zeros(len(QUESTIONS)), np.zeros((2, k))
    for has, bits in product(has_choices, product((0, 1), repeat=2 * k)):
        cares = np.reshape(bits, (2, k))
        score, caring = cares @ has.T, cares.sum(axis=0)
        mass = np.exp(posterior.SLOPE_LOG_PRIOR + betaln(prior + caring, prior + 2 - caring).sum())
        for (v, a, b, outcome), weight in zip(ROWS, REPEATS):
            p, won = (
                expit(slopes * (score[v, a] - score[v, b])),
                {"a": 1, "b": 0, "tie": 0.5}[outcome],
            )
            mass = mass * (p**won * (1 - p) ** (1 - won)) ** weight
        total += mass.sum()
        mean_cares += mass.sum() * cares
        predictions += [mass @ expit(slopes * (score[v, a] - score[v, b])) for v, a, b in QUESTIONS]
    return predictions / total, mean_cares / total


def sampled(**options):
    model = BayesianAttributeModel(n_chains=24, max_iter=500, random_state=0, **options)
    return model.fit(Profile.from_comparisons([r for r, n in zip(ROWS, REPEATS) for _ in range(n)]))


def test_predictions_match_the_enumerated_posterior():
    every_has = [np.reshape(bits, (3, 2)) for bits in product((0, 1), repeat=6)]
    expected, _ = exact_posterior(every_has, 2)
    assert np.ptp(expected) > 0.3
    assert np.abs(sampled(n_attributes=2).predict_proba(QUESTIONS)[:, 1] - expected).max() < 0.015


def test_cares_probabilities_match_the_enumerated_posterior():
    has = np.array([[1, 0, 1], [0, 1, 1], [0, 1, 0]])
    _, expected = exact_posterior([has], 3)
    assert np.abs(sampled(has=has).cares_proba_ - expected).max() < 0.03
