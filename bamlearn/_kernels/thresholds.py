"""The loops of the descent on cuts. The scores, a dense product, are left to BLAS."""

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._kernels.compiler import kernel

F = np.float32
#: A multiplier follows its force at this rate and fades at the other, so it can reach four
#: times the shortfall.
_MULTIPLIER_STEP = F(0.03)
_MULTIPLIER_DECAY = F(0.992)
#: With more momentum, an unsteady gradient no longer holds its own against the push.
_MOMENTUM = F(0.8)
#: A row's scale follows its squared gradient at this rate, but jumps to the second share of a
#: sudden one: a single alternative that overshoots would unsettle every voter.
_SCALE_RATE = F(0.04)
_SCALE_JUMP = F(0.4)
#: The push on an entry grows while it stays fractional, up to sevenfold.
_DELAY_STEP = F(0.5)
_DELAY_DECAY = F(0.98)
#: Smaller numbers count as 0, since subnormal ones would slow the processor down.
_TINY = F(1e-9)


@kernel
def find_forces(
    voter: Array,
    side: Array,
    margin: Array,
    threshold: Array,
    multiplier: Array,
    scores: Array,
    forces: Array,
) -> None:
    """Move each cut's threshold by a Newton step, and add up the force on each score."""
    for cut in range(len(voter)):
        v, level, wanted = voter[cut], threshold[cut], margin[cut]
        total = n_active = F(0)
        for a in range(side.shape[1]):
            short = wanted + multiplier[cut, a] - side[cut, a] * (scores[v, a] - level)
            force = max(F(0), short) * side[cut, a]
            total += force
            n_active += F(1) if force != 0 else F(0)
        level -= total / max(F(2), n_active)
        threshold[cut] = level
        for a in range(side.shape[1]):
            held = multiplier[cut, a]
            short = wanted + held - side[cut, a] * (scores[v, a] - level)
            force = max(F(0), short) * side[cut, a]
            forces[v, a] += force
            held = _MULTIPLIER_DECAY * held + _MULTIPLIER_STEP * (abs(force) - held)
            multiplier[cut, a] = held if held > _TINY else F(0)


@kernel
def spread_forces(
    forces: Array, weight: Array, cares: Array, has: Array, for_cares: Array, for_has: Array
) -> None:
    """Add the forces, of which few are not 0, to both gradients, and clear them."""
    for v in range(len(cares)):
        for a in range(len(has)):
            force = forces[v, a]
            if force != 0:
                forces[v, a] = 0
                for j in range(has.shape[1]):
                    for_cares[v, j] += force * has[a, j]
                force *= weight[v]
                for j in range(has.shape[1]):
                    for_has[a, j] += force * cares[v, j]


@kernel
def move(
    state: Array, scale: Array, gradient: Array, noise: Array, rules: tuple[F, F, F, F]
) -> None:
    """Step one half of a model. `state` holds its values, their velocities and their delays.

    Each row moves by `stride` in the mean, or by less while its gradient is under `floor`.
    """
    n_rows, k = gradient.shape
    stride, floor, push, heat = rules
    for i in range(n_rows):
        value, velocity, delay = state[0, i], state[1, i], state[2, i]
        squares = F(0)
        for j in range(k):
            squares += gradient[i, j] * gradient[i, j]
        mean = squares / F(k) + _TINY
        scale[i] = max(scale[i] + _SCALE_RATE * (mean - scale[i]), _SCALE_JUMP * mean)
        step = stride * (F(1) - _MOMENTUM) / np.sqrt(scale[i] + floor * floor)
        shake = noise[i * k % (len(noise) - k) :]
        for j in range(k):
            speed, x = _MOMENTUM * velocity[j] + gradient[i, j], value[j]
            velocity[j] = speed if abs(speed) > _TINY else F(0)
            delay[j] = _DELAY_DECAY * delay[j] + _DELAY_STEP * x * (F(1) - x) + _TINY
            x += step * speed + push * (F(1) + delay[j]) * (x - F(0.5)) + heat * shake[j]
            value[j] = min(F(1), max(F(0), x))
