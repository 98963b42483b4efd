"""A scorecard in words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bamlearn._core.notebook import Shown
from bamlearn._core.pickling import pickled_as
from bamlearn._core.text import LINE_WIDTH, counted, percent
from bamlearn._inference.scorecard.facts import Term
from bamlearn._inference.scorecard.select import GROUPS_TO_HOLD_OUT

if TYPE_CHECKING:
    from bamlearn.estimators._scorecard import Scorecard

#: Below this, a card gets more than one pair in five wrong.
LOW_CARD_FIDELITY = 0.8
_SHOWN_STAND_INS = 3
_EXACT = "It orders every fitted pair rightly."


def listed(heading: str, parts: Sequence[str]) -> list[str]:
    """Write a list as a sentence, breaking lines only between its parts."""
    lines = [heading]
    for i, part in enumerate(parts):
        word = part + ("," if i < len(parts) - 1 else ".")
        if len(lines[-1]) + len(word) >= LINE_WIDTH:
            lines.append(" ")
        lines[-1] += " " + word
    return lines


def term_lines(terms: Sequence[Term]) -> list[str]:
    """Lay the terms out as a table."""
    if not terms:
        return ["  No condition orders the items better than chance, so the card is empty."]
    width = max(len("condition"), *(len(term.condition) for term in terms))
    rows = [(f"+{term.points}", term.condition, percent(term.share)) for term in terms]
    rows.insert(0, ("points", "condition", "met by"))
    return [f"  {points:>6}  {text:<{width}}  {share:>6}" for points, text, share in rows]


def held_out_fidelity(card: "Scorecard") -> str:
    """Write the held-out fidelity with its interval."""
    if math.isnan(card.fidelity_):
        return "unknown"
    low, high = (percent(end, 1) for end in card.fidelity_interval_)
    return f"{percent(card.fidelity_, 1)} (95% interval {low} to {high})"


def fidelity_lines(card: "Scorecard") -> list[str]:
    if math.isnan(card.fidelity_):
        fitted = percent(card.train_fidelity_, 1)
        lines = [f"Held-out fidelity is unknown; of the fitted pairs, {fitted} come out right."]
    else:
        unit = "groups" if card.n_groups_ >= GROUPS_TO_HOLD_OUT else "items"
        lines = [f"Fidelity on held-out {unit}: {held_out_fidelity(card)} of pairs in order."]
    if card.fidelity_ < LOW_CARD_FIDELITY:
        lines.append("Fidelity is low (chance is 50%): the card does not mimic this ranker.")
    if card.train_fidelity_ < 1 and any(len(term.features) > 1 for term in card.terms_):
        lines.append("A term on two features saves a line; the ranker need not combine them.")
    if card.optimal_:
        tried = counted(card.n_conditions_, "condition")
        lines.append(f"{_EXACT} Proven: no shorter card of the {tried} tried does.")
    elif card.train_fidelity_ == 1:
        lines.append(f"{_EXACT} Whether fewer terms can is unknown.")
    return lines


def _feature_lines(card: "Scorecard") -> list[str]:
    if not card.effects_:
        return []
    parts = [f"{effect.feature} {percent(effect.importance)}" for effect in card.effects_]
    if n_unread := card.n_features_in_ - len(parts):
        parts.append(f"{counted(n_unread, 'other feature')} unused")
    lines = listed("Importance:", parts)
    alike: dict[str, list[str]] = {}
    for copy in card.stand_ins_:
        alike.setdefault(copy.feature, []).append(f"{copy.other} {percent(copy.agreement)}")
    copies = [f"{name} ({', '.join(others)} alike)" for name, others in alike.items()]
    if len(copies) > _SHOWN_STAND_INS:
        copies[_SHOWN_STAND_INS:] = [f"and {len(copies) - _SHOWN_STAND_INS} more"]
    return lines + (listed("Near copies stand in for each other:", copies) if copies else [])


def summary_lines(card: "Scorecard", whose: str = "") -> list[str]:
    """Return the card, its fidelity and the features' importances."""
    data = counted(card.n_items_, "item")
    data += f" in {card.n_groups_:,} groups" if card.n_groups_ > 1 else ""
    heading = f"Scorecard{whose} on {data}: more points rank higher."
    return [heading, *term_lines(card.terms_), *fidelity_lines(card), *_feature_lines(card)]


@pickled_as("PairExplanation")
@dataclass(frozen=True)
class PairExplanation(Shown):
    """Why a `Scorecard` scores two items as it does. Printed, it is a sentence.

    Attributes
    ----------
    for_a, for_b, shared : tuple of Term
        The terms that only the first item, only the second, or both meet.
    """

    for_a: tuple[Term, ...]
    for_b: tuple[Term, ...]
    shared: tuple[Term, ...]

    @property
    def margin(self) -> int:
        """The first item's points less the second's."""
        return sum(term.points for term in self.for_a) - sum(term.points for term in self.for_b)

    def __str__(self) -> str:
        a, b = (sum(t.points for t in own + self.shared) for own in (self.for_a, self.for_b))
        ahead = f"The {'first' if a > b else 'second'} item is ahead"
        lines = [f"{ahead}, {max(a, b)} to {min(a, b)}." if a != b else f"Both items score {a}."]
        for name, own in (("first", self.for_a), ("second", self.for_b)):
            if own:
                parts = [f"{term.condition} (+{term.points})" for term in own]
                lines += listed(f"Only the {name} meets:", parts)
        return "\n".join(lines)
