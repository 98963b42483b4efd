"""The consensus model's likelihood, against sums written out and numerical derivatives."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.special import expit

from bamlearn._core.constraints import Constraints
from bamlearn._inference.consensus.climb import _Objective
from bamlearn._inference.consensus.evidence import Evidence, Side
from bamlearn._inference.consensus.mixture import Mixture, Posterior
from bamlearn._inference.consensus.sets import SetPrior

N, M, N_ROWS = 6, 5, 40


@pytest.fixture(params=[0, 2], ids=["plain", "features"])
def case(request):
    rng, n_features = np.random.default_rng(1), request.param
    winner = rng.integers(M, size=N_ROWS)
    loser = (winner + rng.integers(1, M, N_ROWS)) % M
    voter, weight = np.sort(np.arange(N_ROWS) % N), rng.uniform(1, 2, N_ROWS)
    c = Constraints(N, M, voter, winner, loser, np.ones(N_ROWS, dtype=int), weight)
    side = replace(Side.blank(M), features=rng.normal(size=(M, n_features)))
    traits = rng.normal(size=(N, n_features))
    evidence = Evidence.of(c, np.ones(N_ROWS), rng.integers(1, 4, N), traits, side)
    mixture = Mixture.blank(evidence)
    for column in ([1, 1, 0, 0, 0], [0, 1, 1, 1, 0]):
        mixture = mixture.with_attribute(np.array(column), np.arange(len(mixture.kinds)))
    drawn = {
        "own": rng.normal(size=M),
        "points": np.array([1.5, -0.8]),
        "centre": np.array([0.3, 0.6]),
        "leaning": rng.normal(size=mixture.leaning.shape),
        "coupling": np.array([[0, 0.7], [0, 0]]),
    }
    return c, evidence, replace(mixture, lapse=0.05, **drawn)


def test_the_likelihood_is_the_sum_over_each_voters_cares(case):
    c, evidence, x = case
    for v in range(N):
        own, priors, chances = c.take(c.voter == v), [], []
        for cares in map(np.array, product([0, 1], repeat=2)):
            leaning, signs = x.leaning[0] + evidence.traits[v] @ x.leaning[1:], cares - 0.5
            priors.append(np.exp(leaning @ signs + x.coupling[0, 1] * signs.prod()))
            scores = x.own + x.has @ (x.points * (cares - x.centre))
            wins = 0.05 + 0.9 * expit(scores[own.winner] - scores[own.loser])
            chances.append(np.prod(wins**own.weight))
        expected = np.log(np.average(chances, weights=priors))
        assert Posterior(evidence, x).log_likelihood[v] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("loose", [(), (1,)])
def test_the_gradient_is_the_derivative(case, loose):
    objective = _Objective(*case[1:], loose)
    step = np.random.default_rng(2).normal(0, 0.3, len(objective.origin))
    sides = [approx_fprime(step, lambda s: objective(s)[0], h) for h in (0.01, -0.01)]
    assert np.allclose(objective(step)[1], np.mean(sides, axis=0), atol=0.01)


def test_complements_and_a_new_centre_leave_the_model_as_it_is(case):
    _, evidence, x = case
    for marked in product([False, True], repeat=2):
        other = x.turned(np.array(marked)).centred(np.array([0.9, 0.2]))
        other = other.of_attributes(np.array([1, 0]))
        assert (other.points > 0).all()
        before, after = (Posterior(evidence, y).log_likelihood for y in (x, other))
        assert np.allclose(before, after, atol=1e-4)


def test_small_and_distinct_sets_cost_less_and_a_complement_the_same(case):
    prior = SetPrior(case[1], np.ones(M, dtype=bool))

    def price(*sets):
        return prior.price(np.array([np.isin(range(M), members) for members in sets]).T)

    assert price([0]) < price([0, 1]) == pytest.approx(price([2, 3, 4]))
    assert price([0, 1], [2, 3]) < price([0, 1], [1, 2]) < price([0, 1], [0, 1])
