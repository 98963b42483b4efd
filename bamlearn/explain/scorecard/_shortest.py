"""Whether a card that explains every comparison can be shorter, as an integer program."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._input.conditions import Condition, Features, candidates
from bamlearn.explain.scorecard._evidence import Evidence, Pairs
from bamlearn.explain.scorecard._search import Card
from bamlearn.solvers.engines.highs import minimise

#: The program chooses among about this many conditions at most, spread over the columns.
_MOST_CONDITIONS = 300
#: It starts from this many comparisons, and adds as many again whenever its card fails some.
_ROWS_A_ROUND = 120
_MAX_ROUNDS = 10
_MAX_NODES = 2_000
#: HiGHS's tolerances cannot be trusted with larger coefficients than these points.
_SAFE_POINTS = 1_000


@dataclass(frozen=True)
class Shortest:
    """The shortest exact card found, and whether none of `n_conditions` can make a shorter one."""

    card: Card
    proven: bool
    n_conditions: int


def _choices(card: Card, features: Features) -> Card:
    """Return the card's own conditions and single clauses, one for each division of the items."""
    n_cut = sum(column.kind != "flag" for column in features.columns.values())
    own_clauses = [Condition((clause,)) for c in card.conditions for clause in c.clauses]
    plain = candidates(features, max(3, _MOST_CONDITIONS // max(1, n_cut)))
    distinct: dict[bytes, Condition] = {}
    for condition in [*card.conditions, *own_clauses, *plain]:
        met = condition.holds(features)
        distinct.setdefault(np.packbits(met ^ met[0]).tobytes(), condition)
    return Card(tuple(distinct.values()), np.zeros(len(distinct), dtype=np.int64))


def _fewest_terms(
    contrasts: Array, most: int, max_points: int, budget: Budget
) -> tuple[Array | None, bool]:
    """Find points for at most `most` conditions; also say whether none can do with fewer.

    Each condition has points as it stands, points as its opposite, and a 0/1 mark for each use.
    """
    signed = sparse.csr_array(np.hstack([contrasts, -contrasts]))
    n_rows, n_uses = signed.shape
    each = sparse.eye_array(n_uses)
    matrix = sparse.block_array(
        [
            [signed, None],
            # It follows that some term favours the winner, but the relaxation does not see it.
            [None, signed.maximum(0)],
            [-each, max_points * each],
            [None, -np.ones((1, n_uses))],
        ]
    )
    at_least = np.concatenate([np.ones(2 * n_rows), np.zeros(n_uses), [-most]])
    cost, upper = np.repeat([0, 1], n_uses), np.repeat([max_points, 1], n_uses)
    answer = minimise(cost, matrix.tocsr(), at_least, upper, budget, _MAX_NODES)
    if answer.values is None:
        return None, answer.proven
    plus, minus = np.split(answer.values[:n_uses], 2)
    return plus - minus, answer.proven


def shortest(
    card: Card,
    features: Features,
    evidence: Evidence,
    pairs: Pairs,
    max_points: int,
    budget: Budget,
) -> Shortest:
    """Look for a shorter card that also explains all the evidence, of which `pairs` is a sample."""
    choices, rng = _choices(card, features), budget.rng()
    met = choices.met(features).astype(np.int8)
    asked = np.zeros(0, dtype=np.int64)
    margins = pairs.margins(card.scores(features))
    for _ in range(_MAX_ROUNDS if max_points <= _SAFE_POINTS else 0):
        closest = np.lexsort((rng.random(len(pairs)), margins))[:_ROWS_A_ROUND]
        asked = np.union1d(asked, closest)
        contrasts = np.unique((met[:, pairs.winner[asked]] - met[:, pairs.loser[asked]]).T, axis=0)
        points, proven = _fewest_terms(contrasts.astype(float), len(card) - 1, max_points, budget)
        if points is None:
            return Shortest(card, proven, len(choices))
        used = np.flatnonzero(points)
        shorter = Card(tuple(choices.conditions[j] for j in used), points[used])
        if evidence.fidelity(shorter.scores(features)) == 1:
            return Shortest(shorter, proven, len(choices))
        margins = pairs.margins(shorter.scores(features))
    return Shortest(card, False, len(choices))
