"""The thesis's set of nodes Y: its models, and Algorithm 2, which keeps it well spread."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dfo_shared.arrays import Array, Indices
from dfo_shared.method import Steps
from nowpac_rbf import geometry
from nowpac_rbf.options import Options
from nowpac_rbf.quadratics import StepModel, frobenius_model
from nowpac_rbf.rbf import Basis, RadialModel, tau
from nowpac_rbf.region import TrustBall

_MAX_DIM = 50
_MAX_HULL_DIM = 7
# An RBF keeps this many times a quadratic's nodes. With no surplus, the errors in Table 5.1 are
# thousands of times the thesis's. Under noise there is none: more nodes interpolate more noise.
_RBF_SURPLUS = 2


def check_size(dim: int, options: Options) -> None:
    """Refuse a problem whose geometry would cost too much to measure."""
    if dim > _MAX_DIM:
        raise ValueError(
            f"a quadratic takes {math.comb(dim + 2, 2):,} nodes in {dim} variables: the paper "
            f"mode is limited to {_MAX_DIM} variables; use the default mode"
        )
    if options.max_nodes is not None and options.max_nodes <= dim:
        raise ValueError(
            f"option 'max_nodes' is {options.max_nodes}: {dim} variables need at least {dim + 1}"
        )
    if options.geometry == "hull" and dim > _MAX_HULL_DIM:
        raise ValueError(
            f"the hull's volume is limited to {_MAX_HULL_DIM} variables, not {dim}; "
            "use geometry='fillwidth'"
        )


class NodeSet:
    """Up to p_max rows of the samples, always with the region's centre."""

    def __init__(self, region: TrustBall, options: Options) -> None:
        dim = region.space.dim
        self.region = region
        self.basis = None if options.model == "quadratic" else Basis.of(options)
        quadratic = math.comb(dim + 2, 2)
        surplus = 1 if self.basis is None or options._stochastic else _RBF_SURPLUS
        self.capacity = options.max_nodes or surplus * quadratic
        self.geometry = options.geometry or ("fillwidth" if self.basis else "poisedness")
        # A little above the lower bound of Eq. (2.16) for the nodes of a full quadratic.
        width = 1.2 * 2 / quadratic ** (1 / dim)
        measures: dict[str, tuple[Callable[..., geometry.Improvement], float]] = {
            "poisedness": (geometry.poisedness, 3000.0),
            "affine": (geometry.affine, 10.0),
            "fillwidth": (geometry.fillwidth, width),
            "tau": (partial(geometry.fillwidth, worth=self._tau), width),
            # Eq. (4.7) for the centre and one step along each axis.
            "hull": (geometry.hull, 2 * geometry.ball_volume(dim) * math.factorial(dim)),
        }
        self.measure, threshold = measures[self.geometry]
        self.threshold = options.geometry_threshold or threshold
        self._rows = [region.centre]
        self.add(region.nearest(self.capacity - 1)[0])

    @property
    def rows(self) -> list[int]:
        """The centre first."""
        good, centre = self.region.samples.good, self.region.centre
        return [centre, *(row for row in self._rows if row != centre and good[row])][
            : self.capacity
        ]

    @property
    def steps(self) -> Array:
        return self.region.steps_to(self.region.samples.points[self.rows])

    @property
    def fully_linear(self) -> bool:
        """Whether n + 1 nearby nodes are sufficiently affinely independent (section 2.6.1)."""
        worst = geometry.affine(self.steps, self.region.box(), self.region.space.rng)
        return worst.measure <= 1 / geometry.LEAST_PROJECTION

    def model(self, offsets: Array | float = 0.0) -> StepModel:
        """The interpolants of the objective and the constraints, each raised by its offset."""
        table = self.region.samples.table[self.rows]
        if self.basis is not None:
            return RadialModel(self._widened(), self.steps, table + offsets)
        return frobenius_model(self.steps, table - table[0])._replace(values=table[0] + offsets)

    def add(self, rows: Indices, replaces: int | None = None) -> None:
        """Lines 3 to 6 of Algorithm 2, for each good row."""
        region = self.region
        for row in rows[region.samples.good[rows]].tolist():
            self._rows, nodes = self.rows, self.steps
            step = region.steps_to(region.samples.points[row])
            gaps = np.linalg.norm(nodes - step, axis=1)
            if gaps.min() <= 1e-4 * np.linalg.norm(step) or gaps[0] < 1e-6:
                continue
            if replaces is None and len(nodes) == self.capacity:
                replaces = _least_useful(nodes, step)
            if replaces is not None:
                del self._rows[replaces]
            self._rows.append(row)
            replaces = None

    def improve(self) -> Steps[None]:
        """Algorithm 2. Nothing ensures that it ends, so it adds at most n + 1 points.

        A fillwidth may not fall at all for one more point (section 4.2), so it gets just one.
        """
        region = self.region
        for _ in range(region.space.dim + 1):
            flat = not self.fully_linear
            worst = self._improvement(flat)
            if worst is None:
                return
            rows = yield from region.samples.evaluate(
                region.points_at(region.filled(worst.step[None]))
            )
            if not region.samples.good[rows[0]]:
                rows = yield from region.samples.evaluate(region.points_at(-worst.step[None]))
                self.add(rows)
                return
            self.add(rows, worst.replaces)
            if not flat and self.geometry in ("fillwidth", "tau", "hull"):
                return

    def _improvement(self, flat: bool) -> geometry.Improvement | None:
        """Lines 1 and 2 of Algorithm 2. `flat` nodes lack a direction, which is mended first."""
        region = self.region
        arguments = (self.steps, region.box(), region.space.rng)
        if flat and self.geometry in ("fillwidth", "tau"):
            return self.measure(*arguments)
        if flat and (self.geometry != "poisedness" or len(self.rows) <= region.space.dim):
            return geometry.affine(*arguments)
        worst = self.measure(*arguments)
        return worst if worst.measure > self.threshold else None

    def _widened(self) -> Basis:
        """The shape follows the nodes, which trail behind a shrinking radius: fixed, it spikes."""
        assert self.basis is not None
        spread = max(float(np.median(np.linalg.norm(self.steps, axis=1))), 1.0)
        return replace(self.basis, shape=self.basis.shape * spread)

    def _tau(self, steps: Array) -> Array:
        return tau(self._widened(), self.steps, steps)


def _least_useful(nodes: Array, step: Array) -> int:
    """The node y_r that `step` replaces: Eq. (4.2), with the penalty on distant nodes.

    Past the nodes of a full quadratic there are no Lagrange polynomials, and distance decides.
    """
    scores = geometry.staleness(nodes)
    if len(nodes) <= math.comb(len(step) + 2, 2):
        scores = scores * np.abs(frobenius_model(nodes, np.eye(len(nodes)))(step))
    return 1 + int(scores[1:].argmax())
