"""Random small inputs, and the bridge between brute force's statements and bamlearn."""

import numpy as np
from hypothesis import strategies as st

from bamlearn import Profile
from tests import brute


def rankings(n_alternatives=4, max_voters=4, min_length=2, max_length=4, min_voters=1):
    ranking = st.lists(
        st.integers(0, n_alternatives - 1), min_size=min_length, max_size=max_length, unique=True
    )
    return st.lists(ranking, min_size=min_voters, max_size=max_voters)


@st.composite
def statements(draw, n_alternatives=4, n_voters=3, max_size=8, ties=True, weights=(1,)):
    pair = st.lists(st.integers(0, n_alternatives - 1), min_size=2, max_size=2, unique=True)
    tie = st.sampled_from([False] * 4 + [ties])
    row = st.tuples(st.integers(0, n_voters - 1), pair, tie, st.sampled_from(weights))
    rows = draw(st.lists(row, min_size=draw(st.integers(1, max_size)), max_size=max_size))
    return [(v, a, b, is_tie, weight) for v, (a, b), is_tie, weight in rows]


@st.composite
def matrices(draw, n_rows, max_columns):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    return rng.random((n_rows, draw(st.integers(1, max_columns)))) < 0.55


def profile_of(said):
    rows = [(v, a, b, "tie" if tie else "a") for v, a, b, tie, _ in said]
    return Profile.from_comparisons(rows, weight=[weight for *_, weight in said])


def sets_of(matrix, labels=None):
    labels = range(len(matrix)) if labels is None else labels
    return {label: set(np.flatnonzero(row).tolist()) for label, row in zip(labels, matrix)}


def cost_of_solution(said, result):
    has = sets_of(result.model.has, result.alternatives)
    return brute.cost(said, has, sets_of(result.model.cares, result.voters))


def cost_of_fit(said, fitted):
    has = sets_of(fitted.has_, fitted.alternatives_)
    return brute.cost(said, has, sets_of(fitted.cares_, fitted.voters_))


def shuffled_rankings(n_voters, n_alternatives, seed=0):
    """Independent random rankings, whose optimum is hard to prove from about 9 alternatives."""
    rng = np.random.default_rng(seed)
    return [rng.permutation(n_alternatives).tolist() for _ in range(n_voters)]
