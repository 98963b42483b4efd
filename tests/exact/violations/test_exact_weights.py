"""`optimal_` and `violation_bound_` against brute force in exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bamlearn import BAMWithCares, BAMWithHas, BooleanAttributeModel, Profile, verify
from tests import brute, cases

PROVERS = ("auto", "enumeration", "ilp", "sat")
DECIMALS = [Fraction(text) for text in ("1e-9", ".1", ".2", ".3", "1", "3", "1e7", "2e9", "1e18")]
DOUBLES = [Fraction(x) for x in (1 / 3, np.nextafter(1 / 3, 1), 2 / 3, 2.0**53, 2.0**53 + 2, 1e18)]
HEAVY = [1, 1, 2, 10**18, 10**18]


def statements(*sizes, **options):
    pools = st.sampled_from([DECIMALS, DOUBLES + DECIMALS[:1], HEAVY])
    return pools.flatmap(lambda pool: cases.statements(*sizes, weights=pool, **options))


def check(estimator, said, least, must_settle=True):
    profile = cases.profile_of(said)
    fitted = estimator.set_params(ties="equal", time_limit=None, random_state=0).fit(profile)
    cost = cases.cost_of_fit(said, fitted)
    assert fitted.violation_weight_ == float(cost) and verify(profile, fitted)
    assert fitted.violation_bound_ <= float(least)
    assert cost == least or fitted.violation_bound_ < fitted.violation_weight_
    assert fitted.optimal_ or not must_settle
    if fitted.optimal_:
        assert cost == least and fitted.violation_bound_ == float(least)
    return fitted


@given(statements(5, 2, 12), cases.matrices(5, 5), st.sampled_from([0, 0, 62]))
@settings(max_examples=25)
def test_given_has(said, has, n_unused):
    sets, k = cases.sets_of(has), has.shape[1]
    best = {v: brute.best_cares(own, sets, k) for v, own in brute.by_voter(said).items()}
    wide = np.pad(has, ((0, 0), (n_unused, 0)))
    for solver in PROVERS:
        if solver != "enumeration" or not n_unused:
            estimator = BAMWithHas(wide, solver=solver, max_iter=8)
            fitted = check(estimator, said, sum(cost for cost, _ in best.values()))
            assert fitted.cares_.sum(axis=1).tolist() == [best[v][1] for v in fitted.voters_]


@given(statements(4, 3, 10), cases.matrices(3, 2), st.sampled_from([0, 0, 62]))
@settings(max_examples=12)
def test_given_cares(said, cares, n_unused):
    least = brute.least_cost_with_cares(said, cases.sets_of(cares), cares.shape[1])
    wide = np.pad(cares, ((0, 0), (n_unused, 0)))
    for solver in PROVERS:
        if solver != "enumeration" or not n_unused:
            check(BAMWithCares(wide, solver=solver, max_iter=8), said, least)


@given(statements(4, 3, 10), st.integers(0, 2))
@settings(max_examples=20)
def test_given_size(said, k):
    least = brute.least_cost(said, k)
    for solver in ("auto", "enumeration", "sat"):
        check(BooleanAttributeModel(k, solver=solver, max_iter=8), said, least)


@given(statements(4, 1, 16))
@settings(max_examples=30)
def test_free_size(said):
    check(BooleanAttributeModel(max_iter=8), said, brute.least_inconsistency(said))


@given(statements(4, 3, 10), cases.matrices(4, 2))
@settings(max_examples=3)
def test_local_search_claims_no_more_than_is_true(said, known):
    sets, k = cases.sets_of(known), known.shape[1]
    for estimator, least in (
        (BAMWithHas(known), brute.least_cost_with_has(said, sets, k)),
        (BAMWithCares(known), brute.least_cost_with_cares(said, sets, k)),
        (BooleanAttributeModel(k), brute.least_cost(said, k)),
    ):
        check(estimator.set_params(solver="local_search", max_iter=1), said, least, False)


@pytest.mark.parametrize("solver", PROVERS)
@pytest.mark.parametrize("order", [1, -1])
def test_weights_times_counts_are_not_rounded(solver, order):
    # The products are n * n and n * n - 1, which are one double.
    n = 400_000_001
    profile = Profile.from_rankings(
        [[0, 1], [1, 0]], weights=[n, n + 1][::order], counts=[n, n - 1][::order]
    )
    fitted = BAMWithCares([[1], [1]], solver=solver).fit(profile)
    assert fitted.optimal_ and [row.voter for row in fitted.violations_] == [order == 1]


def test_decimal_weights_add_up_as_decimals():
    rows = [(0, "a", "b"), (0, "a", "b"), (0, "b", "a")]
    fitted = BAMWithHas({"a": set(), "b": {"x"}}).fit(rows, [1] * 3, [0.1, 0.2, 0.3])
    assert fitted.optimal_ and fitted.violation_weight_ == fitted.violation_bound_ == 0.3


@pytest.mark.parametrize("solver", PROVERS)
def test_random_fractions_settle(solver):
    rng = np.random.default_rng(0)
    has, pairs = rng.random((7, 7)) < 0.5, [rng.permutation(7)[:2].tolist() for _ in range(20)]
    said = [(0, a, b, False, Fraction(rng.random())) for a, b in pairs]
    least = brute.least_cost_with_has(said, cases.sets_of(has), 7)
    check(BAMWithHas(has, solver=solver, max_iter=2), said, least)
