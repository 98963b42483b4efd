"""Learning both has and cares."""

from dataclasses import replace
from typing import Any

import numpy as np

from bamlearn._core import params
from bamlearn._core.budget import Budget
from bamlearn._core.orders import Orders
from bamlearn._core.pickling import pickled_as
from bamlearn._core.text import counted
from bamlearn._exact.dispatch import Problem, tuned_for_prediction
from bamlearn._exact.outcome import Outcome
from bamlearn.estimators._exact import ExactEstimator
from bamlearn.model import Model

#: Time kept back from the search, to choose among equally small models one that predicts well.
_TUNING_SECONDS = 1.2
_MAX_TUNING_SHARE = 0.25


@pickled_as("BooleanAttributeModel")
class BooleanAttributeModel(ExactEstimator):
    """Explain preferences with the fewest Boolean attributes.

    Each alternative has some attributes, each voter cares about some, and a voter prefers
    the alternative with more of those they care about.

    Parameters
    ----------
    n_attributes : int, optional
        The most attributes allowed. By default, find the fewest.
    solver : str, default="auto"
        Or one of "sat", "ilp", "local_search", "enumeration", "two_sat", "two_voters" and
        "uniform", which raise an error where they do not apply.
    violations : {"minimize", "raise"}, default="minimize"
        Where no model explains everything: leave the least weight unexplained and warn, or
        raise `NoModelError` (`TimeoutError` if undecided).
    ties : {"ignore", "equal"}, default="ignore"
        Whether a tie says nothing or demands equal scores.
    time_limit : float or None, default=30.0
        Seconds for the whole fit. None runs to a proof.
    max_iter : int, optional
        The most rounds of search: a limit that does not depend on the clock.
    n_jobs : int, optional
        Workers, through joblib. A fit that the clock did not cut is the same for any number.
    random_state : int, RandomState or Generator, optional
    verbose : int, default=0
        Show the bounds on standard error as they move.

    Attributes
    ----------
    alternatives_, voters_, attribute_names_ : ndarray of labels
    has_ : ndarray of bool, shape (alternatives, attributes)
    cares_ : ndarray of bool, shape (voters, attributes)
    n_attributes_ : int
    lower_bound_ : int
        No model of the comparisons kept has fewer attributes.
    optimal_ : bool
        Whether what was asked for is proven.
    violations_ : list of (voter, a, b)
        The comparisons left unexplained.
    violation_weight_, violation_bound_ : float
        Their total weight, and a proven lower bound on it.
    solver_ : str
        The method that found the model, such as "construction", "stack_search" or "sat".
    certificate_ : Certificate
    popularity_ : ndarray of float
        The share of people who care about each attribute.
    counts_ : ndarray of int
        How many people each voter stands for.
    history_ : list of (seconds, lower bound, upper bound)
        A row for each change, and a last one for the end of the fit.
    classes_ : ndarray
    n_iter_ : int

    Examples
    --------
    >>> model = BooleanAttributeModel().fit({"ana": ["a", "b", "c"], "bo": ["c", "a"]})
    >>> model.n_attributes_, model.optimal_
    (3, True)
    >>> model.predict([("ana", "a", "c"), ("bo", "a", "c")]).tolist()
    [1, 0]
    """

    def __init__(
        self,
        n_attributes: int | None = None,
        *,
        solver: str = "auto",
        violations: str = "minimize",
        ties: str = "ignore",
        time_limit: float | None = 30.0,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_attributes = n_attributes
        self.solver = solver
        self.violations = violations
        self.ties = ties
        self.time_limit = time_limit
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _question(self) -> tuple[int | None, None, None]:
        return params.whole_or_none("n_attributes", self.n_attributes, 0), None, None

    def _search(
        self, problem: Problem, orders: Orders, budget: Budget, start: Model | None = None
    ) -> Outcome:
        reserved = min(_MAX_TUNING_SHARE, _TUNING_SECONDS / max(budget.remaining, 1e-9))
        outcome = super()._search(problem, orders, budget.share(1 - reserved), start)
        if outcome.model is None:
            return outcome
        stacks = tuned_for_prediction(problem, outcome.model, budget)._stacks
        caring = np.einsum("v,vj->j", orders.counts, stacks.cares)
        return replace(outcome, model=Model._of(stacks.take(np.argsort(-caring, kind="stable"))))

    def _size_status(self) -> str:
        of = " of the comparisons kept" if self.violations_ else ""
        if self.lower_bound_ == self.n_attributes_:
            return f"no model{of} has fewer than {counted(self.n_attributes_, 'attribute')}"
        return f"a model{of} needs between {self.lower_bound_} and {self.n_attributes_} attributes"
