"""Rechecking what is said of a model: its shape, its given half, its violations and its voters."""

import math
from collections import Counter
from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.labels import codes_of
from bamlearn._core.stacks import Stacks
from bamlearn._verify.claims import Claim
from bamlearn._verify.evidence import Rejected
from bamlearn._verify.replay import Stated, broken_orders, scores_of, violations

#: How far a sum of fractions may be from the one found here, which is rounded too.
ROUNDING = 1e-12
#: Whole numbers add up without any rounding below this.
_MAX_EXACT = 2**53


def _is_within(matrix: Array, n_rows: int, most: Array) -> bool:
    """Tell whether it has those rows, and whole numbers from 0 up to each column's `most`."""
    if matrix.shape != (n_rows, len(most)) or matrix.dtype.kind not in "biuf":
        return False
    is_whole = matrix.dtype.kind != "f" or not (matrix % 1).any()
    fits = matrix.min(initial=0) >= 0 and (matrix.max(axis=0, initial=0) <= most).all()
    return bool(is_whole and fits)


def _well_formed(claim: Claim) -> Stacks:
    assert claim.model is not None
    stacks = claim.model._stacks
    levels, cares, size = np.asarray(stacks.levels), np.asarray(stacks.cares), stacks.n_attributes
    for what, matrix, labels, most in (
        ("has", levels, claim.alternatives, stacks.copies),
        ("cares", cares, claim.voters, np.ones_like(stacks.copies)),
    ):
        if not _is_within(matrix, len(labels), most):
            raise Rejected(
                f"{what} is not a 0/1 matrix of {len(labels)} rows and {size} attributes."
            )
        if len(set(labels)) < len(labels):
            raise Rejected(f"Two rows of {what} have the same label.")
    return Stacks(levels, cares.astype(bool), stacks.copies)


def _check_size(claim: Claim) -> None:
    if claim.n_attributes != claim.n_held:
        raise Rejected(f"The model has {claim.n_held} attributes, not {claim.n_attributes}.")
    if claim.max_attributes is not None and (claim.n_held or 0) > claim.max_attributes:
        raise Rejected(
            f"The model has {claim.n_held} attributes, but {claim.max_attributes} are allowed."
        )


def _check_given_half(claim: Claim) -> None:
    known = claim.known
    if known is None:
        return
    labels = claim.alternatives if known.what == "has" else claim.voters
    half, rows = np.asarray(getattr(claim.model, known.what)), codes_of(labels, known.labels)
    if half.shape != known.matrix.shape or (rows < 0).any():
        raise Rejected(f"The model's {known.what} has other rows or attributes than the given one.")
    for row in np.flatnonzero((half != known.matrix[rows]).any(axis=1)).tolist():
        raise Rejected(f"The model's {known.what} differs from the given one for {labels[row]!r}.")


def _check_conditions(claim: Claim) -> None:
    if claim.conditions is None or claim.model is None:
        return
    if len(claim.conditions) != claim.n_held:
        raise Rejected("Not every attribute has a condition.")
    for (name, text, met), has in zip(claim.conditions, claim.model.has.T):
        if name != text or not np.array_equal(met, has):
            raise Rejected(f"The attribute {name!r} is not held by just those who meet {text!r}.")


def _rows_of(needed: Array, labels: Any, own: Any, noun: str) -> Array:
    """Translate the profile's codes to the rows of the model."""
    rows = codes_of(labels, own)[needed]
    for code in needed[rows < 0][:1].tolist():
        raise Rejected(f"The model has no row for the {noun} {labels[code]!r}.")
    return rows


def _check_listed(listed: Any, stated: Stated, first: Array, second: Array) -> None:
    """Compare the listed violations with those between the given entries."""
    voters, names = stated.orders.voters, stated.orders.alternatives
    codes = (stated.voter[first], stated.item[first], stated.item[second])
    found = Counter(
        (voters[v], names[a], names[b]) for v, a, b in zip(*(c.tolist() for c in codes))
    )
    declared = Counter(map(tuple, listed))
    for v, a, b in found - declared:
        raise Rejected(f"The model fails to explain how voter {v!r} compares {a!r} with {b!r}.")
    for row in declared - found:
        raise Rejected(f"{row!r} is listed as a violation, but is none here.")


def _count_violations(claim: Claim, stated: Stated, scores: Array) -> Array:
    """Return the number of violations in each order, once they prove to be the claimed ones."""
    counts, total = np.zeros(len(stated.owner), dtype=np.int64), 0
    pairs = [np.zeros((2, 0), dtype=np.int64)]
    for entries, wrong in violations(stated, scores, np.flatnonzero(broken_orders(stated, scores))):
        in_block = np.count_nonzero(wrong, axis=1)
        np.add.at(counts, stated.order[entries], in_block)
        total += int(in_block.sum())
        if claim.violations is not None:
            row, place = np.nonzero(wrong)
            first = entries[row]
            pairs.append(np.array([first, stated.starts[stated.order[first]] + place]))
            if total > len(claim.violations):
                break
    if claim.violations is not None:
        # One more than are listed is enough to name one that is not.
        first, second = np.hstack(pairs)[:, : len(claim.violations) + 1]
        _check_listed(claim.violations, stated, first, second)
    if total != claim.n_violations:
        raise Rejected(f"The model has {total:,} violations, not {claim.n_violations:,}.")
    return counts


def _check_weight(claim: Claim, stated: Stated, n_violations: Array) -> None:
    broken = n_violations > 0
    weights, people = stated.weight[broken], stated.orders.counts[stated.owner[broken]]
    with np.errstate(over="ignore"):
        weight = float(np.sum(weights * people * n_violations[broken]))
    is_exact = weight < _MAX_EXACT and not (weights % 1).any()
    if not math.isclose(weight, claim.violation_weight, rel_tol=0 if is_exact else ROUNDING):
        raise Rejected(
            f"The violations weigh {weight:,.16g} in this profile, "
            f"not {claim.violation_weight:,.16g}."
        )


def _check_people(claim: Claim, stated: Stated, stacks: Stacks) -> None:
    """Check how many people each voter stands for, and what share of them cares."""
    if claim.counts is None:
        return
    if np.shape(claim.counts) != (len(claim.voters),):
        raise Rejected("There is not one count for each voter.")
    voters, people = np.unique(stated.owner), stated.orders.counts
    rows = codes_of(stated.orders.voters, claim.voters)[voters]
    for v in voters[np.asarray(claim.counts)[rows] != people[voters]].tolist():
        label = stated.orders.voters[v]
        raise Rejected(f"The count of voter {label!r} is {people[v]:,} here, and not the model's.")
    if claim.popularity is not None:
        caring = np.einsum("v,vj->j", people[voters], stacks.cares[rows])
        share = np.repeat(caring / max(1, people[voters].sum()), stacks.copies)
        same_shape = share.shape == np.shape(claim.popularity)
        if not (same_shape and np.allclose(share, claim.popularity, rtol=0, atol=ROUNDING)):
            raise Rejected("The popularity is not the share of these voters who care.")


def checked_scores(claim: Claim, stated: Stated) -> Array:
    """Return the model's score of each entry, once all that is said of the model holds."""
    stacks = _well_formed(claim)
    _check_size(claim)
    _check_given_half(claim)
    _check_conditions(claim)
    voter = _rows_of(stated.voter, stated.orders.voters, claim.voters, "voter")
    item = _rows_of(stated.item, stated.orders.alternatives, claim.alternatives, "alternative")
    scores = scores_of(stacks, voter, item)
    _check_weight(claim, stated, _count_violations(claim, stated, scores))
    _check_people(claim, stated, stacks)
    return scores
