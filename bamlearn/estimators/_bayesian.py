"""Predicting by an average over many Boolean attribute models."""

import copy
import warnings
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.limits import check_model_size
from bamlearn._core.parallel import run_tasks
from bamlearn._inference.posterior import (
    Evidence,
    Samples,
    automatic_size,
    fold_in,
    r_hat,
    representative,
    run_chain,
)
from bamlearn._inference.standings import Standings, standings_of_draws
from bamlearn._input import params
from bamlearn._input.known import Known, read_known
from bamlearn._input.labels import codes_of, label_array, listing
from bamlearn._solve import pose
from bamlearn.estimators._answers import AnswersMixin
from bamlearn.estimators._base import Rows, with_mean_row
from bamlearn.exceptions import InputError
from bamlearn.profile import _as_profile
from bamlearn.solvers._outcome import Outcome

_WORK = 7.5e8  # bits resampled times rows, over all chains: a couple of seconds
_SWEEPS = (250, 1000)
_MAX_DRAWS = 150
_MAX_STORED_BITS = 4e8
_R_HAT_LIMIT = 1.2
_LEADERBOARD_DRAWS = 50


class BayesianAttributeModel(AnswersMixin):
    """Predict comparisons by averaging over the posterior of Boolean attribute models.

    The chance that a voter prefers a to b is ``sigmoid(slope * score difference)``. The slope
    and each attribute's popularity are learned along with has and cares, by Gibbs sampling.

    Parameters
    ----------
    n_attributes : int or "auto", default="auto"
        "auto" picks from 16 to 256, by the number of alternatives and the length of the voters'
        orders; with `has`, it is the size of `has`.
    has : 0/1 matrix, labelled data frame or mapping, optional
        Known attributes, as in `BAMWithHas`.
    n_chains : int, default=4
    ties : {"equal", "ignore"}, default="equal"
        Whether a tie counts as half a win and half a loss, or says nothing.
    time_limit : float, optional
        Seconds for the whole fit.
    max_iter : int, optional
        Sweeps for each chain. By default 250 to 1,000, fewer for more data.
    n_jobs, random_state, verbose
        As in `BooleanAttributeModel`.

    Attributes
    ----------
    has_, cares_ : ndarray of bool
        One representative model, which `explain`, `utilities` and `violations_` describe.
        The other fitted attributes of `BooleanAttributeModel` are there too; nothing is proven.
    cares_proba_ : ndarray of float or None
        With `has` given, each voter's probability of caring about each attribute.
    slope_ : float
        The posterior mean of the slope.
    r_hat_ : float
        Near 1 when the chains agree on their predictions. Above 1.2, the fit warns.

    Examples
    --------
    >>> model = BayesianAttributeModel(random_state=0).fit([["a", "b", "c"]] * 5 + [["c", "a"]])
    >>> model.predict([(0, "a", "c"), ("a new voter", "b", "a")]).tolist()
    [1, 0]
    """

    def __init__(
        self,
        n_attributes: int | str = "auto",
        *,
        has: Any = None,
        n_chains: int = 4,
        ties: str = "equal",
        time_limit: float | None = None,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_attributes = n_attributes
        self.has = has
        self.n_chains = n_chains
        self.ties = ties
        self.time_limit = time_limit
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _size(self, has: Known | None, c: Constraints) -> int:
        if isinstance(self.n_attributes, str) and self.n_attributes == "auto":
            return len(has.names) if has else automatic_size(c)
        k = params.whole("n_attributes (unless 'auto')", self.n_attributes, 1)
        if has is not None and k != len(has.names):
            raise InputError(f"n_attributes is {k}, but has has {len(has.names)} attributes")
        return k

    def _sample(
        self, evidence: Evidence, k: int, has: Known | None, budget: Budget
    ) -> list[Samples]:
        c, n_chains = evidence.constraints, params.whole("n_chains", self.n_chains, 1)
        check_model_size(c.n_voters + c.n_alternatives, k)
        sweep_work = n_chains * k * (len(c) + 6 * c.n_voters)
        n_sweeps = budget.max_iter or int(np.clip(_WORK / sweep_work, *_SWEEPS))
        bits = n_chains * k * (len(evidence.first) + c.n_alternatives)
        n_draws = int(np.clip(_MAX_STORED_BITS / bits, 10, _MAX_DRAWS))
        budget.shared.n_rounds = n_sweeps
        chain = partial(run_chain, evidence, k, has.matrix if has else None, n_sweeps, n_draws)
        chains = run_tasks([partial(chain, i) for i in range(n_chains)], budget.share(0.95))
        # A chain that the clock stopped in its burn-in has one draw, and only dilutes the rest.
        return [samples for samples in chains if len(samples) > 1] or chains[:1]

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit on rankings or (voter, a, b) rows, as `BooleanAttributeModel.fit` does."""
        budget = self._start_budget()
        has = None if self.has is None else read_known(self.has, "has")
        problem, orders = pose(_as_profile(X, y, sample_weight)._orders, self.ties, has=has)
        k = self._size(has, problem.adjacent)
        if not len(problem.pairs):
            raise InputError("the input is empty: it has no comparison to learn from")
        with budget.catching_ctrl_c():
            evidence = Evidence.of(problem.pairs, orders.counts)
            chains = self._sample(evidence, k, has, budget)
            samples, own = Samples.joined(chains), evidence.constraints.of_voters(evidence.first)
            best = int(samples.log_likelihood.argmax())
            model = representative(own, samples, best, has.matrix if has else None, budget)
            self._attach(
                orders,
                problem,
                Outcome("feasible", "gibbs", model),
                has.names if has else None,
                y,
                budget,
                X,
            )
            self._remember(orders, None, None)
            self._keep(samples, best)
            self.r_hat_ = r_hat(chains, own, budget.rng(9))
        if self.r_hat_ > _R_HAT_LIMIT:
            message = (
                f"the chains disagree (R-hat {self.r_hat_:.2f}); their average is still usable, "
                "and a higher max_iter, n_chains or time_limit may improve it"
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return self

    def _keep(self, samples: Samples, best: int) -> None:
        self._samples, self._best_draw = samples, best
        self.slope_ = float(samples.slope.mean())
        self.cares_proba_ = None
        if self.has is not None:
            self.cares_proba_ = sum(
                samples.model(i).cares / len(samples) for i in range(len(samples))
            )

    def _unseen_logits(self, draw: int, voter: Array, a: Array, b: Array) -> Array:
        """Average over an unseen voter's cares or alternative's has, by a normal approximation."""
        samples, model = self._samples, self._samples.model(draw)
        slope = samples.slope[draw]
        has = with_mean_row(model.has)
        cares = np.where(voter[:, None] < 0, samples.popularity[draw], model.cares[voter])
        mean = cares * (has[a] - has[b])
        variance = cares * (has[a] + has[b] - 2 * has[a] * has[b]) - mean**2
        return slope * mean.sum(axis=1) / np.sqrt(1 + np.pi / 8 * slope**2 * variance.sum(axis=1))

    def _decide(self, rows: Rows) -> Array:
        """Return the log-odds of the mean probability, exactly opposite for swapped rows."""
        triple = np.column_stack([rows.voter, rows.a, rows.b])
        unseen, back = np.unique(triple[rows.unseen], axis=0, return_inverse=True)
        blocks = np.array_split(unseen, 1 + len(unseen) * self.n_attributes_ // 10**6)
        lean = np.zeros(len(triple))
        for draw in range(len(self._samples)):
            logits = self._samples.logits(draw, rows.voter, rows.a, rows.b)
            if len(unseen):
                guessed = np.concatenate([self._unseen_logits(draw, *block.T) for block in blocks])
                logits[rows.unseen] = guessed[back.ravel()]
            lean += np.tanh(logits / 2)
        # A tenth of a draw that says "even" keeps a finite sample from claiming certainty.
        odds = 2 * np.arctanh(lean / (len(self._samples) + 0.1))
        return np.where(np.abs(odds) < 1e-9, np.where(rows.a_first, 1e-9, -1e-9), odds)

    def decision_function(self, X: Any) -> Array:
        """Return the log-odds that a is preferred, for (voter, a, b) rows. It is never 0."""
        return super().decision_function(X)

    def predict_proba(self, X: Any) -> Array:
        """Return the probabilities that b and that a is preferred, in the order of `classes_`."""
        odds = self.decision_function(X)
        return np.column_stack([expit(-odds), expit(odds)])

    def expected_utilities(self) -> Array:
        """Return each voter's posterior mean score of each alternative."""
        check_is_fitted(self)
        samples = self._samples
        return np.asarray(
            sum(samples.model(i).scores() / len(samples) for i in range(len(samples)))
        )

    def fold_in(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Return a copy that also knows new voters, from their rankings or rows, without a refit.

        Nothing else changes: has, the popularity and the slope do not learn from them.
        """
        orders = self._over_fitted_alternatives(X, y, sample_weight)
        known = codes_of(orders.voters, self.voters_) >= 0
        if known.any():
            raise InputError(
                f"the model already has the voter {listing(label_array(orders.voters)[known])}; "
                "give new voters new labels, as in a mapping from voter to ranking"
            )
        c = Evidence.of(orders.constraints(self.ties == "equal"), orders.counts, False).constraints
        budget = replace(self._start_budget(self._seed), deadline=np.inf)
        new = fold_in(c, self._samples, budget)
        model = representative(c, new, self._best_draw, self.has_, budget)
        wider = copy.copy(self)
        wider.voters_ = np.concatenate([self.voters_, label_array(orders.voters)])
        wider.cares_ = np.vstack([self.cares_, model.cares])
        wider.counts_ = np.concatenate([self.counts_, orders.counts])
        cares = np.concatenate([self._samples.cares, new.cares], axis=1)
        wider._keep(replace(new, cares=cares), self._best_draw)
        wider._remember_more(orders)
        return wider

    def _standings_of_the_model(self) -> Standings:
        samples = self._samples
        chosen = range(0, len(samples), 1 + len(samples) // _LEADERBOARD_DRAWS)
        draws = ((samples.model(i).scores(), samples.slope[i]) for i in chosen)
        return standings_of_draws(draws, self.counts_)

    def _status(self) -> str:
        return (
            f"One representative of {len(self._samples)} posterior draws "
            f"(slope {self.slope_:.2f}, R-hat {self.r_hat_:.2f})."
        )
