"""What a consensus model found, as plain data and in words."""

from collections.abc import Hashable
from dataclasses import dataclass

from bamlearn._core.pickling import pickled_as
from bamlearn._core.text import aligned, counted, joined, wrapped
from bamlearn._inference.consensus.fit import LEAST_STABILITY
from bamlearn._results.kinds import Kind

#: A longer consensus is shown by its best and its worst.
_MOST_PLACES, _BEST_SHOWN, _WORST_SHOWN = 20, 12, 3
_MOST_RIVALS = 3
#: With fewer voters, finding no attribute says little.
_FEW_VOTERS = 50


@pickled_as("Place")
@dataclass(frozen=True)
class Place:
    """An alternative's `consensus` points, and its `average` points over the voters."""

    alternative: Hashable
    average: float
    consensus: int


@pickled_as("Divide")
@dataclass(frozen=True)
class Divide:
    """An attribute: its `column` of ``has_``, who has it (best first) and the `share` who care.

    `stability` is NaN if no refit ran. `kind` is the kind of voter who cares most, if one does.
    """

    column: int
    name: str
    holders: tuple[Hashable, ...]
    points: int
    share: float
    stability: float
    kind: Kind | None

    @property
    def is_weak(self) -> bool:
        """Whether most refits did not find it again."""
        return self.stability < LEAST_STABILITY


@pickled_as("Findings")
@dataclass(frozen=True)
class Findings:
    """The facts behind a summary. `places` is best first, and `divides` strongest first.

    `rivals` trail the first alternative by less than two standard errors.
    `explained` is the share of the strict comparisons that the points put in the right order.
    `n_unstable` further attributes helped on held-out voters, but did not recur.
    """

    n_voters: int
    places: tuple[Place, ...]
    rivals: tuple[Hashable, ...]
    divides: tuple[Divide, ...]
    explained: float
    slope: float
    automatic: bool
    n_refits: int
    n_unstable: int
    cut_short: bool
    warnings: tuple[str, ...]

    @property
    def headline(self) -> str:
        """Who leads, and how many attributes divide the voters."""
        first, k = self.places[0], len(self.divides)
        lead = f"{first.alternative} leads"
        close = f", with {joined(self.rivals)} close behind" if self.rivals else ""
        level = [place.alternative for place in self.places if place.average == first.average]
        if len(level) == len(self.places):
            lead, close = "No alternative leads", ""
        elif len(level) > 1:
            lead, close = f"{joined(level)} share the lead", ""
        elif len(self.rivals) > _MOST_RIVALS:
            close = f", with {len(self.rivals):,} others close behind"
        among = f"{counted(len(self.places), 'alternative')}, for {counted(self.n_voters, 'voter')}"
        divide = f" {counted(k, 'attribute')} divide{'s' * (k == 1)} the voters." if k else ""
        return f"{lead} among {among}{close}.{divide}"

    @property
    def verdict(self) -> str:
        """Why there are as many attributes as there are; empty if that was the user's choice."""
        if not self.automatic:
            return "" if self.divides else "No attribute was asked for."
        if self.n_voters == 1:
            return "There is one voter, so there is nothing for an attribute to divide."
        if self.n_unstable:
            found = "more attribute" if self.divides else "attribute"
            return (
                f"{'The voters differ further' if self.divides else 'The voters differ'}, but not "
                f"along clear lines: {counted(self.n_unstable, found)} helped on held-out voters "
                "without recurring on resampled ones."
            )
        if self.divides or self.cut_short:
            return ""
        if self.n_voters < _FEW_VOTERS:
            return f"No attribute stands out, though {self.n_voters} voters are few to tell."
        return "No attribute stands out from the noise."

    @property
    def notes(self) -> list[str]:
        """How well the model fits, and what to be wary of."""
        notes = [
            f"The points put {self.explained:.0%} of the comparisons in the right order. "
            f"A lead of one point is worth {self.slope:.2g} in log-odds."
        ]
        if self.cut_short:
            notes.append("The fit was cut short; with more time it may find more, or better.")
        return [*notes, *self.warnings]


def _consensus_lines(findings: Findings, everything: bool) -> list[str]:
    header = ["", "best first", "points"]
    cells = [[*header, "= consensus", "+ attributes"] if findings.divides else header]
    for number, p in enumerate(findings.places, 1):
        parts = [f"{p.average:,.1f}", f"{p.consensus:,}", f"{p.average - p.consensus:,.1f}"]
        cells.append(
            [str(number), str(p.alternative), *(parts if findings.divides else parts[1:2])]
        )
    if not everything and len(findings.places) > _MOST_PLACES:
        n_hidden = len(findings.places) - _BEST_SHOWN - _WORST_SHOWN
        cells[1 + _BEST_SHOWN : -_WORST_SHOWN] = [["", f"... {n_hidden:,} more", "", "", ""]]
    if not findings.divides:
        return aligned(cells, "><>")
    meaning = (
        "These are the average voter's points. Everybody gives the consensus; those who care about "
        "an attribute add its points to the alternatives that have it."
    )
    return [*aligned(cells, "><>>>"), "", *wrapped(meaning)]


def stability_text(divide: Divide, n_refits: int) -> str:
    """Write an attribute's stability for a table."""
    if not n_refits:
        return "unknown"
    return f"{divide.stability:.0%}{' (weak)' if divide.is_weak else ''}"


def kind_sentence(name: str, kind: Kind) -> str:
    """Say which kind of voter cares more about an attribute."""
    return (
        f"Voters with {kind.condition} ({kind.n_voters:,} of them) care more about {name}: "
        f"{kind.inside:.0%}, against {kind.outside:.0%} of the others"
        f"{'' if kind.clear else ', which may be chance'}."
    )


def _divide_lines(findings: Findings, max_attributes: int | None) -> list[str]:
    shown, n_refits = findings.divides[:max_attributes], findings.n_refits
    cells = [["attribute", "points", "care", "stability", "who has it"]]
    for d in shown:
        who = joined(d.holders) if max_attributes else ", ".join(map(str, d.holders))
        cells.append([d.name, f"+{d.points:,}", f"{d.share:.0%}", stability_text(d, n_refits), who])
    lines = aligned(cells, "<>><<")
    if len(shown) < len(findings.divides):
        lines.append(f"... and {len(findings.divides) - len(shown):,} more")
    meaning = (
        f"Stability is the share of {counted(n_refits, 'refit')} on resampled voters that found "
        "the attribute again."
        if n_refits
        else "Stability is unknown, for lack of time or of voters to resample."
    )
    kinds = [kind_sentence(d.name, d.kind) for d in shown if d.kind is not None]
    return [*lines, "", *wrapped(*kinds, meaning)]


def summary_lines(findings: Findings, max_attributes: int | None) -> list[str]:
    """Write the findings out; with `max_attributes` None, nothing is left out."""
    lines = [*wrapped(findings.headline), "", *_consensus_lines(findings, max_attributes is None)]
    lines += ["", *(_divide_lines(findings, max_attributes) if findings.divides else [])]
    return [*lines, *wrapped(findings.verdict, *findings.notes)]
