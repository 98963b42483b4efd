"""Choosing conditions by forward selection and swaps, and choosing among equally good cares."""

import numpy as np
from scipy.special import log_expit, softmax

from bamlearn._core.arrays import Array, bit_rows
from bamlearn._exact.named.problem import MAX_ENUMERATED, NamedProblem, Selection

#: A step chooses anew the cares of so many attributes at most, and keeps those of the others.
_MAX_OPEN = 9
#: Fewer are opened if comparisons times sets times candidates would exceed this: half a second.
_STEP_WORK = 4 * 10**9
#: The log-odds that a point is taken to be worth, in choosing among equally good cares.
_SLOPE = 1.0
_POPULARITY_ROUNDS = 4


def n_open(problem: NamedProblem) -> int:
    """Return how many attributes' cares a step can choose anew."""
    affordable = _STEP_WORK / max(1, len(problem.c) * problem.n_candidates)
    return int(np.clip(np.log2(affordable), 2, _MAX_OPEN))


def without(problem: NamedProblem, model: Selection, attributes: Array | int) -> Selection:
    """Leave out some attributes, and keep the other cares as they are."""
    cares = model.cares.copy()
    cares[:, attributes] = False
    return problem.selection(model.columns, cares)


def with_one_more(
    problem: NamedProblem, model: Selection, rng: np.random.Generator, blindly: bool = False
) -> Selection:
    """Add the condition that leaves least unexplained or, `blindly`, any."""
    shuffled = rng.permutation(len(model))
    opened, kept = np.split(shuffled, [n_open(problem)])
    gap = problem.c.gap - problem.margins(model.columns[kept], model.cares[:, kept])
    best = np.arange(problem.n_candidates)
    if not blindly:
        costs = problem.costs_with_each(model.columns[opened], gap)
        best = best[costs == costs.min()]
    columns = np.append(model.columns[opened], rng.choice(best))
    cares = np.hstack([model.cares[:, kept], problem.cheapest_cares(columns, gap)])
    return problem.selection(np.append(model.columns[kept], columns), cares)


def swapped(
    problem: NamedProblem, model: Selection, attribute: int, rng: np.random.Generator
) -> Selection:
    """Put the best condition in place of one."""
    return with_one_more(problem, without(problem, model, attribute), rng)


def with_likeliest_cares(problem: NamedProblem, model: Selection, people: Array) -> Selection:
    """Of each voter's equally good cares, take the likeliest, as that predicts best."""
    k = len(model)
    if not 0 < k <= MAX_ENUMERATED or len(problem.c) * 2**k > _STEP_WORK / 20:
        return model
    sets, gap = bit_rows(np.arange(2**k), k), problem.c.gap
    cost, fit = np.zeros((2, problem.c.n_voters, 2**k))
    for voters, parts in problem.blocks(2**k):
        for rows in parts:
            slack = problem.slack(model.columns, gap, rows)
            cost[voters] += problem.weighed(slack < 0, rows)
            fit[voters] += log_expit(_SLOPE * (slack + gap[rows][:, None])).sum(axis=2)
    share = np.full(k, 0.5)
    for _ in range(_POPULARITY_ROUNDS):
        chances = softmax(fit + sets @ np.log(share / (1 - share)), axis=1) @ sets
        share = (people @ chances + 1) / (people.sum() + 2)
    nearness = (2 * chances - 1) @ sets.T
    cares = sets[
        np.where(cost == cost.min(axis=1, keepdims=True), nearness, -np.inf).argmax(axis=1)
    ]
    worse = (problem.selection(model.columns, cares).cost > model.cost) | (problem.c.sizes == 0)
    return problem.selection(model.columns, np.where(worse[:, None], model.cares, cares))
