"""An explanation in words, on one screen."""

import math
from collections.abc import Hashable
from itertools import compress, islice
from typing import TYPE_CHECKING

import numpy as np

from bamlearn._core.text import counted, percent, short, wrapped
from bamlearn._results.scorecard import (
    LOW_CARD_FIDELITY,
    held_out_fidelity,
    listed,
    summary_lines,
    term_lines,
)
from bamlearn.estimators._scorecard import Scorecard
from bamlearn.explain._cards import Cards
from bamlearn.explain._findings import WrongPair, differences

if TYPE_CHECKING:
    from bamlearn.explain._report import RankerExplanation, VoterExplanation

#: Below this, nothing is said of what every best explanation with unit weights holds.
LOW_FIDELITY = 0.9
_SHOWN_GROUPS = _SHOWN_PAIRS = 3
_SHOWN_CARES = 20
#: The table of differences has at most so many voters and features.
_COMPARED_VOTERS, _COMPARED_FEATURES = 5, 8
#: A voter with fewer pairs than ten ranked items give has too unsure a card to be singled out.
_PAIRS_TO_COMPARE = 45
#: The voters' own cards are shown if together they take no more lines than this.
_LINES_FOR_OWN_CARDS = 26
_SIGNS = {"higher": "+", "lower": "-", "mixed": "~"}


def _wrong_pair_lines(pairs: list[WrongPair], voter_noun: str | None) -> list[str]:
    def item(label: Hashable, rank: int | None, points: int) -> str:
        name = f"item {label}" if isinstance(label, int) else short(label)
        return f"{name} ({'' if rank is None else f'rank {rank:,}, '}{counted(points, 'point')})"

    lines = ["Clearest pairs that the card gets wrong:"] if pairs else []
    for pair in pairs[:_SHOWN_PAIRS]:
        where = f"{voter_noun} {short(pair.voter)}: " if voter_noun else ""
        preferred = item(pair.preferred, pair.preferred_rank, pair.preferred_points)
        lines.append(
            f"  {where}{preferred} over {item(pair.other, pair.other_rank, pair.other_points)}"
        )
    return lines


def _worst_lines(found: Cards, heading: str) -> list[str]:
    parts = [
        f"{short(fit.group)} ({percent(fit.fidelity)} of {counted(fit.n_pairs, 'pair')})"
        for fit in found.worst_groups[:_SHOWN_GROUPS]
    ]
    return listed(heading, parts) if parts else []


def _difference_lines(own: dict[Hashable, Scorecard], n_voters: int) -> list[str]:
    rows = [["", *(short(voter, 14) for voter in own)]]
    found = differences(own)
    for row in found[:_COMPARED_FEATURES]:
        cells = [
            "." if direction is None else f"{_SIGNS[direction]}{percent(row.importance[voter])}"
            for voter, direction in row.direction.items()
        ]
        rows.append([short(row.feature, 20), *cells])
    fidelities = (card.fidelity_ for card in own.values())
    rows.append(
        ["held-out fidelity", *("unknown" if math.isnan(f) else percent(f, 1) for f in fidelities)]
    )
    widths = [max(map(len, column)) for column in zip(*rows)]
    who = "the voters" if len(own) == n_voters else f"{len(own)} of the {n_voters:,} voters"
    lines = [f"How {who} differ, by importance (+ more is better, - less is, ~ mixed, . unused):"]
    for name, *cells in rows:
        lines.append("  ".join(["", name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))
    if len(found) > _COMPARED_FEATURES:
        lines.insert(-1, f"  ({counted(len(found) - _COMPARED_FEATURES, 'more feature')})")
    return lines


def _compared(found: Cards) -> dict[Hashable, Scorecard]:
    """Fit the cards of a few voters. Of many, those with only a few pairs are passed over."""
    orders = found.answers.orders
    sizes = np.diff(orders.offsets)
    n_pairs = np.bincount(orders.owner, sizes * (sizes - 1) // 2, len(orders.voters))
    least = 1 if len(orders.voters) <= _COMPARED_VOTERS else _PAIRS_TO_COMPARE
    fitted = ((voter, found.of(voter)) for voter in compress(orders.voters, n_pairs >= least))
    return dict(islice(((v, card) for v, card in fitted if card is not None), _COMPARED_VOTERS))


def _several(found: Cards) -> list[str]:
    """Write each voter's card if they all fit, and otherwise the card of all together."""
    n_voters, own, lines = len(found.answers.orders.voters), _compared(found), []
    for voter, card in own.items():
        warning = " (its fidelity is low)" if card.fidelity_ < LOW_CARD_FIDELITY else ""
        lines += [f"Scorecard of voter {short(voter)}{warning}:", *term_lines(card.terms_)]
    table = ["", *_difference_lines(own, n_voters)] if len(own) > 1 else []
    if len(own) == n_voters and len(lines) <= _LINES_FOR_OWN_CARDS:
        together = f"One card for all of them has a fidelity of {held_out_fidelity(found.overall)}."
        return lines + table + ([] if math.isnan(found.overall.fidelity_) else [together])
    lines = summary_lines(found.overall, f" of all {n_voters:,} voters together")
    lines += _worst_lines(found, "Voters that it fits worst:")
    return [*lines, *table, "Each voter also has a scorecard of their own."]


def cards(found: Cards) -> list[str]:
    """Write the card and where it fails or, for several rankers, their cards and differences."""
    if found.are_several:
        return _several(found)
    failures = _worst_lines(found, "Groups that it fits worst:")
    failures += _wrong_pair_lines(found.wrong_pairs, "group" if found.answers.are_groups else None)
    return [*summary_lines(found.overall), *([""] if failures else []), *failures]


def voter_card(found: Cards, voter: Hashable) -> list[str]:
    """Write one voter's card and the pairs that it gets wrong."""
    card = found.of(voter)
    if card is None:
        return []
    whose = f" of voter {short(voter)}" if found.are_several else ""
    return [*summary_lines(card, whose), *_wrong_pair_lines(found.wrong_pairs_of(voter), None), ""]


def unit_weights(found: "VoterExplanation") -> list[str]:
    """Write what one voter cares about if each attribute counts one point."""
    heading = f"With unit weights, voter {found.voter} cares about:"
    lines = listed(heading, found.cares or ["nothing"])
    is_low = found.fidelity < LOW_FIDELITY
    notes = []
    if (found.always or found.never) and not is_low:
        notes.append(
            "For these items and unit weights, every best explanation has: "
            f"{', '.join(found.always) or 'nothing'}. "
            f"In none of them: {counted(len(found.never), 'attribute')}."
        )
    if found.undecided:
        notes.append(f"Not proven in or out: {counted(len(found.undecided), 'attribute')}.")
    if math.isnan(found.fidelity):
        notes.append("Fidelity is unknown: no comparison was held out.")
    else:
        held_out = counted(found.n_held_out, "held-out comparison")
        notes.append(f"Fidelity: {found.fidelity:.1%} of {held_out}; {found.tied:.1%} tie.")
    if is_low:
        notes.append("Fidelity is low: a count of these attributes does not mimic this ranker.")
    if found.unexplainable:
        a, b = found.unexplainable[0]
        notes.append(
            f"No cares explains {len(found.unexplainable):,} of its {found.n_comparisons:,} "
            f"comparisons, such as {a} over {b}."
        )
    return lines + [line for note in notes for line in wrapped(f"  {note}", indent="  ")]


def cares(found: "RankerExplanation") -> list[str]:
    """Write an explanation that has no scorecard."""
    lines = [line for own in islice(found.values(), _SHOWN_CARES) for line in unit_weights(own)]
    if len(found) > _SHOWN_CARES:
        lines.append(f"... and {counted(len(found) - _SHOWN_CARES, 'more voter')}.")
    if len(found) > 1 and not math.isnan(found.fidelity):
        verdict = ", which is low" if found.fidelity < LOW_FIDELITY else ""
        lines.append(f"Fidelity over all voters: {found.fidelity:.1%}{verdict}.")
    return [*lines, found.model._status()]
