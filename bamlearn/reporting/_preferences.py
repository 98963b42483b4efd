"""The facts of a page about preferences."""

import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.labels import codes_of
from bamlearn._core.orders import Orders
from bamlearn._core.text import Sentence
from bamlearn._results.consensus import Findings
from bamlearn._results.effects import NetEffects
from bamlearn._results.exact import headline
from bamlearn._results.kinds import Taste
from bamlearn._results.leaderboard import Leaderboard
from bamlearn.estimators._bayesian import BayesianAttributeModel
from bamlearn.estimators._completion import BAMWithCares
from bamlearn.estimators._consensus import ConsensusAttributeModel
from bamlearn.estimators._exact import ExactEstimator, quiet_fits
from bamlearn.estimators._findings import findings_of
from bamlearn.estimators._probabilistic import ProbabilisticEstimator
from bamlearn.exceptions import InputWarning, NoModelError, SizeLimitError
from bamlearn.profile import Profile
from bamlearn.reporting import _sentences
from bamlearn.reporting._held_out import HeldOut
from bamlearn.reporting._picker import Picker, picker_of

_N_FAVOURITES = 3

ANSWERS = "the leaderboard"
DIVISIONS = "what divides the voters"
ACCURACY = "held-out accuracy"
EXACT = "the exact model"
READING = "how the input was read"

_LONE_COMPARISONS = Sentence(
    "What divides the voters cannot be told", ", as each of them made only one comparison."
)
_MADE_TO_PREDICT = Sentence(
    "This Bayesian model is made to predict",
    "; it takes the preferences, or a consensus model, to say what divides the voters.",
)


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

    def add_answers(self, model: ProbabilisticEstimator) -> None:
        """Add what a consensus or Bayesian model has to say, unless another has said it."""
        if isinstance(model, ConsensusAttributeModel):
            with self.attempting(DIVISIONS):
                self.consensus, self.findings = model, findings_of(model)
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
    def _orders(self) -> Orders | None:
        return self.profile._orders if self.profile else getattr(self.model, "_orders", None)

    @property
    def has_partial_rankings(self) -> bool:
        """Whether voters gave rankings, of which some leave alternatives out."""
        lengths = np.diff(self._orders.offsets if self._orders else [])
        return bool(lengths.max(initial=0) > 2 and lengths.min() < lengths.max())

    @property
    def has_lone_comparisons(self) -> bool:
        """Whether no voter has said more than which of two alternatives they prefer."""
        orders = self._orders
        return bool(orders and np.bincount(orders.owner, np.diff(orders.offsets)).max() <= 2)

    @property
    def predictors(self) -> list[Any]:
        """The models to test. Given cares belong to voters whom a split may renumber."""
        models = dict.fromkeys([self.model, self.consensus])
        return [m for m in models if m is not None and not isinstance(m, BAMWithCares)]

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
        if self.findings and not self.findings.divides and self.has_lone_comparisons:
            found.append(_LONE_COMPARISONS)
        elif self.findings:
            found.append(_sentences.division(self.findings, self.named))
        elif self.effects:
            found.append(_sentences.effect(self.effects))
        if self.held_out:
            found.append(_sentences.prediction(self.held_out, self.predictors[0].n_attributes_ > 0))
        if exact:
            size, status, explained = exact[:3]
            found += [Sentence(size, f" {status}"), Sentence(explained)]
        if self.findings:
            found.append(_sentences.fit(self.findings))
        if self.board:
            found.append(_sentences.last(self.board))
        if isinstance(self.model, BayesianAttributeModel):
            found.append(_MADE_TO_PREDICT)
        return found[:3]
