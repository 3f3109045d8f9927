"""A level-1 rule in a turned and stretched box, and the quadratic that such rules measure."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dfo_shared.arrays import Array

# The longest and the shortest distance of a node from the centre, in the unit cube.
MAX_REACH, _MIN_REACH = 0.3, 1e-14
# A variable is at a bound, or a node has no room, within this share of the wanted distance.
_AT_BOUND = 0.1
# A Hessian's eigenvalues are at least the largest over the first number, and at least the second.
_MAX_CONDITION, _LEAST_EIGENVALUE = 1e14, 1e-100
# The first Hessian's diagonal is at least this share of its largest entry.
_FIRST_FLOOR = 1e-9
# BFGS skips a step whose cosine with the change of the gradient is below this.
_LEAST_COSINE = 1e-8
# One rule changes the curvature along an edge by a factor within these.
_CURVATURE_CHANGE = (1e-2, 1e2)


class Star(NamedTuple):
    """The nodes of a level-1 rule: two on each edge, at the signed distances `near` and `far`."""

    centre: Array
    edges: Array
    """Orthonormal rows."""
    near: Array
    far: Array
    nodes: Array
    """Shape (2 dim, dim), in the unit cube: each edge's near node, then its far one."""

    @classmethod
    def around(cls, x: Array, reach: float, hessian: Array | None) -> Self:
        """The rule along the Hessian's eigenvectors, long where the function is flat."""
        edges, lengths = np.eye(len(x)), np.full(len(x), reach)
        # A variable at a bound keeps its own edge: a turned one would leave the cube at both ends.
        free = np.minimum(x, 1 - x) > _AT_BOUND * reach
        if hessian is not None and free.any():
            eigenvalues, eigenvectors = _spectrum(hessian, free)
            edges[np.ix_(free, free)] = eigenvectors.T
            logs = np.log(eigenvalues)
            lengths[free] = reach * np.exp((logs.mean() - logs) / 2)
        # How far each edge goes, forward and back, before it leaves the cube.
        ahead = 1 / np.fmax.reduce(np.fmax(edges / (1 - x), -edges / x), axis=1)
        behind = 1 / np.fmax.reduce(np.fmax(-edges / (1 - x), edges / x), axis=1)
        far = np.minimum(np.clip(lengths, _MIN_REACH, MAX_REACH), np.maximum(ahead, behind))
        room = np.minimum(far, np.minimum(ahead, behind))
        # With no room, both nodes go on one side.
        near = np.where(room > _AT_BOUND * far, -room, far / 2)
        pairs = np.where(ahead >= behind, 1, -1) * np.array([near, far])
        nodes = x + (pairs.T[:, :, None] * edges[:, None]).reshape(-1, len(x))
        return cls(x, edges, pairs[0], pairs[1], np.clip(nodes, 0, 1))

    def moments(self, rises: Array, expected: Array) -> tuple[Array, Array]:
        """The gradient by the variables, and the curvature along each edge; both shape (dim,).

        `rises` are the nodes' values less the centre's. An edge with a failed node gets its
        `expected` curvature.
        """
        near, far = rises[::2] / self.near, rises[1::2] / self.far
        curvatures = 2 * (far - near) / (self.far - self.near)
        curvatures = np.where(np.isnan(curvatures), expected, curvatures)
        slopes = np.where(
            np.isnan(far), near - curvatures * self.near / 2, far - curvatures * self.far / 2
        )
        return np.nan_to_num(slopes) @ self.edges, curvatures


class Quadratic(NamedTuple):
    """A convex model about `x`, of the values divided by `unit`."""

    x: Array
    gradient: Array
    hessian: Array
    unit: float
    curvatures: Array
    """The second derivative along each edge of the last rule, in `unit`s, shape (dim,)."""

    @classmethod
    def first(cls, star: Star, rises: Array) -> Self:
        """A diagonal model, from a rule along the axes and its nodes' values less the centre's."""
        unit = float(np.nanmax(np.abs(rises)))
        gradient, curvatures = star.moments(rises / unit, np.zeros(len(star.centre)))
        diagonal = np.maximum(np.abs(curvatures), np.abs(gradient))
        hessian = np.diag(np.maximum(diagonal, _FIRST_FLOOR * diagonal.max()))
        return cls(star.centre, gradient, hessian, unit, curvatures)

    def updated(self, star: Star, rises: Array) -> "Quadratic":
        """The model at the star's centre: a BFGS update, rescaled to each edge's curvature."""
        edges, hessian = star.edges, self.hessian
        gradient, curvatures = star.moments(rises / self.unit, np.sum(edges @ hessian * edges, 1))
        step, change = star.centre - self.x, gradient - self.gradient
        image = hessian @ step
        if (
            step @ change > _LEAST_COSINE * np.linalg.norm(step) * np.linalg.norm(change)
            and step @ image > 0
        ):
            hessian = hessian + np.outer(change, change / (step @ change))
            hessian -= np.outer(image, image / (step @ image))
        turned = edges @ hessian @ edges.T
        ratios = np.where(curvatures > 0, curvatures / turned.diagonal(), 1.0)
        factors = np.sqrt(np.clip(ratios, *_CURVATURE_CHANGE))
        hessian = edges.T @ (turned * np.outer(factors, factors)) @ edges
        return Quadratic(star.centre, gradient, hessian, self.unit, curvatures)

    def newton_step(self) -> tuple[Array, float]:
        """The step in the variables that no bound holds, at most a side long, and its slope."""
        x, gradient, step = self.x, self.gradient, np.zeros_like(self.x)
        free = ~(((x == 0) & (gradient > 0)) | ((x == 1) & (gradient < 0)))
        if free.any():
            eigenvalues, eigenvectors = _spectrum(self.hessian, free)
            step[free] = -eigenvectors @ (gradient[free] @ eigenvectors / eigenvalues)
        step /= max(1, np.abs(step).max())
        return step, float(gradient @ step) * self.unit

    def length_of(self, step: Array) -> float:
        """The length of `step` in the Hessian's norm, scaled so that volumes are unchanged."""
        mean_curvature = np.exp(np.linalg.slogdet(self.hessian)[1] / len(step))
        return float(np.sqrt(abs(step @ self.hessian @ step) / mean_curvature))


def _spectrum(hessian: Array, free: NDArray[np.bool_]) -> tuple[Array, Array]:
    """The eigenvalues, kept positive against rounding, and eigenvectors in the `free` variables."""
    eigenvalues, eigenvectors = np.linalg.eigh(hessian[np.ix_(free, free)])
    floor = max(eigenvalues[-1] / _MAX_CONDITION, _LEAST_EIGENVALUE)
    return np.maximum(eigenvalues, floor), eigenvectors
