"""Which methods race on a part, judged by its shape, and with what weight."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._exact.engines.encoding import n_clauses
from bamlearn._exact.engines.enumeration import Enumeration
from bamlearn._exact.engines.sat import MAX_CLAUSES, Sat
from bamlearn._exact.fewest.active_set import ActiveSet
from bamlearn._exact.fewest.cut_search import CutSearch
from bamlearn._exact.fewest.method import QUICK_ROWS, Part, Standing
from bamlearn._exact.fewest.pattern_bound import PatternBound
from bamlearn._exact.fewest.pattern_program import PatternProgram, n_variables
from bamlearn._exact.fewest.restarts import Restarts
from bamlearn._exact.fewest.schedule import Entrant
from bamlearn._exact.fewest.stack_search import StackSearch
from bamlearn._exact.outcome import Finding, Prover, does_not_apply

#: Shares of a round. The integer program doubles its own work each turn, whatever it is given.
_SEARCH_WEIGHT = 4
_BOUND_WEIGHT = 4
_SAT_WEIGHT = 3
_PROGRAM_WEIGHT = 1
#: A forced exact method has nobody to share with, so its rounds may be long from the start.
_FORCED_WEIGHT = 8

#: The integer program settles a tiny input in a moment, a small one in seconds (so it waits for
#: the searches to have their first tries), and cannot even be built beyond the last size.
_TINY_VARIABLES = 400
_SMALL_VARIABLES = 1500
_SMALL_PROGRAM_ROUND = 6
_MAX_VARIABLES = 300_000

#: SAT settles a tiny formula in a moment. A small one can be written within a time limit.
_TINY_CLAUSES = 15_000
_SMALL_CLAUSES = 3_000_000
#: Clause learning pays for a few attributes, or near the bound that its propagation gives.
_FEW_ATTRIBUTES = 14
_NEAR_RANK_BOUND = 1.5

#: Exact methods get about two seconds to themselves on a tiny input, which spares it the
#: compiling of a search. That is this many rounds of the integer program, or of SAT.
_TINY_PROGRAM_ROUNDS = 8
_TINY_SAT_ROUNDS = 4

#: The local search moves one attribute at a time, and gains nothing on stacks beyond this goal.
_MAX_LOCAL_GOAL = 128
#: Stacks pay once some voter has this many tiers below their best.
_MIN_STACK_HEIGHT = 8
#: Rounding costs about an attribute for each member, so the members are the smaller side. Up to
#: this ratio of the sides, either may win.
_EVEN_SIDES = 1.5
#: With less than this many attributes a member left to gain, stacks hand over to local search.
_LEAST_ROUNDING_COST = 0.5

#: Cuts suit preferences of few levels, or of so few attributes; but not many voters each.
_MAX_CUT_GOAL = 48
_MAX_VOTERS_AN_ALTERNATIVE = 20
#: Classes are large if they make this many rows, and this many for each entry. Methods that
#: work on rows then only take the time of the cuts, whose first descent needs this grace.
_LARGE_CLASS_ROWS = 50_000
_LARGE_CLASS_ROWS_AN_ENTRY = 4
_LARGE_CLASS_GRACE = 100
#: Elsewhere cuts wait for this round, by which the local search has settled an easy input.
_CUT_ROUND = 3
#: With many voters each try is long, and searches on all of them are mere fallbacks.
_ACTIVE_SET_GRACE = 100
_FALLBACK_WEIGHT = 1
#: A fallback settles an easy input in its first try, and otherwise seldom gains.
_FALLBACK_GRACE = 2
#: So a fallback whose first try takes more than a second is not worth starting.
_MAX_FALLBACK_EFFORT = 10


class _Exact:
    """An exact method on a part's rows, which are written out at its first step."""

    def __init__(self, make: Callable[[Constraints], Prover], part: Part) -> None:
        self._make, self._part = make, part
        self.finished = False

    @cached_property
    def _prover(self) -> Prover:
        return self._make(self._part.constraints)

    def step(self, standing: Standing, effort: int, budget: Budget) -> Finding:
        """Work on whether the goal can be reached."""
        return self._prover.step(standing.goal, effort, budget)


def _n_variables(part: Part) -> float:
    return n_variables(part.constraints) if part.n_rows <= QUICK_ROWS else math.inf


def _n_clauses(part: Part, k: int) -> float:
    return n_clauses(part.constraints, k) if part.n_rows <= QUICK_ROWS else math.inf


def _is_tall(part: Part) -> bool:
    return bool(part.preferences.levels()[0].max() >= _MIN_STACK_HEIGHT)


def _has_many_voters(part: Part) -> bool:
    return part.n_voters > _MAX_VOTERS_AN_ALTERNATIVE * part.n_alternatives


def _has_large_classes(part: Part) -> bool:
    n_entries = len(part.preferences.voter)
    return part.n_rows > max(_LARGE_CLASS_ROWS, _LARGE_CLASS_ROWS_AN_ENTRY * n_entries)


def _head_start(part: Part, rank_bound: int) -> int:
    """Return the rounds that the exact methods have before any search starts."""
    if _n_variables(part) <= _TINY_VARIABLES:
        return _TINY_PROGRAM_ROUNDS
    return _TINY_SAT_ROUNDS if _n_clauses(part, rank_bound) <= _TINY_CLAUSES else 0


def _provers(part: Part, rank_bound: int, unlimited: bool) -> list[Entrant]:
    """Choose the exact methods. They start in the second round, when the bound has had a turn."""
    if _has_large_classes(part) and not unlimited:
        return []
    size, program = _n_variables(part), _Exact(PatternProgram, part)
    if size <= _TINY_VARIABLES:
        return [Entrant(program, _PROGRAM_WEIGHT, first_round=1)]

    def is_promising(standing: Standing) -> bool:
        return standing.goal <= max(_FEW_ATTRIBUTES, _NEAR_RANK_BOUND * rank_bound)

    def wants_sat(standing: Standing) -> bool:
        if unlimited:  # Only a proof can end the run.
            return _n_clauses(part, standing.goal) <= MAX_CLAUSES
        return is_promising(standing) and _n_clauses(part, standing.goal) <= _SMALL_CLAUSES

    provers = [Entrant(_Exact(Sat, part), _SAT_WEIGHT, wants_sat, first_round=1)]
    if size <= _SMALL_VARIABLES:
        provers.append(Entrant(program, _PROGRAM_WEIGHT, first_round=_SMALL_PROGRAM_ROUND))
    return provers


def _stack_searches(part: Part, first_round: int) -> list[Entrant]:
    """Choose the sides on which to count attributes."""

    def entrant(search: StackSearch) -> Entrant:
        def is_wanted(standing: Standing) -> bool:
            room = standing.upper - standing.goal
            return standing.goal > _MAX_LOCAL_GOAL or room > _LEAST_ROUNDING_COST * search.n_members

        return Entrant(search, _SEARCH_WEIGHT, is_wanted, first_round)

    if not _is_tall(part):
        return []
    most_members = _EVEN_SIDES * min(part.n_voters, part.n_alternatives)
    sides = (StackSearch(part, transposed) for transposed in (False, True))
    return [entrant(side) for side in sides if side.n_members <= most_members and side.is_quick]


def _cut_searches(part: Part, first_round: int) -> list[Entrant]:
    """Choose the search on cuts, if it suits."""
    if _has_many_voters(part) or not CutSearch.applies(part):
        return []
    has_few_levels = part.tiers is None or not _is_tall(part)

    def is_wanted(standing: Standing) -> bool:
        return has_few_levels or standing.goal <= _MAX_CUT_GOAL

    if _has_large_classes(part):
        return [Entrant(CutSearch(part), _SEARCH_WEIGHT, is_wanted, grace=_LARGE_CLASS_GRACE)]
    return [Entrant(CutSearch(part), _SEARCH_WEIGHT, is_wanted, first_round + _CUT_ROUND)]


def _searches(part: Part, first_round: int) -> list[Entrant]:
    """Choose the searches for a model."""
    stacks, cuts = _stack_searches(part, first_round), _cut_searches(part, first_round)
    if _has_large_classes(part) and (stacks or cuts):
        return [*stacks, *cuts]
    restarts = Restarts(part)

    def is_wanted(standing: Standing) -> bool:
        is_small = standing.goal <= _MAX_LOCAL_GOAL or not stacks
        return is_small and restarts.can_reach(standing.goal)

    def is_cheap(standing: Standing) -> bool:
        return is_wanted(standing) and restarts.least_effort(standing) <= _MAX_FALLBACK_EFFORT

    # Restarts aim from the lower bound up, so the bound has a round to rise first.
    later = max(first_round, 1)
    if _has_many_voters(part) and ActiveSet.applies(part):
        active = Entrant(ActiveSet(part), _SEARCH_WEIGHT, is_wanted, later, _ACTIVE_SET_GRACE)
        fallbacks = [*stacks, Entrant(restarts, _SEARCH_WEIGHT, is_cheap, later)]
        return [
            active,
            *(replace(e, weight=_FALLBACK_WEIGHT, grace=_FALLBACK_GRACE) for e in fallbacks),
        ]
    return [*stacks, *cuts, Entrant(restarts, _SEARCH_WEIGHT, is_wanted, later)]


def lineup(part: Part, solver: str, rank_bound: int, unlimited: bool) -> list[Entrant]:
    """Return the entrants for a value of `solver`, in the order of their turns.

    Searches come first, since under a short limit a model matters more than a bound.
    """
    if solver in ("sat", "enumeration"):
        return [Entrant(_Exact(Sat if solver == "sat" else Enumeration, part), _FORCED_WEIGHT)]
    if solver == "local_search":
        return _searches(part, first_round=0)
    # The bound scouts for a while before each rise, and ends by itself, so it never fades.
    bound = Entrant(PatternBound(part), _BOUND_WEIGHT, grace=math.inf)
    bounds = [bound] if PatternBound.applies(part) else []
    if solver == "ilp":
        if _n_variables(part) > _MAX_VARIABLES:
            sizes = f"{part.n_voters} voters over {part.n_alternatives} alternatives"
            raise does_not_apply("ilp", f"the pattern program of {sizes} is too large")
        return [*bounds, Entrant(_Exact(PatternProgram, part), _FORCED_WEIGHT, first_round=1)]
    searches = _searches(part, _head_start(part, rank_bound))
    return [*searches, *bounds, *_provers(part, rank_bound, unlimited)]
