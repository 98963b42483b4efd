"""What a user would write instead of bamlearn: a CaDiCaL encoding and a CP-SAT model.

Both start from the paper's bounds, merge equal rankings, order the attribute columns
to break their symmetry, and run two searches side by side. They report bounds through a
callback, and the caller stops them at the time limit.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, pairwise, product
from typing import Any

import numpy as np

from bamlearn import Profile

#: Tiers of alternatives, best first.
Ranking = tuple[tuple[int, ...], ...]
Rankings = Sequence[Ranking]
Report = Callable[[str, int], None]

#: Beyond this many comparisons times attributes, Python cannot write a formula in a minute.
MAX_TERMS = 2 * 10**6


def rankings_of(profile: Profile) -> list[Ranking]:
    """Return the distinct weak orders that say something."""
    tiers = profile._orders.as_tiers(ties=False)
    assert tiers is not None
    split = [tuple(tier.tolist()) for tier in np.split(tiers.alternative, tiers.tier_starts[1:-1])]
    return list(dict.fromkeys(tuple(split[i:j]) for i, j in pairwise(tiers.first_tiers) if i < j))


def _comparisons(ranking: Ranking) -> Iterator[tuple[int, int]]:
    for better, worse in pairwise(ranking):
        yield from product(better, worse)


def paper_bounds(rankings: Rankings) -> tuple[int, int]:
    """Return the lower bound of Lemma 2 and the trimmed upper bound of Lemma 3."""
    above: dict[int, int] = {}
    below: dict[int, int] = {}
    for ranking in rankings:
        for rank, tier in enumerate(ranking):
            for a in tier:
                above[a] = max(above.get(a, 0), rank)
                below[a] = max(below.get(a, 0), len(ranking) - 1 - rank)
    upper = min(sum(below.values()), sum(len(ranking) - 1 for ranking in rankings))
    return max(above[a] + below[a] for a in above), upper


def can_build(rankings: Rankings) -> bool:
    """Tell whether even the smallest formula is worth starting on."""
    n_comparisons = sum(len(a) * len(b) for ranking in rankings for a, b in pairwise(ranking))
    return n_comparisons * paper_bounds(rankings)[0] <= MAX_TERMS


def _cadical_decides(rankings: Rankings, k: int) -> bool:
    from pysat.card import CardEnc, EncType
    from pysat.formula import IDPool
    from pysat.solvers import Solver

    pool = IDPool()
    alternatives = sorted({a for ranking in rankings for a in chain(*ranking)})
    with Solver(name="cadical195") as solver:
        for j in range(k - 1):
            equal_so_far: list[int] = []
            for a in alternatives:
                left, right = pool.id(("has", a, j)), pool.id(("has", a, j + 1))
                equal = pool.id(("equal", a, j))
                solver.add_clause([*equal_so_far, left, -right])
                solver.add_clause([*equal_so_far, left, equal])
                solver.add_clause([*equal_so_far, -right, equal])
                equal_so_far = [-equal]
        for v, ranking in enumerate(rankings):
            point = {a: [pool.id(("point", v, a, j)) for j in range(k)] for a in chain(*ranking)}
            for a in point:
                for j, p in enumerate(point[a]):
                    has, cares = pool.id(("has", a, j)), pool.id(("cares", v, j))
                    solver.append_formula([[-p, has], [-p, cares], [p, -has, -cares]])
            for a, b in _comparisons(ranking):
                literals = point[a] + [-p for p in point[b]]
                more = CardEnc.atleast(literals, k + 1, vpool=pool, encoding=EncType.kmtotalizer)
                solver.append_formula(more.clauses)
        return bool(solver.solve())


def cadical_upward(rankings: Rankings, report: Report) -> None:
    """Refute k = lower, lower + 1, ... until a model appears."""
    k, _ = paper_bounds(rankings)
    while not _cadical_decides(rankings, k):
        k += 1
        report("lower", k)
    report("upper", k)


def cadical_downward(rankings: Rankings, report: Report) -> None:
    """Find ever smaller models, a quarter of the gap at a time."""
    lower, upper = paper_bounds(rankings)
    while lower < upper:
        k = upper - max(1, (upper - lower) // 4)
        if _cadical_decides(rankings, k):
            upper = k
            report("upper", upper)
        else:
            lower = k + 1
            report("lower", lower)


def cp_sat(rankings: Rankings, report: Report) -> None:
    """Minimise the number of attributes in use, out of at most four times the lower bound."""
    from ortools.sat.python import cp_model

    lower, upper = paper_bounds(rankings)
    k = min(upper, 4 * lower)
    alternatives = sorted({a for ranking in rankings for a in chain(*ranking)})
    model = cp_model.CpModel()
    used = [model.new_bool_var("") for _ in range(k)]
    has = {a: [model.new_bool_var("") for _ in range(k)] for a in alternatives}
    code = [sum(has[a][j] * 2**i for i, a in enumerate(alternatives[:30])) for j in range(k)]
    for j in range(k):
        for a in alternatives:
            model.add_implication(has[a][j], used[j])
        if j:
            model.add_implication(used[j], used[j - 1])
            model.add(code[j - 1] >= code[j])
    for ranking in rankings:
        cares = [model.new_bool_var("") for _ in range(k)]
        point = {a: [model.new_bool_var("") for _ in range(k)] for a in chain(*ranking)}
        for a in point:
            for j, p in enumerate(point[a]):
                model.add_bool_and(has[a][j], cares[j]).only_enforce_if(p)
                model.add_bool_or(p, ~has[a][j], ~cares[j])
        for a, b in _comparisons(ranking):
            model.add(sum(point[a]) >= sum(point[b]) + 1)
    model.add(sum(used) >= lower)
    model.minimize(sum(used))

    class Improved(cp_model.CpSolverSolutionCallback):
        def on_solution_callback(self) -> None:
            report("upper", round(self.objective_value))

    solver: Any = cp_model.CpSolver()
    solver.parameters.num_workers = 2
    solver.best_bound_callback = lambda bound: report("lower", min(round(bound), k + 1))
    status = solver.solve(model, Improved())
    if status == cp_model.OPTIMAL:
        report("lower", round(solver.objective_value))
    elif status == cp_model.INFEASIBLE:
        report("lower", k + 1)


#: The functions of each peer; each runs in a process of its own.
PEERS: dict[str, list[Callable[[Rankings, Report], None]]] = {
    "CaDiCaL": [cadical_upward, cadical_downward],
    "CP-SAT": [cp_sat],
}
