"""The one rule that ranks points: feasible ones by value, the rest by violation, failures last."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from dfo_shared.arrays import Array

Rank: TypeAlias = tuple[float, float]
"""A point's violation and then its value. The lower rank is the better point."""

WORST: Rank = (math.inf, math.inf)


class Tolerance(NamedTuple):
    """How far past its limit a constraint still counts as met, in its own units."""

    inequality: float = 0.0
    equality: float = 1e-6


def violation(inequalities: Array | None, equalities: Array | None, tolerance: Tolerance) -> float:
    """The largest breach of g <= 0 or of h = 0 that is past its tolerance; 0 if there is none."""
    above = 0.0 if inequalities is None else float(inequalities.max(initial=0.0))
    off = 0.0 if equalities is None else float(np.abs(equalities).max(initial=0.0))
    return max(above * (above > tolerance.inequality), off * (off > tolerance.equality))


def rank(value: float, violation: float) -> Rank:
    """`value` is the one to minimise, and NaN for a failure."""
    return WORST if math.isnan(value) else (violation, value)
