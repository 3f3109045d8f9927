"""The thesis's set of nodes Y: its models, and Algorithm 2, which keeps it well spread."""

import math
from dataclasses import replace

import numpy as np

from dfo_shared.arrays import Array, Indices
from dfo_shared.method import Steps
from nowpac_rbf import geometry
from nowpac_rbf.options import Options
from nowpac_rbf.quadratics import Model, frobenius_model
from nowpac_rbf.rbf import Basis, RadialModel
from nowpac_rbf.region import Region

_MAX_DIM = 50
_MAX_HULL_DIM = 7
# 1 / θ in Eq. (4.9).
_AFFINE_LIMIT = 100.0


def check_size(dim: int, options: Options) -> None:
    """Refuse a problem whose geometry would cost too much to measure."""
    if dim > _MAX_DIM:
        raise ValueError(
            f"the paper mode keeps {math.comb(dim + 2, 2):,} nodes in {dim} variables, and is "
            f"limited to {_MAX_DIM} variables; use the default mode"
        )
    if options.geometry == "hull" and dim > _MAX_HULL_DIM:
        raise ValueError(
            f"the hull's volume is limited to {_MAX_HULL_DIM} variables, not {dim}; "
            "use geometry='fillwidth'"
        )


class Nodes:
    """Up to p_max = (n + 1)(n + 2) / 2 rows of the samples, always with the region's centre."""

    def __init__(self, region: Region, options: Options) -> None:
        dim = region.space.dim
        self.region = region
        self.capacity = math.comb(dim + 2, 2)
        self.basis = None if options.model == "quadratic" else Basis.of(options)
        name = options.geometry or ("fillwidth" if self.basis else "poisedness")
        self.measure, threshold = {
            "poisedness": (geometry.poisedness, 3000.0),
            "affine": (geometry.affine, 10.0),
            # A little above the lower bound of Eq. (2.16) for a full set of nodes.
            "fillwidth": (geometry.fillwidth, 1.2 * 2 / self.capacity ** (1 / dim)),
            # Eq. (4.7) for the centre and one step along each axis.
            "hull": (geometry.hull, 2 * geometry.ball_volume(dim) * math.factorial(dim)),
        }[name]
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

    def model(self) -> Model:
        table = self.region.samples.table[self.rows]
        if self.basis is not None:
            # The shape follows the nodes, which trail behind a shrinking radius: fixed, it spikes.
            spread = max(float(np.median(np.linalg.norm(self.steps, axis=1))), 1.0)
            basis = replace(self.basis, shape=self.basis.shape * spread)
            return RadialModel(basis, self.steps, table)
        return frobenius_model(self.steps, table - table[0])._replace(values=table[0])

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
                lagrange = frobenius_model(nodes, np.eye(len(nodes)))(step)
                replaces = 1 + int(np.argmax((np.abs(lagrange) * geometry.staleness(nodes))[1:]))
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
            arguments = (self.steps, region.box(), region.space.rng)
            # Eq. (4.9): affine independence comes first, whatever the measure.
            worst = geometry.affine(*arguments)
            flat = worst.measure > _AFFINE_LIMIT
            if not flat or (
                self.measure is geometry.poisedness and len(self.rows) > len(worst.step)
            ):
                worst = self.measure(*arguments)
                if worst.measure <= self.threshold:
                    return
            rows = yield from region.samples.evaluate(
                region.points_at(region.filled(worst.step[None]))
            )
            if not region.samples.good[rows[0]]:
                rows = yield from region.samples.evaluate(region.points_at(-worst.step[None]))
                self.add(rows)
                return
            self.add(rows, worst.replaces)
            if not flat and self.measure in (geometry.fillwidth, geometry.hull):
                return
