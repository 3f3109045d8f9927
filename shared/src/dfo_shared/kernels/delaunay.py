"""An incremental Delaunay triangulation of a box, exact on grids and other degenerate input."""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfo_shared.arrays import Array, Indices
from dfo_shared.kernels import bowyer_watson
from dfo_shared.kernels.bowyer_watson import Rows

__all__ = ["Delaunay"]

# The corners alone make dim! simplices.
_MAX_DIM = 9


class Delaunay:
    """The Delaunay triangulation of a box's corners and of points inserted one at a time.

    Every in-sphere test is exact for the doubles given, so cospherical and coplanar points need no
    tolerance and no jitter, and no simplex is flat. Where several triangulations are Delaunay, the
    order of insertion picks one.

    Parameters
    ----------
    lower, upper : array_like of shape (dim,)
        The box, in 1 to 9 dimensions. Its corners are the first ``2**dim`` points: bit ``k`` of a
        corner's index is set if its coordinate ``k`` is ``upper[k]``.
    max_simplices : int, optional
        An insertion that would pass this count is refused. A simplex takes ``16 * dim + 24`` bytes.

    Examples
    --------
    >>> triangulation = Delaunay([0, 0], [1, 1])
    >>> changed = triangulation.insert([0.5, 0.5])
    >>> len(triangulation), triangulation.circumspheres(changed)[1]
    (4, array([0.5, 0.5, 0.5, 0.5]))
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike, *, max_simplices: int = 5_000_000):
        self._lower, self._upper = _checked_box(lower, upper)
        dim = len(self._lower)
        self._max_simplices = min(max_simplices, 2**30)
        self._count = math.factorial(dim)
        self._check_size(self._count)
        bits = np.arange(2**dim)[:, None] >> np.arange(dim) & 1
        self._points = np.where(bits, self._upper, self._lower)
        self._rows = {tuple(point): row for row, point in enumerate(self._points.tolist())}
        self._vertices, self._neighbours = _kuhn_triangulation(dim)
        self._spheres = np.empty((self._count, dim + 1))
        self._marks = np.zeros(self._count, np.int64)
        self._stamp = 0
        self._circumscribe(0, self._count)

    def __len__(self) -> int:
        """The number of simplices."""
        return self._count

    @property
    def points(self) -> Array:
        """The corners, then the points in the order of insertion; shape (n, dim)."""
        return _view(self._points, len(self._rows))

    @property
    def simplices(self) -> Rows:
        """Rows of `points`, positively oriented; a view that is valid until the next insertion."""
        return _view(self._vertices, self._count)

    @property
    def neighbours(self) -> Rows:
        """The simplex opposite each vertex, or -1 outside the box; a view like `simplices`."""
        return _view(self._neighbours, self._count)

    def circumspheres(self, rows: Indices | slice = slice(None)) -> tuple[Array, Array]:
        """Centres, shape (k, dim), and radii, shape (k,), of all simplices or of some rows."""
        offsets = self._spheres[: self._count][rows, :-1]
        return self._points[self.simplices[rows, 0]] + offsets, np.hypot.reduce(
            offsets, -1, initial=0
        )

    def insert(self, point: ArrayLike) -> Indices:
        """Add a point of the box, which may lie on its surface.

        Returns
        -------
        ndarray
            The rows of `simplices` that are new or hold another simplex than before, so whatever
            the caller keeps for the other rows below ``len(self)`` is still right. It is empty if
            the point was there already.

        Raises
        ------
        ValueError
            If the point is outside the box or `max_simplices` would be passed. Nothing changes.
        """
        x = np.asarray(point, dtype=np.float64)
        if x.shape != self._lower.shape:
            raise ValueError(f"the point has shape {x.shape}: it must be {self._lower.shape}")
        if not ((self._lower <= x) & (x <= self._upper)).all():
            raise ValueError(f"the point {x} is not in the box from {self._lower} to {self._upper}")
        key, row, count = tuple(x.tolist()), len(self._rows), self._count
        if key in self._rows:
            return np.empty(0, np.intp)
        self._points = _with_room(self._points, row + 1)
        self._points[row] = x
        self._stamp += 2
        cavity, facets = bowyer_watson.find_cavity(
            self._points, self._vertices, self._neighbours, self._spheres, self._marks,
            self._stamp, count - 1, row, bowyer_watson.moduli(),
        )  # fmt: skip
        end = count + len(facets)
        self._check_size(end - len(cavity))
        if end > len(self._marks):
            self._vertices, self._neighbours, self._spheres, self._marks = (
                _with_room(array, end)
                for array in (self._vertices, self._neighbours, self._spheres, self._marks)
            )
        bowyer_watson.fill_cavity(self._vertices, self._neighbours, count, facets, row)
        self._circumscribe(count, end)
        cavity.sort()
        bowyer_watson.close_gaps(self._vertices, self._neighbours, self._spheres, end, cavity)
        self._rows[key], self._count = row, end - len(cavity)
        return np.concatenate([cavity[cavity < self._count], np.arange(count, self._count)])

    def _circumscribe(self, start: int, stop: int) -> None:
        bowyer_watson.circumscribe(
            self._points, self._vertices, self._spheres, start, stop, bowyer_watson.moduli()
        )

    def _check_size(self, count: int) -> None:
        if count > self._max_simplices:
            raise ValueError(
                f"the triangulation would have {count:,} simplices, past the limit of "
                f"{self._max_simplices:,}; raise `max_simplices`"
            )


def _checked_box(lower: ArrayLike, upper: ArrayLike) -> tuple[Array, Array]:
    low, high = np.array(lower, dtype=np.float64), np.array(upper, dtype=np.float64)
    if low.ndim != 1 or low.shape != high.shape or not len(low):
        raise ValueError(
            f"lower and upper have shapes {low.shape} and {high.shape}: both must be (dim,)"
        )
    if len(low) > _MAX_DIM:
        raise ValueError(
            f"the corners of a box in {len(low)} dimensions make {len(low)}! simplices; "
            f"the limit is {_MAX_DIM} dimensions"
        )
    if not ((low > -1e150) & (low < high) & (high < 1e150)).all():
        raise ValueError(f"the box is {low} to {high}: it needs -1e150 < lower < upper < 1e150")
    return low, high


def _kuhn_triangulation(dim: int) -> tuple[Rows, Rows]:
    """One simplex for each order in which a path from corner to corner can take the axes."""
    orders = np.array(list(itertools.permutations(range(dim))))
    vertices = np.pad(np.cumsum(1 << orders, axis=1), ((0, 0), (1, 0))).astype(np.int32)
    neighbours = np.full_like(vertices, -1)
    places = dim ** np.arange(dim)[::-1]
    for j in range(1, dim):
        swapped = orders.copy()
        swapped[:, [j - 1, j]] = orders[:, [j, j - 1]]
        neighbours[:, j] = np.searchsorted(orders @ places, swapped @ places)
    odd = np.zeros(len(orders), dtype=bool)
    for i, j in itertools.combinations(range(dim), 2):
        odd ^= orders[:, i] > orders[:, j]
    for array in (vertices, neighbours):
        array[odd, :2] = array[odd, 1::-1]
    return vertices, neighbours


def _with_room(array: NDArray[Any], rows: int) -> NDArray[Any]:
    if rows <= len(array):
        return array
    larger = np.zeros((rows + rows // 2, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


def _view(array: NDArray[Any], rows: int) -> NDArray[Any]:
    view = array[:rows]
    view.flags.writeable = False
    return view
