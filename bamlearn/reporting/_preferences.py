"""The facts of a page about preferences, gathered in the order of their worth while time lasts."""

import math
import time
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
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
#: The exact search seldom ends by itself, so it gets this share of the whole limit at most...
_EXACT_MOST = 0.25
#: ...and a step that is left less than this many seconds, or than the leaderboard took, is skipped.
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
    def of(cls, model: Any) -> "PreferencePage":
        """Gather what a fitted model can say with no further fit."""
        page = cls(model)
        if isinstance(model, ExactEstimator):
            page.exact = model
        else:
            page.add_answers(model)
        return page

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
        size, status, explained, *leaders = (
            headline(self.exact, self.exact._status()) if self.exact else [""] * 3
        )
        found = [_sentences.lead(self.board)] if self.board else list(map(Sentence, leaders))
        if self.findings:
            found.append(_sentences.division(self.findings, self.named))
        elif self.effects:
            found.append(_sentences.effect(self.effects))
        if self.held_out:
            found.append(_sentences.prediction(self.held_out, self.model.n_attributes_ > 0))
        if self.exact:
            found += [Sentence(size, f" {status}"), Sentence(explained)]
        if self.findings:
            found.append(_sentences.fit(self.findings))
        return found[:3]


def _consensus_like(model: Any, budget: Budget) -> ConsensusAttributeModel:
    if isinstance(model, ConsensusAttributeModel):
        return model
    settings: dict[str, Any] = {"n_jobs": budget.n_jobs, "random_state": budget.seed}
    if isinstance(model, AnswersMixin):
        settings |= {n: getattr(model, n) for n in ("item_features", "voter_features", "ties")}
    return ConsensusAttributeModel(**settings)


class _Gathering:
    """The further fits that the preferences allow."""

    def __init__(self, page: PreferencePage, profile: Profile, budget: Budget) -> None:
        self.page, self.profile, self.budget = page, profile, budget
        self.consensus = _consensus_like(page.model, budget)

    def divisions(self, budget: Budget) -> None:
        budget.say("fitting the consensus model")
        self.page.add_answers(within(self.consensus, budget.remaining).fit(self.profile))

    def accuracy(self, budget: Budget) -> None:
        budget.say("predicting held-out comparisons, beside Bradley-Terry")
        # Given cares belong to voters whom a split may renumber.
        named = {name_of(m): m for m in [self.page.model] if not isinstance(m, BAMWithCares)}
        consensus = self.page.consensus
        if consensus is not None:
            size = consensus.n_attributes_
            named[name_of(consensus)] = clone(consensus).set_params(n_attributes=size)
        self.page.held_out = held_out(named, self.profile._orders, budget)
        if self.page.held_out is None:
            self.page.left_out[ACCURACY] = "there are too few comparisons to hold any out"

    def exact(self, budget: Budget) -> None:
        model = BooleanAttributeModel(n_jobs=budget.n_jobs, random_state=budget.seed)
        whole = self.budget.deadline - self.budget.shared.started
        if whole < math.inf:
            model.time_limit = min(budget.remaining, _EXACT_MOST * whole)
        budget.say(f"searching for the fewest attributes, for at most {model.time_limit:.0f} s")
        self.page.exact = model.fit(self.profile)

    def run(self, least_seconds: float) -> None:
        """Take each step that the page lacks. Ctrl-C skips those that remain."""
        page = self.page
        steps = {
            DIVISIONS: (self.divisions, _FIRST_SHARE, page.consensus),
            ACCURACY: (self.accuracy, _HELD_OUT_SHARE, page.held_out),
            EXACT: (self.exact, _EXACT_SHARE, page.exact),
        }
        for part, (step, share, known) in steps.items():
            budget = self.budget.share(share)
            if known is not None:
                continue
            if not page.interrupted and budget.remaining < least_seconds:
                page.left_out[part] = "the time limit left too little for it"
            elif not page.interrupted:
                try:
                    with page.attempting(part):
                        step(budget)
                except KeyboardInterrupt:
                    page.interrupted = True
            if page.interrupted:
                page.left_out[part] = "the report was interrupted"


def fitted(estimator: Any, profile: Profile, budget: Budget) -> Any:
    """Fit a copy of an estimator in its share of the time."""
    budget.say(f"fitting the {name_of(estimator)}")
    with quiet_fits():
        return within(estimator, _FIRST_SHARE * budget.remaining).fit(profile)


def preference_page(
    model: Any, profile: Profile | None, budget: Budget, picker: bool
) -> PreferencePage:
    """Gather all that a fitted model and, if they are given, its preferences can say."""
    budget.say("working out the leaderboard")
    started = time.monotonic()
    page = PreferencePage.of(model)
    page.profile, seconds = profile, time.monotonic() - started
    if profile is None:
        parts = {ANSWERS: page.board, DIVISIONS: page.findings, ACCURACY: None, EXACT: page.exact}
        for part in (*(part for part, known in parts.items() if known is None), READING):
            page.left_out.setdefault(part, "the report was not given the preferences")
    else:
        _Gathering(page, profile, budget).run(max(_LEAST_SECONDS, seconds))
    if picker:
        page.add_picker()
    return page
