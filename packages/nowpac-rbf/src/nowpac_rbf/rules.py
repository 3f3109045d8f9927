"""The rules of Algorithm 1 that the exact and the noisy loop share, as pure functions."""

from dfo_shared.arrays import Array
from nowpac_rbf.options import Options


def path_power(options: Options) -> float:
    """The exponent of the step's length in the inner boundary path, Eq. (3.9)."""
    return 2 / (1 + options.order_reduction)


def boundary_path(spans: Array, radius: float, stride: float, options: Options) -> Array:
    """The inner boundary path's height at a step of one radius, for each constraint.

    `spans` say how much the objective and each constraint change within the region, and `stride`
    is the last accepted step in radii. The path is in proportion to the constraint's change, so
    that its units do not matter, and fades as the steps shorten. It is stretched over a region
    larger than the B(x, 1) of Eq. (3.10).
    """
    return options.path * stride**2 * spans[1:] * min(radius, 1.0) ** (path_power(options) - 1)


def is_critical(alpha: float, radius: float, fully_linear: bool, options: Options) -> bool:
    """Lines 3 and 4: whether step 1 shrinks the region, at the criticality `alpha`."""
    if alpha > options.critical:
        return False
    # Δ > μ α^(1/q), turned round so that a small q cannot overflow.
    return not fully_linear or (radius / options.critical_ratio) ** options.critical_order > alpha


def radius_factor(ratio: float, options: Options) -> float:
    """Line 17: the next radius over this one, for the acceptance ratio of Eq. (3.14)."""
    if ratio >= options.succeed:
        return options.grow
    return 1.0 if ratio >= options.accept else options.shrink
