import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bamlearn import BooleanAttributeModel, NoModelError, verify
from tests import brute, cases

WEIGHTS = (1, 1, 3, 0.25)


@given(cases.statements(4, 3, 12, weights=WEIGHTS), st.integers(0, 2))
@settings(max_examples=40)
def test_a_given_size_violates_the_least_weight(said, k):
    least, profile = brute.least_cost(said, k), cases.profile_of(said)
    for solver in ("auto", "sat", "enumeration"):
        fitted = BooleanAttributeModel(k, solver=solver, ties="equal").fit(profile)
        assert fitted.optimal_ and fitted.n_attributes_ <= k and verify(profile, fitted)
        assert cases.cost_of_fit(said, fitted) == pytest.approx(least)
        assert fitted.violation_weight_ == pytest.approx(least)


@given(cases.rankings(min_voters=3), st.integers(1, 2))
@settings(max_examples=25)
def test_a_ranking_stands_for_all_its_pairs(rankings, k):
    fitted = BooleanAttributeModel(k).fit(rankings)
    assert len(fitted.violations_) == brute.least_cost(brute.statements(rankings), k)


@given(cases.rankings(min_voters=4, min_length=3))
@settings(max_examples=3)
def test_local_search_finds_the_least_weight_of_tiny_cases(rankings):
    fitted = BooleanAttributeModel(2, solver="local_search", max_iter=1, random_state=0)
    assert len(fitted.fit(rankings).violations_) == brute.least_cost(brute.statements(rankings), 2)


@given(cases.statements(4, 2, 14, weights=WEIGHTS))
def test_a_free_size_gives_up_the_least_and_is_smallest_for_the_rest(said):
    profile = cases.profile_of(said)
    fitted = BooleanAttributeModel(ties="equal").fit(profile)
    assert fitted.optimal_ and verify(profile, fitted)
    assert fitted.violation_weight_ == pytest.approx(brute.least_inconsistency(said))
    scores, v, a = fitted.utilities(), list(fitted.voters_), list(fitted.alternatives_)
    lost = brute.broken(said, lambda voter, x: scores[v.index(voter), a.index(x)])
    assert len(lost) == len(fitted.violations_)
    kept = [statement for statement in said if statement not in lost]
    assert fitted.n_attributes_ == 0 or not brute.has_model(kept, fitted.n_attributes_ - 1)


@given(cases.statements(5, 1, 22, ties=False, weights=WEIGHTS))
@settings(max_examples=25)
def test_a_tangled_voter_gives_up_the_least(said):
    fitted = BooleanAttributeModel().fit(cases.profile_of(said))
    assert fitted.optimal_
    assert fitted.violation_weight_ == pytest.approx(brute.least_inconsistency(said))


def test_raise_names_the_cycle():
    rows = [("ana", "x", "y"), ("ana", "y", "z"), ("ana", "z", "x"), ("bo", "x", "y")]
    with pytest.raises(NoModelError, match=r"cycle.*'ana'") as caught:
        BooleanAttributeModel(violations="raise").fit(rows, [1] * 4)
    assert sorted(caught.value.conflict) == sorted(rows[:3])


def test_raise_with_too_few_attributes_gives_a_minimal_conflict():
    rankings = [["a", "b"], ["b", "c"], ["c", "a"], ["a", "d"]]
    with pytest.raises(NoModelError, match="at most 2 attributes") as caught:
        BooleanAttributeModel(2, violations="raise").fit(rankings)
    assert sorted(caught.value.conflict) == [(0, "a", "b"), (1, "b", "c"), (2, "c", "a")]


def test_raise_times_out_undecided():
    with pytest.raises(TimeoutError):
        BooleanAttributeModel(30, violations="raise", time_limit=0).fit(
            cases.shuffled_rankings(30, 10)
        )
