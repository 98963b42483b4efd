"""Predicting by an average over many Boolean attribute models."""

import copy
import math
import warnings
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from bamlearn._core import params
from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._core.labels import codes_of, label_array, listing
from bamlearn._core.limits import check_model_size
from bamlearn._core.parallel import one_blas_thread, run_tasks
from bamlearn._core.pickling import pickled_as
from bamlearn._exact.dispatch import solve_tolerantly
from bamlearn._features import Features
from bamlearn._features.known import Known, read_known
from bamlearn._inference.bayesian.features import (
    Drawn,
    Encoding,
    attribute_names,
    predictive_of,
    rows_in,
)
from bamlearn._inference.bayesian.posterior import (
    Evidence,
    Given,
    Samples,
    fold_in,
    r_hat,
    representative,
    run_chain,
)
from bamlearn._inference.leaderboard.standings import Standings, standings_of_draws
from bamlearn._results.effects import features_of_has
from bamlearn._results.exact import net_wins
from bamlearn._solve import pose
from bamlearn.estimators._base import Rows
from bamlearn.estimators._probabilistic import ProbabilisticEstimator
from bamlearn.exceptions import InputError, _Parameter

_WORK = 7.5e8  # bits resampled times rows, over all chains: a couple of seconds
_SWEEPS = (250, 1000)
_MAX_DRAWS = 150
_MAX_STORED_BITS = 4e8
_R_HAT_LIMIT = 1.2
_LEADERBOARD_DRAWS = 50


@pickled_as("BayesianAttributeModel")
class BayesianAttributeModel(ProbabilisticEstimator):
    """Predict comparisons by averaging over the posterior of Boolean attribute models.

    The chance that a voter prefers a to b is ``sigmoid(slope * score difference)``. The slope
    and each attribute's popularity are learned along with has and cares, by Gibbs sampling.

    Parameters
    ----------
    n_attributes : int or "auto", default="auto"
        "auto" picks from 16 to 256, by the number of alternatives and the length of the voters'
        orders, and up to 96 more for `item_features`. With `has`, it is the size of `has`.
    has : 0/1 matrix, labelled data frame or mapping, optional
        Known attributes, as in `BAMWithHas`.
    item_features : data frame, mapping or matrix, optional
        Numbers, categories or dates about the alternatives, indexed by label as `has` is, with
        gaps allowed. Conditions on them become known attributes, and they set the prior of the
        others. An alternative that only this table lists is predicted from its features.
    voter_features : data frame, mapping or matrix, optional
        The same about the voters. They set the prior of what a voter cares about. Columns that
        are named for alternatives (``owns_tea``, ``owns_soda``) are taken to be about those.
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
        Labels that only the features list come last in `alternatives_` and `voters_`.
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

    #: What the fit made of features, if it had any.
    _encoding: Encoding | None = None

    def __init__(
        self,
        n_attributes: int | str = "auto",
        *,
        has: Any = None,
        item_features: Any = None,
        voter_features: Any = None,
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
        self.item_features = item_features
        self.voter_features = voter_features
        self.n_chains = n_chains
        self.ties = ties
        self.time_limit = time_limit
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_samples" in state and "_predictive" not in state:
            self._keep(self._samples, self._best_draw)

    def _asked_size(self, has: Known | None) -> int | None:
        """Return the number of attributes, unless it is left to the data."""
        if isinstance(self.n_attributes, str) and self.n_attributes == "auto":
            return len(has.names) if has else None
        k = params.whole("n_attributes (unless 'auto')", self.n_attributes, 1)
        if has is not None and k != len(has.names):
            raise InputError(f"n_attributes is {k}, but has has {len(has.names)} attributes")
        return k

    def _read_has(self) -> Known | None:
        if self.has is not None and self.item_features is not None:
            raise InputError(
                "give ", _Parameter("has"), " or ", _Parameter("item_features"),
                ", not both; known attributes can be 0/1 columns among the features",
            )  # fmt: skip
        return None if self.has is None else read_known(self.has, "has")

    def _sample(self, evidence: Evidence, given: Given, budget: Budget) -> list[Samples]:
        c, k, n_chains = evidence.constraints, given.k, params.whole("n_chains", self.n_chains, 1)
        sweep_work = n_chains * k * (len(c) + 6 * c.n_voters)
        n_sweeps = budget.max_iter or int(np.clip(_WORK / sweep_work, *_SWEEPS))
        n_weights = sum(map(math.prod, given.weight_shapes.values()))
        bits = n_chains * (k * (len(evidence.first) + c.n_alternatives) + 32 * n_weights)
        n_draws = int(np.clip(_MAX_STORED_BITS / bits, 10, _MAX_DRAWS))
        budget.shared.n_rounds = n_sweeps
        chain = partial(run_chain, evidence, given, n_sweeps, n_draws)
        with one_blas_thread():
            chains = run_tasks([partial(chain, i) for i in range(n_chains)], budget.share(0.95))
        # A chain that the clock stopped in its burn-in has one draw, and only dilutes the rest.
        return [samples for samples in chains if len(samples) > 1] or chains[:1]

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit on rankings or (voter, a, b) rows, as `BooleanAttributeModel.fit` does."""
        budget, has = self._start_budget(), self._read_has()
        orders, items, voters = self._read_fit_input(X, y, sample_weight)
        problem, orders = pose(orders, self.ties, has=has)
        if not len(problem.pairs):
            raise InputError("the input is empty: it has no comparison to learn from")
        drawn = Drawn.of(problem, orders, items, voters)
        given, encoding = drawn.given(self._asked_size(has), has)
        check_model_size(len(orders.voters) + len(orders.alternatives), given.k)
        with budget.catching_ctrl_c():
            evidence = Evidence.of(drawn.pairs, orders.counts[drawn.voter_codes])
            chains = self._sample(evidence, given, budget)
            samples, own = Samples.joined(chains), evidence.constraints.of_voters(evidence.first)
            best = int(samples.log_likelihood.argmax())
            voter_rows = rows_in(drawn.voter_codes, len(orders.voters))
            item_rows = rows_in(drawn.item_codes, len(orders.alternatives))
            predictive = predictive_of(samples, voter_rows, item_rows, encoding, voters, items)
            model = predictive.completed(representative(own, samples, best, given, budget), best)
            names = has.names if has else attribute_names(encoding, given.k)
            self._attach_labels(orders, budget)
            self._attach_model(model, names, orders.counts * (problem.said.sizes > 0))
            self._attach_violations(problem.violations(model))
            self._attach_form(X, y, len(orders.owner))
            self._claim_no_proof("gibbs", max(1, budget.shared.n_rounds))
            self._net_wins = net_wins(orders)
            self._remember(orders, items, voters)
            self._encoding = encoding
            self._keep(samples, best, voter_rows, item_rows)
            self.r_hat_ = r_hat(chains, own, budget.rng(9))
        if self.r_hat_ > _R_HAT_LIMIT:
            message = (
                f"the chains disagree (R-hat {self.r_hat_:.2f}); their average is still usable, "
                "and a higher max_iter, n_chains or time_limit may improve it"
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return self

    def _keep(
        self,
        samples: Samples,
        best: int,
        voter_rows: Array | None = None,
        item_rows: Array | None = None,
    ) -> None:
        """Hold the draws, and each label's row in them: by default, all are there in order."""
        voter_rows = np.arange(len(self.voters_)) if voter_rows is None else voter_rows
        item_rows = np.arange(len(self.alternatives_)) if item_rows is None else item_rows
        self._samples, self._best_draw = samples, best
        self._predictive = predictive_of(
            samples, voter_rows, item_rows, self._encoding, self._voters, self._items
        )
        self.slope_ = float(samples.slope.mean())
        self.cares_proba_ = None if self.has is None else self._predictive.mean_cares()

    def _add_labels(self, n_items: int, n_voters: int) -> None:
        before = self._predictive
        voter_rows = np.pad(before.voters.row, (0, n_voters), constant_values=-1)
        item_rows = np.pad(before.items.row, (0, n_items), constant_values=-1)
        self._keep(self._samples, self._best_draw, voter_rows, item_rows)
        likely = self._predictive.likeliest(self._best_draw)
        self.has_ = np.vstack([self.has_, likely.has[len(self.has_) :]])
        self.cares_ = np.vstack([self.cares_, likely.cares[len(self.cares_) :]])

    def _decide(self, rows: Rows) -> Array:
        """Return the log-odds of the mean probability, exactly opposite for swapped rows."""
        lean = self._predictive.lean(rows.voter, rows.a, rows.b)
        # A tenth of a draw that says "even" keeps a finite sample from claiming certainty.
        odds = 2 * np.arctanh(lean / (len(self._samples) + 0.1))
        return np.where(np.abs(odds) < 1e-9, np.where(rows.a_first, 1e-9, -1e-9), odds)

    def expected_utilities(self) -> Array:
        """Return each voter's posterior mean score of each alternative."""
        check_is_fitted(self)
        return self._predictive.mean_scores()

    def infer_cares(self, rankings: Any, y: Any = None) -> Array:
        """Return the cares of new voters under the fitted `has_`, a row each, without a refit.

        Each gets a smallest set among those that violate the least weight. With `y`, the
        input is (voter, a, b) rows, and the voters come in sorted order.
        """
        orders = self._over_fitted_alternatives(rankings, y)
        has = Known("has", orders.alternatives, tuple(self.attribute_names_), self.has_)
        problem, budget = pose(orders, self.ties, has=has)[0], self._start_budget(self._seed)
        with budget.catching_ctrl_c():
            model = solve_tolerantly(problem, "auto", budget).model
        assert model is not None
        return model.cares

    def fold_in(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Return a copy that also knows new voters, from their rankings or rows, without a refit.

        A voter whom only the features list counts as new, and keeps those as their prior. Nothing
        else changes: has, the popularity, the slope and the leaderboard do not learn from them.
        """
        orders = self._over_fitted_alternatives(X, y, sample_weight)
        before, labels = self._predictive, label_array(orders.voters)
        codes = codes_of(labels, self.voters_)
        if (drawn := before.voters.rows(codes) >= 0).any():
            raise InputError(
                f"the model already has the voter {listing(labels[drawn])}; "
                "give new voters new labels, as in a mapping from voter to ranking"
            )
        n_new = int((codes < 0).sum())
        codes[codes < 0] = len(self.voters_) + np.arange(n_new)
        wider = copy.copy(self)
        wider.voters_ = np.concatenate([self.voters_, labels[codes >= len(self.voters_)]])
        wider.counts_ = np.pad(self.counts_, (0, n_new))
        wider.counts_[codes] = orders.counts
        wider._remember_more(orders)

        c = Evidence.of(orders.constraints(self.ties == "equal"), orders.counts, False).constraints
        budget = replace(self._start_budget(self._seed), deadline=np.inf)
        design = None
        if self._encoding is not None:
            design = self._encoding.voter_design(wider._voters, len(wider.voters_))[codes]
        c, used = c.compact() if len(c) else (c, np.arange(c.n_alternatives))
        over_used = before.with_has_of(used, budget.rng(10))
        new = fold_in(c, over_used, design, budget)
        given = Given(self.n_attributes_, self.has_[used])
        wider.cares_ = np.pad(self.cares_, ((0, n_new), (0, 0)))
        wider.cares_[codes] = representative(c, new, self._best_draw, given, budget).cares

        voter_rows = np.pad(before.voters.row, (0, n_new))
        voter_rows[codes] = self._samples.cares.shape[1] + np.arange(len(codes))
        samples = replace(self._samples, cares=np.concatenate([self._samples.cares, new.cares], 1))
        wider._keep(samples, self._best_draw, voter_rows, before.items.row)
        return wider

    def _known_attributes(self) -> Features | None:
        if self.cares_proba_ is not None:
            return features_of_has(self.has_, self.attribute_names_)
        return super()._known_attributes()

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
