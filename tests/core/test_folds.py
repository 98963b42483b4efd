import numpy as np
import pytest

from bamlearn._core.folds import deal, hold_out


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_a_unit_stays_whole_and_the_folds_are_even(rng):
    units = rng.choice(list("abcdefghijk"), 300)
    fold = deal(units, 4, rng)
    of_unit = dict(zip(units, fold))
    assert fold.tolist() == [of_unit[unit] for unit in units]
    assert sorted(np.bincount(list(of_unit.values()))) == [2, 3, 3, 3]
    assert (deal(units, 4, rng) != fold).any()


def test_each_stratum_is_spread_over_the_folds(rng):
    voter, task = np.divmod(rng.permutation(70), 10)
    fold = deal(task, 5, rng, within=voter)
    assert (np.bincount(voter * 5 + fold) == 2).all()


def test_a_share_of_each_stratum_is_held_out_and_some_units_are_spared(rng):
    sizes = [15, 16, 3, 2, 1]
    voter, task = np.repeat(range(5), sizes), np.concatenate([range(n) for n in sizes])
    held = hold_out(np.tile(task, 2), 0.2, rng, within=np.tile(voter, 2), keep=2).reshape(2, -1)
    assert (held[0] == held[1]).all()
    assert np.bincount(voter, held[0]).tolist() == [3, 4, 1, 0, 0]
