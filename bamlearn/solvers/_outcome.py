"""What the solvers hand back."""

from dataclasses import dataclass, field
from typing import Protocol

from bamlearn._core.budget import Budget
from bamlearn.bounds._certificate import Certificate
from bamlearn.exceptions import InputError
from bamlearn.model import Model


@dataclass(frozen=True)
class Finding:
    """What one piece of work found: a model, a lower bound, both or neither."""

    method: str
    model: Model | None = None
    certificate: Certificate | None = None


class Prover(Protocol):
    """An exact method for the fewest attributes, which keeps its state between rounds."""

    def step(self, k: int, effort: int, budget: Budget) -> Finding:
        """Spend `effort` tenths of a second's work, roughly, on whether k attributes suffice."""


@dataclass(frozen=True)
class Outcome:
    """The answer to one problem, in integer codes.

    `status` is "optimal", "feasible", "infeasible" or "unknown". Where violations are allowed,
    `floor` is a proven lower bound on their weight.
    """

    status: str
    solver: str
    model: Model | None = None
    certificate: Certificate = field(default_factory=Certificate)
    floor: float = 0.0


def solver_word(bound: int, method: str) -> Certificate:
    """Record a bound that a search proved by exhaustion."""
    return Certificate("solver", bound, method)


def does_not_apply(solver: str, reason: str) -> InputError:
    """Explain why a forced solver cannot be used."""
    return InputError(f"solver={solver!r} does not apply: {reason}; use solver='auto'")


def at_most(cost: float, floor: float) -> bool:
    """Compare sums of weights, which differ by rounding with the order of summation."""
    return cost <= floor * (1 + 1e-9)
