"""The fits that a page needs, in the order of their worth, for as long as the time lasts."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from sklearn.base import clone

from bamlearn._core.budget import Budget
from bamlearn.estimators._boolean import BooleanAttributeModel
from bamlearn.estimators._consensus import ConsensusAttributeModel
from bamlearn.estimators._exact import quiet_fits
from bamlearn.estimators._probabilistic import ProbabilisticEstimator
from bamlearn.profile import Profile
from bamlearn.reporting._held_out import held_out, within
from bamlearn.reporting._preferences import ACCURACY, DIVISIONS, EXACT, PreferencePage, name_of

#: The shares of the time left that a first fit, the held-out fits and the exact search may take.
_FIRST_SHARE, _HELD_OUT_SHARE, _EXACT_SHARE = 0.45, 0.65, 0.75
#: The exact search seldom ends by itself, so it gets this share of the whole limit at most.
_EXACT_MOST = 0.25
#: A step that is left fewer seconds is skipped.
_LEAST_SECONDS = 0.5


def _consensus_like(model: Any, budget: Budget) -> ConsensusAttributeModel:
    settings: dict[str, Any] = {"n_jobs": budget.n_jobs, "random_state": budget.seed}
    if isinstance(model, ProbabilisticEstimator):
        settings |= {n: getattr(model, n) for n in ("item_features", "voter_features", "ties")}
    return ConsensusAttributeModel(**settings)


class _Gathering:
    """The fits that the preferences allow, within one budget.

    On large input a fit ends late, as it cannot stop while it sets out or winds up. `overrun` is
    the most that one has, and so much is kept back from each later step.
    """

    def __init__(self, profile: Profile, budget: Budget) -> None:
        self.profile, self.budget, self.overrun = profile, budget, 0.0

    @contextmanager
    def share(self, fraction: float) -> Iterator[Budget]:
        seconds = fraction * max(0, self.budget.remaining - self.overrun)
        own = replace(self.budget, deadline=time.monotonic() + seconds)
        yield own
        self.overrun = max(self.overrun, time.monotonic() - own.deadline)

    def fitted(self, estimator: Any, budget: Budget) -> Any:
        budget.say(f"fitting the {name_of(estimator)}")
        with quiet_fits():
            return within(estimator, budget.remaining).fit(self.profile)

    def divisions(self, page: PreferencePage, budget: Budget) -> None:
        page.add_answers(self.fitted(_consensus_like(page.model, budget), budget))

    def accuracy(self, page: PreferencePage, budget: Budget) -> None:
        budget.say("predicting held-out comparisons, beside Bradley-Terry")
        models = {name_of(model): clone(model) for model in page.predictors}
        if page.consensus is not None:
            models[name_of(page.consensus)].n_attributes = page.consensus.n_attributes_
        page.held_out = held_out(models, self.profile._orders, budget)
        if page.held_out is None:
            page.left_out[ACCURACY] = "there are too few comparisons to hold any out"

    def exact(self, page: PreferencePage, budget: Budget) -> None:
        model = BooleanAttributeModel(n_jobs=budget.n_jobs, random_state=budget.seed)
        whole = self.budget.deadline - self.budget.shared.started
        if whole < math.inf:
            model.time_limit = min(budget.remaining, _EXACT_MOST * whole)
        budget.say(f"searching for the fewest attributes, for at most {model.time_limit:.0f} s")
        page.exact = model.fit(self.profile)

    def take_step(self, page: PreferencePage, part: str, step: Any, fraction: float) -> None:
        with page.attempting(part), self.share(fraction) as budget:
            if budget.remaining < _LEAST_SECONDS:
                page.left_out[part] = "the time limit left too little for it"
            else:
                step(page, budget)

    def page(self, model: Any) -> PreferencePage:
        """Fit the model if it is not, and take each step that it lacks, until any Ctrl-C."""
        if not model.__sklearn_is_fitted__():
            with self.share(_FIRST_SHARE) as budget:
                model = self.fitted(model, budget)
        self.budget.say("working out the leaderboard")
        with self.share(0):
            page = PreferencePage.of(model, self.profile)
        steps = {
            DIVISIONS: (self.divisions, _FIRST_SHARE),
            ACCURACY: (self.accuracy, _HELD_OUT_SHARE),
            EXACT: (self.exact, _EXACT_SHARE),
        }
        try:
            for part in filter(steps.__contains__, page.lacking):
                self.take_step(page, part, *steps[part])
        except KeyboardInterrupt:
            page.interrupted = True
            page.left_out |= dict.fromkeys(page.lacking, "the report was interrupted")
        page.left_out |= dict.fromkeys(page.lacking, "it needs the consensus model")
        return page


def preference_page(model: Any, profile: Profile | None, budget: Budget) -> PreferencePage:
    """Gather all that a model and, if they are given, its preferences can say."""
    if profile is not None:
        return _Gathering(profile, budget).page(model)
    page = PreferencePage.of(model)
    page.left_out |= dict.fromkeys(page.lacking, "the report was not given the preferences")
    return page
