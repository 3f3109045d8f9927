"""One number that says which of two points is better, when either may be infeasible."""

import numpy as np

from dfo_shared.arrays import Array
from nowpac_rbf.quadratics import StepModel
from nowpac_rbf.subproblem import Step, violation


class Merit:
    """The objective plus a price on each violation; while restoring, the violation alone.

    A `strict` merit makes every infeasible point worse than every feasible one.
    """

    def __init__(self, strict: bool = False) -> None:
        self._strict = strict
        self._prices: Array | float = 0.0

    def update(self, model: StepModel, step: Step, spans: Array) -> None:
        """Set the prices so that the step is one of descent. `spans` measure the breaches."""
        self._spans, self._restoring = spans, step.restoring
        if step.restoring:
            self._markup = 0.0
            return
        # Above the multipliers the penalty is exact. Prices fall slowly, which prevents cycles.
        least = 1.5 * step.multipliers
        self._prices = np.maximum(least, 0.5 * (self._prices + least))
        owed = np.sum(self._prices * np.maximum(model.values[1:], 0))
        rise = model(step.vector)[0] - model.values[0]
        self._markup = max(1.0, 2 * rise / owed) if owed > 0 else 1.0

    def __call__(self, table: Array) -> Array:
        if self._restoring:
            return violation(table, self._spans)
        breaches = np.maximum(table[..., 1:], 0)
        if self._strict:
            return np.where(breaches.any(axis=-1), np.inf, table[..., 0])
        return table[..., 0] + self._markup * (self._prices * breaches).sum(axis=-1)
