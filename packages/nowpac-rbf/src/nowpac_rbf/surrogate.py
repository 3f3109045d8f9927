"""The model of the objective that a result carries."""

import numpy as np

from dfo_shared.arrays import Array
from nowpac_rbf.rbf import Basis, RadialModel
from nowpac_rbf.region import Samples

_MAX_NODES = 300


class Surrogate:
    """A polyharmonic spline through the points near the best one."""

    def __init__(self, points: Array, values: Array) -> None:
        count, dim = points.shape
        self._centre = points[0].copy()
        quintic = count > (dim + 1) * (dim + 2) // 2
        basis = Basis("polyharmonic", 1.0, *((5.0, 2) if quintic else (3.0, 1)))
        self._model = RadialModel(basis, points - self._centre, values[:, None])

    def __call__(self, points: Array) -> Array:
        return np.array([self._model(step)[0] for step in points - self._centre])

    def gradient(self, points: Array) -> Array:
        gradients = np.empty(points.shape)
        for row, step in enumerate(points - self._centre):
            _, slopes, bends = self._model.expand(step)
            gradients[row] = slopes[0] + bends[0] @ step
        return gradients


def surrogate_of(samples: Samples) -> Surrogate | None:
    """Fit the good points, less those so close together that they differ mostly by rounding."""
    samples.refresh()
    rows = np.flatnonzero(samples.trusted)
    if not len(rows):
        return None
    points, kept = samples.points, [samples.best(rows)]
    for row in rows[np.argsort(np.linalg.norm(points[rows] - points[kept], axis=1))]:
        if len(kept) < _MAX_NODES and np.abs(points[kept] - points[row]).max(axis=1).min() > 1e-4:
            kept.append(row)
    return Surrogate(points[kept], samples.table[kept, 0])
