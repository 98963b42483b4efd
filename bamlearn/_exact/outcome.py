"""What the solvers hand back."""

from dataclasses import dataclass, field
from fractions import Fraction

from bamlearn._exact.bounds.certificate import Certificate
from bamlearn.exceptions import InputError, _Option
from bamlearn.model import Model

#: A local search proves nothing, so on its own it gives up after this many rounds without a gain.
PATIENCE = 4
#: A million times a first round's work is more than any fit has time for.
_MAX_DOUBLINGS = 20


@dataclass(frozen=True)
class MethodResult:
    """What one piece of work found: a model, a lower bound, both or neither."""

    method: str
    model: Model | None = None
    certificate: Certificate | None = None


@dataclass(frozen=True)
class Outcome:
    """The answer to one problem, in integer codes.

    `status` is "optimal", "feasible", "infeasible" or "unknown". Where violations are allowed,
    `floor` is a proven lower bound on their weight: an engine's counts whole units of the weights,
    and a solver's is the weight itself.
    """

    status: str
    solver: str
    model: Model | None = None
    certificate: Certificate = field(default_factory=Certificate)
    floor: int | Fraction = 0


def solver_word(bound: int, method: str) -> Certificate:
    """Record a bound that a search proved by exhaustion."""
    return Certificate("solver", bound, method)


def does_not_apply(solver: str, reason: str) -> InputError:
    """Explain why a forced solver cannot be used."""
    forced, advised = _Option("solver", solver), _Option("solver", "auto")
    return InputError(forced, f" does not apply: {reason}; use ", advised)


def doubled(first: int, n_times: int, most: int = _MAX_DOUBLINGS) -> int:
    """Return the work of a round, for a method that gets twice as much in each."""
    return first << min(n_times, most)
