"""Seeded generators of preferences with a planted model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array, run_starts
from bamlearn._core.limits import MAX_PAIRS, check_model_size, check_size
from bamlearn._input import params
from bamlearn.exceptions import InputError
from bamlearn.model import Model

__all__ = ["PlantedComparisons", "PlantedRankings", "make_comparisons", "make_rankings"]

_MAX_DRAWS = 200


@dataclass(frozen=True)
class PlantedRankings:
    """A ranking for each voter, and the has and cares behind them. Labels are row numbers."""

    rankings: list[list[Any]]
    has: Array
    cares: Array


@dataclass(frozen=True)
class PlantedComparisons:
    """(voter, a, b) rows, their outcomes, and the has and cares behind them."""

    X: Array
    y: Array
    has: Array
    cares: Array


def _plant(n_voters: int, n_alternatives: int, k: int, rng: np.random.Generator) -> Model:
    """Draw has by fair coins, and cares with a popularity for each attribute."""
    n, m = (
        params.whole("n_voters", n_voters, 1),
        params.whole("n_alternatives", n_alternatives, 2),
    )
    check_model_size(n + m, params.whole("n_attributes", k, 1))
    return Model(rng.random((m, k)) < 0.5, rng.random((n, k)) < rng.uniform(0.25, 0.75, k))


def _ranking(items: Array, scores: Array, length: int, ties: bool) -> list[Any]:
    """Rank the first `length` items or, without ties, the first of distinct scores."""
    kept = np.arange(len(items)) if ties else np.sort(np.unique(scores, return_index=True)[1])
    kept = kept[:length]
    kept = kept[np.argsort(-scores[kept], kind="stable")]
    if not ties:
        return list(items[kept].tolist())
    tiers = np.split(items[kept], np.flatnonzero(run_starts(scores[kept]))[1:])
    return [set(tier.tolist()) if len(tier) > 1 else int(tier[0]) for tier in tiers]


def make_rankings(
    n_voters: int = 30,
    n_alternatives: int = 8,
    n_attributes: int = 5,
    *,
    length: int | None = None,
    noise: float = 0.0,
    ties: bool = False,
    random_state: Any = None,
) -> PlantedRankings:
    """Draw rankings from a random model.

    Parameters
    ----------
    n_voters, n_alternatives, n_attributes : int
    length : int, optional
        The most alternatives that a voter ranks, picked at random.
    noise : float, default=0.0
        The standard deviation of normal noise on the scores. At 0 the model explains everything.
    ties : bool, default=False
        Whether equal scores become ties. Otherwise a voter ranks one alternative of each score,
        so a ranking may be shorter than `length`.
    random_state : int, RandomState or Generator, optional

    Examples
    --------
    >>> data = make_rankings(10, 6, 3, random_state=0)
    >>> len(data.rankings), data.has.shape, data.cares.shape
    (10, (6, 3), (10, 3))
    """
    if not noise >= 0:
        raise InputError(f"noise must be 0 or more, not {noise!r}")
    rng = np.random.default_rng(params.seed_of(random_state))
    model = _plant(n_voters, n_alternatives, n_attributes, rng)
    most = params.whole_or_none("length", length, 1) or n_alternatives
    check_size(n_voters * min(most, n_alternatives), MAX_PAIRS, "ranking entries")
    has, rankings = model.has.astype(np.int64), []
    for cares in model.cares:
        items = rng.permutation(n_alternatives)
        scores = has[items] @ cares + (rng.normal(0, noise, n_alternatives) if noise else 0)
        rankings.append(_ranking(items, scores, most, ties))
    return PlantedRankings(rankings, model.has, model.cares)


def make_comparisons(
    n_voters: int = 30,
    n_alternatives: int = 8,
    n_attributes: int = 5,
    *,
    n_comparisons: int = 500,
    noise: float = 0.0,
    random_state: Any = None,
) -> PlantedComparisons:
    """Draw comparisons from a random model, among the pairs that the voter does not tie.

    Parameters
    ----------
    n_voters, n_alternatives, n_attributes, n_comparisons : int
    noise : float, default=0.0
        The chance that an outcome is flipped.
    random_state : int, RandomState or Generator, optional
    """
    rng = np.random.default_rng(params.seed_of(random_state))
    model = _plant(n_voters, n_alternatives, n_attributes, rng)
    check_size(params.whole("n_comparisons", n_comparisons, 1), MAX_PAIRS, "comparisons")
    flipped = rng.random(n_comparisons) < params.share("noise", noise)
    X = np.zeros((0, 3), dtype=np.int64)
    for _ in range(_MAX_DRAWS):
        drawn = rng.integers([n_voters, n_alternatives, n_alternatives], size=(n_comparisons, 3))
        X = np.concatenate([X, drawn[model.margins(*drawn.T) != 0]])[:n_comparisons]
        if len(X) == n_comparisons:
            y = (model.margins(*X.T) > 0) ^ flipped
            return PlantedComparisons(X, y.astype(np.int64), model.has, model.cares)
    raise InputError("the drawn model ties nearly every pair; use more attributes or another seed")
