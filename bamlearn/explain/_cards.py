"""The scorecards of an explanation: one over all voters, and each voter's own when it is read."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np
from sklearn.base import clone

from bamlearn._core.pickling import pickled_as
from bamlearn._features import Features
from bamlearn._inference.scorecard.select import Training, assign_folds
from bamlearn.estimators._scorecard import Scorecard
from bamlearn.explain._answers import Answers
from bamlearn.explain._findings import GroupFit, WrongPair, worst_groups, wrong_pairs
from bamlearn.explain._items import Items
from bamlearn.explain._probes import Prober
from bamlearn.explain._scores import Scored

#: With more voters than this, such as queries, none is asked further questions.
_MOST_PROBED = 8


@pickled_as("Cards")
class Cards:
    """Everything that the cards are fitted on. It holds no ranker, so it can be pickled."""

    def __init__(
        self, template: Scorecard, features: Features, answers: Answers, test_size: float
    ) -> None:
        self.template, self.features, self.answers = template, features, answers
        self.test_size, self.seed = test_size, template.random_state
        #: Whether the voters are different rankers, and not the groups of one.
        self.are_several = len(answers.orders.voters) > 1 and not answers.are_groups
        self._probed: dict[int, Training] = {}
        self._own: dict[int, Scorecard | None] = {}

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def _training(self, answers: Answers) -> Training:
        evidence = answers.evidence(self._rng())
        folds = assign_folds(evidence.groups, self.test_size, self._rng())
        return Training(self.features, evidence, folds, len(self.features))

    def _answers_of(self, voter: int) -> Answers:
        return self.answers.of_voter(voter) if self.are_several else self.answers

    def learn_from(self, scored: dict[int, Scored], items: Items, probe: bool) -> None:
        """Keep each card to the columns that its ranker reads, and ask for more scores."""
        for voter, own in scored.items() if len(scored) <= _MOST_PROBED else ():
            training = self._training(self._answers_of(voter))
            columns = zip(self.features.columns, items.columns)
            shown = [name for name, c in columns if own.columns is None or c in own.columns]
            if shown:
                training = replace(training, features=self.features.only(shown))
            if probe and training.evidence.n_pairs:
                training = Prober(own, items, self.features).refined(training, self._rng())
            self._probed[voter] = training

    def _fit(self, training: Training) -> Scorecard:
        return clone(self.template)._fit(training, self.features, self.seed)

    def fit_overall(self) -> None:
        """Fit the card over all voters."""
        if not self.are_several and self._probed:
            training = self._probed.pop(0)
        else:
            training = self._training(self.answers)
        if self.are_several and len(self._probed) == len(self.answers.orders.voters):
            read = {name for own in self._probed.values() for name in own.features.columns}
            names = [name for name in self.features.columns if name in read]
            training = replace(training, features=self.features.only(names))
        self.overall = self._fit(training)

    @cached_property
    def _numbers(self) -> dict[Hashable, int]:
        return {voter: number for number, voter in enumerate(self.answers.orders.voters)}

    def of(self, voter: Hashable) -> Scorecard | None:
        """Return a voter's card: the overall one for a group, and None without a preference."""
        if not self.are_several:
            return self.overall
        number = self._numbers[voter]
        if number not in self._own:
            answers = self._answers_of(number)
            if answers.entries.n_pairs:
                self._own[number] = self._fit(self._probed.get(number) or self._training(answers))
        return self._own.setdefault(number, None)

    @cached_property
    def worst_groups(self) -> list[GroupFit]:
        """The groups or voters that the overall card fits worst."""
        return worst_groups(self.answers, self.overall._card.scores(self.features))

    @cached_property
    def wrong_pairs(self) -> list[WrongPair]:
        """The clearest pairs that the overall card gets wrong."""
        return wrong_pairs(self.answers, self.overall._card.scores(self.features), self._rng())

    def wrong_pairs_of(self, voter: Hashable) -> list[WrongPair]:
        """Return the clearest of a voter's pairs that their card gets wrong."""
        card, answers = self.of(voter), self.answers.of_voter(self._numbers[voter])
        if card is None or not answers.entries.n_pairs:
            return []
        return wrong_pairs(answers, card._card.scores(self.features), self._rng())
