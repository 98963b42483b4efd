from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from bamlearn import Profile
from bamlearn._core.sampling import count_pairs, sample_pairs, split_weights, stratified_pairs

RANKINGS = [list(range(30)), [3, {1, 2}], [*range(20), set(range(20, 25))], [5, 6], [7, 8]]
ORDERS = replace(Profile.from_rankings(RANKINGS)._orders, weight=np.array([1, 2, 1, 0, 1.0]))
SAMPLERS = {
    "simple": sample_pairs,
    "stratified": stratified_pairs,
    "near": lambda *arguments: stratified_pairs(*arguments, near=True),
}


def tally(sample):
    found = Counter()
    for order, first, second, strict, stands_for in zip(*sample):
        found[order, ORDERS.items[first], ORDERS.items[second], strict] += stands_for
    return found


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("sampler", SAMPLERS.values(), ids=SAMPLERS)
def test_a_sample_stands_for_every_pair_once(sampler, ties):
    rng, every = np.random.default_rng(0), Counter(zip(*ORDERS.pairs(ties)))
    assert tally(sampler(ORDERS, 1000, rng, ties)) == every
    assert count_pairs(ORDERS, ties).sum() == len(every)
    samples = [sampler(ORDERS, 200, rng, ties) for _ in range(300)]
    assert max(len(sample.order) for sample in samples) < 230
    total = tally(map(np.concatenate, zip(*samples)))
    assert total.keys() == every.keys()
    np.testing.assert_allclose(list(total.values()), 300, rtol=0.45)
    assert np.mean(list(total.values())) == pytest.approx(300, rel=0.01)


def test_a_weight_that_a_voters_answers_share_is_a_survey_weight():
    rows = [("p", "a", "b"), ("p", "b", "c"), ("q", "a", "b"), ("q", "a", "c")]
    for factor in (1, 10, 1e-3):
        profile = Profile.from_comparisons(rows, weight=factor * np.array([6, 6, 1, 3]))
        survey, within = split_weights(profile._orders)
        np.testing.assert_allclose(survey, [1.5, 0.5])
        np.testing.assert_allclose(within, [1, 1, 0.5, 1.5])


@pytest.mark.parametrize(
    ("weight", "within"), [([60, 40], [60, 40]), ([10, 10], [1, 1]), ([0.3, 0.1], [1.5, 0.5])]
)
def test_a_lone_voters_whole_weights_count_answers(weight, within):
    profile = Profile.from_comparisons([(0, "a", "b"), (0, "b", "a")], weight=weight)
    np.testing.assert_allclose(split_weights(profile._orders)[1], within)
