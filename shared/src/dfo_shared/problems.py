"""Problems with known minima: the Dixon–Szegő functions, and a calibration to real data."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from importlib import resources

import numpy as np

from dfo_shared.arrays import Array, as_floats
from dfo_shared.kernels.predator_prey import log_populations


@dataclass(frozen=True)
class Problem:
    """A function with its box and its least value there."""

    fun: Callable[[Array], float]
    bounds: tuple[tuple[float, float] | tuple[float, float, str], ...]
    minimum: float
    variables: tuple[str, ...] = ()
    """The variables' names, where they have a meaning."""
    value: str = "value"
    """What the function measures."""
    residuals: Callable[[Array], Array] | None = None
    """For a fit: the vector whose sum of squares `fun` is."""


def branin(x: Array) -> float:
    valley = x[1] - 5.1 * (x[0] / (2 * math.pi)) ** 2 + 5 * x[0] / math.pi - 6
    return float(valley**2 + (10 - 10 / (8 * math.pi)) * math.cos(x[0]) + 10)


def six_hump_camel(x: Array) -> float:
    u, v = x
    return float(4 * u**2 - 2.1 * u**4 + u**6 / 3 + u * v - 4 * v**2 + 4 * v**4)


def goldstein_price(x: Array) -> float:
    total, difference = x[0] + x[1], 2 * x[0] - 3 * x[1]
    first = 1 + (total + 1) ** 2 * (19 - 14 * total + 3 * total**2)
    second = 30 + difference**2 * (18 - 16 * difference + 3 * difference**2)
    return float(first * second)


_HARTMAN_DEPTHS = np.array([1.0, 1.2, 3.0, 3.2])
_HARTMAN_3 = (
    np.array([[3, 10, 30], [0.1, 10, 35]] * 2),
    np.array(
        [
            [0.3689, 0.1170, 0.2673],
            [0.4699, 0.4387, 0.7470],
            [0.1091, 0.8732, 0.5547],
            [0.0381, 0.5743, 0.8828],
        ]
    ),
)
_HARTMAN_6 = (
    np.array(
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ]
    ),
    np.array(
        [
            [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
            [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
            [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650],
            [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
        ]
    ),
)


def hartman(steepness: Array, centres: Array, x: Array) -> float:
    exponents = np.sum(steepness * (x - centres) ** 2, axis=1)
    return -float(_HARTMAN_DEPTHS @ np.exp(-exponents))


# A well's centre is its pair, twice over; the seventh is the exception.
_SHEKEL_CENTRES = np.tile(
    [[4, 4], [1, 1], [8, 8], [6, 6], [3, 7], [2, 9], [0, 0], [8, 1], [6, 2], [7, 3.6]], 2
)
_SHEKEL_CENTRES[6] = 5, 5, 3, 3
_SHEKEL_WIDTHS = np.array([1, 2, 2, 4, 4, 6, 3, 7, 5, 5]) / 10


def shekel(wells: int, x: Array) -> float:
    squares = np.sum((x - _SHEKEL_CENTRES[:wells]) ** 2, axis=1)
    return -float(np.sum(1 / (squares + _SHEKEL_WIDTHS[:wells])))


@cache
def _pelts() -> tuple[Array, Array]:
    """The years, and the logarithms of the hare and lynx pelts in thousands.

    The counts are the Hudson's Bay Company's for 1900 to 1920, as tabulated in the Stan project's
    Lotka–Volterra case study.
    """
    with (resources.files("dfo_shared") / "data" / "lynx-hare.csv").open(encoding="utf-8") as file:
        years, lynx, hare = np.loadtxt(file, delimiter=",", skiprows=1, unpack=True)
    return as_floats(years), np.log(np.column_stack([hare, lynx]))


def lynx_hare_residuals(rates: Array) -> Array:
    """The log misfits of the Lotka–Volterra model: hare and then lynx, for each year from 1901.

    The model starts from the counts of 1900, so those are no residuals.
    """
    years, seen = _pelts()
    return (log_populations(as_floats(rates), seen[0], years) - seen)[1:].ravel()


def lynx_hare(rates: Array) -> float:
    """The sum of the squares of `lynx_hare_residuals`."""
    return float(np.square(lynx_hare_residuals(rates)).sum())


PROBLEMS = {
    "branin": Problem(branin, ((-5, 10), (0, 15)), 0.397887358),
    "camel": Problem(six_hump_camel, ((-3, 3), (-2, 2)), -1.031628453),
    "goldstein": Problem(goldstein_price, ((-2, 2),) * 2, 3.0),
    "hartman3": Problem(partial(hartman, *_HARTMAN_3), ((0, 1),) * 3, -3.86278),
    "hartman6": Problem(partial(hartman, *_HARTMAN_6), ((0, 1),) * 6, -3.32237),
    "shekel5": Problem(partial(shekel, 5), ((0, 10),) * 4, -10.1532),
    "shekel7": Problem(partial(shekel, 7), ((0, 10),) * 4, -10.4029),
    "shekel10": Problem(partial(shekel, 10), ((0, 10),) * 4, -10.5364),
    "lynx-hare": Problem(
        lynx_hare,
        ((0.1, 2, "log"), (0.005, 0.1, "log")) * 2,
        3.611275,
        variables=("hare_birth", "predation", "lynx_death", "lynx_growth"),
        value="misfit",
        residuals=lynx_hare_residuals,
    ),
}
