"""Answers by exhaustion, on Python sets and tuples. Nothing here imports bamlearn.

A statement is (voter, a, b, is_tie, weight). Whole or `Fraction` weights are summed exactly.
"""

from itertools import combinations, combinations_with_replacement, product


def statements(rankings):
    return [
        (v, a, b, False, 1)
        for v, ranking in enumerate(rankings)
        for a, b in combinations(ranking, 2)
    ]


def subsets(k):
    return [frozenset(c) for size in range(k + 1) for c in combinations(range(k), size)]


def by_voter(said):
    voters = {}
    for statement in said:
        voters.setdefault(statement[0], []).append(statement)
    return voters


def alternatives(said):
    return sorted({x for _, a, b, _, _ in said for x in (a, b)})


def broken(said, score):
    """The statements that a function of (voter, alternative) contradicts."""
    return [
        (v, a, b, tie, weight)
        for v, a, b, tie, weight in said
        if (score(v, a) != score(v, b) if tie else score(v, a) <= score(v, b))
    ]


def cost(said, has, cares):
    return sum(s[4] for s in broken(said, lambda v, a: len(has[a] & cares[v])))


def best_cares(own, has, k):
    """One voter's least cost, and the size of a smallest set that has it."""
    return min((cost(own, has, {own[0][0]: cares}), len(cares)) for cares in subsets(k))


def least_cost_with_has(said, has, k):
    return sum(best_cares(own, has, k)[0] for own in by_voter(said).values())


def least_cost_with_cares(said, cares, k):
    names = alternatives(said)
    return min(
        cost(said, dict(zip(names, sets)), cares) for sets in product(subsets(k), repeat=len(names))
    )


def _has_functions(names, k):
    """Every has, up to the order of the attributes."""
    for holders in combinations_with_replacement(subsets(len(names)), k):
        yield {a: {j for j in range(k) if i in holders[j]} for i, a in enumerate(names)}


def least_cost(said, k):
    return min(least_cost_with_has(said, has, k) for has in _has_functions(alternatives(said), k))


def has_model(said, k):
    voters, choices = list(by_voter(said).items()), subsets(k)
    return any(
        all(any(cost(own, has, {v: cares}) == 0 for cares in choices) for v, own in voters)
        for has in _has_functions(alternatives(said), k)
    )


def least_inconsistency(said):
    """The least weight to give up so that each voter's rest fits some scores."""
    total = 0
    for own in by_voter(said).values():
        names = alternatives(own)
        total += min(
            sum(s[4] for s in broken(own, lambda _, a, x=scores: x[names.index(a)]))  # noqa: B023
            for scores in product(range(len(names)), repeat=len(names))
        )
    return total


def fewest(said):
    """The fewest attributes, or None if there is no model."""
    if least_inconsistency(said):
        return None
    k = 0
    while not has_model(said, k):
        k += 1
    return k


def longest_chain(own, better, worse, most):
    """The most strict steps, up to `most`, on a walk along one voter's statements; -1 if none."""
    arcs = [(a, b, not tie) for _, a, b, tie, _ in own]
    arcs += [(b, a, 0) for _, a, b, tie, _ in own if tie]
    walks = {(a, 0) for a in alternatives(own) if better in (a, None)}
    while True:
        longer = {(b, min(most, n + step)) for x, n in walks for a, b, step in arcs if a == x}
        if longer <= walks:
            return max((n for x, n in walks if worse in (x, None)), default=-1)
        walks |= longer


def chromatic_number(n, edges):
    return next(
        k
        for k in range(1, n + 1)
        if any(all(c[a] != c[b] for a, b in edges) for c in product(range(k), repeat=n))
    )


def satisfiable(n, clauses):
    return any(
        all(any(values[abs(x) - 1] == (x > 0) for x in clause) for clause in clauses)
        for values in product((False, True), repeat=n)
    )
