"""The findings at the top of a page, each no stronger than its interval allows."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from bamlearn._core.text import Sentence, counted, joined, percent, short
from bamlearn._inference.scorecard.facts import FeatureEffect
from bamlearn._results.consensus import _FEW_VOTERS, Findings
from bamlearn._results.effects import NetEffects
from bamlearn._results.leaderboard import Leaderboard
from bamlearn._results.scorecard import LOW_CARD_FIDELITY
from bamlearn.estimators._scorecard import Scorecard
from bamlearn.explain._findings import GroupFit, VoterDifference
from bamlearn.reporting._held_out import HeldOut

#: A sentence names so many things, in so many characters each, and counts the others.
_MOST_NAMED, _NAME_CHARACTERS = 3, 60
#: Shares that differ by less are close.
_CLOSE = 0.02


def _name(label: Any) -> str:
    return short(label, _NAME_CHARACTERS)


def few(labels: Sequence[Any]) -> str:
    """Name the first few labels, and count the others."""
    if len(labels) <= _MOST_NAMED + 1:
        return joined([_name(label) for label in labels])
    return joined([*map(_name, labels[:_MOST_NAMED]), f"{len(labels) - _MOST_NAMED:,} others"])


def _told_apart(first: float, second: float) -> tuple[str, str]:
    """Write two shares, with a decimal if they are close to each other or to all."""
    digits = int(min(abs(first - second), 1 - first) < _CLOSE)
    return percent(first, digits), percent(second, digits)


def lead(board: Leaderboard) -> Sentence:
    """Say who leads. Only an interval above all the others makes a clear lead."""
    connected = set(board.parts[0]) if board.parts else {row.alternative for row in board}
    first, *others = (row for row in board if row.alternative in connected)
    name, rivals = _name(first.alternative), [row for row in others if row.high >= first.low]
    if len(board.parts) > 1:
        return Sentence(
            "No overall leader can be named",
            f": the alternatives fall into {len(board.parts):,} parts that no comparison "
            f"connects, and {name} scores highest in the largest.",
        )
    if not others or math.isclose(first.score, others[-1].score, abs_tol=1e-9):
        return Sentence("No alternative leads", ": all have the same score.")
    score, second = _told_apart(first.score, others[0].score)
    wins = f"winning {score} of the time against a random other"
    if not rivals:
        runner_up = f"{_name(others[0].alternative)} ({second})"
        return Sentence(f"{name} leads", f", {wins}, clearly ahead of {runner_up}.")
    close = few([row.alternative for row in rivals])
    close = "all the others" if len(rivals) == len(others) > _MOST_NAMED else close
    return Sentence(
        f"{name} has an uncertain lead",
        f", {wins}, with {close} within the margin of error.",
    )


def last(board: Leaderboard) -> Sentence:
    """Say who scores lowest, and whether that is certain."""
    row = board[-1]
    doubt = f", but could rank as high as {row.best_rank:,}" if row.best_rank < len(board) else ""
    wins = f", winning {percent(row.score)} of the time"
    return Sentence(f"{_name(row.alternative)} scores lowest", f"{wins}{doubt}.")


def _no_division(findings: Findings) -> Sentence:
    if findings.cut_short and findings.automatic:
        return Sentence("No division among the voters was found in the time allowed.")
    if findings.n_unstable:
        return Sentence(
            "The voters differ, but along no clear line",
            ": no division was found again when they were resampled.",
        )
    if findings.automatic and findings.n_voters > 1:
        why = ", which does not prove that there is none."
        if findings.n_voters < _FEW_VOTERS:
            why = f", though {findings.n_voters} are few to tell."
        return Sentence("No division among the voters was found", why)
    return Sentence(findings.verdict)


def division(findings: Findings, named: Sequence[bool]) -> Sentence:
    """Say what divides the voters. `named` marks the attributes that features describe."""
    if not findings.divides:
        return _no_division(findings)
    first, *others = findings.divides
    subject = f"\u201c{first.name}\u201d" if named[first.column] else few(first.holders)
    share = f"one camp, about {percent(first.share)} of them, is keener than the other"
    if math.isnan(first.stability) or first.is_weak:
        doubt = "did not recur" if first.is_weak else "was not checked"
        return Sentence(
            f"The voters may divide over {subject}",
            f": {share}, but this {doubt} on resampled voters.",
        )
    more = f", and the model finds {counted(len(others), 'further division')}" if others else ""
    if others and all(named[divide.column] for divide in others):
        more += f" ({few([divide.name for divide in others])})"
    return Sentence(f"The voters divide over {subject}", f": {share}{more}.")


def effect(effects: NetEffects) -> Sentence:
    """Say which known attribute is worth most, for or against, of those whose sign is clear."""
    clear = [row for row in effects if row.separable and (row.low > 0 or row.high < 0)]
    if not clear:
        return Sentence("No known attribute has a clear effect of its own.")
    row = max(clear, key=lambda row: abs(row.effect))
    return Sentence(
        f"The voters {'like' if row.effect > 0 else 'dislike'} \u201c{row.attribute}\u201d",
        f": its net effect of {row.effect:+.0%} is the largest of those that are clear.",
    )


def fit(findings: Findings) -> Sentence:
    """Say how well a consensus model fits, where nothing was held out."""
    return Sentence(
        f"The model puts {percent(findings.explained)} of the comparisons in the right order",
        ", but it was fitted on them, and may do worse on others.",
    )


def prediction(held_out: HeldOut, is_personal: bool) -> Sentence:
    """Say whether the first model, if it tells voters apart, beats one ranking for all."""
    model = held_out.models[0]
    own, baseline = _told_apart(model.accuracy, held_out.baseline.accuracy)
    tested = counted(held_out.n_comparisons, "held-out comparison")
    if not is_personal:
        return Sentence(
            f"One ranking for all gets {own} of {tested} right",
            f", where Bradley-Terry gets {baseline} and a coin 50%.",
        )
    is_better = model.differs and model.gain > 0
    hurried = ", though its fit was cut short" if held_out.cut_short and not is_better else ""
    figures = (
        f": the {model.name} gets {own} of {tested} right{hurried}, against "
        f"{baseline} for one ranking shared by all (Bradley-Terry)."
    )
    if is_better:
        little = " a little" if model.gain < _CLOSE else ""
        return Sentence(f"Allowing for each voter's taste predicts{little} better", figures)
    if model.differs:
        return Sentence("One ranking for all predicts better", figures)
    return Sentence("Allowing for each voter's taste brings no clear gain", figures)


def rewarded(effect: FeatureEffect) -> str:
    """Say which values of a feature earn the most, as in "lower price" or "not wifi"."""
    best = max(effect.steps, key=lambda step: step.points).condition
    is_flag = best in (effect.feature, f"not {effect.feature}")
    return (
        best if is_flag or effect.direction == "mixed" else f"{effect.direction} {effect.feature}"
    )


def rewards(card: Scorecard) -> Sentence:
    """Say which features earn the most."""
    if not card.effects_:
        return Sentence("No condition on the features orders the items better than chance.")
    first, *others = map(rewarded, card.effects_)
    who = "The ranker" if card.fidelity_ >= LOW_CARD_FIDELITY else "The scorecard"
    if not others:
        return Sentence(f"{who} rewards {first}", ", and no other feature earns points.")
    return Sentence(
        f"{who} rewards {first} most",
        f" ({percent(card.effects_[0].importance)} of the differences in points), "
        f"followed by {joined(others[:2])}.",
    )


def fidelity(card: Scorecard) -> Sentence:
    """Say how well the card stands for the ranker."""
    terms = f"A scorecard of {counted(len(card.terms_), 'condition')}"
    if math.isnan(card.fidelity_):
        fitted = percent(card.train_fidelity_)
        return Sentence(
            f"{terms} orders {fitted} of the fitted pairs as the ranker does",
            "; none was held out, so how it does on other items is unknown.",
        )
    low, high = map(percent, card.fidelity_interval_)
    poor = ", which is low" if card.fidelity_ < LOW_CARD_FIDELITY else ""
    return Sentence(
        f"{terms} orders {percent(card.fidelity_)} of held-out pairs as the ranker does",
        f"{poor} (95% interval {low} to {high}; chance is 50%).",
    )


def limits(card: Scorecard, worst: Sequence[GroupFit], noun: str) -> Sentence:
    """Say which features the card does without or cannot tell apart, and where it fails most."""
    end = "."
    if worst:
        share = f"{percent(worst[0].fidelity)} of {counted(worst[0].n_pairs, 'pair')}"
        end = f"; in {noun} {_name(worst[0].group)}, where it fits worst, it gets {share} right."
    if card.stand_ins_:
        copy = card.stand_ins_[0]
        claim = f"The data hardly tell {copy.feature} from {copy.other}"
        return Sentence(claim, f", so the scorecard may credit the wrong one{end}")
    read = {effect.feature for effect in card.effects_}
    unread = [name for name in card._kinds if name not in read]
    if not unread:
        return Sentence("The scorecard reads every feature", end)
    return Sentence(f"The scorecard does without {few(unread)}", end)


def dispute(difference: VoterDifference) -> Sentence:
    """Say on which feature the compared voters' own cards differ most."""
    ways = {"higher": "for more of it", "lower": "for less of it", "mixed": "for some values"}
    signed = {
        voter: -share if difference.direction[voter] == "lower" else share
        for voter, share in difference.importance.items()
    }
    if max(signed.values()) == min(signed.values()):
        return Sentence("The rankers that were compared weigh the features alike.")

    def stance(voter: Any) -> str:
        way, share = difference.direction[voter], percent(difference.importance[voter])
        return f"{_name(voter)} gives {f'{share} of its points {ways[way]}' if way else 'it none'}"

    most, least = (stance(pick(signed, key=signed.__getitem__)) for pick in (max, min))
    return Sentence(f"The rankers differ most on {difference.feature}", f": {most}, and {least}.")


def own_rewards(cards: Mapping[Hashable, Scorecard]) -> Sentence:
    """Say what each ranker's own card rewards most."""
    parts = [
        f"{rewarded(card.effects_[0]) if card.effects_ else 'nothing'} for {_name(voter)}"
        for voter, card in cards.items()
    ]
    return Sentence("What earns the most", f" is {joined(parts)}.")


def own_fidelity(cards: Mapping[Hashable, Scorecard], shared: Scorecard) -> Sentence:
    """Set the fidelity of the rankers' own cards against that of one card for all."""
    all_cards, pairs = [*cards.values(), shared], "held-out pairs"
    *own, together = (card.fidelity_ for card in all_cards)
    if any(map(math.isnan, [*own, together])):
        (*own, together), pairs = (card.train_fidelity_ for card in all_cards), "the fitted pairs"
    ends = " to ".join(dict.fromkeys(map(percent, (min(own), max(own)))))
    return Sentence(
        f"Their own scorecards order {ends} of {pairs} as they do",
        f", and one scorecard for all orders {percent(together)} (chance is 50%).",
    )
