"""`explain_ranker`: encode the items, fit cares, and measure how faithful they are."""

from typing import Any

import numpy as np
from sklearn.base import clone

from bamlearn._core.arrays import Array, run_starts
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._input import params
from bamlearn._input.known import Known
from bamlearn._input.orders import Orders
from bamlearn.estimators._completion import BAMWithHas
from bamlearn.estimators._exact import quiet_fits
from bamlearn.exceptions import InputError
from bamlearn.explain._encoder import AttributeEncoder
from bamlearn.explain._items import read_items
from bamlearn.explain._rankers import comparisons_of
from bamlearn.explain._report import RankerExplanation, VoterExplanation
from bamlearn.model import Model
from bamlearn.profile import Profile, _as_profile
from bamlearn.solvers.completion.given_has import swappable


def _held_out(orders: Orders, share: float, rng: np.random.Generator) -> Array:
    """Mark the pairs that involve one of a random share of their voter's items."""
    m = len(orders.alternatives)
    entries, entry = np.unique(np.repeat(orders.owner, 2) * m + orders.items, return_inverse=True)
    voter = entries // m
    place = np.argsort(np.lexsort((rng.random(len(entries)), voter)))
    place -= np.flatnonzero(run_starts(voter))[np.cumsum(run_starts(voter)) - 1]
    size = np.bincount(voter)[voter]
    hidden = place < np.minimum(np.ceil(share * size), size - 2)
    return np.asarray(hidden[entry].reshape(-1, 2).any(axis=1))


def _fit(template: BAMWithHas, profile: Profile, budget: Budget, share: float) -> BAMWithHas:
    seconds = None if template.time_limit is None else share * budget.remaining
    with quiet_fits():
        return clone(template).set_params(time_limit=seconds).fit(profile)


def _shares(c: Constraints, marked: Array) -> list[float]:
    with np.errstate(invalid="ignore"):
        total = np.bincount(c.voter, c.weight, c.n_voters)
        return list((np.bincount(c.voter, c.weight * marked, c.n_voters) / total).tolist())


def _reports(
    fitted: BAMWithHas, orders: Orders, test: Constraints, margins: Array, budget: Budget
) -> list[VoterExplanation]:
    model, names = Model(fitted.has_, fitted.cares_), fitted.attribute_names_
    differs = proven = np.zeros_like(model.cares)
    if fitted.optimal_:
        with budget.catching_ctrl_c():
            differs, proven = swappable(orders.constraints(fitted.ties == "equal"), model, budget)
    strict = orders.constraints(ties=False)
    has = np.packbits(model.has, axis=1)
    hopeless = strict.take((has[strict.winner] & ~has[strict.loser]).max(axis=1) == 0)
    pairs = list(zip(*(fitted.alternatives_[side] for side in (hopeless.winner, hopeless.loser))))
    right, tied, fixed = _shares(test, margins > 0), _shares(test, margins == 0), proven & ~differs
    sizes, n_held_out = strict.sizes.tolist(), test.sizes.tolist()
    return [
        VoterExplanation(
            voter=voter,
            cares=tuple(names[cares]),
            always=tuple(names[cares & fixed[v]]),
            never=tuple(names[~cares & fixed[v]]),
            undecided=tuple(names[~proven[v]]),
            fidelity=right[v],
            tied=tied[v],
            n_comparisons=sizes[v],
            n_held_out=n_held_out[v],
            unexplainable=pairs[hopeless.starts[v] : hopeless.starts[v + 1]],
        )
        for v, (voter, cares) in enumerate(zip(orders.voters, model.cares))
    ]


def explain_ranker(
    ranker: Any,
    items: Any,
    *,
    queries: Any = None,
    groups: Any = None,
    labels: Any = None,
    feature_names: Any = None,
    encoder: AttributeEncoder | None = None,
    kind: str = "auto",
    vectorized: bool | None = None,
    test_size: float = 0.25,
    max_pairs: int = 20_000,
    ties: str = "ignore",
    time_limit: float | None = 30.0,
    n_jobs: int | None = None,
    random_state: Any = 0,
) -> RankerExplanation:
    """Find which Boolean attributes of its items a black box cares about.

    Fidelity comes from a fit that saw no comparison of some items. The explanation reported is
    then fitted on all comparisons.

    Parameters
    ----------
    ranker : function, fitted model or rankings
        A scoring function, of the whole table or of one row; a comparator of two rows, which is
        asked both ways and returns more (or True) where the first is preferred; a fitted
        scikit-learn model; a list or mapping of those, one a voter; or rankings of the labels.
    items : data frame, matrix, rows, or mapping from label to a mapping of features
    queries : iterable or mapping from voter to query, optional
        Each is a voter, and is passed to the function as its first argument.
    groups : column name or sequence, optional
        The query of each item, where each query has items of its own. Each group is a voter.
    labels : column name or sequence, optional
        By default the index, a first column of distinct strings, or else the row numbers.
    feature_names : sequence of str, optional
        For a matrix.
    encoder : AttributeEncoder, optional
        A copy of it is fitted on the items.
    kind : {"auto", "score", "comparator"}
        By default, a function of two arguments is a comparator.
    vectorized : bool, optional
        Whether a scoring function takes the whole table. By default that is tried first.
    test_size : float, default=0.25
        The share of each voter's items to hold out. 0 measures no fidelity.
    max_pairs : int, default=20000
        The most pairs to ask a black box about for one voter; past that they are sampled.
    ties, time_limit, n_jobs, random_state
        As in `BooleanAttributeModel`. The time that the ranker takes does not count.

    Examples
    --------
    >>> items = np.random.default_rng(0).integers(2, size=(40, 6))
    >>> found = explain_ranker(lambda X: X[:, 1] - X[:, 4], items)
    >>> found.cares, found.fidelity
    ({0: ('x1', 'not x4')}, 1.0)
    """
    kind = params.one_of("kind", kind, ("auto", "score", "comparator"))
    share, seconds = params.share("test_size", test_size), params.seconds(time_limit)
    rng = np.random.default_rng(seed := params.seed_of(random_state))
    table = read_items(items, labels, groups)
    encoder = AttributeEncoder() if encoder is None else clone(encoder)
    matrix = np.asarray(encoder.fit_transform(table.features), dtype=bool)
    names = tuple(encoder.get_feature_names_out(feature_names))
    if not names:
        raise InputError("the items do not differ in any feature, so there is no attribute")
    most = params.whole("max_pairs", max_pairs, 1)
    orders = comparisons_of(ranker, table, queries, kind, vectorized, most, rng)
    if not orders.levels.any():
        raise InputError("the ranker prefers no item to another, so there is nothing to explain")
    has = Known("has", table.labels, names, matrix)
    template = BAMWithHas(has, ties=ties, time_limit=seconds, n_jobs=n_jobs, random_state=seed)
    budget = Budget.start(seconds, n_jobs=params.workers(n_jobs), seed=seed)
    profile, hidden = Profile(orders), _held_out(orders, share, rng)
    test = _as_profile(profile, None, hidden)._orders.constraints(ties=False)
    margins, fidelity = np.zeros(0), np.nan
    if len(test):
        cares = _fit(template, _as_profile(profile, None, ~hidden), budget, 0.35).cares_
        margins = Model(matrix, cares).margins(test.voter, test.winner, test.loser)
        fidelity = float(np.average(margins > 0, weights=test.weight))
    fitted = _fit(template, profile, budget, 0.7).set_params(time_limit=seconds)
    reports = _reports(fitted, orders, test, margins, budget)
    return RankerExplanation(dict(zip(orders.voters, reports)), fidelity, fitted, encoder)
