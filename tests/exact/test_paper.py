"""The paper's examples, and its reductions run forward on instances with known answers."""

import random
from itertools import combinations, permutations, product
from math import comb

import pytest

from bamlearn import solve, verify
from tests import brute


@pytest.mark.parametrize("solver", ["auto", "sat"])
@pytest.mark.parametrize(
    ("rankings", "fewest"),
    [
        (["1234", "4321", "412"], 6),
        (["abcde", "fdghi"], 6),
        (["ab", "bc", "ca"], 3),
        (["12345", "43"], 4),
    ],
)
def test_examples(rankings, fewest, solver):
    result = solve([list(ranking) for ranking in rankings], solver=solver)
    assert (result.status, result.n_attributes) == ("optimal", fewest)


def two_way(edges):
    return [[a, b] for edge in edges for a, b in permutations(edge)]


def random_graph(seed, n=7):
    rng = random.Random(seed)
    return n, rng.sample(list(combinations(range(n), 2)), rng.randint(8, 16))


def test_theorem_1_decides_three_colourability():
    answers = set()
    for n, edges in map(random_graph, range(14)):
        singles, doubles = ["s1", "s2", "s3"], ["d1", "d2", "d3"]
        rankings = two_way([*edges, *combinations(singles, 2), *combinations(doubles, 2)])
        rankings += [[d, lower] for d in doubles for lower in (*singles, *range(n))]
        rankings += [["top", d] for d in doubles]
        colourable = brute.chromatic_number(n, edges) <= 3
        assert (solve(rankings, 3).status != "infeasible") == colourable
        answers.add(colourable)
    assert answers == {True, False}


@pytest.mark.parametrize("seed", range(8))
def test_two_way_graphs_match_sperner(seed):
    n, edges = random_graph(seed)
    colours = brute.chromatic_number(n, edges)
    result = solve(two_way(edges))
    assert result.status == "optimal"
    assert result.n_attributes == next(k for k in range(9) if comb(k, k // 2) >= colours)


def test_a_clique_of_11_needs_6_and_the_proof_is_checkable():
    rankings = two_way(combinations(range(11), 2))
    result = solve(rankings)
    assert (result.status, result.n_attributes) == ("optimal", 6)
    assert verify(rankings, result).checked_bound == 6


def formulas():
    every = [[s * (i + 1) for i, s in enumerate(signs)] for signs in product((1, -1), repeat=3)]
    yield 3, every
    yield 3, every[1:]
    for seed in range(4):
        rng = random.Random(seed)
        size = rng.randint(14, 30)
        yield (
            4,
            [[x * rng.choice((1, -1)) for x in rng.sample(range(1, 5), 3)] for _ in range(size)],
        )


def theorem_5(n, clauses):
    voters = [(["top", "choice", "bottom"], {x, -x}) for x in range(1, n + 1)]
    return voters + [(["choice", "bottom"], set(clause)) for clause in clauses]


def theorem_6(n, clauses):
    slots, voters = {"0", "1", "2"}, []
    for x in range(1, n + 1):
        voters += [
            ([x, "d1"], {"var"}),
            (["d1", x, "d2"], {"T", "F"}),
            (["d1", "d2", "d3", x], slots),
        ]
    for j, clause in enumerate(clauses):
        voters += [(["d2", f"c{j}"], {"var"}), ([f"c{j}", "d4"], slots)]
        voters += [([abs(x), f"c{j}"], {str(i), "var", "FT"[x > 0]}) for i, x in enumerate(clause)]
    return voters


@pytest.mark.parametrize("solver", ["auto", "sat", "ilp"])
@pytest.mark.parametrize("construction", [theorem_5, theorem_6])
def test_theorems_5_and_6_decide_3_sat(construction, solver):
    for n, clauses in list(formulas())[: 6 if solver == "auto" else 2]:
        rankings, cares = zip(*construction(n, clauses))
        result = solve(rankings, cares=dict(enumerate(cares)), solver=solver)
        assert (result.status != "infeasible") == brute.satisfiable(n, clauses)
        assert verify(rankings, result)


def theorem_9(q, sets):
    has = {"d0": set(), "d1": set(range(3 * q)), "d2": {f"top{j}" for j in range(3 * q + 2)}}
    for i in range(1, 3 * q + 1):
        own = {f"own{i}.{j}" for j in range(i - (i < q))}
        has[i] = own | {j for j, members in enumerate(sets) if i in members}
    return [["d2", *range(3 * q, q - 1, -1), "d1", *range(q - 1, 0, -1), "d0"]], has


@pytest.mark.parametrize("solver", ["auto", "sat", "ilp"])
def test_theorem_9_decides_exact_cover(solver):
    coverable = [{1, 2, 3}, {4, 5, 6}, {1, 2, 4}, {3, 5, 6}, {1, 3, 5}, {2, 4, 6}]
    overlapping = [{i % 6 + 1, (i + 1) % 6 + 1, (i + 3) % 6 + 1} for i in range(6)]
    for sets, expected in ((coverable, True), (overlapping, False)):
        assert any(len(a | b) == 6 for a, b in combinations(sets, 2)) == expected
        rankings, has = theorem_9(2, sets)
        assert (solve(rankings, has=has, solver=solver).status != "infeasible") == expected
