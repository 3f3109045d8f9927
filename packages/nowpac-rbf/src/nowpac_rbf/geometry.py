"""Measures of how well nodes are spread (sections 2.6 and 4.1 to 4.3).

Nodes are steps from the centre in units of the radius, so the trust region is the unit ball.
Each measure is large for bad nodes, and comes with the point that would improve it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyevd

from dfo_shared.arrays import Array
from dfo_shared.kernels.trust_region import box_step
from nowpac_rbf.quadratics import frobenius_model
from nowpac_rbf.rbf import squared_distances
from nowpac_rbf.subproblem import StepLimits

# Nodes are dropped lazily (section 5.1.1): up to this many radii away, they count as inside.
REACH = 5.0
# A node that is nearer than this many radii to the span of the others adds no direction.
LEAST_PROJECTION = 0.01
# θ in Eq. (4.9), as a share of the longest projection that the bounds allow.
_NEW_PROJECTION = 0.9


class Improvement(NamedTuple):
    """The functions geom and improve of section 4.1.2."""

    measure: float
    step: Array
    replaces: int | None = None
    """The node y_r of Eq. (4.2), where the measure names one."""


def staleness(nodes: Array) -> Array:
    """The penalty of section 5.1.1 on distant nodes, whose error in a quadratic grows as a cube."""
    return np.maximum(np.linalg.norm(nodes, axis=1), 1.0) ** 3


def poisedness(nodes: Array, limits: StepLimits, rng: np.random.Generator) -> Improvement:
    """Eq. (4.1): the largest Lagrange polynomial on the ball, other than the first node's."""
    lagrange = frobenius_model(nodes, np.eye(len(nodes)))
    weights = staleness(nodes)
    bounds = weights * (np.abs(lagrange.values) + lagrange.spans())
    worst = Improvement(0.0, nodes[0])
    for node in 1 + np.argsort(-bounds[1:]):
        if bounds[node] <= worst.measure:
            break
        value, gradient, hessian = (part[node] for part in lagrange)
        for sign in (1, -1):
            step = box_step(sign * gradient, sign * hessian, 1.0, limits.lower, limits.upper)
            size = weights[node] * abs(value + (gradient + 0.5 * hessian @ step) @ step)
            if size > worst.measure:
                worst = Improvement(size, step, int(node))
    return worst


def affine(nodes: Array, limits: StepLimits, rng: np.random.Generator) -> Improvement:
    """ORBIT's AffPoints, best node first: 1 / the least ‖proj_Z(y)‖ among `dim` nodes."""
    directions, projections = _spanned(nodes)
    if len(directions) < nodes.shape[1]:
        null = np.eye(nodes.shape[1]) - directions.T @ directions
        direction = null[np.linalg.norm(null, axis=1).argmax()]
        return Improvement(math.inf, _longer(direction / np.linalg.norm(direction), limits))
    return Improvement(1 / projections[-1], _longer(directions[-1], limits))


def fillwidth(
    nodes: Array,
    limits: StepLimits,
    rng: np.random.Generator,
    worth: Callable[[Array], Array] | None = None,
) -> Improvement:
    """Eqs. (2.12) and (4.9): the diameter of the largest empty ball centred in the region.

    The new node is the one farthest from the others, or of the greatest `worth`, such as τ. While
    the nodes lack a direction, it must also lie well outside their span.
    """
    holes, radii = _holes(nodes, limits, rng)
    width = 2 * radii.max()
    directions, projections = _spanned(nodes)
    span = directions[projections >= LEAST_PROJECTION]
    if len(span) < nodes.shape[1]:
        holes = np.vstack([holes, affine(nodes, limits, rng).step])
        outside = np.linalg.norm(holes - holes @ span.T @ span, axis=1)
        holes = holes[outside >= _NEW_PROJECTION * outside.max()]
    scores = squared_distances(holes, nodes).min(axis=1) if worth is None else worth(holes)
    return Improvement(width, holes[scores.argmax()])


def hull(nodes: Array, limits: StepLimits, rng: np.random.Generator) -> Improvement:
    """Eqs. (4.7) and (4.8): the fillwidth, times the ball's volume over that of the nodes' hull."""
    dim = nodes.shape[1]
    holes, radii = _holes(nodes, limits, rng)
    lengths = np.linalg.norm(nodes, axis=1)
    corners = (nodes / np.maximum(lengths, 1.0)[:, None])[lengths <= REACH]
    candidates = holes[np.argsort(-radii)[:: len(holes) // 16]]
    widths = np.minimum(radii, np.sqrt(squared_distances(candidates, holes))).max(axis=1)
    volumes = np.array([hull_volume(np.vstack([corners, step])) for step in candidates])
    best = candidates[np.argmax(volumes / (widths + 1e-300))]
    volume = hull_volume(corners)
    return Improvement(2 * radii.max() * ball_volume(dim) / volume if volume else math.inf, best)


def hull_volume(points: Array) -> float:
    """vol(Q_Y), which is 0 for points that are not affinely independent: Eq. (2.10)."""
    from scipy.spatial import ConvexHull, QhullError

    if points.shape[1] == 1:
        return float(np.ptp(points))
    try:
        return float(ConvexHull(points).volume)
    except QhullError:
        return 0.0


def ball_volume(dim: int) -> float:
    return math.pi ** (dim / 2) / math.gamma(dim / 2 + 1)


def missing_directions(nodes: Array, reach: float, least: float) -> Array:
    """Unit directions, worst first, along which the nodes within `reach` extend less than `least`.

    This is the affine test for all directions at once.
    """
    squares = np.einsum("ij,ij->i", nodes, nodes)
    near = squares <= reach**2
    inside = nodes[near] / np.sqrt(np.maximum(squares[near], 1.0))[:, None]
    extents, axes, _ = dsyevd(inside.T @ inside)
    return axes.T[extents < least**2]


def _spanned(nodes: Array) -> tuple[Array, Array]:
    """An orthonormal basis of the nearby nodes' span, in rows, and how far they reach along each.

    Each direction is the longest part of any node that the directions before it leave.
    """
    rest = nodes[np.linalg.norm(nodes, axis=1) <= REACH]
    rest = rest / np.maximum(np.linalg.norm(rest, axis=1), 1.0)[:, None]
    directions, projections = [], []
    for _ in range(nodes.shape[1]):
        lengths = np.linalg.norm(rest, axis=1)
        if lengths.max() <= 1e-12:
            break
        projections.append(lengths.max())
        directions.append(rest[lengths.argmax()] / lengths.max())
        rest = rest - np.outer(rest @ directions[-1], directions[-1])
    return np.reshape(directions, (-1, nodes.shape[1])), np.array(projections)


def _longer(direction: Array, limits: StepLimits) -> Array:
    """The step along or against a direction that the box shortens less."""
    both = np.clip([direction, -direction], limits.lower, limits.upper)
    return both[np.abs(both @ direction).argmax()]


def _holes(nodes: Array, limits: StepLimits, rng: np.random.Generator) -> tuple[Array, Array]:
    """Points of the region far from every node, and how far: random starts, pushed away."""
    holes = rng.normal(size=(64, nodes.shape[1]))
    holes *= np.linspace(0.3, 1, len(holes))[:, None] / np.linalg.norm(holes, axis=1)[:, None]
    holes = np.clip(holes, limits.lower, limits.upper)
    for stride in 0.3 * 0.8 ** np.arange(25):
        away = holes - nodes[squared_distances(holes, nodes).argmin(axis=1)]
        holes += stride * away / (np.linalg.norm(away, axis=1)[:, None] + 1e-300)
        holes /= np.maximum(np.linalg.norm(holes, axis=1), 1.0)[:, None]
        holes = np.clip(holes, limits.lower, limits.upper)
    return holes, np.sqrt(squared_distances(holes, nodes).min(axis=1))
