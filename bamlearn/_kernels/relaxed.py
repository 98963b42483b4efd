"""Noisy gradient descent on a model whose has and cares may lie anywhere in [0, 1].

The loss is the squared shortfall of each margin, with a Lagrange multiplier a row and a
weight a voter that grows while the voter is among the worst. As the noise fades, has is
pushed to 0 or 1. The constants were fitted on synthetic Thurstone profiles.
"""

from typing import Any, NamedTuple

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._kernels.compiler import inner, kernel

F = np.float32
_MOMENTUM = F(0.9)
_HAS_STEP = 0.12
_MULTIPLIER_STEP = F(0.07)
_MULTIPLIER_DECAY = F(0.99)
_WEIGHT_STEP = 0.002
_WEIGHT_FLOOR = 0.05
_FINAL_NOISE = 0.055
_PUSH = 0.25


class Relaxed(NamedTuple):
    """The state of one descent. `target` is each row's margin, `step` each voter's step size."""

    has: Array
    cares: Array
    has_velocity: Array
    cares_velocity: Array
    multiplier: Array
    voter_weight: Array
    target: Array
    step: Array
    gradient_scale: Array


@inner
def _move_cares(rows: Any, s: Relaxed, has_gradient: Array, loss: Array) -> None:
    """Step each voter's cares, and add up the gradient for has."""
    starts, winner, loser, _ = rows
    has, cares, velocity, multiplier = s.has, s.cares, s.cares_velocity, s.multiplier
    k = has.shape[1]
    for v in range(len(cares)):
        loss[v] = 0
        for j in range(k):
            velocity[v, j] *= _MOMENTUM
        for row in range(starts[v], starts[v + 1]):
            a, b = winner[row], loser[row]
            short = s.target[row]
            for j in range(k):
                short -= cares[v, j] * (has[a, j] - has[b, j])
            force = short + multiplier[row]
            grown = _MULTIPLIER_DECAY * multiplier[row] + _MULTIPLIER_STEP * short
            multiplier[row] = grown if grown > F(1e-6) else F(0)
            if force > 0:
                loss[v] += force * force
                weighted = force * s.voter_weight[v]
                for j in range(k):
                    velocity[v, j] += force * (has[a, j] - has[b, j])
                for j in range(k):
                    has_gradient[a, j] += weighted * cares[v, j]
                for j in range(k):
                    has_gradient[b, j] -= weighted * cares[v, j]
        step = s.step[v]
        for j in range(k):
            # Velocities that decay into subnormal numbers would slow the processor down.
            velocity[v, j] = velocity[v, j] if abs(velocity[v, j]) > F(1e-12) else F(0)
            cares[v, j] = min(F(1), max(F(0), cares[v, j] + step * velocity[v, j]))


@inner
def _reweigh(weight: Array, loss: Array) -> None:
    worst, total = 1e-9, 0.0
    for v in range(len(weight)):
        worst = max(worst, loss[v])
    for v in range(len(weight)):
        weight[v] *= 1 + _WEIGHT_STEP * loss[v] / worst
        total += weight[v]
    for v in range(len(weight)):
        weight[v] = max(weight[v] * len(weight) / total, _WEIGHT_FLOOR)


@inner
def _move_has(s: Relaxed, gradient: Array, done: int, progress: float, noise: Array) -> None:
    """Step has by a normalised gradient, and clear the gradient."""
    has, velocity = s.has, s.has_velocity
    m, k = has.shape
    squares = F(0)
    for a in range(m):
        for j in range(k):
            squares += gradient[a, j] * gradient[a, j]
    s.gradient_scale[0] += max(0.01, 1 / (done + 1)) * (squares / (m * k) - s.gradient_scale[0])
    step = F(_HAS_STEP * (1 - _MOMENTUM) / np.sqrt(s.gradient_scale[0] + 1e-9))
    push = F(_PUSH * max(0.0, progress - 0.6))
    heat = F(1 - progress * (1 - _FINAL_NOISE))
    for a in range(m):
        mixed = (done * m + a) * 2654435761 % 2**32
        shake = noise[(mixed ^ mixed >> 13) * 1540483477 // 2**16 % (len(noise) - k) :]
        for j in range(k):
            speed = _MOMENTUM * velocity[a, j] + gradient[a, j]
            velocity[a, j] = speed if abs(speed) > F(1e-12) else F(0)
            moved = has[a, j] + step * speed + push * (has[a, j] - F(0.5)) + heat * shake[j]
            has[a, j] = min(F(1), max(F(0), moved))
            gradient[a, j] = 0


@kernel
def descend(
    rows: Any, s: Relaxed, first: int, last: int, total: int, noise: Array, scratch: Any
) -> None:
    """Do the steps from `first` up to `last`, of `total`. `scratch` is zeros like has, and n."""
    gradient, loss = scratch
    for done in range(first, last):
        _move_cares(rows, s, gradient, loss)
        _reweigh(s.voter_weight, loss)
        _move_has(s, gradient, done, done / total, noise)
