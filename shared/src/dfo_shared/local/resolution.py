"""The resolution of a rounded output, such as a number that a simulator prints with six digits."""

import numpy as np

from dfo_shared.arrays import Array

# The distinct values that are looked at, and the most steps that the least gap among them may span.
_VALUES, _MOST_STEPS = 12, 200
# The relative error that arithmetic after the rounding, such as a change of units, may add.
_ARITHMETIC = 4 * np.finfo(float).eps
# The error, in steps, that is left when a large offset is taken from a rounded number.
_CANCELLATION = 1e-6
# Values count as rounded if exact ones would fit the steps so well with less than this probability.
_BY_CHANCE = 1e-9


def resolution(values: Array, level: float) -> float:
    """The step to which the values nearest to `level` are rounded; 0 if they are not.

    It is the greatest common divisor of their gaps.
    """
    distinct = np.unique(values[np.isfinite(values)])
    nearest = np.sort(distinct[np.argsort(np.abs(distinct - level), kind="stable")[:_VALUES]])
    if len(gaps := np.diff(nearest)) < 2:
        return 0.0
    steps = gaps.min() / np.arange(1, _MOST_STEPS + 1)[:, None]
    with np.errstate(all="ignore"):
        counts = gaps / steps
        errors = _ARITHMETIC * np.maximum(np.abs(nearest[1:]), np.abs(nearest[:-1]))
        errors = np.maximum(errors / steps, _CANCELLATION)
        slack = errors + errors[:, [gaps.argmin()]] * gaps / gaps.min()
        fits = (np.abs(counts - np.rint(counts)) <= slack).all(axis=1)
        chances = np.delete(np.minimum(2 * slack, 1), gaps.argmin(), axis=1).prod(axis=1)
    found = steps[fits & (chances < _BY_CHANCE), 0]
    return float(found[0]) if len(found) else 0.0
