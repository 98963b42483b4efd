"""What `explain_ranker` found."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field

from bamlearn.estimators._completion import BAMWithHas
from bamlearn.estimators._report import counted
from bamlearn.explain._encoder import AttributeEncoder

LOW_FIDELITY = 0.9
_SHOWN_VOTERS = 20


@dataclass(frozen=True)
class VoterExplanation:
    """One voter, query or user of a ranker.

    A best explanation is a smallest set among those that violate the least weight.

    Attributes
    ----------
    voter : label
    cares : tuple of str
        The best explanation found.
    always, never : tuple of str
        The attributes that are proven to be in every best explanation, and in none.
    undecided : tuple of str
        Those for which neither this nor the opposite is proven.
    fidelity : float
        The share of held-out comparisons that come out right, or NaN if there are none. An
        equal score counts as wrong.
    tied : float
        The share of them that get equal scores.
    n_comparisons, n_held_out : int
    unexplainable : list of (preferred, other)
        Pairs that no cares explains: the other item has every attribute of the preferred one.
    """

    voter: Hashable
    cares: tuple[str, ...]
    always: tuple[str, ...]
    never: tuple[str, ...] = field(repr=False)
    undecided: tuple[str, ...] = field(repr=False)
    fidelity: float
    tied: float
    n_comparisons: int
    n_held_out: int
    unexplainable: list[tuple[Hashable, Hashable]] = field(repr=False)

    def __str__(self) -> str:
        lines = [f"Voter {self.voter} cares about: {', '.join(self.cares) or 'nothing'}."]
        if self.always or self.never:
            lines.append(
                f"In every best explanation: {', '.join(self.always) or 'nothing'}. "
                f"In none: {counted(len(self.never), 'attribute')}."
            )
        if self.undecided:
            lines.append(f"Not proven in or out: {counted(len(self.undecided), 'attribute')}.")
        if math.isnan(self.fidelity):
            lines.append("Fidelity is unknown: no comparison was held out.")
        else:
            held_out = counted(self.n_held_out, "held-out comparison")
            lines.append(f"Fidelity: {self.fidelity:.1%} of {held_out}; {self.tied:.1%} tie.")
        if self.fidelity < LOW_FIDELITY:
            lines.append("Fidelity is low: a count of these attributes does not mimic this ranker.")
        if self.unexplainable:
            a, b = self.unexplainable[0]
            lines.append(
                f"No cares explains {len(self.unexplainable):,} of its {self.n_comparisons:,} "
                f"comparisons, such as {a} over {b}."
            )
        return "\n  ".join(lines)


@dataclass(frozen=True, eq=False, repr=False)
class RankerExplanation(Mapping[Hashable, VoterExplanation]):
    """A mapping from each voter to their `VoterExplanation`. Printed, it is a report.

    Attributes
    ----------
    fidelity : float
        Over the held-out comparisons of all voters.
    model : BAMWithHas
        The fitted explanation, for `predict`, `explain`, plots and `save_model`.
    encoder : AttributeEncoder
        The fitted encoder.
    """

    _voters: dict[Hashable, VoterExplanation]
    fidelity: float
    model: BAMWithHas
    encoder: AttributeEncoder

    @property
    def cares(self) -> dict[Hashable, tuple[str, ...]]:
        """The attributes that each voter cares about."""
        return {voter: found.cares for voter, found in self.items()}

    def __getitem__(self, voter: Hashable) -> VoterExplanation:
        return self._voters[voter]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._voters)

    def __len__(self) -> int:
        return len(self._voters)

    def __repr__(self) -> str:
        return f"<RankerExplanation: {counted(len(self), 'voter')}, fidelity {self.fidelity:.3f}>"

    def __str__(self) -> str:
        parts = [str(found) for found in list(self.values())[:_SHOWN_VOTERS]]
        if len(self) > _SHOWN_VOTERS:
            parts.append(f"... and {counted(len(self) - _SHOWN_VOTERS, 'more voter')}.")
        if len(self) > 1 and not math.isnan(self.fidelity):
            verdict = ", which is low" if self.fidelity < LOW_FIDELITY else ""
            parts.append(f"Fidelity over all voters: {self.fidelity:.1%}{verdict}.")
        return "\n".join([*parts, self.model._status()])
