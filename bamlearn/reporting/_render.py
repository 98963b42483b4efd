"""The wording that templates still take from above, until their records carry it."""

from bamlearn._core.html import _environment, render
from bamlearn._read.overview import first_orders, in_words, sizes
from bamlearn._results.consensus import kind_sentence, stability_text
from bamlearn._results.effects import NetEffect, NetEffects
from bamlearn._results.exact import _stack_lines, headline, holders
from bamlearn._results.kinds import taste_lines
from bamlearn._results.scorecard import fidelity_lines, term_lines
from bamlearn.reporting._preferences import name_of
from bamlearn.reporting._sentences import few, rewarded

__all__ = ["render"]


def _largest_effects(effects: NetEffects, most: int) -> list[NetEffect]:
    largest = set(sorted(effects, key=lambda row: -abs(row.effect))[:most])
    return [row for row in effects if row in largest]


_environment().filters.update(few=few, largest_effects=_largest_effects, rewarded=rewarded)
_environment().globals.update(
    fidelity_lines=fidelity_lines,
    first_orders=first_orders,
    headline=headline,
    holders=holders,
    in_words=in_words,
    kind_sentence=kind_sentence,
    name_of=name_of,
    sizes=sizes,
    stability_text=stability_text,
    stack_lines=_stack_lines,
    taste_lines=taste_lines,
    term_lines=term_lines,
)
