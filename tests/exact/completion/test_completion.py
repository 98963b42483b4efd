import numpy as np
import pytest
from hypothesis import given, settings

from bamlearn import BAMWithCares, BAMWithHas, NoModelError, solve, verify
from bamlearn.datasets import make_rankings
from tests import brute, cases

EXACT = ("auto", "enumeration", "ilp", "sat")
WEIGHTS = (1, 1, 2, 0.5, 0.3)


@given(cases.statements(5, 3, 7), cases.matrices(5, 7))
def test_has_gets_a_smallest_cares_or_a_proof_of_none(said, has):
    best = {
        v: brute.best_cares(own, cases.sets_of(has), has.shape[1])
        for v, own in brute.by_voter(said).items()
    }
    profile = cases.profile_of(said)
    for solver in EXACT:
        result = solve(profile, has=has, solver=solver, ties="equal")
        assert result.status == ("infeasible" if any(c for c, _ in best.values()) else "optimal")
        assert verify(profile, result)
        if result.model is not None:
            assert result.model.cares.sum(axis=1).tolist() == [best[v][1] for v in result.voters]


@given(cases.statements(5, 2, 12, weights=WEIGHTS), cases.matrices(5, 5))
@settings(max_examples=40)
def test_has_violates_the_least_weight(said, has):
    least = brute.least_cost_with_has(said, cases.sets_of(has), has.shape[1])
    profile = cases.profile_of(said)
    for solver in EXACT:
        fitted = BAMWithHas(has, solver=solver, ties="equal").fit(profile)
        assert fitted.optimal_ and verify(profile, fitted)
        assert cases.cost_of_fit(said, fitted) == pytest.approx(least)
        assert fitted.violation_weight_ == pytest.approx(least)


@given(cases.statements(4, 3, 6), cases.matrices(3, 3))
@settings(max_examples=40)
def test_cares_is_completed_exactly_when_brute_force_can(said, cares):
    possible = brute.least_cost_with_cares(said, cases.sets_of(cares), cares.shape[1]) == 0
    profile = cases.profile_of(said)
    for solver in EXACT:
        result = solve(profile, cares=cares, solver=solver, ties="equal")
        assert (result.status != "infeasible") == possible
        assert verify(profile, result)
        assert not possible or cases.cost_of_solution(said, result) == 0


@given(cases.statements(4, 3, 10, weights=WEIGHTS), cases.matrices(3, 3))
@settings(max_examples=30)
def test_cares_violates_the_least_weight(said, cares):
    least = brute.least_cost_with_cares(said, cases.sets_of(cares), cares.shape[1])
    for solver in EXACT:
        fitted = BAMWithCares(cares, solver=solver, ties="equal").fit(cases.profile_of(said))
        assert fitted.optimal_
        assert cases.cost_of_fit(said, fitted) == pytest.approx(least)


@given(cases.statements(4, 4, 10, weights=WEIGHTS), cases.matrices(4, 3))
@settings(max_examples=4)
def test_local_search_finds_the_least_weight_of_tiny_cases(said, known):
    profile, sets, k = cases.profile_of(said), cases.sets_of(known), known.shape[1]
    for kind, oracle in (
        (BAMWithHas, brute.least_cost_with_has),
        (BAMWithCares, brute.least_cost_with_cares),
    ):
        fitted = kind(known, solver="local_search", ties="equal", max_iter=2, random_state=0)
        assert cases.cost_of_fit(said, fitted.fit(profile)) == pytest.approx(oracle(said, sets, k))
        assert not (fitted.optimal_ and fitted.violations_)


@given(cases.statements(4, 4, 9, ties=False), cases.matrices(4, 2))
def test_a_conflict_is_minimal(said, known):
    sets, k = cases.sets_of(known), known.shape[1]
    for kind, oracle in (
        (BAMWithHas, brute.least_cost_with_has),
        (BAMWithCares, brute.least_cost_with_cares),
    ):
        if oracle(said, sets, k) == 0:
            continue
        with pytest.raises(NoModelError) as caught:
            kind(known, violations="raise").fit(cases.profile_of(said))
        conflict = [(*row, False, 1) for row in caught.value.conflict]
        assert caught.value.minimal and set(conflict) <= set(said)
        assert oracle(conflict, sets, k) > 0
        for dropped in conflict:
            assert oracle([s for s in conflict if s != dropped], sets, k) == 0


def test_more_attributes_than_fit_in_a_word():
    data = make_rankings(6, 12, 80, length=5, random_state=0)
    fitted = BAMWithHas(data.has).fit(data.rankings)
    assert fitted.optimal_ and not fitted.violations_
    assert (fitted.cares_.sum(axis=1) <= data.cares.sum(axis=1)).all()


def test_a_planted_cares_is_completed():
    data = make_rankings(150, 25, 8, length=5, random_state=0)
    fitted = BAMWithCares(data.cares, random_state=0).fit(data.rankings)
    assert fitted.optimal_ and fitted.score(data.rankings) == 1
    assert np.array_equal(fitted.cares_, data.cares)


@pytest.mark.parametrize("solver", ["auto", "ilp", "sat"])
def test_a_ranking_that_needs_more_attributes_than_fit_in_a_word(solver):
    # Alternative a has the first a attributes, and each but the last two tells a pair apart.
    has, ranking = np.tri(65, 66, -1), list(range(64, -1, -1))
    fitted = BAMWithHas(has, solver=solver, time_limit=None).fit([ranking])
    assert fitted.optimal_ and fitted.cares_[0].tolist() == [True] * 64 + [False] * 2


def test_a_cares_of_more_attributes_than_fit_in_a_word_is_used_up():
    chain = [(0, a + 1, a) for a in range(65)]
    fitted = BAMWithCares(np.ones((1, 64)), solver="ilp", time_limit=None)
    fitted.fit(chain, [1] * 65, [2] * 30 + [1] + [2] * 34)
    assert fitted.optimal_ and fitted.violations_ == [(0, 31, 30)]
