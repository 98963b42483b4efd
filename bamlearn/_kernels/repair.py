"""Search over bit-packed models: tabu search for one voter, and flips of has on top of it.

A flip of has is judged only after every voter whom it breaks has had the chance to repair
their cares. Easy voters recover in a few steps, so the hard ones alone steer has.
"""

from typing import Any, NamedTuple

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._kernels.bits import count
from bamlearn._kernels.compiler import inner, kernel

U = np.uint64
ZERO, ONE = U(0), U(1)
N_HIGH_PLANES = 28
_CANDIDATES = 3
_SCOUTED_VOTERS = 64
_WEIGHT_STEP = 0.01
_WEIGHT_DECAY = 0.984


class Packed(NamedTuple):
    """The state of one search.

    `has` and `cares` hold 64 attributes a word. `slack` is each row's margin less its gap, and
    `deficit` each voter's total negative slack. `counters` holds the random state and the
    work done. `order` lists the voters hardest first, by `weight` and by `fragility`, the
    rate at which their repairs fail. The rest is scratch space.
    """

    has: Array
    cares: Array
    slack: Array
    deficit: Array
    counters: Array
    weight: Array
    fragility: Array
    order: Array
    words: Array
    planes: Array
    saved_cares: Array
    saved: Array


@inner
def _below(counters: Array, n: int) -> int:
    """Draw a random integer under n."""
    counters[0] = counters[0] * U(6364136223846793005) + U(1442695040888963407)
    return np.int64((counters[0] >> U(32)) * U(n) >> U(32))  # type: ignore[return-value]


@inner
def _rescore(rows: Any, s: Packed, v: int) -> None:
    starts, winner, loser, gap = rows
    s.deficit[v] = 0
    for row in range(starts[v], starts[v + 1]):
        slack = -gap[row]
        for w in range(s.has.shape[1]):
            liked = s.cares[v, w]
            slack += count(s.has[winner[row], w] & liked) - count(s.has[loser[row], w] & liked)
        s.slack[row] = slack
        s.deficit[v] += max(0, -slack)
    s.counters[1] += ONE


@inner
def _tabu_search(rows: Any, s: Packed, v: int, n_steps: int) -> None:
    """Flip the voter's cares until nothing is violated, and end in the best state seen.

    The cost of all 64 flips of a word is added up at once, in bit-sliced counters. This is
    one function because a call would cost as much as a step.
    """
    starts, winner, loser, _ = rows
    has, cares, slack, counters, planes = s.has, s.cares, s.slack, s.counters, s.planes
    words, n_words, first, last = s.words, s.has.shape[1], starts[v], starts[v + 1]
    best, newer, older = 0, 1, 2
    for w in range(n_words):
        words[best, w], words[newer, w], words[older, w] = cares[v, w], ZERO, ZERO
    least = deficit = s.deficit[v]
    step = 0
    while step < n_steps and deficit > 0:
        step += 1
        if _below(counters, 2) == 0:
            for w in range(n_words):
                words[older, w], words[newer, w] = words[newer, w], ZERO
        cheapest, word, flips, n_tied = 1 << 40, 0, ZERO, 0
        for w in range(n_words):
            p0 = p1 = p2 = p3 = open_flips = ZERO
            n_planes = 0
            for row in range(first, last):
                differ = has[winner[row], w] ^ has[loser[row], w]
                harms = differ & ~(has[winner[row], w] ^ cares[v, w])
                open_flips |= differ
                breaks = harms & U(-np.int64(slack[row] <= 0))
                leaves = (harms | ~differ) & U(-np.int64(slack[row] < 0))
                carry = (breaks & leaves) | (p0 & (breaks ^ leaves))
                p0 ^= breaks ^ leaves
                p1, carry = p1 ^ carry, p1 & carry
                p2, carry = p2 ^ carry, p2 & carry
                p3, carry = p3 ^ carry, p3 & carry
                plane = 0
                while carry:
                    held = planes[plane] if plane < n_planes else ZERO
                    planes[plane], carry = held ^ carry, held & carry
                    plane += 1
                    n_planes = max(n_planes, plane)
            open_flips &= ~(words[newer, w] | words[older, w])
            cost = 0
            for plane in range(n_planes - 1, -1, -1):
                clear = open_flips & ~planes[plane]
                cost, open_flips = 2 * cost + (clear == ZERO), clear if clear else open_flips
            for bits in (p3, p2, p1, p0):
                clear = open_flips & ~bits
                cost, open_flips = 2 * cost + (clear == ZERO), clear if clear else open_flips
            if open_flips and cost <= cheapest:
                n_tied = count(open_flips) + (n_tied if cost == cheapest else 0)
                if cost < cheapest or _below(counters, n_tied) < count(open_flips):
                    cheapest, word, flips = cost, w, open_flips
        if not flips:
            continue
        for _ in range(_below(counters, count(flips))):
            flips &= flips - ONE
        bit = flips & (~flips + ONE)
        sign = -1 if cares[v, word] & bit else 1
        cares[v, word] ^= bit
        words[newer, word] |= bit
        deficit = 0
        for row in range(first, last):
            change = count(has[winner[row], word] & bit) - count(has[loser[row], word] & bit)
            slack[row] += sign * change
            deficit += max(0, -slack[row])
        if deficit <= least:
            least = deficit
            for w in range(n_words):
                words[best, w] = cares[v, w]
    counters[1] += U(step)
    s.deficit[v] = deficit
    if deficit > least:
        for w in range(n_words):
            cares[v, w] = words[best, w]
        _rescore(rows, s, v)


@kernel
def repair_voters(rows: Any, s: Packed, first: int, last: int, n_steps: int) -> None:
    """Score the voters from `first` up to `last`, and search for cares for those who need it."""
    for v in range(first, last):
        _rescore(rows, s, v)
        if s.deficit[v]:
            _tabu_search(rows, s, v, n_steps)


@inner
def _pick_negative(values: Array, sign: int, counters: Array) -> int:
    """Return a random position where ``sign * values`` is negative, or -1."""
    picked, seen = -1, 0
    for i in range(len(values)):
        if sign * values[i] < 0:
            seen += 1
            if _below(counters, seen) == 0:
                picked = i
    return picked


@inner
def _first_harm(rows: Any, s: Packed, v: int, a: int, sign: int) -> int:
    """Return how the voter's deficit changes if a's score changes by `sign`."""
    starts, winner, loser, _ = rows
    deficit = 0
    for row in range(starts[v], starts[v + 1]):
        deficit += max(0, -s.slack[row] - sign * ((winner[row] == a) - (loser[row] == a)))
    return deficit - s.deficit[v]


@inner
def _propose(rows: Any, s: Packed, v: int, k: int) -> tuple[int, int]:
    """Of a few flips of has that mend a row of the voter, return the least harmful."""
    starts, winner, loser, _ = rows
    row = starts[v] + _pick_negative(s.slack[starts[v] : starts[v + 1]], np.int64(1), s.counters)
    least, flip, found = np.inf, (-1, -1), 0
    for _ in range(30 * _CANDIDATES):
        j, sign = _below(s.counters, k), 2 * _below(s.counters, 2) - 1
        a, w, bit = winner[row] if sign > 0 else loser[row], j >> 6, ONE << U(j & 63)
        if not s.cares[v, w] & bit or (s.has[a, w] & bit == ZERO) != (sign > 0):
            continue
        harm = 2 * s.weight[v] * _first_harm(rows, s, v, a, sign)
        for u in s.order[:_SCOUTED_VOTERS]:
            if u != v and s.cares[u, w] & bit:
                harm += s.weight[u] * s.fragility[u] * _first_harm(rows, s, u, a, sign)
        if harm < least:
            least, flip = harm, (a, j)
        found += 1
        if found == _CANDIDATES:
            break
    s.counters[1] += U(30 + len(s.order) // 16)
    return flip


@inner
def _try_flip(rows: Any, s: Packed, a: int, j: int, n_steps: int) -> bool:
    """Flip has[a, j] and repair the voters; undo it all as soon as it costs more than it gains."""
    w, bit = j >> 6, ONE << U(j & 63)
    s.has[a, w] ^= bit
    n_saved, change = 0, 0.0
    for stuck_ones in (True, False):
        n_stuck = n_saved
        for v in s.order:
            if not stuck_ones and change > 0:
                break
            if s.deficit[v] == 0 if stuck_ones else not s.cares[v, w] & bit:
                continue
            seen = False
            for i in range(n_stuck):
                seen |= s.saved[i] == v
            if seen:
                continue
            s.saved[n_saved] = v
            n_saved += 1
            for x in range(s.has.shape[1]):
                s.saved_cares[v, x] = s.cares[v, x]
            before = s.deficit[v]
            _rescore(rows, s, v)
            if s.deficit[v]:
                _tabu_search(rows, s, v, n_steps // 8 if stuck_ones else n_steps)
                if not stuck_ones:
                    s.fragility[v] += 0.05 * ((s.deficit[v] > 0) - s.fragility[v])
            change += s.weight[v] * (s.deficit[v] - before)
    if change > 0:
        s.has[a, w] ^= bit
        for v in s.saved[:n_saved]:
            for x in range(s.has.shape[1]):
                s.cares[v, x] = s.saved_cares[v, x]
            _rescore(rows, s, v)
    return change <= 0


@inner
def _reorder(s: Packed) -> None:
    """Let the weights fade, and move each voter a bounded way toward hardest first."""
    order, weight, fragility = s.order, s.weight, s.fragility
    for v in range(len(order)):
        weight[v] = 1 + (weight[v] - 1) * _WEIGHT_DECAY
    for i in range(1, len(order)):
        v, at = order[i], i
        key = weight[v] * (fragility[v] + 0.01)
        while at > max(0, i - 500) and key > weight[order[at - 1]] * (
            fragility[order[at - 1]] + 0.01
        ):
            order[at] = order[at - 1]
            at -= 1
        order[at] = v


@kernel
def tune_has(rows: Any, s: Packed, k: int, n_steps: int, work: int) -> None:
    """Flip has for the sake of stuck voters, until there are none or the work is spent."""
    stop = s.counters[1] + U(work)
    while s.counters[1] < stop:
        v = _pick_negative(s.deficit, np.int64(-1), s.counters)
        if v < 0:
            return
        _tabu_search(rows, s, v, n_steps // 4)
        if s.deficit[v]:
            a, j = _propose(rows, s, v, k)
            if a < 0 or not _try_flip(rows, s, a, j, n_steps):
                s.weight[v] += _WEIGHT_STEP
            if _below(s.counters, 16) == 0:
                _reorder(s)
