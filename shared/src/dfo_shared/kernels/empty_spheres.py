"""The Delaunay circumsphere around a point, by linear programming, with no list of simplices.

Among all ways to write x as a convex combination of sites, the Delaunay simplex that holds x gives
the least weighted sum of squared distances to x, and that sum is R² - |x - Z|². The simplex method
solves this from a simplex of corners: its dual solution is a sphere, and the site that enters is
the one nearest to the sphere's centre. Of the 2^dim corners, the nearest is found by rounding.
"""

import numpy as np
from numpy.typing import ArrayLike

from dfo_shared.arrays import Array, as_floats
from dfo_shared.kernels.jit import kernel

# The programme is solved this far from x, towards a generic point, so that no pivot is degenerate.
_NUDGE = 1e-10
_TOLERANCE = 1e-12


def empty_spheres(points: ArrayLike, sites: ArrayLike, widths: ArrayLike) -> tuple[Array, Array]:
    """Centre and squared radius of the circumsphere of the Delaunay simplex at each point.

    The triangulation is that of `sites`, shape (n, dim), and the corners of the box from the origin
    to `widths`. The points, shape (k, dim), lie in that box.
    """
    points, sites, widths = as_floats(points), np.asarray(sites), as_floats(widths)
    _check_shapes(points, sites, widths)
    centres, squared_radii = np.empty_like(points), np.empty(len(points))
    _solve(points, as_floats(sites.T), widths, centres, squared_radii)
    return centres, squared_radii


def nearest_distances(points: Array, sites: Array, widths: Array) -> Array:
    """From each point to its nearest site, with each coordinate's difference times its width."""
    _check_shapes(points, sites, widths)
    return _nearest_distances(as_floats(points), as_floats(sites), as_floats(widths))


def _check_shapes(points: Array, sites: Array, widths: Array) -> None:
    if widths.ndim != 1 or not points.shape[1:] == sites.shape[1:] == widths.shape:
        raise ValueError(
            f"points, sites and widths have shapes {points.shape}, {sites.shape} and "
            f"{widths.shape}: they must be (k, dim), (n, dim) and (dim,)"
        )


@kernel(fast=True)
def _nearest_distances(points: Array, sites: Array, widths: Array) -> Array:
    count, dim = points.shape
    columns, squares, nearest = np.empty((dim, count)), np.empty(count), np.full(count, np.inf)
    for i in range(count):
        for k in range(dim):
            columns[k, i] = points[i, k]
    for j in range(len(sites)):
        squares[:] = 0.0
        for k in range(dim):
            at, width = sites[j, k], widths[k]
            for i in range(count):
                squares[i] += ((columns[k, i] - at) * width) ** 2
        for i in range(count):
            nearest[i] = squares[i] if squares[i] < nearest[i] else nearest[i]
    return np.sqrt(nearest)


@kernel
def _corner_simplex(x: Array, widths: Array, inverse: Array, costs: Array) -> None:
    """Start from the Kuhn simplex around x. The basis has columns (vertex - x, 1)."""
    dim = len(x)
    inverse[:] = 0.0
    inverse[0, dim], costs[0] = 1.0, 0.0
    for k in range(dim):
        costs[0] += x[k] * x[k]
    shares = x / widths
    for i in range(dim):
        k = 0
        for j in range(dim):
            if shares[j] > shares[k]:
                k = j
        inverse[i, k], inverse[i + 1, k] = -1 / widths[k], 1 / widths[k]
        inverse[i, dim] -= shares[k]
        inverse[i + 1, dim] = shares[k]
        costs[i + 1] = costs[i] + widths[k] * (widths[k] - 2 * x[k])
        shares[k] = -1.0


@kernel
def _pivot(inverse: Array, column: Array, direction: Array) -> int:
    """Bring a column into the basis; returns the place that it takes."""
    size = len(column)
    leaving, step = 0, np.inf
    for i in range(size):
        direction[i] = 0.0
        for k in range(size):
            direction[i] += inverse[i, k] * column[k]
        # The last column of the inverse holds the barycentric coordinates of x.
        if direction[i] > 1e-9 and inverse[i, size - 1] < step * direction[i]:
            leaving, step = i, inverse[i, size - 1] / direction[i]
    for k in range(size):
        inverse[leaving, k] /= direction[leaving]
    for i in range(size):
        if i != leaving:
            for k in range(size):
                inverse[i, k] -= direction[i] * inverse[leaving, k]
    return leaving


@kernel(fast=True)
def _solve(
    points: Array, sites: Array, widths: Array, centres: Array, squared_radii: Array
) -> None:
    dim, count = sites.shape
    inverse, costs = np.empty((dim + 1, dim + 1)), np.empty(dim + 1)
    dual, column, direction = np.empty(dim + 1), np.ones(dim + 1), np.empty(dim + 1)
    powers, x = np.empty(count), np.empty(dim)
    for row in range(len(points)):
        for k in range(dim):
            generic = widths[k] * (0.1 + 0.8 * (np.sqrt(k + np.pi) * 100 % 1))
            x[k] = points[row, k] + _NUDGE * (generic - points[row, k])
        _corner_simplex(x, widths, inverse, costs)
        for _ in range(100 * (dim + 1)):
            # The sphere is |v - x|² = dual·(v - x, 1), so a site's reduced cost is its power.
            dual[:] = 0.0
            for i in range(dim + 1):
                for k in range(dim + 1):
                    dual[k] += costs[i] * inverse[i, k]
            powers[:] = lowest = -dual[dim]
            for k in range(dim):
                at, slope = x[k], dual[k]
                column[k] = (widths[k] if 2 * at + slope > widths[k] else 0.0) - at
                lowest += column[k] * (column[k] - slope)
                for j in range(count):
                    powers[j] += (sites[k, j] - at) * (sites[k, j] - at - slope)
            entering = -1
            for j in range(count):
                if powers[j] < lowest:
                    entering, lowest = j, powers[j]
            cost = magnitude = 0.0
            for k in range(dim):
                if entering >= 0:
                    column[k] = sites[k, entering] - x[k]
                cost += column[k] * column[k]
                magnitude += abs(column[k] * dual[k])
            if lowest >= -_TOLERANCE * (cost + magnitude) - 1e-15 * (widths[0] ** 2):
                break
            costs[_pivot(inverse, column, direction)] = cost
        squared_radii[row] = dual[dim]
        for k in range(dim):
            centres[row, k] = x[k] + 0.5 * dual[k]
            squared_radii[row] += 0.25 * dual[k] * dual[k]
