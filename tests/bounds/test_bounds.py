import csv
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import linprog

from bamlearn import BooleanAttributeModel, Profile, read_preferences, solve, verify
from bamlearn._core.budget import Budget
from bamlearn._core.graph import Graph
from bamlearn.bounds._lemmas import rank_bound
from bamlearn.bounds._pattern import PatternRelaxation
from bamlearn.bounds._subset import restrict
from tests import cases


def constraints(rankings):
    return Profile.from_rankings(rankings)._orders.constraints(False, adjacent=True)


def relaxed_bound(relaxation):
    while not relaxation.finished:
        relaxation.step(Budget())
    return relaxation.certificate.bound


def linear_program(rankings, m):
    """The value of the pattern relaxation, written out in full."""
    patterns, n = np.array(list(product((0, 1), repeat=m))), len(rankings)
    size, rows = len(patterns), []
    for v, ranking in enumerate(rankings):
        for a, b in zip(ranking, ranking[1:]):  # noqa: RUF007
            rows.append(np.zeros((n + 1, size)))
            rows[-1][v + 1] = patterns[:, b] - patterns[:, a]
    bought = np.hstack([-np.tile(np.eye(size), (n, 1)), np.eye(n * size)])
    matrix = np.vstack([np.reshape(rows, (len(rows), -1)), bought])
    limits = np.append(-np.ones(len(rows)), np.zeros(n * size))
    return linprog(np.append(np.ones(size), np.zeros(n * size)), matrix, limits).fun


@given(cases.rankings(n_alternatives=6, max_voters=6, max_length=6))
def test_the_rank_bound_is_lemma_2(rankings):
    lemma = max(
        len(w) - w.index(c) + v.index(c) - 1
        for v in rankings
        for w in rankings
        for c in v
        if c in w
    )
    graph = Graph.of(constraints(rankings))
    assert rank_bound(graph, *graph.levels()).bound == lemma


@pytest.mark.parametrize("seed", range(5))
def test_the_pattern_bound_reaches_the_linear_program(seed):
    rankings = cases.shuffled_rankings(12, 5, seed)
    bound = relaxed_bound(PatternRelaxation(constraints(rankings)))
    assert bound == np.ceil(linear_program(rankings, 5) - 1e-6)


@given(cases.rankings(n_alternatives=5, max_voters=6, min_voters=3, min_length=5, max_length=5))
@settings(max_examples=10)
def test_a_subset_keeps_the_gaps_and_stays_a_lower_bound(rankings):
    subset = np.array([3, 0])
    bound = relaxed_bound(PatternRelaxation(restrict(constraints(rankings), subset), subset))
    assert 4 <= bound <= solve(rankings).n_attributes


def test_a_certificate_on_a_subset_of_many_alternatives_is_rechecked():
    rankings = cases.shuffled_rankings(8, 20)
    result = solve(rankings, max_iter=1)
    verdict = verify(rankings, result)
    assert verdict and verdict.checked_bound == result.lower_bound >= 38


def test_real_files_stay_within_their_known_bounds(data):
    with open(data / "bounds.csv") as file:
        known = list(csv.DictReader(file))
    for number, row in enumerate(known[:8]):
        profile = read_preferences(data / "preflib" / row["file"])
        fitted = BooleanAttributeModel(max_iter=None if number < 6 else 2, time_limit=None)
        assert verify(profile, fitted.set_params(random_state=0).fit(profile))
        assert fitted.lower_bound_ == int(row["lower"]) <= fitted.n_attributes_
        assert fitted.optimal_ or number >= 6
