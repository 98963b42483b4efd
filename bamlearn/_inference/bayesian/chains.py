"""What both samplers share: whom they sample, running the chains, and averaging the draws."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import expit, softmax
from scipy.stats import qmc

from bamlearn._core.arrays import Array, ranges
from bamlearn._core.budget import Budget
from bamlearn._core.labels import codes_of
from bamlearn._core.parallel import one_blas_thread, run_tasks
from bamlearn._core.pickling import pickled_as
from bamlearn._features import Features
from bamlearn._features.design import Design

_BURN_IN = 0.35
#: Counted ballots are copied, person by person, up to so many comparisons in all.
_MAX_COPIED_ROWS = 100_000
#: The draws that a chain keeps, as far as the bits that all chains may store allow.
_DRAWS, _MAX_STORED_BITS = (10, 150), 4e8
#: Draws are taken together in blocks of about this many numbers, which stay in the cache.
_BLOCK_CELLS = 100_000
#: A voter who was not drawn is made up so many times for each draw.
N_STAND_INS = 8
#: Tasks are scored together until they have so many options.
_OPTIONS_AT_ONCE = 1_000

#: For some voters and alternatives, blocks of log-odds: samples by voters by alternatives.
Scores = Callable[[Array, Array], Iterable[Array]]
#: Arrays by name: one draw, or a chain's draws along the first axis.
Draws = dict[str, Any]


class Copies(NamedTuple):
    """The voters that a chain samples. A counted ballot is several, each with their own cares.

    Each is a copy of the input's voter `source`, and weighs as so many `people` in what the
    population is like. `first` is each input voter's first copy.
    """

    source: Array
    people: Array
    first: Array

    @classmethod
    def of(cls, counts: Array, survey: Array, n_rows: Array) -> "Copies":
        """Copy voters with these counts, survey weights and numbers of comparisons."""
        share = min(1.0, _MAX_COPIED_ROWS / max(1, int(counts @ n_rows)))
        copies = np.ceil(counts * share * (n_rows > 0)).astype(np.int64).clip(1)
        source, _ = ranges(np.zeros_like(copies), copies)
        people = (survey * counts / copies * (n_rows > 0))[source]
        return cls(source, people, np.cumsum(copies) - copies)


@pickled_as("Side")
@dataclass(frozen=True)
class DrawnLabels:
    """All the voters, or all the alternatives, that a model knows.

    `row` is each one's row in the draws, or -1. Those without one are guessed from their row of
    `design`, save for an alternative's `known` attributes, which come first.
    """

    row: Array
    design: Array | None = None
    known: Array | None = None

    def rows(self, codes: Array) -> Array:
        """Return the rows in the draws; the code -1, of an unknown label, has none."""
        return np.where(codes < 0, -1, self.row[codes])

    def rows_with(self, codes: Array) -> Array:
        """Return every label's row, once these have been drawn after all the others."""
        row = self.row.copy()
        row[codes] = row.max() + 1 + np.arange(len(codes))
        return row


def rows_in(drawn: Array, size: int) -> Array:
    """Return the position of each of `size` codes among the `drawn` ones, or -1."""
    return codes_of(range(size), drawn.tolist())


def design_rows(design: Design, voters: Features | None, n_voters: int) -> Array:
    """Return a row for each voter; without their features, it has no columns."""
    return np.zeros((n_voters, 0)) if voters is None else design.matrix(voters)


class Sampler(Protocol):
    """One Markov chain."""

    def sweep(self, is_burn_in: bool, budget: Budget) -> None:
        """Move everything once, or as much as the budget allows."""

    def draw(self) -> Draws:
        """Return the present state."""


def _run(
    start: Callable[[np.random.Generator], Sampler],
    n_sweeps: int,
    n_draws: int,
    number: int,
    budget: Budget,
) -> list[Draws]:
    """Run one chain. The first also keeps early draws, in case the budget ends in its burn-in."""
    if number and budget.expired:
        return []
    sampler, n_burn_in = start(budget.rng(6, number)), int(_BURN_IN * n_sweeps)
    kept = set(np.linspace(n_sweeps - 1, _BURN_IN * n_sweeps, n_draws).astype(int).tolist())
    if not number and n_burn_in > 1:
        kept |= set(np.geomspace(1, n_burn_in - 1, n_draws // 2).astype(int).tolist())
    draws, sweep = {}, 0
    for sweep in range(n_sweeps):
        sampler.sweep(sweep < n_burn_in, budget)
        if budget.expired:
            break
        if sweep in kept:
            draws[sweep] = sampler.draw()
        if (sweep + 1) % max(1, n_sweeps // 5) == 0:
            budget.say(f"chain {number + 1}: sweep {sweep + 1} of {n_sweeps}")
    settled = [draw for when, draw in draws.items() if when >= int(_BURN_IN * (sweep + 1))]
    return settled or ([] if number else [sampler.draw()])


def run_chains(
    start: Callable[[np.random.Generator], Sampler],
    n_chains: int,
    usual_sweeps: int,
    bits_a_draw: int,
    budget: Budget,
) -> tuple[Draws, Array]:
    """Return the draws of all chains, one after another, and how many each gave."""
    n_sweeps = budget.shared.n_rounds = budget.max_iter or usual_sweeps
    n_draws = int(np.clip(_MAX_STORED_BITS / (n_chains * bits_a_draw), *_DRAWS))
    tasks = [partial(_run, start, n_sweeps, n_draws, number) for number in range(n_chains)]
    with one_blas_thread():
        chains = run_tasks(tasks, budget.share(0.95))
    draws = [draw for chain in chains for draw in chain]
    stacked = {name: np.array([draw[name] for draw in draws]) for name in draws[0]}
    return stacked, np.array([len(chain) for chain in chains if chain])


def r_hat(logits: Array, lengths: Array) -> float:
    """Return the mean split R-hat of some predictions: the columns of `logits`, a row a draw.

    Predictions do not depend on the order of the attributes, which differs between chains.
    """
    half = lengths.max() // 2
    if half < 2:
        return float("inf")
    starts = (np.cumsum(lengths) - lengths)[lengths >= 2 * half]
    halves = expit(logits[starts[:, None] + np.arange(2 * half)]).reshape(2 * len(starts), half, -1)
    within = halves.var(axis=1, ddof=1).mean(axis=0) + 1e-3
    between = halves.mean(axis=1).var(axis=0, ddof=1)
    return float(np.mean(np.sqrt((half - 1) / half + between / within)))


def blocks(size: int, cells_each: int) -> Iterator[slice]:
    """Cut ``range(size)`` into blocks that stay in the cache."""
    step = max(1, _BLOCK_CELLS // max(1, cells_each))
    return (slice(start, start + step) for start in range(0, size, step))


@lru_cache(maxsize=2)
def even_uniforms(n_draws: int, width: int) -> Array:
    """Return draws by stand-ins by `width` numbers from 0 to 1, the same on every machine."""
    size = n_draws * N_STAND_INS // 2
    points = qmc.Sobol(max(1, width), scramble=False).random_base2((size - 1).bit_length())
    half = (points[:size, :width] + 0.5 / len(points)).reshape(n_draws, N_STAND_INS // 2, width)
    return np.concatenate([half, 1 - half], axis=1)


def _mean_shares(scores: Scores, voters: Array, people: Array, tasks: Array, shift: Array) -> Array:
    codes, options = np.unique(tasks, return_inverse=True)
    total = np.zeros(tasks.shape)
    for block in scores(voters, codes):
        chances = softmax(block[:, :, options.reshape(tasks.shape)] + shift, axis=3)
        total += np.tensordot(people, chances.sum(axis=0), axes=1)
    return np.asarray(total / total.sum(axis=1, keepdims=True))


def task_shares(
    scores: Scores, tasks: Array, voters: Array | None, people: Array, shift: Array | None = None
) -> Array:
    """Return the mean softmax of the `tasks`, a row of alternatives each, for each one's voter.

    With `voters` None, return the mean over all voters, each weighing as so many `people`.
    `shift` adds log-odds to each option.
    """
    shares, step = np.zeros(tasks.shape), max(1, _OPTIONS_AT_ONCE // tasks.shape[1])
    shift = np.zeros(tasks.shape) if shift is None else shift
    if voters is None:
        groups = [(np.flatnonzero(people), people[people > 0], np.arange(len(tasks)))]
    else:
        order = np.argsort(voters, kind="stable")
        codes, starts = np.unique(voters[order], return_index=True)
        groups = [(v[None], np.ones(1), own) for v, own in zip(codes, np.split(order, starts[1:]))]
    for asked, weights, own in groups:
        for rows in np.split(own, range(step, len(own), step)):
            shares[rows] = _mean_shares(scores, asked, weights, tasks[rows], shift[rows])
    return shares
