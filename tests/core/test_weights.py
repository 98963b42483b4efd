from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bamlearn._core import weights


def exact(given_weights, counts=None):
    whole, unit = weights.whole_weights(np.array(given_weights))
    if counts is not None:
        whole = weights.multiplied(whole, np.array(counts))
    return [int(number) * unit for number in whole], int(whole.sum()) * unit


def test_short_decimals_are_decimals_and_other_weights_are_their_doubles():
    assert exact([0.1, 0.2, 0.3, 1e-9])[0] == [Fraction(x) for x in (".1", ".2", ".3", "1e-9")]
    doubles = [1 / 3, 2.0**60 + 256, 1e-300, 1e300, 0.0]
    assert exact(doubles)[0] == [Fraction(x) for x in doubles]


def test_neither_sums_nor_products_are_rounded():
    assert exact([1e18, 1.0])[1] == 10**18 + 1
    assert exact([2.0**40 + 1, 1.0], [999_999_999, 1])[1] == (2**40 + 1) * 999_999_999 + 1


@given(st.lists(st.sampled_from([1, 2, 2**32 - 1, 2**64 - 1, 2**64, 10**40]), min_size=1))
def test_digits_find_the_lightest_sum(numbers):
    whole = np.array(numbers, dtype=object)
    chosen = np.random.default_rng(0).integers(0, 2, (len(whole), 6))
    assert weights.lightest(weights.digits(whole).T @ chosen) == np.argmin(whole @ chosen)


def test_a_bound_that_falls_short_is_not_rounded_up_to_the_weight():
    reached = Fraction(10**18 + 1)
    assert weights.reported_bound(reached - 1, reached) < 1e18
    assert weights.reported_bound(reached, reached) == 1e18
    assert weights.reported_bound(Fraction(174), reached) == 174
