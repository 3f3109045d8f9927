"""Six classic engineering designs. No default may be tuned on them.

Each limit is written as a load over its allowance, less one, so that all have a like scale.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dfo_shared.arrays import Array
from scoring.task import Outputs

GEAR_RATIO = 1 / 6.931


def _limited(cost: float, *loads_over_allowances: float) -> Outputs:
    return Outputs(float(cost), np.array(loads_over_allowances) - 1)


def welded_beam(x: Array) -> Outputs:
    """The cost of a bar welded to a wall, under limits on stress, deflection and buckling."""
    weld, seam, height, width = x
    load, span, young, rigidity = 6000, 14, 30e6, 12e6
    arm = np.hypot(seam, weld + height) / 2
    polar_moment = 2 * np.sqrt(2) * weld * seam * (seam**2 / 12 + (weld + height) ** 2 / 4)
    direct = load / (np.sqrt(2) * weld * seam)
    torsional = load * (span + seam / 2) * arm / polar_moment
    shear = np.sqrt(direct**2 + direct * torsional * seam / arm + torsional**2)
    buckling = 4.013 * young * height * width**3 / (6 * span**2)
    buckling *= 1 - height / (4 * span) * np.sqrt(young / rigidity)
    bar_cost = 0.04811 * height * width * (span + seam)
    return _limited(
        1.10471 * weld**2 * seam + bar_cost,
        shear / 13600,
        6 * load * span / (width * height**2) / 30000,
        4 * load * span**3 / (young * width * height**3) / 0.25,
        load / buckling,
        weld / width,
        0.125 / weld,
        (0.10471 * weld**2 + bar_cost) / 5,
    )


def pressure_vessel(x: Array) -> Outputs:
    """The cost of a tank with round heads, whose plates come in sixteenths of an inch."""
    shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return _limited(
        material + shell**2 * (3.1661 * length + 19.84 * radius),
        0.0193 * radius / shell,
        0.00954 * radius / head,
        1_296_000 / (np.pi * radius**2 * (length + 4 * radius / 3)),
    )


def speed_reducer(x: Array) -> Outputs:
    """The weight of a gearbox with two shafts and a whole number of teeth on its pinion."""
    face, module, teeth = x[:3]
    lengths, diameters, pinion = x[3:5], x[5:], module * teeth
    gears = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    shafts = diameters**2 @ (7.4777 * diameters + 0.7854 * lengths - 1.508 * face)
    moments = np.sqrt((745 * lengths / pinion) ** 2 + [16.9e6, 157.5e6])
    return _limited(
        gears + shafts,
        27 / (face * module * pinion),
        397.5 / (face * pinion**2),
        *(1.93 * lengths**3 / (pinion * diameters**4)),
        *(moments / (diameters**3 * [110, 85])),
        pinion / 40,
        5 * module / face,
        face / (12 * module),
        *((diameters * [1.5, 1.1] + 1.9) / lengths),
    )


def cantilever(sides: Array) -> Outputs:
    """The weight of a beam of five hollow square sections, under a limit on deflection."""
    return _limited(0.0624 * sides.sum(), sides**-3.0 @ [61, 37, 19, 7, 1])


def gear_train(teeth: Array) -> Outputs:
    """The squared error in the ratio of two pairs of gears."""
    return Outputs(float(GEAR_RATIO - teeth[0] * teeth[1] / (teeth[2] * teeth[3])) ** 2)


def three_bar_truss(x: Array) -> Outputs:
    """The volume of a symmetric truss, under a limit on the stress in each bar."""
    outer, middle = x
    stiffness = outer * (np.sqrt(2) * outer + 2 * middle)
    return _limited(
        100 * (2 * np.sqrt(2) * outer + middle),
        (np.sqrt(2) * outer + middle) / stiffness,
        middle / stiffness,
        1 / (outer + np.sqrt(2) * middle),
    )


@dataclass(frozen=True)
class Design:
    """A design problem with its best known value."""

    simulate: Callable[[Array], Outputs]
    bounds: list[tuple[float, float]]
    best: float
    integers: tuple[int, ...] = ()
    """The indices of the variables that are whole numbers."""

    @property
    def goal(self) -> float:
        """Within 0.1% of the best value; for the gear train, of the ratio that is wanted."""
        return (1e-3 * GEAR_RATIO) ** 2 if self.simulate is gear_train else 1.001 * self.best


DESIGNS = {
    "welded beam": Design(welded_beam, [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)], 1.724852),
    "pressure vessel": Design(pressure_vessel, [(1, 99)] * 2 + [(10, 200)] * 2, 6059.714, (0, 1)),
    "speed reducer": Design(
        speed_reducer,
        [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)],
        2994.471,
        (2,),
    ),
    "cantilever": Design(cantilever, [(0.01, 100)] * 5, 1.339956),
    "gear train": Design(gear_train, [(12, 60)] * 4, 2.700857e-12, (0, 1, 2, 3)),
    "three-bar truss": Design(three_bar_truss, [(0, 1)] * 2, 263.8958),
}
