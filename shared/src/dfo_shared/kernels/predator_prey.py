"""The Lotka–Volterra equations."""

import math

import numpy as np

from dfo_shared.arrays import Array
from dfo_shared.kernels.jit import kernel

# Fixed steps keep the solution a smooth function of the rates, which adaptive ones do not.
_STEPS_PER_UNIT_TIME = 400


@kernel
def log_populations(rates: Array, start: Array, times: Array) -> Array:
    """(log prey, log predators) at `times`, by the classical Runge–Kutta method.

    With rates (a, b, c, d), prey' = prey (a - b predators) and predators' = predators (d prey - c).
    """
    a, b, c, d = rates[0], rates[1], rates[2], rates[3]
    path = np.empty((len(times), 2))
    u, v = start[0], start[1]
    path[0, 0], path[0, 1] = u, v
    for row in range(1, len(times)):
        steps = math.ceil((times[row] - times[row - 1]) * _STEPS_PER_UNIT_TIME)
        h = (times[row] - times[row - 1]) / steps
        for _ in range(steps):
            u1, v1 = a - b * math.exp(v), d * math.exp(u) - c
            u2, v2 = a - b * math.exp(v + h / 2 * v1), d * math.exp(u + h / 2 * u1) - c
            u3, v3 = a - b * math.exp(v + h / 2 * v2), d * math.exp(u + h / 2 * u2) - c
            u4, v4 = a - b * math.exp(v + h * v3), d * math.exp(u + h * u3) - c
            u += h / 6 * (u1 + 2 * u2 + 2 * u3 + u4)
            v += h / 6 * (v1 + 2 * v2 + 2 * v3 + v4)
        path[row, 0], path[row, 1] = u, v
    return path
