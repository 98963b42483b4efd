import copy
from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
import pytest

from bamlearn import BooleanAttributeModel, InputError, Model, Profile, solve, verify
from tests import brute, cases

RANKINGS = [list(order) for order in permutations("abc")]


@pytest.fixture(scope="module")
def result():
    return solve(RANKINGS)


def claiming(result, bound, **changes):
    certificate = replace(result.certificate, bound=bound, **changes)
    return replace(result, lower_bound=bound, certificate=certificate)


def test_a_pattern_certificate_is_rechecked(result):
    verdict = verify(RANKINGS, result)
    assert verdict and verdict.checked_bound == 6 and not verdict.on_solver_word


def test_a_flipped_bit_is_rejected_exactly_when_it_was_needed(result):
    said, outcomes = brute.statements(RANKINGS), set()
    for half in ("has", "cares"):
        for cell in np.ndindex(getattr(result.model, half).shape):
            model = Model(result.model.has.copy(), result.model.cares.copy())
            getattr(model, half)[cell] ^= True
            flipped = replace(result, model=model)
            outcomes.add(ok := verify(RANKINGS, flipped).ok)
            assert ok == (cases.cost_of_solution(said, flipped) == 0)
    assert False in outcomes


def test_a_certificate_that_claims_too_much_is_rejected(result):
    padded = replace(result, model=result.model._padded(7))
    verdict = verify(RANKINGS, claiming(padded, 7))
    assert verdict.model_ok and not verdict and "7 is claimed, but 6" in str(verdict)
    assert "Optimality is claimed" in str(verify(RANKINGS, padded))


@pytest.mark.parametrize(
    "rows",
    [
        ((0, "c", "a", 6, 1),),
        ((0, "a", "c", 6, 1),),
        ((0, "a", "b", 1, -1),),
        ((0, "a", "b", 1, 0.5),),
        ((0, "a", "b"),),
        (("nobody", "a", "b", 6, 1),),
    ],
)
def test_invented_rows_are_rejected(result, rows):
    assert not verify(RANKINGS, claiming(result, 6, rows=rows)).certificate_ok


def test_a_clique_with_a_missing_pair_is_rejected():
    rankings = [[a, b] for pair in combinations(range(7), 2) for a, b in permutations(pair)]
    result = solve(rankings)
    assert result.certificate.kind == "clique"
    assert not verify(rankings, claiming(result, 5, rows=result.certificate.rows[1:]))


def test_a_solvers_word_is_named():
    rankings = [["a", "b"], ["b", "c"], ["c", "a"]]
    verdict = verify(rankings, solve(rankings, solver="sat"))
    assert verdict and verdict.on_solver_word and "solver's word" in str(verdict)
    assert verdict.checked_bound == 2


def test_false_infeasibility_is_rejected(result):
    assert not verify(RANKINGS, replace(result, status="infeasible", model=None, max_attributes=6))
    cyclic = Profile.from_comparisons([(0, "a", "b"), (0, "b", "a")])
    assert verify(cyclic, solve(cyclic)) and not verify([["a", "b"]], solve(cyclic))


def test_violations_must_be_listed_exactly():
    fitted = BooleanAttributeModel(2).fit(RANKINGS)
    assert verify(RANKINGS, fitted)
    for violations in (fitted.violations_[1:], [*fitted.violations_, (0, "c", "a")]):
        changed = copy.copy(fitted)
        changed.violations_ = violations
        assert not verify(RANKINGS, changed)


def test_another_profile_is_rejected(result):
    assert "no row" in str(verify([["a", "z"]], result))


def test_an_unfitted_estimator_is_an_error():
    with pytest.raises(InputError, match="fitted"):
        verify(RANKINGS, BooleanAttributeModel())
