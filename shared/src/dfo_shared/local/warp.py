"""Increasing maps of the values, under one of which a function may be nearer to a quadratic."""

from typing import NamedTuple

import numpy as np

from dfo_shared.kernels.jit import Array


class Warp(NamedTuple):
    """The Box–Cox map ((1 + rate·r)^power − 1) / (rate·power), whose slope is 1 at r = 0."""

    rate: float
    power: float

    def __call__(self, rises: Array) -> Array:
        if self.power == 1:
            return rises
        logs = self._log_base(rises)
        return (np.expm1(self.power * logs) / self.power if self.power else logs) / self.rate

    def suits(self, rises: Array) -> bool:
        """Whether `rises` keep clear of the map's pole."""
        return bool((self.rate * rises).min() > -0.95)

    def log_jacobian(self, rises: Array) -> float:
        return (self.power - 1) * float(self._log_base(rises).sum())

    def _log_base(self, rises: Array) -> Array:
        return np.log1p(np.maximum(self.rate * rises, -0.999))


IDENTITY = Warp(1, 1)

# For rises of at most 1: a well that flattens out, walls that steepen fast, and a cone.
WARPS = (Warp(-0.9, 0), Warp(3, 0), Warp(50, 0), Warp(3, 2), Warp(50, 2))
