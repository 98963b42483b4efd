"""`solve`: the paper's four problems, from labels to labels."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from bamlearn._core import params
from bamlearn._core.orders import Orders
from bamlearn._core.pickling import pickled_as
from bamlearn._core.solver_names import SOLVERS
from bamlearn._exact.bounds.certificate import Certificate
from bamlearn._exact.dispatch import Problem, solve_exactly
from bamlearn._features.known import Known, default_names, read_known
from bamlearn.exceptions import InputError
from bamlearn.model import Model
from bamlearn.profile import _as_profile


@pickled_as("Solution")
@dataclass(frozen=True)
class Solution:
    """What `solve` found and proved.

    Attributes
    ----------
    status : str
        ``"optimal"``: the model has the fewest attributes (with `has` given, each voter's cares
        is smallest). ``"feasible"``: it explains everything. ``"infeasible"``: it is proven that
        there is none. ``"unknown"``: the time ran out undecided.
    model : Model or None
    lower_bound : int
        No model has fewer attributes.
    certificate : Certificate
        The evidence for the bound, or for infeasibility.
    solver : str
    alternatives, voters : tuple
        The labels of the rows of ``model.has`` and ``model.cares``.
    ties : str
        How ties were read.
    max_attributes : int or None
        The `n_attributes` that was asked for.
    """

    status: str
    model: Model | None = field(repr=False)
    lower_bound: int
    certificate: Certificate
    solver: str
    alternatives: tuple[Hashable, ...] = field(repr=False)
    voters: tuple[Hashable, ...] = field(repr=False)
    ties: str = "ignore"
    max_attributes: int | None = None
    _names: tuple[Hashable, ...] | None = field(default=None, repr=False)
    #: The half that was given, apart from the model's arrays, for `verify` to compare them with.
    _known: Known | None = field(default=None, repr=False, compare=False)

    @property
    def n_attributes(self) -> int | None:
        """The size of the model, if there is one."""
        return None if self.model is None else self.model.n_attributes

    @property
    def attribute_names(self) -> tuple[Hashable, ...]:
        """The names of the model's columns."""
        return self._names or default_names(self.n_attributes or 0)


def pose(
    orders: Orders,
    ties: str,
    k: int | None = None,
    has: Known | None = None,
    cares: Known | None = None,
) -> tuple[Problem, Orders]:
    """Encode a problem. A known half's rows become the labels of the orders returned."""
    if not orders.weight.any():
        raise InputError("the input is empty: all weights are zero")
    if has is not None:
        has.positions(orders.alternatives)
        orders = orders.over(has.labels)
    if cares is not None:
        rows, counts = cares.positions(orders.voters), np.ones(len(cares.labels), dtype=np.int64)
        counts[rows] = orders.counts
        orders = replace(orders, voters=cares.labels, counts=counts, owner=rows[orders.owner])
    expand = partial(orders.constraints, ties == "equal")
    problem = Problem(
        expand,
        orders.counts,
        k,
        has.matrix if has else None,
        cares.matrix if cares else None,
        orders.as_tiers(ties == "equal"),
    )
    return problem, orders


def solve(
    profile: Any,
    n_attributes: int | None = None,
    *,
    has: Any = None,
    cares: Any = None,
    solver: str = "auto",
    time_limit: float | None = None,
    ties: str = "ignore",
    max_iter: int | None = None,
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: int = 0,
) -> Solution:
    """Find a model that explains every comparison, or prove that there is none.

    Parameters
    ----------
    profile : Profile or rankings
    n_attributes : int, optional
        The most attributes allowed. By default, find the fewest.
    has, cares : 0/1 matrix, labelled data frame or mapping, optional
        The known half of the model; give at most one.
    solver, time_limit, ties, max_iter, n_jobs, random_state, verbose
        As in `BooleanAttributeModel`.

    Examples
    --------
    >>> result = solve([["a", "b"], ["b", "c"], ["c", "a"]])
    >>> result.status, result.n_attributes
    ('optimal', 3)
    >>> solve([["a", "b"], ["b", "c"], ["c", "a"]], 2).status
    'infeasible'
    """
    budget = params.start_budget(time_limit, max_iter, n_jobs, random_state, verbose or 0)
    k = params.whole_or_none("n_attributes", n_attributes, 0)
    params.one_of("solver", solver, SOLVERS)
    params.ties(ties)
    if has is not None and cares is not None:
        raise InputError("give has or cares, not both; with both there is nothing to solve")
    known_has = None if has is None else read_known(has, "has")
    known_cares = None if cares is None else read_known(cares, "cares")
    known = known_has or known_cares
    if known is not None and k is not None and k < len(known.names):
        raise InputError(f"n_attributes is {k}, but {known.what} has {len(known.names)} attributes")
    problem, orders = pose(_as_profile(profile)._orders, ties, k, known_has, known_cares)
    with budget.catching_ctrl_c():
        outcome = solve_exactly(problem, solver, budget)
    return Solution(
        outcome.status,
        outcome.model,
        outcome.certificate.bound,
        outcome.certificate._renamed(orders.voters, orders.alternatives),
        outcome.solver,
        orders.alternatives,
        orders.voters,
        ties,
        k,
        known.names if known else None,
        replace(known, matrix=known.matrix.copy()) if known else None,
    )
