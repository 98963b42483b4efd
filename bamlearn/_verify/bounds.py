"""Rechecking the certificates of lower bounds on the number of attributes."""

from collections import Counter, defaultdict
from collections.abc import Hashable
from itertools import permutations
from math import comb
from typing import Any

import numpy as np

from bamlearn._verify.evidence import Evidence, Rejected

_MAX_ENUMERATED = 22


def _pattern_bound(rows: Any, kept: Evidence) -> int:
    """Divide the weighted gaps by the most that any one attribute can contribute to them."""
    named = list(dict.fromkeys(x for row in rows for x in row[1:3] if x is not None))
    if len(named) > _MAX_ENUMERATED:
        raise Rejected(f"The certificate spans {len(named)} alternatives, too many to check.")
    nets: dict[Hashable, Counter[Any]] = defaultdict(Counter)
    for v, better, worse, gap, weight in rows:
        if not (type(gap) is type(weight) is int and gap >= 0 and 0 <= weight * len(rows) < 2**60):
            raise Rejected("The certificate's gaps and weights must be integers from 0.")
        if not kept.forces(v, better, worse, gap):
            raise Rejected(f"Voter {v!r} does not put {better!r} {gap} above {worse!r}.")
        nets[v][better] += weight
        nets[v][worse] -= 0 if worse is None else weight
    values = np.zeros(2 ** len(named), dtype=np.int64)
    for net in nets.values():
        sums = np.array([net[None]], dtype=np.int64)
        for alternative in named:
            sums = np.concatenate([sums, sums + net[alternative]])
        values += np.maximum(sums, 0)
    total, most = sum(row[3] * row[4] for row in rows), int(values.max())
    return (total + most - 1) // most if most else 0


def _clique_bound(rows: Any, kept: Evidence) -> int:
    members = {x for _, a, b in rows for x in (a, b)}
    shown = {(a, b) for v, a, b in rows if kept.forces(v, a, b, 1)}
    for a, b in set(permutations(members, 2)) - shown:
        raise Rejected(f"The certificate shows no voter who prefers {a!r} to {b!r}.")
    k = 0
    while comb(k, k // 2) < len(members):
        k += 1
    return k


def checked_bound(certificate: Any, kept: Evidence) -> int:
    if certificate is None or certificate.kind in ("trivial", "cycle", "conflict"):
        return 0
    if certificate.kind == "solver":
        return checked_bound(certificate.support, kept)
    checks = {"pattern": _pattern_bound, "clique": _clique_bound}
    if certificate.kind not in checks:
        raise Rejected(f"The certificate is of an unknown kind, {certificate.kind!r}.")
    try:
        return checks[certificate.kind](certificate.rows, kept)
    except (TypeError, ValueError):
        raise Rejected("The certificate's rows are malformed.") from None
