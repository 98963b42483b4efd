"""The facts of a page about a ranker."""

import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._core.labels import codes_of
from bamlearn._core.text import Sentence
from bamlearn.estimators._scorecard import Scorecard
from bamlearn.exceptions import InputError
from bamlearn.explain._findings import (
    GroupFit,
    VoterDifference,
    WrongPair,
    differences,
    worst_groups,
    wrong_pairs,
)
from bamlearn.explain._items import read_items
from bamlearn.explain._rankers import Questions, black_boxes
from bamlearn.explain._report import RankerExplanation
from bamlearn.reporting import _sentences

#: So many voters' own cards fit side by side.
_MOST_COMPARED = 6


@dataclass
class RankerPage:
    """A card and where it fails. `noun` is what a voter is, if there are several.

    Of `n_rankers` different rankers, the first few have their `own` cards. `wrong_pairs` is None
    if there were no items to look for them in.
    """

    card: Scorecard
    worst_groups: Sequence[GroupFit] = ()
    wrong_pairs: Sequence[WrongPair] | None = None
    noun: str = ""
    n_rankers: int = 1
    own: dict[Hashable, Scorecard] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    #: The terms that each item of `wrong_pairs` meets.
    met: dict[Hashable, Array] = field(default_factory=dict)

    @property
    def mistakes(self) -> dict[tuple[str, ...], WrongPair]:
        """The conditions that put a wrong item ahead, each set with its clearest pair."""
        found: dict[tuple[str, ...], WrongPair] = {}
        for pair in self.wrong_pairs or ():
            only_other = np.flatnonzero(self.met[pair.other] & ~self.met[pair.preferred])
            found.setdefault(tuple(self.card.terms_[j].condition for j in only_other), pair)
        return found

    @property
    def differences(self) -> list[VoterDifference]:
        """What the own cards make of each feature, the most disputed first."""
        return differences(self.own) if len(self.own) > 1 else []

    @property
    def sentences(self) -> list[Sentence]:
        """The three findings: what is rewarded, how faithfully, and where that fails."""
        card, own, say = self.card, self.own, _sentences
        if self.differences:
            disputed = say.dispute(self.differences[0])
            return [say.own_rewards(own), disputed, say.own_fidelity(own, card)]
        return [
            say.rewards(card),
            say.fidelity(card),
            say.limits(card, self.worst_groups, self.noun),
        ]


def _met_by(pairs: Sequence[WrongPair], labels: Sequence[Hashable], met: Array) -> dict[Any, Array]:
    items = [item for pair in pairs for item in (pair.preferred, pair.other)]
    return dict(zip(items, met[codes_of(items, labels)]))


def explanation_page(found: RankerExplanation, budget: Budget) -> RankerPage:
    """Gather an explanation's facts, and fit the voters' own cards while time lasts."""
    cards = found._cards
    assert cards is not None
    noun = "group" if cards.answers.are_groups else "ranker" if cards.are_several else ""
    page = RankerPage(cards.overall, found.worst_groups, found.wrong_pairs, noun)
    met = cards.overall._card.met(cards.features).T
    page.met = _met_by(found.wrong_pairs, cards.answers.orders.alternatives, met)
    if not cards.are_several:
        return page
    page.n_rankers, longest = len(found), 0.0
    for voter in found:
        if len(page.own) == _MOST_COMPARED:
            break
        if budget.remaining <= longest:
            page.left_out["some rankers' own cards"] = "the time limit left too little for them"
            break
        budget.say(f"fitting the scorecard of {voter}")
        started, card = time.monotonic(), found[voter].scorecard
        longest = max(longest, time.monotonic() - started)
        if card is not None:
            page.own[voter] = card
    return page


def card_page(card: Scorecard, scored: Any) -> RankerPage:
    """Gather a card's facts and, given the arguments of its `score`, where it fails on those."""
    if scored is None:
        reason = "the report was not given the items and their scores"
        return RankerPage(card, left_out={"where the scorecard fails": reason})
    if not isinstance(scored, tuple) or len(scored) not in (2, 3):
        raise InputError(
            "for a Scorecard, preferences is (items, scores) or (items, scores, groups)"
        )
    items, scores, groups = (*scored, None)[:3]
    table, rng = read_items(items, None, groups), np.random.default_rng(0)
    ranker = scores if isinstance(scores, str) else np.asarray(scores, dtype=float)
    boxes = black_boxes(ranker, table, None, "score")
    assert boxes is not None
    answers, points = Questions("score", None, 1).ask(boxes, table, rng)[0], card.predict(items)
    if not answers.entries.n_pairs:
        raise InputError("no item scores higher than another of its group")
    pairs, noun = wrong_pairs(answers, points, rng), "" if groups is None else "group"
    met = _met_by(pairs, table.labels, card._met(items))
    return RankerPage(card, worst_groups(answers, points), pairs, noun, met=met)
