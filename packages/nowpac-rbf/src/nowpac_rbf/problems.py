"""The thesis's test problems, from Hock and Schittkowski (1981) and Schittkowski (1987).

Each `fun` returns the pair (value, g), feasible where g <= 0.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dfo_shared.arrays import Array

Pair = tuple[Any, ArrayLike]


class Schittkowski(NamedTuple):
    fun: Callable[[Array], Pair]
    x0: tuple[float, ...]
    solution: tuple[float, ...]
    minimum: float

    @property
    def n_constraints(self) -> int:
        return int(np.size(self.fun(np.array(self.x0))[1]))


def rosenbrock(x: Array) -> float:
    """Eq. (5.1), which lacks the usual factor of 100."""
    return float((x[1] - x[0] ** 2) ** 2 + (x[0] - 1) ** 2)


def _tp29(x: Array) -> Pair:
    return -x.prod(), [x**2 @ [1, 2, 4] - 48]


def _tp43(x: Array, second_limit: float = 10) -> Pair:
    return x**2 @ [1, 1, 2, 1] + x @ [-5, -5, -21, 7], [
        x @ x + x @ [1, -1, 1, -1] - 8,
        x**2 @ [1, 2, 1, 2] - x[0] - x[3] - second_limit,
        x**2 @ [2, 1, 1, 0] + x @ [2, -1, 0, -1] - 5,
    ]


def _tp100(x: Array) -> Pair:
    a, b, c, d, e, f, g = x
    value = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    return value + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g, [
        2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e - 127,
        7 * a + 3 * b + 10 * c**2 + d - e - 282,
        23 * a + b**2 + 6 * f**2 - 8 * g - 196,
        4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g,
    ]


def _tp113(x: Array) -> Pair:
    a, b, c, d, e, f, g, h, i, j = x
    squares = (x - [0, 0, 10, 5, 3, 1, 0, 11, 10, 7]) ** 2 @ [1, 1, 1, 4, 1, 2, 5, 7, 2, 1]
    return squares + a * b - 14 * a - 16 * b + 45, [
        4 * a + 5 * b - 3 * g + 9 * h - 105,
        10 * a - 8 * b - 17 * g + 2 * h,
        -8 * a + 2 * b + 5 * i - 2 * j - 12,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c**2 - 7 * d - 120,
        5 * a**2 + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        0.5 * (a - 8) ** 2 + 2 * (b - 4) ** 2 + 3 * e**2 - f - 30,
        a**2 + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * f,
        -3 * a + 6 * b + 12 * (i - 8) ** 2 - 7 * j,
    ]


def _tp227(x: Array) -> Pair:
    return (x[0] - 2) ** 2 + (x[1] - 1) ** 2, [x[0] ** 2 - x[1], x[1] ** 2 - x[0]]


def _tp228(x: Array) -> Pair:
    return x[0] ** 2 + x[1], [x.sum() - 1, x @ x - 9]


def _tp264(x: Array) -> Pair:
    return _tp43(x, second_limit=9)


_DESIGN_268 = np.array(
    [
        [-74, 80, 18, -11, -4],
        [14, -69, 21, 28, 0],
        [66, -72, -5, 7, 1],
        [-12, 66, -30, -23, 3],
        [3, 8, -7, -4, 1],
        [4, -12, 4, 4, 0],
    ]
)
_ROWS_268 = np.array(
    [
        [-1, -1, -1, -1, -1],
        [10, 10, -3, 5, 4],
        [-8, 1, -2, -5, 3],
        [8, -1, 2, 5, -3],
        [-4, -2, 3, -5, 1],
    ]
)


def _tp268(x: Array) -> Pair:
    misfit = _DESIGN_268 @ x - [51, -61, -56, 69, 10, -12]
    return misfit @ misfit, [-5, 20, -40, 11, -30] - _ROWS_268 @ x


_GAINS_285 = np.array([486, 640, 758, 776, 477, 707, 175, 619, 627, 614, 475, 377, 524, 468, 529])
_ROWS_285 = np.array(
    [
        [100, 100, 10, 5, 10, 0, 0, 25, 0, 10, 55, 5, 45, 20, 0],
        [90, 100, 10, 35, 20, 5, 0, 35, 55, 25, 20, 0, 40, 25, 10],
        [70, 50, 0, 55, 25, 100, 40, 50, 0, 30, 60, 10, 30, 0, 40],
        [50, 0, 0, 65, 35, 100, 35, 60, 0, 15, 0, 75, 35, 30, 65],
        [50, 10, 70, 60, 45, 45, 0, 35, 65, 5, 75, 100, 75, 10, 0],
        [40, 0, 50, 95, 50, 35, 10, 60, 0, 45, 15, 20, 0, 5, 5],
        [30, 60, 30, 90, 0, 30, 5, 25, 0, 70, 20, 25, 70, 15, 15],
        [20, 30, 40, 25, 40, 25, 15, 10, 80, 20, 30, 30, 5, 65, 20],
        [10, 70, 10, 35, 25, 65, 0, 30, 0, 0, 25, 0, 15, 50, 55],
        [5, 10, 100, 5, 20, 5, 10, 35, 95, 70, 20, 10, 35, 10, 30],
    ]
)


def _tp285(x: Array) -> Pair:
    return -_GAINS_285 @ x, _ROWS_285 @ x**2 - [385, 470, 560, 565, 645, 430, 485, 455, 390, 460]


SCHITTKOWSKI = {
    29: Schittkowski(_tp29, (1, 1, 1), (4, 8**0.5, 2), -16 * 2**0.5),
    43: Schittkowski(_tp43, (0, 0, 0, 0), (0, 1, 2, -1), -44),
    100: Schittkowski(
        _tp100,
        (1, 2, 0, 4, 0, 1, 1),
        (2.330499, 1.951372, -0.4775414, 4.365726, -0.6244870, 1.038131, 1.594227),
        680.6300573744,
    ),
    113: Schittkowski(
        _tp113,
        (2, 3, 5, 5, 1, 2, 7, 3, 6, 10),
        (2.171996, 2.363683, 8.773926, 5.095984, 0.9906548,
         1.430574, 1.321644, 9.828726, 8.280092, 8.375927),
        24.3062090682,
    ),
    227: Schittkowski(_tp227, (0.5, 0.5), (1, 1), 1),
    228: Schittkowski(_tp228, (0, 0), (0, -3), -3),
    264: Schittkowski(_tp264, (0, 0, 0, 0), (0, 1, 2, -1), -44),
    268: Schittkowski(_tp268, (1, 1, 1, 1, 1), (1, 2, -1, 3, -4), 0),
    285: Schittkowski(_tp285, (0,) * 15, (1,) * 15, -8252),
}  # fmt: skip
