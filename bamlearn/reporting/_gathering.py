"""The fits that a page needs, in the order of their worth, for as long as the time lasts."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from sklearn.base import clone

from bamlearn._core.budget import Budget
from bamlearn._core.labels import are_described
from bamlearn._core.orders import Orders
from bamlearn._core.text import Sentence, short
from bamlearn._results.findings import Findings
from bamlearn.estimators._boolean import BooleanAttributeModel
from bamlearn.estimators._completion import BAMWithCares
from bamlearn.estimators._consensus import ConsensusAttributeModel
from bamlearn.estimators._exact import ExactEstimator, quiet_fits
from bamlearn.estimators._findings import (
    EXACT_HEADING,
    add_findings,
    attribute_findings,
    name_of,
)
from bamlearn.estimators._held_out import held_out, within
from bamlearn.estimators._probabilistic import ProbabilisticEstimator
from bamlearn.exceptions import InputWarning, NoModelError, SizeLimitError
from bamlearn.profile import Profile
from bamlearn.reporting._picker import Picker, picker_of
from bamlearn.reporting._ranker import audit

#: The shares of the time left that a first fit, a judge's card, the held-out fits and the exact
#: search may take.
_FIRST_SHARE, _CARD_SHARE, _HELD_OUT_SHARE, _EXACT_SHARE = 0.45, 0.5, 0.65, 0.75
#: The exact search seldom ends by itself, so it gets this share of the whole limit at most.
_EXACT_MOST = 0.25
#: A step that is left fewer seconds is skipped.
_LEAST_SECONDS = 0.5
_TEXTS_LOOKED_AT = 100

_DIVISIONS, _CARD = "what divides the voters", "what the judge rewards"
_ACCURACY, _EXACT = "held-out accuracy", "the exact model"
_INTERRUPTED, _NOT_GIVEN = "the report was interrupted", "the report was not given the preferences"


@dataclass
class PreferencePage:
    """The findings of a page, with the `profile` that they are about if that was given."""

    findings: Findings
    profile: Profile | None
    picker: Picker | None = None

    template: ClassVar[str] = "preferences.html"

    @property
    def sentences(self) -> list[Sentence]:
        """The headlines."""
        return self.findings.sentences

    @property
    def left_out(self) -> dict[str, str]:
        """The reason for each part that is missing."""
        return self.findings.left_out


@contextmanager
def finishing(budget: Budget) -> Iterator[None]:
    """Let a block that has no half-way result run on after Ctrl-C, which then ends the budget.

    A second Ctrl-C stops the block.
    """
    is_finished = False
    try:
        with Budget().catching_ctrl_c():
            yield
            is_finished = True
    except KeyboardInterrupt:
        budget.shared.interrupted = True
        if not is_finished:
            raise


def _are_texts(orders: Orders) -> bool:
    """Tell whether the alternatives are the judged texts themselves, and not their authors."""
    if orders.context.text is None:
        return False
    some = slice(_TEXTS_LOOKED_AT)
    entries = zip(orders.items[some].tolist(), orders.context.text[some])
    same = [short(orders.alternatives[item]) == short(text) for item, text in entries]
    return 2 * sum(same) > len(same)


def _without_notes_on_labels(profile: Profile) -> Profile:
    """Drop the notes of the reading that quote alternatives."""
    if profile.reading is None:
        return profile
    notes = tuple(note for note in profile.reading.notes if note.unit != "label")
    return replace(profile, _reading=replace(profile.reading, notes=notes))


def _consensus_like(model: Any, budget: Budget) -> ConsensusAttributeModel:
    settings: dict[str, Any] = {"n_jobs": budget.n_jobs, "random_state": budget.seed}
    if isinstance(model, ProbabilisticEstimator):
        settings |= {n: getattr(model, n) for n in ("item_features", "voter_features", "ties")}
    return ConsensusAttributeModel(**settings)


@dataclass
class _Gathering:
    """The steps that add to a page, within one budget.

    On large input a fit ends late, as it cannot stop while it sets out or winds up. `overrun` is
    the most that one has, and so much is kept back from each later step.
    """

    model: Any
    page: PreferencePage
    controls: Any
    budget: Budget
    overrun: float = 0.0
    #: The models whose findings are on the page, by name.
    models: dict[str, Any] = field(default_factory=dict)

    @property
    def profile(self) -> Profile:
        assert self.page.profile is not None
        return self.page.profile

    @contextmanager
    def attempting(self, part: str) -> Iterator[None]:
        """Leave a part out, with the reason, if the input allows none or Ctrl-C ends it."""
        try:
            with quiet_fits():
                warnings.simplefilter("ignore", InputWarning)  # The page says these itself.
                yield
        except (SizeLimitError, NoModelError, TimeoutError) as error:
            self.page.left_out[part] = str(error)
        except KeyboardInterrupt:
            self.budget.shared.interrupted = True
            self.page.left_out[part] = _INTERRUPTED

    @contextmanager
    def share(self, fraction: float) -> Iterator[Budget]:
        seconds = fraction * max(0, self.budget.remaining - self.overrun)
        own = replace(self.budget, deadline=time.monotonic() + seconds)
        yield own
        self.overrun = max(self.overrun, time.monotonic() - own.deadline)

    def take_step(self, part: str, step: Callable[[Budget], None], fraction: float) -> None:
        if self.page.profile is None:
            self.page.left_out[part] = _NOT_GIVEN
        elif self.budget.shared.interrupted:
            self.page.left_out[part] = _INTERRUPTED
        else:
            with self.attempting(part), self.share(fraction) as budget:
                if budget.remaining < _LEAST_SECONDS:
                    self.page.left_out[part] = "the time limit left too little for it"
                else:
                    step(budget)

    def fitted(self, estimator: Any, budget: Budget) -> Any:
        """Fit a copy. After Ctrl-C, return the best model so far if there is one."""
        budget.say(f"fitting the {name_of(estimator)}")
        model = within(estimator, budget.remaining)
        try:
            with quiet_fits():
                return model.fit(self.profile)
        except KeyboardInterrupt:
            if not model.__sklearn_is_fitted__():
                raise
            self.budget.shared.interrupted = True
            return model

    def add_model(self, model: Any) -> None:
        """Add what a fitted model says. A first Ctrl-C waits for that, and a second does not."""
        self.budget.say(f"working out what the {name_of(model)} says")
        with (
            finishing(self.budget),
            self.share(0),
            self.attempting(f"what the {name_of(model)} says"),
        ):
            add_findings(self.page.findings, model, self.controls)
            self.models[name_of(model)] = model

    def first_model(self) -> None:
        """Fit the model that was given if it is not fitted, and add what it says."""
        try:
            if not self.model.__sklearn_is_fitted__():
                with self.share(_FIRST_SHARE) as budget:
                    self.model = self.fitted(self.model, budget)
        except KeyboardInterrupt:
            self.budget.shared.interrupted = True
            self.page.left_out[f"the {name_of(self.model)}"] = _INTERRUPTED
        else:
            self.add_model(self.model)

    def card(self, budget: Budget) -> None:
        found, findings = audit(self.profile, budget), self.page.findings
        if found is not None:
            self.page.left_out.update(found.left_out)
            found = replace(found, own={}) if findings.private else found
            bias = findings.get("side_bias")
            said = found.sentences_beyond_side if bias and bias.clear else found.sentences
            heading = "What the judging rewards"
            findings.add("card", heading, found, before="leaderboard", sentences=said)

    def divisions(self, budget: Budget) -> None:
        self.add_model(self.fitted(_consensus_like(self.model, budget), budget))

    def accuracy(self, budget: Budget) -> None:
        budget.say("predicting held-out answers, beside a baseline")
        # Given cares belong to voters whom a split may renumber.
        fitted = {
            n: model for n, model in self.models.items() if not isinstance(model, BAMWithCares)
        }
        models = {name: clone(model) for name, model in fitted.items()}
        for name, model in fitted.items():
            if isinstance(model, ConsensusAttributeModel):
                models[name].n_attributes = model.n_attributes_
        found = held_out(models, self.profile, budget)
        if found is None:
            self.page.left_out[_ACCURACY] = "there are too few comparisons to hold any out"
            return
        # One ranking for all is much the same as the baseline, so how it does is no news.
        is_news = found.n_tasks or any(model.n_attributes_ for model in fitted.values())
        said = [found.sentence] if is_news else []
        self.page.findings.add("accuracy", "How well it predicts", found, sentences=said)

    def exact(self, budget: Budget) -> None:
        model = BooleanAttributeModel(n_jobs=budget.n_jobs, random_state=budget.seed)
        whole = self.budget.deadline - self.budget.shared.started
        if whole < math.inf:
            model.time_limit = _EXACT_MOST * whole
        found = attribute_findings(self.fitted(model, budget))
        if found.is_trivial:
            self.page.left_out[_EXACT] = "its search had too little time to say anything"
        else:
            self.page.findings.add("exact", EXACT_HEADING, found, minor=True)

    def gather(self) -> None:
        """Take each step that the page lacks."""
        profile = self.page.profile
        orders = getattr(self.model, "_orders", None) if profile is None else profile._orders
        if orders is not None and _are_texts(orders):
            self.page.left_out["the leaderboard"] = "the input does not say who wrote each text"
            self.take_step(_CARD, self.card, 1)
            if self.page.findings.private and profile is not None:
                self.page.profile = _without_notes_on_labels(profile)
            return
        self.first_model()
        if orders is not None and orders.context.text is not None:
            self.take_step(_CARD, self.card, _CARD_SHARE)
        if not isinstance(self.model, ConsensusAttributeModel):
            self.take_step(_DIVISIONS, self.divisions, _FIRST_SHARE)
        self.take_step(_ACCURACY, self.accuracy, _HELD_OUT_SHARE)
        # Attributes that are free of the features say nothing of a study of features.
        is_study = any(are_described(model.alternatives_) for model in self.models.values())
        if not isinstance(self.model, ExactEstimator) and not is_study:
            self.take_step(_EXACT, self.exact, _EXACT_SHARE)
        if self.page.profile is None:
            self.page.left_out["how the input was read"] = _NOT_GIVEN
        if self.models and not self.page.findings.private:
            with finishing(self.budget), self.attempting("the picker of voters"):
                board = self.page.findings.get("leaderboard")
                self.page.picker = picker_of(self.model, board, self.page.profile)


def preference_page(
    model: Any, profile: Profile | None, private: bool, controls: Any, budget: Budget
) -> PreferencePage:
    """Gather all that a model and, if they are given, its preferences can say."""
    page = PreferencePage(Findings(private=private), profile)
    _Gathering(model, page, controls, budget).gather()
    return page
