"""A set of dyadic points that grows by the refinement criterion of Novak and Ritter."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfo_shared.arrays import Array, Indices, as_floats
from dfo_shared.kernels.jit import kernel

#: A coordinate of level l and index i is held as the integer ``i << (DEPTH - l)``.
DEPTH = 24

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio


class RankedCross:
    """Grid points with their values and ranks, and a hash table of the points.

    The point to refine minimises ``(level sum + times chosen + 1)**gamma * rank**(1 - gamma)``.
    In each direction of each variable it gets its nearest-in-level neighbour that is missing.

    Parameters
    ----------
    levels, indices : ndarray of shape (n, dim)
        The distinct starting points, with levels up to `DEPTH`.
    gamma : float
        0 follows the values alone, and 1 ignores them.
    max_level : int
        No finer neighbour is inserted. At most `DEPTH`.
    """

    def __init__(self, levels: Indices, indices: Indices, gamma: float, max_level: int) -> None:
        if max(max_level, levels.max()) > DEPTH:
            raise ValueError(f"levels above {DEPTH} are not supported")
        self.size, self._dim = levels.shape
        self._gamma, self._max_level, self._ranked = float(gamma), int(max_level), 0
        self._levels = np.array(levels, np.int64, order="C")
        self._places = np.array(indices << (DEPTH - levels), np.int64, order="C")
        self._effort = self._levels.sum(axis=1) + 1.0
        self._weights = self._effort**gamma
        self._values = np.empty(self.size)
        self._ranks = np.empty(self.size, np.uint32)
        self._reserve(self.size)

    @property
    def levels(self) -> Indices:
        """The levels of all points, in the order of insertion."""
        return self._levels[: self.size]

    @property
    def indices(self) -> Indices:
        """The indices of all points."""
        return self._places[: self.size] >> (DEPTH - self.levels)

    def refine(self, values: ArrayLike, count: int = 1) -> Array:
        """Take the `values` of the newest points, refine `count` times, and return the new points.

        NaN ranks last. The points are dyadic fractions; there are none once the grid is full.
        """
        start, newest = self.size, as_floats(values)
        if newest.shape != (start - self._ranked,):
            raise ValueError(f"expected {start - self._ranked} values, not {newest.shape}")
        if start + 2 * self._dim * count > len(self._values):
            self._reserve(start + 2 * self._dim * count)
        _rank(self._values, self._ranks, self._ranked, newest)
        self._ranked = start
        self.size = _refine(
            self._levels,
            self._places,
            self._slots,
            self._effort,
            self._weights,
            self._ranks,
            self._rank_powers,
            start,
            count,
            self._gamma,
            self._max_level,
        )
        return self._places[start : self.size].astype(np.float64) * 2.0**-DEPTH

    def _reserve(self, size: int) -> None:
        room = 2 ** (int(size).bit_length() + 1)
        for name in ("_levels", "_places", "_effort", "_weights", "_values", "_ranks"):
            old = getattr(self, name)
            new = np.empty((room, *old.shape[1:]), old.dtype)
            new[: self.size] = old[: self.size]
            setattr(self, name, new)
        self._rank_powers = np.arange(room + 1.0) ** (1 - self._gamma)
        self._slots = np.full(2 * room, -1)
        _index(self._places, self._slots, self.size)


@kernel
def _claim(places: Indices, slots: Indices, row: int) -> bool:
    """Enter `row` in the open-addressed table, unless an equal point is there."""
    code = np.uint64(0)
    for t in range(places.shape[1]):
        code = (code + np.uint64(places[row, t])) * _MULTIPLIER
        code ^= code >> np.uint64(32)
    slot = np.int64(code >> np.uint64(8)) & (len(slots) - 1)
    while slots[slot] >= 0:
        differences = 0
        for t in range(places.shape[1]):
            differences |= places[slots[slot], t] ^ places[row, t]
        if differences == 0:
            return False
        slot = (slot + 1) & (len(slots) - 1)
    slots[slot] = row
    return True


@kernel
def _index(places: Indices, slots: Indices, size: int) -> None:
    for row in range(size):
        _claim(places, slots, row)


@kernel
def _rank(values: Array, ranks: NDArray[np.uint32], start: int, newest: Array) -> None:
    """Append values. A point's rank is the number of values that are not above its own."""
    for j in range(len(newest)):
        value, rank = np.inf if np.isnan(newest[j]) else newest[j], 1
        for k in range(start + j):
            ranks[k] += value <= values[k]
            rank += values[k] <= value
        values[start + j], ranks[start + j] = value, rank


@kernel
def _refine(
    levels: Indices,
    places: Indices,
    slots: Indices,
    effort: Array,
    weights: Array,
    ranks: NDArray[np.uint32],
    rank_powers: Array,
    ranked: int,
    count: int,
    gamma: float,
    max_level: int,
) -> int:
    """Refine `count` times among the first `ranked` points, and return the new size."""
    size, dim = ranked, levels.shape[1]
    while count > 0:
        chosen, least = -1, np.inf
        for k in range(ranked):
            quality = weights[k] * rank_powers[ranks[k]]
            if quality < least:
                chosen, least = k, quality
        if chosen < 0:
            break
        before = size
        for direction in range(2 * dim):
            axis, sign = direction // 2, 2 * (direction % 2) - 1
            for t in range(dim):
                levels[size, t], places[size, t] = levels[chosen, t], places[chosen, t]
            for level in range(levels[chosen, axis] + 1, max_level + 1):
                place = places[chosen, axis] + sign * (1 << (DEPTH - level))
                levels[size, axis], places[size, axis] = level, place
                if 0 < place < 1 << DEPTH and _claim(places, slots, size):
                    effort[size] = 1.0
                    for t in range(dim):
                        effort[size] += levels[size, t]
                    weights[size] = effort[size] ** gamma
                    size += 1
                    break
        if size == before:
            weights[chosen] = np.inf  # all its neighbours exist
        else:
            effort[chosen] += 1.0
            weights[chosen] = effort[chosen] ** gamma
            count -= 1
    return size
