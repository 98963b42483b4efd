from itertools import permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bamlearn import InputError, Profile, SizeLimitError, solve, verify
from bamlearn.datasets import make_rankings
from tests import brute, cases

EXACT = ("auto", "sat", "ilp", "enumeration")


def check_optimum(said, profile, solver, fewest, ties="ignore"):
    result = solve(profile, solver=solver, ties=ties)
    if fewest is None:
        assert result.status == "infeasible"
    else:
        assert (result.status, result.n_attributes, result.lower_bound) == (
            "optimal",
            fewest,
            fewest,
        )
        assert cases.cost_of_solution(said, result) == 0
    assert verify(profile, result)


@given(cases.rankings(max_length=3, min_voters=2))
@settings(max_examples=40)
def test_exact_solvers_match_brute_force_on_rankings(rankings):
    said = brute.statements(rankings)
    fewest = brute.fewest(said)
    for solver in EXACT:
        check_optimum(said, rankings, solver, fewest)


@given(cases.statements())
def test_exact_solvers_match_brute_force_on_comparisons_with_ties(said):
    fewest = brute.fewest(said)
    for solver in EXACT:
        check_optimum(said, cases.profile_of(said), solver, fewest, "equal")


@given(cases.statements(), st.integers(0, 3), st.sampled_from(EXACT))
def test_a_given_size_is_decided_as_by_brute_force(said, k, solver):
    profile = cases.profile_of(said)
    result = solve(profile, k, solver=solver, ties="equal")
    assert (result.status != "infeasible") == brute.has_model(said, k)
    if result.status != "infeasible":
        assert result.n_attributes <= k
        assert cases.cost_of_solution(said, result) == 0
    assert verify(profile, result)


@given(cases.rankings(max_length=3, min_voters=3))
@settings(max_examples=12)
def test_local_search_reaches_the_optimum_and_claims_no_more(rankings):
    said = brute.statements(rankings)
    fewest = brute.fewest(said)
    result = solve(rankings, solver="local_search")
    assert result.lower_bound <= result.n_attributes == fewest
    assert (result.status == "optimal") == (result.lower_bound == fewest)
    assert cases.cost_of_solution(said, result) == 0


@given(cases.rankings(n_alternatives=5, max_voters=5, max_length=3), st.integers(1, 2))
def test_two_sat_matches_brute_force(rankings, k):
    said = brute.statements(rankings)
    result = solve(rankings, k, solver="two_sat")
    assert (result.status != "infeasible") == brute.has_model(said, k)
    assert result.model is None or cases.cost_of_solution(said, result) == 0


@given(cases.rankings(max_voters=2, min_voters=2, max_length=3))
def test_two_voters_matches_brute_force(rankings):
    said = brute.statements(rankings)
    check_optimum(said, rankings, "two_voters", brute.fewest(said))


@given(cases.rankings(n_alternatives=7, max_voters=2, min_voters=2, max_length=6))
@settings(max_examples=25)
def test_two_voters_matches_sat_on_longer_orders(rankings):
    fewest = solve(rankings, solver="sat").n_attributes
    check_optimum(brute.statements(rankings), rankings, "two_voters", fewest)


@given(cases.rankings(n_alternatives=5, max_voters=3, min_length=3, max_length=3))
def test_uniform_orders_match_brute_force(rankings):
    result = solve(rankings, 2, solver="uniform")
    assert (result.status != "infeasible") == brute.has_model(brute.statements(rankings), 2)


@given(cases.rankings(n_alternatives=5, max_voters=7, min_voters=3, max_length=5))
@settings(max_examples=15)
def test_dispatcher_matches_the_integer_program_past_brute_force(rankings):
    fewest = solve(rankings, solver="ilp").n_attributes
    check_optimum(brute.statements(rankings), rankings, "auto", fewest)


@pytest.mark.parametrize(
    ("solver", "profile", "k", "reason"),
    [
        ("two_voters", [[0, 1], [1, 2], [2, 0]], None, "there are 3"),
        ("two_voters", Profile.from_rankings([[0, {1, 2}], [2, 0]]), None, "linear orders"),
        ("two_sat", [[0, 1], [1, 2], [2, 0]], None, "at least 3"),
        ("two_sat", [[0, 1], [1, 2], [2, 0]], 3, "at most two"),
        ("uniform", [[0, 1, 2], [1, 0]], 2, "length"),
        ("ilp", cases.shuffled_rankings(5, 25), None, "too large"),
        ("enumeration", cases.shuffled_rankings(5, 12), None, "too many"),
    ],
)
def test_a_forced_solver_says_why_it_does_not_apply(solver, profile, k, reason):
    with pytest.raises(InputError, match=f"solver='{solver}' does not apply.*{reason}"):
        solve(profile, k, solver=solver)


def test_components_share_their_attributes():
    left = [list(order) for order in permutations("abc")]
    right = [["x", "y"], ["y", "z"], ["z", "x"]]
    result = solve(left + right)
    assert (result.status, result.n_attributes) == ("optimal", 6)
    assert verify(left + right, result)


def test_a_voter_who_spans_two_groups_has_one_set_of_cares():
    rows = [
        (0, "a", "b"),
        (0, "x", "y"),
        (1, "b", "a"),
        (1, "x", "y"),
        (2, "y", "x"),
        (2, "a", "b"),
    ]
    said = [(*row, False, 1) for row in rows]
    check_optimum(said, Profile.from_comparisons(rows), "auto", brute.fewest(said))


def test_a_chain_of_15_as_adjacent_pairs_needs_14():
    result = solve(Profile.from_comparisons([("v", i, i + 1) for i in range(14)]))
    assert (result.status, result.n_attributes) == ("optimal", 14)


def test_a_planted_size_is_not_exceeded():
    rankings = make_rankings(60, 30, 6, length=5, random_state=1).rankings
    result = solve(rankings)
    assert result.status == "optimal" and result.n_attributes <= 6
    assert verify(rankings, result)


def test_no_time_gives_a_model_but_no_false_proof():
    rankings = cases.shuffled_rankings(30, 10)
    result = solve(rankings, time_limit=0)
    assert result.status == "feasible" and verify(rankings, result)
    assert solve(rankings, 30, time_limit=0).status == "unknown"


def test_two_long_orders_get_their_size_without_the_matrices():
    order = list(range(100_000))
    result = solve([order, order[::-1]])
    assert (result.status, result.n_attributes) == ("optimal", 199_998)
    with pytest.raises(SizeLimitError, match="model cells"):
        result.model.has  # noqa: B018
