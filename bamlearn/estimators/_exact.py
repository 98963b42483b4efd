"""The fit that the three exact estimators share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

from sklearn.exceptions import ConvergenceWarning

from bamlearn._core import params
from bamlearn._core.budget import Budget
from bamlearn._core.orders import Orders
from bamlearn._core.solver_names import SOLVERS
from bamlearn._core.text import counted
from bamlearn._core.weights import reported_bound
from bamlearn._exact.dispatch import Problem, conflict_of, solve_exactly, solve_tolerantly
from bamlearn._exact.outcome import Outcome
from bamlearn._features.known import Known
from bamlearn._solve import pose
from bamlearn.estimators._base import AttributeEstimator, Comparison
from bamlearn.exceptions import (
    NoModelError,
    ViolationWarning,
    _Option,
    _Parameter,
    _PythonOnly,
    _UndecidedError,
)
from bamlearn.model import Model
from bamlearn.profile import _as_profile

_SHOWN_CONFLICT = 6
_MINIMIZE = _Option("violations", "minimize")


@contextmanager
def quiet_fits() -> Iterator[None]:
    """Silence what a fit warns of, for callers who report violations and proofs themselves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", ViolationWarning)
        yield


def _no_model(problem: Problem, orders: Orders, outcome: Outcome, budget: Budget) -> NoModelError:
    found = conflict_of(problem, outcome.certificate, budget)
    conflict = [Comparison(*row) for row in found._renamed(orders.voters, orders.alternatives).rows]
    if found.kind == "cycle":
        cause = "no model exists, as a voter's comparisons form a cycle"
    elif problem.k is None:
        cause = f"no model has the given {'has' if problem.cares is None else 'cares'}"
    else:
        cause = (
            f"no model has at most {counted(problem.k, 'attribute')} "
            f"(at least {outcome.certificate.bound} are needed)"
        )
    shown = "; ".join(f"voter {v!r}: {a!r} > {b!r}" for v, a, b in conflict[:_SHOWN_CONFLICT])
    more = (
        f" and {len(conflict) - _SHOWN_CONFLICT:,} more" if len(conflict) > _SHOWN_CONFLICT else ""
    )
    message = (f"{cause}. In conflict: {shown}{more}. ", _MINIMIZE, " gives the closest model")
    return NoModelError(message, conflict, found.minimal)


class ExactEstimator(AttributeEstimator):
    """Validate, call the dispatcher, attach labels and say what is not proven."""

    solver: str
    violations: str

    def _question(self) -> tuple[int | None, Known | None, Known | None]:
        """Return the given size, has and cares."""
        raise NotImplementedError

    def _search(
        self, problem: Problem, orders: Orders, budget: Budget, start: Model | None = None
    ) -> Outcome:
        """Return an outcome with a model, unless Ctrl-C came first."""
        params.one_of("solver", self.solver, SOLVERS)
        if params.one_of("violations", self.violations, ("minimize", "raise")) == "minimize":
            return solve_tolerantly(problem, self.solver, budget, start)
        outcome = solve_exactly(problem, self.solver, budget)
        if outcome.status == "infeasible":
            raise _no_model(problem, orders, outcome, budget)
        if outcome.model is None and not budget.shared.interrupted:
            raise _UndecidedError(
                "the search ended before it found a model or proved that there is none; raise ",
                _Parameter("time_limit"),
                " or ",
                _Parameter("max_iter"),
                ", or use ",
                _MINIMIZE,
            )
        asks_only_existence = problem.k is not None or problem.cares is not None
        return replace(outcome, status="optimal") if asks_only_existence else outcome

    def _fit(self, X: Any, y: Any, sample_weight: Any, start: Model | None = None) -> Self:
        budget = self._start_budget()
        k, has, cares = self._question()
        problem, orders = pose(_as_profile(X, y, sample_weight)._orders, self.ties, k, has, cares)
        with budget.catching_ctrl_c():
            outcome = self._search(problem, orders, budget, start)
            if outcome.model is not None:
                known = has or cares
                names = known.names if known else None
                weight = self._attach(orders, problem, outcome, names, y, budget, X)
                self.violation_bound_ = reported_bound(outcome.floor, weight)
        if self.violations_:
            message = (
                f"the model leaves {counted(len(self.violations_), 'comparison')} unexplained, "
                f"of weight {self.violation_weight_:,.10g}"
            )
            where = _PythonOnly("; see violations_")
            warnings.warn(ViolationWarning(message, where), stacklevel=3)
        if not self.optimal_:
            warnings.warn(self._status(), ConvergenceWarning, stacklevel=3)
        return self

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit on rankings, or on (voter, a, b) rows with outcomes `y`.

        Ctrl-C stores the best model so far, and then raises KeyboardInterrupt.

        Parameters
        ----------
        X : rankings or rows
            Without `y`: a list of lists, a 2-D array, a mapping from voter to ranking, or a
            `Profile`. With `y`: (voter, a, b) rows, as a list, array or data frame. Columns
            with usual names are found by name, among any others.
        y : array-like, optional
            1 where a is preferred, and 0 or -1 where b is.
        sample_weight : array-like, optional
            One for each ranking or row; zero drops it.
        """
        return self._fit(X, y, sample_weight)

    def _violation_status(self) -> str | None:
        if not self.violations_:
            return None
        if self.optimal_ or self.violation_bound_ == self.violation_weight_:
            return "the violated weight is the least possible"
        return (
            f"the least violated weight is between {self.violation_bound_:,.10g} "
            f"and {self.violation_weight_:,.10g}"
        )

    def _size_status(self) -> str | None:
        """Say what is proven of the number of attributes, or of the size of the cares."""
        raise NotImplementedError

    def _status(self) -> str:
        facts = [fact for fact in (self._size_status(), self._violation_status()) if fact]
        verdict = "Proven optimal" if self.optimal_ else "Not proven optimal"
        return f"{verdict}: {', and '.join(facts) or 'nothing is violated'}."
