"""Evidence for a lower bound."""

from dataclasses import dataclass, replace
from typing import Any

from bamlearn._core.pickling import pickled_as

KINDS = ("trivial", "pattern", "clique", "cycle", "conflict", "solver")


@pickled_as("Certificate")
@dataclass(frozen=True, repr=False)
class Certificate:
    """Why no model has fewer than `bound` attributes, or why there is no model at all.

    Attributes
    ----------
    kind : str
        ``"trivial"``, ``"pattern"``, ``"clique"`` and ``"cycle"`` are rechecked by `verify`.
        ``"solver"`` and ``"conflict"`` rest on a solver's word.
    bound : int
        The number of attributes that is proven necessary.
    method : str
        What found it.
    rows : tuple of tuples
        ``(voter, better, worse)``, followed in a pattern certificate by the gap between the
        two scores and a weight. There, None stands for an alternative that has every
        attribute (as better) or none (as worse).
    support : Certificate or None
        Behind a solver's word, the best bound that can be rechecked.
    minimal : bool
        For a cycle or a conflict, whether it is proven that no row can be left out.
    """

    kind: str = "trivial"
    bound: int = 0
    method: str = "trivial"
    rows: tuple[tuple[Any, ...], ...] = ()
    support: "Certificate | None" = None
    minimal: bool = False

    def __repr__(self) -> str:
        return f"<Certificate: {self.kind}, bound {self.bound}, {len(self.rows)} rows>"

    def _renamed(self, voters: Any, alternatives: Any) -> "Certificate":
        """Replace each voter v by ``voters[v]``, and each alternative likewise."""
        rows = tuple(
            (voters[v], *(x if x is None else alternatives[x] for x in (a, b)), *rest)
            for v, a, b, *rest in self.rows
        )
        support = self.support and self.support._renamed(voters, alternatives)
        return replace(self, rows=rows, support=support)

    def _or_better(self, other: "Certificate | None") -> "Certificate":
        """Keep the higher bound, and the best checkable one behind it."""
        if other is None:
            return self
        best = max(self, other, key=lambda c: (c.bound, c.kind != "solver"))
        if best.kind != "solver":
            return best
        checkable = [c.support if c.kind == "solver" else c for c in (self, other)]
        return replace(best, support=max(checkable, key=lambda c: c.bound if c else -1))
