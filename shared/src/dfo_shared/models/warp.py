"""Increasing maps of the values, under one of which a function may be nearer to a quadratic."""

import math
from typing import NamedTuple

import numpy as np

from dfo_shared.arrays import Array


class Warp(NamedTuple):
    """The Box–Cox map ((1 + rate·r)^power − 1) / (rate·power), whose slope is 1 at r = 0.

    The power is 0, 1 or 2.
    """

    rate: float
    power: float

    def __call__(self, rise: float) -> float:
        if self.power == 1:
            return rise
        log = math.log1p(max(self.rate * rise, -0.999))
        return (math.expm1(self.power * log) / self.power if self.power else log) / self.rate

    def suits(self, low: float, high: float) -> bool:
        """Whether rises from `low` to `high` keep clear of the map's pole."""
        return min(self.rate * low, self.rate * high) > -0.95


IDENTITY = Warp(0, 1)

# For rises of at most 1: a well that flattens out, walls that steepen fast, and a cone.
WARPS = (Warp(-0.9, 0), Warp(3, 0), Warp(50, 0), Warp(3, 2), Warp(50, 2))


def apply_all(warps: list[Warp], rises: Array) -> tuple[Array, Array]:
    """The warped `rises` and the logarithms of the slopes there, a row for each warp."""
    rates, powers = np.array(warps).T[:, :, None]
    logs = np.log1p(rates * rises)
    # The identity has no rate, so the quadratic of power 2 serves for it too.
    warped = np.where(powers, rises + rates / 2 * rises**2, logs / np.where(powers, 1, rates))
    return warped, (powers - 1) * logs
