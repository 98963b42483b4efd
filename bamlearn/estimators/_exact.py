"""The fit and the predictions that the three exact estimators share."""

import time
import warnings
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from bamlearn._core import params
from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._core.orders import Orders
from bamlearn._core.solver_names import SOLVERS
from bamlearn._core.stacks import Stacks
from bamlearn._core.text import counted
from bamlearn._core.weights import reported_bound
from bamlearn._exact.dispatch import Problem, conflict_of, solve_exactly, solve_tolerantly
from bamlearn._exact.outcome import Outcome
from bamlearn._features.known import Known
from bamlearn._results.exact import net_wins
from bamlearn._solve import pose
from bamlearn.estimators._base import AttributeEstimator, Comparison, Rows, with_mean_row
from bamlearn.exceptions import (
    NoModelError,
    ViolationWarning,
    _Option,
    _Parameter,
    _PythonOnly,
    _UndecidedError,
)
from bamlearn.model import Model

_SHOWN_CONFLICT = 6
_MINIMIZE = _Option("violations", "minimize")


#: A model this small reads better as a plain list of attributes than as stacks of them.
_MAX_WRITTEN_OUT = 64


def _closed_history(budget: Budget) -> list[tuple[float, int, int]]:
    """Return the recorded bounds, with the last ones again at the end of the fit."""
    history, seconds = budget.shared.history, time.monotonic() - budget.shared.started
    return [*history, (seconds, *history[-1][1:])] if history else []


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

    def _model(self) -> Model:
        """Return the fitted model, without writing out a short one."""
        if "_short" not in vars(self):
            return Model(self.has_, self.cares_)
        model = Model._of(self._short)
        written = {half: f"{half}_" for half in ("has", "cares") if f"{half}_" in vars(self)}
        vars(model).update({half: vars(self)[name] for half, name in written.items()})
        return model

    def _hold(self, stacks: Stacks) -> None:
        """Keep a copy of a model: short if it is large, and otherwise as `has_` and `cares_`."""
        for name in ("_short", "has_", "cares_"):
            self.__dict__.pop(name, None)
        self.n_attributes_ = stacks.n_attributes
        if stacks.is_plain:
            self.has_, self.cares_ = stacks.levels.astype(bool), stacks.cares.copy()
        elif stacks.n_attributes <= _MAX_WRITTEN_OUT:
            self.has_, self.cares_ = stacks.expanded_has(), stacks.expanded_cares()
        else:
            self._short = stacks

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

    def _attach(
        self,
        orders: Orders,
        problem: Problem,
        outcome: Outcome,
        names: Sequence[Hashable] | None,
        budget: Budget,
    ) -> None:
        """Set the fitted attributes, checking the model against the input."""
        assert outcome.model is not None
        self._attach_labels(orders, budget)
        self._attach_model(outcome.model, names, orders.counts * (problem.said.sizes > 0))
        weight = self._attach_violations(problem.violations(outcome.model))
        self.violation_bound_ = reported_bound(outcome.floor, weight)
        self.lower_bound_ = outcome.certificate.bound
        self.certificate_ = outcome.certificate._renamed(orders.voters, orders.alternatives)
        self.optimal_, self.solver_ = outcome.status == "optimal", outcome.solver
        self.n_iter_, self.history_ = max(1, budget.shared.n_rounds), _closed_history(budget)
        self._net_wins = net_wins(orders)

    def _fit(self, X: Any, y: Any, sample_weight: Any, start: Model | None = None) -> Self:
        budget = self._start_budget()
        k, has, cares = self._question()
        given, self._items = self._read_preferences(X, y, sample_weight)[0], None
        problem, orders = pose(given.orders, self.ties, k, has, cares)
        with budget.catching_ctrl_c():
            outcome = self._search(problem, orders, budget, start)
            if outcome.model is not None:
                known = has or cares
                names = known.names if known else None
                self._attach(orders, problem, outcome, names, budget)
                self._attach_form(X, y, len(orders.owner))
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

    def _differences(self, rows: Rows) -> Array:
        """Return ``cares[voter] * (has[a] - has[b])``, with means for unseen labels."""
        return self._stack_differences(Stacks.plain(self.has_, self.cares_), rows)

    def _stack_differences(self, stacks: Stacks, rows: Rows) -> Array:
        levels, usual = with_mean_row(stacks.levels), self.popularity_[stacks.starts]
        cares = np.where(rows.voter[:, None] < 0, usual, stacks.cares[rows.voter])
        return cares * (levels[rows.a] - levels[rows.b])

    def _decide(self, rows: Rows) -> Array:
        model = self._model()
        stacks = model._stacks
        difference = model.margins(rows.voter, rows.a, rows.b).astype(float)
        unseen = np.flatnonzero(rows.unseen)
        for block in np.array_split(unseen, 1 + len(unseen) * len(stacks.copies) // 10**7):
            part = Rows(rows.voter[block], rows.a[block], rows.b[block], rows.a_first[block])
            difference[block] = np.round(self._stack_differences(stacks, part).sum(axis=1), 10)
        scores = self._population_scores()
        lead = scores[rows.a] - scores[rows.b]
        fallback = np.where(lead == 0, np.where(rows.a_first, 1e-11, -1e-11), lead)
        fraction = 0.49 * fallback / (1 + np.abs(fallback))
        # An unseen label's score is fractional, and the fallback must not overturn it.
        return difference + np.where(rows.unseen & (difference != 0), 0, fraction)

    def decision_function(self, X: Any) -> Array:
        """Return a's score less b's for (voter, a, b) rows, plus a fraction under one half.

        The fraction comes from the population's mean scores and then from a fixed order, so
        the result is never 0. An unseen voter stands for the population, and an unseen
        alternative for an average one.
        """
        return self._decisions(self._read_rows(X))

    def _complete(self, problem: Problem, orders: Orders, budget: Budget) -> Model:
        """Complete the half that `problem` knows, for data other than the fitted."""
        with budget.catching_ctrl_c():
            outcome = solve_tolerantly(problem, "auto", budget)
        assert outcome.model is not None
        return outcome.model

    def infer_cares(self, rankings: Any, y: Any = None) -> Array:
        """Return the cares of new voters under the fitted `has_`, a row each, without a refit.

        Each gets a smallest set among those that violate the least weight. With `y`, the
        input is (voter, a, b) rows, and the voters come in sorted order.
        """
        orders = self._over_fitted_alternatives(rankings, y)
        if not self.n_attributes_:
            return np.zeros((len(orders.voters), 0), dtype=bool)
        has = Known("has", orders.alternatives, tuple(self.attribute_names_), self.has_)
        budget = self._start_budget(self._seed)
        return self._complete(*pose(orders, self.ties, has=has), budget).cares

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
