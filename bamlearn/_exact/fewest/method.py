"""What a method of the race is given, and what it must offer."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.graph import Graph
from bamlearn._core.tiers import Tiers
from bamlearn._exact.outcome import Finding
from bamlearn.model import Model

#: One unit of effort, in nanoseconds of estimated work: a tenth of a second on one core.
EFFORT = 1e8

#: This many rows can be written out and sorted in a fraction of a second.
QUICK_ROWS = 10**6


def checked(model: Model, said: Tiers | Graph) -> Model:
    """Return the model, having made sure that it explains everything."""
    if isinstance(said, Graph):
        return model._checked(said.constraints)
    if len(said.failing_voters(model._stacks)):
        raise RuntimeError("a solver returned a model that fails the check; please report it")
    return model


@dataclass(frozen=True, eq=False)
class Part:
    """Consistent preferences in which every voter and every alternative takes part.

    They are tiers where each voter states one weak order, and otherwise the graph of a
    transitive reduction. `number` tells the random numbers of different parts apart.
    """

    preferences: Tiers | Graph
    number: int = 0

    @property
    def n_voters(self) -> int:
        """The number of voters."""
        return self.preferences.n_voters

    @property
    def n_alternatives(self) -> int:
        """The number of alternatives."""
        return self.preferences.n_alternatives

    @property
    def tiers(self) -> Tiers | None:
        """The tiers, if each voter states one weak order."""
        return self.preferences if isinstance(self.preferences, Tiers) else None

    @property
    def n_rows(self) -> int:
        """The length of `constraints`, without building them."""
        said = self.preferences
        return said.n_rows if isinstance(said, Tiers) else len(said.constraints)

    @cached_property
    def constraints(self) -> Constraints:
        """Each voter's rows from the top down. Large tiers make very many: see `n_rows` first."""
        said = self.preferences
        return said.constraints() if isinstance(said, Tiers) else said.constraints

    def checked(self, model: Model) -> Model:
        """Return the model, having made sure that it explains everything."""
        return checked(model, self.preferences)


@dataclass(frozen=True)
class Standing:
    """Where the race of a part stands at the start of a round.

    `model` is the smallest so far, and may be too large to write out. `lower` is the best
    proven bound of any part. A model of `goal` attributes ends the race: that is `lower`, or
    with `decide` the size that was asked for, when larger models are of no use in themselves.
    """

    model: Model
    lower: int
    goal: int
    decide: bool = False

    @property
    def upper(self) -> int:
        """The size of the smallest model."""
        return self.model.n_attributes


class Method(Protocol):
    """A way to a better model or bound, which keeps its state between rounds.

    It is made from a `Part`, at no cost: preparation belongs in the first step. A step counts
    its work and never reads the clock, but returns promptly once the budget has expired.
    """

    #: Set once further steps can add nothing.
    finished: bool

    def step(self, standing: Standing, effort: int, budget: Budget) -> Finding:
        """Do about `effort` units of work, and return the best found, improvement or not."""
