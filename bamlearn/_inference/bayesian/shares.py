"""Each option's chance of being chosen: the softmax of the scores, averaged over the draws."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache

import numpy as np
from scipy.special import softmax
from scipy.stats import qmc

from bamlearn._core.arrays import Array

#: Draws are taken together in blocks of about this many numbers, which stay in the cache.
BLOCK_CELLS = 100_000
#: A voter who was not drawn is made up so many times for each draw.
N_STAND_INS = 8
#: Tasks are scored together until they have so many options.
_OPTIONS_AT_ONCE = 1_000

#: For some voters and alternatives, blocks of log-odds: samples by voters by alternatives.
Scores = Callable[[Array, Array], Iterable[Array]]


def blocks(size: int, cells_each: int) -> Iterator[slice]:
    """Cut ``range(size)`` into blocks that stay in the cache."""
    step = max(1, BLOCK_CELLS // max(1, cells_each))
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
    """Return the shares of the `tasks`, a row of alternatives each, for each task's voter.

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
