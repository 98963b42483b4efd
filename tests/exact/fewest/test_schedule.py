from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from bamlearn import BooleanAttributeModel, Profile
from bamlearn._exact.fewest.lineup import lineup
from bamlearn._exact.fewest.method import Part, Standing
from bamlearn._exact.fewest.schedule import Entrant, Schedule
from bamlearn.model import Model
from tests import cases


def standing(goal, upper):
    return Standing(Model(np.zeros((1, upper), bool), np.zeros((1, upper), bool)), goal, goal)


def entrant(**options):
    return Entrant(SimpleNamespace(finished=False), 4, **options)


def efforts(schedule, n_rounds, gainer=None):
    total = Counter()
    for _ in range(n_rounds):
        for who, effort in schedule.next_round(standing(1, 9)):
            who.note(effort, who is gainer)
            total[who] += effort
    return total


def test_work_goes_to_the_method_that_gains_but_none_starves():
    gaining, idle = entrant(), entrant()
    schedule = Schedule([gaining, idle])
    efforts(schedule, 20, gaining)
    late = efforts(schedule, 20, gaining)
    assert late[gaining] / 20 < late[idle] < late[gaining] / 10
    assert not schedule.is_stalled(4)
    efforts(schedule, 40)
    assert schedule.is_stalled(4)


def test_a_method_waits_for_its_round_and_leaves_when_finished():
    early, late, unwanted = entrant(), entrant(first_round=2), entrant(is_wanted=lambda _: False)
    schedule = Schedule([early, late, unwanted])
    assert set(efforts(schedule, 2)) == {early}
    early.method.finished = True
    assert set(efforts(schedule, 1)) == {late} and not schedule.is_exhausted
    late.method.finished = True
    assert not efforts(schedule, 1) and schedule.is_exhausted


def approvals(n_voters, n_alternatives):
    orders = cases.shuffled_rankings(n_voters, n_alternatives)
    return [[set(order[::2]), set(order[1::2])] for order in orders]


@pytest.mark.parametrize(
    ("rankings", "goal", "searches"),
    [
        (cases.shuffled_rankings(10, 200), 500, {"StackSearch"}),
        (cases.shuffled_rankings(60, 20), 80, {"StackSearch", "Restarts"}),
        (cases.shuffled_rankings(200, 6), 15, {"Restarts"}),
        (cases.shuffled_rankings(1000, 7), 25, {"ActiveSet", "Restarts"}),
        (approvals(50, 100), 10, {"CutSearch"}),
    ],
)
def test_the_searches_are_chosen_by_shape(rankings, goal, searches):
    part = Part(Profile.from_rankings(rankings)._orders.as_tiers(False))
    entrants = lineup(part, "local_search", goal, unlimited=False)
    wanted = {type(e.method).__name__ for e in entrants if e.is_wanted(standing(goal, 3 * goal))}
    assert wanted == searches


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_long_rankings_get_the_same_short_model_for_any_n_jobs():
    rankings = cases.shuffled_rankings(6, 150)
    options = {"max_iter": 1, "time_limit": None, "random_state": 0}
    one, two = (BooleanAttributeModel(n_jobs=n, **options).fit(rankings) for n in (1, 2))
    assert one.solver_ == "stack_search" and one.n_attributes_ < 1.1 * one.lower_bound_
    cares = one._model()._stacks.cares
    assert np.unique(cares, axis=1).shape == cares.shape
    assert np.array_equal(one.has_, two.has_) and np.array_equal(one.cares_, two.cares_)
