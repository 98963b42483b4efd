"""Choosing conditions by forward selection and swaps."""

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._exact.named.problem import NamedProblem, Selection

#: A step chooses anew the cares of so many attributes at most, and keeps those of the others.
_MAX_OPEN = 9
#: Fewer are opened if comparisons times sets times candidates would exceed this: half a second.
_STEP_WORK = 4 * 10**9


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
