"""The facts of a page about preferences, gathered in the order of their worth while time lasts."""

import math
import time
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._input.labels import codes_of
from bamlearn.estimators._answers import AnswersMixin
from bamlearn.estimators._boolean import BooleanAttributeModel
from bamlearn.estimators._completion import BAMWithCares
from bamlearn.estimators._consensus import ConsensusAttributeModel
from bamlearn.estimators._consensus_report import Findings
from bamlearn.estimators._effects import NetEffects
from bamlearn.estimators._exact import ExactEstimator, quiet_fits
from bamlearn.estimators._kinds import Taste
from bamlearn.estimators._leaderboard import Leaderboard
from bamlearn.estimators._report import headline
from bamlearn.exceptions import InputWarning, NoModelError, SizeLimitError
from bamlearn.profile import Profile
from bamlearn.reporting import _sentences
from bamlearn.reporting._held_out import HeldOut, held_out, within
from bamlearn.reporting._picker import Picker, picker_of
from bamlearn.reporting._sentences import Sentence

#: The shares of the time left that a first fit, the held-out fits and the exact search may take.
_FIRST_SHARE, _HELD_OUT_SHARE, _EXACT_SHARE = 0.45, 0.65, 0.75
#: The exact search seldom ends by itself, so it gets this share of the whole limit at most.
_EXACT_MOST = 0.25
#: A step that is left fewer seconds is skipped.
_LEAST_SECONDS = 0.5
_N_FAVOURITES = 3

ANSWERS = "the leaderboard"
DIVISIONS = "what divides the voters"
ACCURACY = "held-out accuracy"
EXACT = "the exact model"
READING = "how the input was read"


def name_of(estimator: Any) -> str:
    """Name a kind of model as a sentence does."""
    if isinstance(estimator, ExactEstimator):
        return "exact model"
    return "consensus model" if isinstance(estimator, ConsensusAttributeModel) else "Bayesian model"


def _favourites(model: ConsensusAttributeModel, people: Array) -> tuple[Hashable, ...]:
    """Return the alternatives with the most points on average over some of the voters."""
    caring = people @ model.cares_proba_ / max(people.sum(), 1e-12)
    scores = model.consensus_ + model.has_ @ (model.points_ * caring)
    return tuple(model.alternatives_[np.argsort(-scores, kind="stable")[:_N_FAVOURITES]])


@dataclass
class PreferencePage:
    """What a page shows of a fitted `model`. `left_out` has the reason for each part it lacks."""

    model: Any
    profile: Profile | None = None
    consensus: ConsensusAttributeModel | None = None
    board: Leaderboard | None = None
    findings: Findings | None = None
    effects: NetEffects | None = None
    tastes: list[Taste] | None = None
    held_out: HeldOut | None = None
    exact: ExactEstimator | None = None
    picker: Picker | None = None
    left_out: dict[str, str] = field(default_factory=dict)
    interrupted: bool = False

    @classmethod
    def of(cls, model: Any, profile: Profile | None = None) -> "PreferencePage":
        """Gather what a fitted model can say with no further fit."""
        page = cls(model, profile)
        if isinstance(model, ExactEstimator):
            page.exact = model
        else:
            page.add_answers(model)
        return page

    @property
    def lacking(self) -> list[str]:
        """The parts that are neither there nor yet explained."""
        parts = {ANSWERS: self.board, DIVISIONS: self.findings, ACCURACY: self.held_out}
        facts = {**parts, EXACT: self.exact, READING: self.profile}
        return [
            part for part, known in facts.items() if known is None and part not in self.left_out
        ]

    @contextmanager
    def attempting(self, part: str) -> Iterator[None]:
        """Leave a part out, with the reason, if the input is too large for it or allows none."""
        try:
            with quiet_fits():
                warnings.simplefilter("ignore", InputWarning)  # The page says these itself.
                yield
        except (SizeLimitError, NoModelError, TimeoutError) as error:
            self.left_out[part] = str(error)

    def add_answers(self, model: AnswersMixin) -> None:
        """Add what a consensus or Bayesian model has to say, unless another has said it."""
        if isinstance(model, ConsensusAttributeModel):
            with self.attempting(DIVISIONS):
                self.consensus, self.findings = model, model._findings()
        if self.board is None:
            with self.attempting(ANSWERS):
                self.board, self.tastes = model.leaderboard(), model._tastes()
                if model._known_attributes() is not None and model._orders is not None:
                    self.effects = model.net_effects()

    def add_picker(self) -> None:
        """Pack the model for the reader's own questions, with the alternatives best first."""
        labels = self.model.alternatives_
        order = np.argsort(-self.model._population_scores()[:-1], kind="stable")
        if self.board is not None:
            listed = codes_of([row.alternative for row in self.board], labels)
            order = np.array(list(dict.fromkeys([*listed[listed >= 0], *order])))
        orders = None if self.profile is None else self.profile._orders
        self.picker = picker_of(self.model, order, orders)

    def favourites(self, column: int) -> list[tuple[Hashable, ...]]:
        """Return the favourites of those who care about an attribute, and those of the others."""
        assert self.consensus is not None
        caring, people = self.consensus.cares_proba_[:, column], self.consensus.counts_
        return [_favourites(self.consensus, people * side) for side in (caring, 1 - caring)]

    @property
    def has_partial_rankings(self) -> bool:
        """Whether voters gave rankings, of which some leave alternatives out."""
        orders = self.profile._orders if self.profile else getattr(self.model, "_orders", None)
        if orders is None:
            return False
        lengths = np.diff(orders.offsets)
        return bool(lengths.max(initial=0) > 2 and lengths.min() < lengths.max())

    @property
    def named(self) -> list[bool]:
        """Whether the features name each attribute of the consensus model."""
        return [name is not None for name in self.consensus._names] if self.consensus else []

    @property
    def sentences(self) -> list[Sentence]:
        """The three findings: who leads, what divides the voters, and how well it predicts."""
        exact = headline(self.exact, self.exact._status()) if self.exact else []
        if self.board:
            found = [_sentences.lead(self.board)]
        else:
            found = list(map(Sentence, [self.findings.headline] if self.findings else exact[3:]))
        if self.findings:
            found.append(_sentences.division(self.findings, self.named))
        elif self.effects:
            found.append(_sentences.effect(self.effects))
        if self.held_out:
            found.append(_sentences.prediction(self.held_out, self.model.n_attributes_ > 0))
        if exact:
            size, status, explained = exact[:3]
            found += [Sentence(size, f" {status}"), Sentence(explained)]
        if self.findings:
            found.append(_sentences.fit(self.findings))
        return found[:3]


def _consensus_like(model: Any, budget: Budget) -> ConsensusAttributeModel:
    settings: dict[str, Any] = {"n_jobs": budget.n_jobs, "random_state": budget.seed}
    if isinstance(model, AnswersMixin):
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
        # Given cares belong to voters whom a split may renumber.
        models = {} if isinstance(page.model, BAMWithCares) else {name_of(page.model): page.model}
        if page.consensus is not None:
            size = page.consensus.n_attributes_
            models[name_of(page.consensus)] = clone(page.consensus).set_params(n_attributes=size)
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
