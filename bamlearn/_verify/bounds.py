"""Rechecking the certificates of lower bounds on the number of attributes."""

from itertools import permutations
from math import comb
from typing import Any

import numpy as np

from bamlearn._verify.evidence import KeptComparisons, Rejected

#: Every set of a certificate's voters, or of its alternatives, is tried; so many at most.
_MAX_ENUMERATED = 24
#: The cells of one block of sums, which then stays in the processor's cache.
_BLOCK_CELLS = 2**17


def _subset_sums(vectors: Any, start: Any) -> Any:
    """Return `start` plus the sum of each subset of the vectors, a column for each subset."""
    sums = start[:, None]
    for vector in vectors:
        sums = np.hstack([sums, sums + vector[:, None]])
    return sums


def _best_subset(vectors: Any, start: Any) -> int:
    """Return the most that the positive entries of such a sum add up to."""
    n_inner = (_BLOCK_CELLS // len(start)).bit_length()
    inner = _subset_sums(vectors[:n_inner], start)
    block, most = np.empty_like(inner), 0
    for outer in _subset_sums(vectors[n_inner:], np.zeros_like(start)).T:
        # max(x + y, 0) = max(x, -y) + y
        np.maximum(inner, -outer[:, None], out=block)
        most = max(most, int(block.sum(axis=0, dtype=block.dtype).max()) + int(outer.sum()))
    return most


def _best_attribute(rows: Any) -> int:
    """Return the most that one attribute can add to the weighted sum of score differences."""
    voters = list(dict.fromkeys(row[0] for row in rows))
    named = list(dict.fromkeys(x for row in rows for x in row[1:3] if x is not None))
    if min(len(voters), len(named)) > _MAX_ENUMERATED:
        sizes = f"{len(voters)} voters and {len(named)} alternatives"
        raise Rejected(f"The certificate spans {sizes}, too many to check.")
    row_of = {voter: i for i, voter in enumerate(voters)}
    # Column 0 is the alternative that has every attribute.
    column_of = {alternative: i for i, alternative in enumerate([None, *named])}
    fits_32_bits = sum(row[4] for row in rows) < 2**29
    net = np.zeros((len(voters), len(named) + 1), dtype=np.int32 if fits_32_bits else np.int64)
    for v, better, worse, _, weight in rows:
        net[row_of[v], column_of[better]] += weight
        if worse is not None:
            net[row_of[v], column_of[worse]] -= weight
    if len(voters) < len(named):
        return _best_subset(net, np.zeros_like(net[0]))
    return _best_subset(net.T[1:], net.T[0])


def _pattern_bound(rows: Any, kept: KeptComparisons) -> int:
    """Divide the weighted gaps by the most that any one attribute can contribute to them."""
    for v, better, worse, gap, weight in rows:
        if not (type(gap) is type(weight) is int and gap >= 0 and 0 <= weight * len(rows) < 2**60):
            raise Rejected("The certificate's gaps and weights must be integers from 0.")
        if not kept.forces(v, better, worse, gap):
            raise Rejected(f"Voter {v!r} does not put {better!r} {gap} above {worse!r}.")
    total, most = sum(row[3] * row[4] for row in rows), _best_attribute(rows) if rows else 0
    return (total + most - 1) // most if most else 0


def _clique_bound(rows: Any, kept: KeptComparisons) -> int:
    members = {x for _, a, b in rows for x in (a, b)}
    shown = {(a, b) for v, a, b in rows if kept.forces(v, a, b, 1)}
    for a, b in set(permutations(members, 2)) - shown:
        raise Rejected(f"The certificate shows no voter who prefers {a!r} to {b!r}.")
    k = 0
    while comb(k, k // 2) < len(members):
        k += 1
    return k


def checked_bound(certificate: Any, kept: KeptComparisons) -> int:
    """Return the number of attributes that a certificate shows to be necessary."""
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
