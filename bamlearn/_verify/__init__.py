"""`verify`: rechecking a model and its certificate in integers, with no code of the solvers."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import combinations, pairwise, product
from typing import Any

import numpy as np

from bamlearn._verify.bounds import checked_bound
from bamlearn._verify.evidence import Evidence, Rejected
from bamlearn.exceptions import InputError
from bamlearn.profile import Profile, _as_profile


@dataclass(frozen=True)
class Verification:
    """The verdict of `verify`. It is true if nothing claimed was found wrong, and prints why.

    Attributes
    ----------
    model_ok : bool
        The model explains exactly the comparisons that it claims to (or there is no model).
    certificate_ok : bool
        The certificate is sound and supports what is claimed.
    checked_bound : int
        The lower bound that was rechecked here.
    on_solver_word : bool
        Some claim goes beyond what was rechecked, and rests on a solver's search.
    messages : tuple of str
    """

    model_ok: bool
    certificate_ok: bool
    checked_bound: int
    on_solver_word: bool
    messages: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """Whether both the model and the certificate pass."""
        return self.model_ok and self.certificate_ok

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        return "\n".join(("Verified." if self.ok else "REJECTED.", *self.messages))


@dataclass(frozen=True)
class _Claim:
    """What a solution or a fitted estimator says."""

    has: Any
    cares: Any
    alternatives: Any
    voters: Any
    violations: Any
    size: int | None
    lower_bound: int
    certificate: Any
    ties: str
    fewest: bool
    optimal: bool
    refuted_size: int | None = None
    infeasible: bool = False


def _claim_of(subject: Any) -> _Claim:
    s = subject
    if hasattr(s, "status") and hasattr(s, "certificate"):
        has, cares = (None, None) if s.model is None else (s.model.has, s.model.cares)
        optimal, infeasible = s.status == "optimal", s.status == "infeasible"
        return _Claim(
            *(has, cares, s.alternatives, s.voters, (), s.n_attributes, s.lower_bound),
            *(s.certificate, s.ties, s._names is None, optimal, s.max_attributes, infeasible),
        )
    if not hasattr(s, "has_"):
        raise InputError("verify needs a result of solve() or a fitted estimator")
    fewest = getattr(s, "n_attributes", 0) is None
    return _Claim(
        *(s.has_, s.cares_, s.alternatives_, s.voters_, s.violations_, s.n_attributes_),
        *(s.lower_bound_, s.certificate_, s.ties, fewest, s.optimal_),
    )


def _statements(
    profile: Profile, ties: str, all_pairs: bool
) -> Iterator[tuple[Any, Any, Any, int]]:
    """Yield (voter, a, b, 1) for a preference and (voter, a, b, 0) for a tie."""
    orders = profile._orders
    for order, (owner, weight) in enumerate(zip(orders.owner.tolist(), orders.weight.tolist())):
        tiers = orders.tiers(order) if weight > 0 else []
        for upper, lower in combinations(tiers, 2) if all_pairs else pairwise(tiers):
            yield from ((orders.voters[owner], a, b, 1) for a, b in product(upper, lower))
        for tier in tiers if ties == "equal" else ():
            yield from ((orders.voters[owner], a, b, 0) for a, b in combinations(tier, 2))


def _bit_sets(matrix: Any, labels: Any, size: int | None, what: str) -> dict[Hashable, int]:
    matrix = np.asarray(matrix)
    if matrix.shape != (len(labels), size) or not np.isin(matrix, (0, 1)).all():
        raise Rejected(f"{what} is not a 0/1 matrix of {len(labels)} rows and {size} attributes.")
    packed = np.packbits(matrix.astype(bool), axis=1)
    return {label: int.from_bytes(row.tobytes()) for label, row in zip(labels, packed)}


def _replay(profile: Profile, claim: _Claim) -> tuple[Evidence, Counter[Any]]:
    """Return the comparisons that hold, by voter, and those that the model violates."""
    has, cares = {}, {}
    if claim.has is not None:
        has = _bit_sets(claim.has, claim.alternatives, claim.size, "has")
        cares = _bit_sets(claim.cares, claim.voters, claim.size, "cares")
    kept: dict[Hashable, list[Any]] = defaultdict(list)
    violated: Counter[Any] = Counter()
    for v, a, b, gap in _statements(profile, claim.ties, bool(len(claim.violations))):
        margin = gap
        if claim.has is not None:
            if v not in cares or a not in has or b not in has:
                raise Rejected(f"The model has no row for voter {v!r}, for {a!r} or for {b!r}.")
            margin = (cares[v] & has[a]).bit_count() - (cares[v] & has[b]).bit_count()
        if margin < gap:
            violated[v, a, b] += 1
        elif not gap and margin:
            violated[v, b, a] += 1
        else:
            kept[v] += [(a, b, gap)] if gap else [(a, b, 0), (b, a, 0)]
    return Evidence(kept), violated


def _check_model(claim: _Claim, violated: Counter[Any]) -> str:
    if claim.has is None:
        return "There is no model to check."
    declared = Counter(tuple(row) for row in claim.violations)
    for v, a, b in violated - declared:
        raise Rejected(f"The model fails to explain how voter {v!r} compares {a!r} with {b!r}.")
    for v, a, b in declared - violated:
        raise Rejected(f"({v!r}, {a!r}, {b!r}) is listed as a violation, but is none here.")
    but = f" but the {violated.total():,} listed as violations" if violated else ""
    return f"The model, with {claim.size} attributes, explains every comparison{but}."


def _check_no_model(claim: _Claim, kept: Evidence) -> tuple[bool, str]:
    """Check a cycle or a conflict; return whether it rests on a solver's word, and why."""
    rows = claim.certificate.rows
    if not rows or not all(kept.forces(v, a, b, 0) for v, a, b in rows):
        raise Rejected("The certificate lists comparisons that the profile does not have.")
    if claim.certificate.kind == "conflict":
        return True, f"That its {len(rows)} comparisons conflict rests on the solver's word."
    voter, first, _ = rows[0]
    if not kept.forces(voter, first, first, 1):
        raise Rejected(f"Voter {voter!r} has no cycle through {first!r}.")
    return False, f"Voter {voter!r} has a cycle through {first!r}, so no model exists."


def _check_claims(claim: _Claim, kept: Evidence, checked: int) -> tuple[bool, str]:
    """Return whether a claim rests on a solver's word, and what stands."""
    certificate, bound = claim.certificate, claim.lower_bound
    supported = certificate.bound if certificate.kind == "solver" else checked
    if max(bound, certificate.bound) > supported:
        claimed = max(bound, certificate.bound)
        raise Rejected(f"A lower bound of {claimed} is claimed, but {supported} is supported.")
    if claim.size is not None and bound > claim.size:
        raise Rejected(f"The lower bound of {bound} exceeds the model's {claim.size} attributes.")
    if claim.optimal and (claim.size is None or (claim.fewest and bound < claim.size)):
        raise Rejected(f"Optimality is claimed, but the lower bound is only {bound}.")
    if claim.infeasible and certificate.kind in ("cycle", "conflict"):
        return _check_no_model(claim, kept)
    if claim.infeasible and (claim.refuted_size is None or bound <= claim.refuted_size):
        raise Rejected(f"Infeasibility is claimed, but the lower bound is only {bound}.")
    if bound > checked:
        return True, (
            f"The lower bound of {bound} rests on the solver's word ({certificate.method}); "
            f"{checked} is rechecked here."
        )
    return False, f"The lower bound of {bound} is rechecked in integer arithmetic."


def verify(profile: Any, result_or_estimator: Any) -> Verification:
    """Recheck a model and its certificate against the preferences.

    Parameters
    ----------
    profile : Profile or rankings
    result_or_estimator : Solution or fitted estimator

    Returns
    -------
    Verification
        True if it passes. Printed, it says what was checked and what rests on a solver's word.

    Examples
    --------
    >>> from bamlearn import solve
    >>> rankings = [["a", "b", "c"], ["c", "b", "a"]]
    >>> print(verify(rankings, solve(rankings)))
    Verified.
    The model, with 4 attributes, explains every comparison.
    The lower bound of 4 is rechecked in integer arithmetic.
    """
    claim = _claim_of(result_or_estimator)
    try:
        kept, violated = _replay(_as_profile(profile), claim)
        messages = [_check_model(claim, violated)]
    except Rejected as error:
        return Verification(False, False, 0, False, (str(error),))
    checked = 0
    try:
        checked = checked_bound(claim.certificate, kept)
        on_word, message = _check_claims(claim, kept, checked)
    except Rejected as error:
        return Verification(True, False, checked, False, (*messages, str(error)))
    messages.append(message)
    if claim.optimal and violated:
        on_word = True
        messages.append("That no less weight can be violated rests on the solver's word.")
    return Verification(True, True, checked, on_word, tuple(messages))
