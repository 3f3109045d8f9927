"""Increasing maps of the values, under one of which a function may be nearer to a quadratic."""

from typing import NamedTuple

import numpy as np

from dfo_shared.arrays import Array

# A logarithm has its pole at rate·r = -1. Fitted rises stay above the first, others are cut off.
_CLEAR_OF_POLE, _NEXT_TO_POLE = -0.95, -0.999


class Warp(NamedTuple):
    """The map ((1 + rate·r)^power − 1) / (rate·power) of Box and Cox (1964), with slope 1 at 0.

    The power is 0, which stands for the logarithm, or 2.
    """

    rate: float
    power: float

    def __call__(self, rise: float) -> float:
        if not self.rate:
            return rise
        return float(apply_all([self], np.array([rise]))[0][0, 0])

    def suits(self, low: float, high: float) -> bool:
        """Whether rises from `low` to `high` keep clear of the map's pole."""
        return min(self.rate * low, self.rate * high) > _CLEAR_OF_POLE


IDENTITY = Warp(0, 2)

# For rises of at most 1: a well that flattens out, walls that steepen fast, and a cone.
WARPS = (Warp(-0.9, 0), Warp(3, 0), Warp(50, 0), Warp(3, 2), Warp(50, 2))


def apply_all(warps: list[Warp], rises: Array) -> tuple[Array, Array]:
    """The warped `rises` and the logarithms of the slopes there, a row for each warp."""
    rates, powers = np.array(warps).T[:, :, None]
    products = np.maximum(rates * rises, _NEXT_TO_POLE)
    logs, divisors = np.log1p(products), np.where(rates, rates, 1)
    squared = np.where(rates, products / divisors, rises) * (1 + products / 2)
    return np.where(powers, squared, logs / divisors), (powers - 1) * logs
