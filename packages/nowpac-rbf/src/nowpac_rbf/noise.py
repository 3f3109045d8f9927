"""Noisy evaluations, pooled by point into estimates with standard errors."""

import numpy as np

from dfo_shared.arrays import Array, Indices
from dfo_shared.method import Estimate, Space, Steps
from nowpac_rbf.options import Options
from nowpac_rbf.region import Mask, Observations, modelled
from nowpac_rbf.risk import estimate, least_samples


class NoisySamples(Observations):
    """One row for each distinct point.

    `measured` holds the risks of its draws, and `table` the same as last corrected.
    """

    def __init__(self, space: Space, options: Options) -> None:
        risky = options.constraint_risk != "mean" or options.constraint_noise is not None
        if risky and not space.constrained:
            raise ValueError("`constraint_noise` and `constraint_risk` need constraints")
        noise, declared = options.constraint_noise, space.archive.inequalities.shape[1]
        # Only an evaluation tells how many rows SciPy's forms add, so a surplus shows later.
        if isinstance(noise, tuple) and len(noise) < declared:
            raise _wrong_count(noise, declared)
        self.estimate: Estimate | None = None
        self._options = options
        self.repeats = least_samples(options)
        self._row_of: dict[bytes, int] = {}
        self._draws: list[list[int]] = []
        self._estimates: dict[int, tuple[Array, Array, int]] = {}
        self._filed = 0
        self.corrected: tuple[Indices, Array] | None = None
        super().__init__(space)

    def evaluate(self, points: Array) -> Steps[Indices]:
        """Have each point evaluated `repeats` times, and return their rows."""
        found = yield np.repeat(points, self.repeats, axis=0)
        self.refresh()
        asked = found.points[:: self.repeats]
        return np.array([self._row_of[point.tobytes()] for point in asked])

    @property
    def trusted(self) -> Mask:
        if self.corrected is None:
            return self.good
        return self.good & np.isin(np.arange(len(self.good)), self.corrected[0])

    def correct(self, rows: Indices, values: Array) -> None:
        self.corrected = rows, values
        self.table[rows] = values

    def deviations(self, rows: Indices) -> Array:
        """Each function's standard error for a single draw: as given, or pooled over these rows."""
        freedom = self.freedom(rows)
        rows = rows if freedom else np.flatnonzero(self.good)
        pooled = np.sqrt(self._squares[rows].sum(axis=0) / max(self.freedom(rows), 1))
        return np.where(np.isnan(self.given), pooled, self.given)

    def freedom(self, rows: Indices) -> int:
        """The number of repeats from which the noise can be estimated."""
        return int((self.counts[rows] - 1).sum())

    def refresh(self) -> None:
        archive, options = self.space.archive, self._options
        width = 1 + archive.inequalities.shape[1]
        changed = set()
        for index in range(self._filed, len(archive)):
            row = self._row_of.setdefault(archive.points[index].tobytes(), len(self._draws))
            if row == len(self._draws):
                self._draws.append([])
            self._draws[row].append(index)
            changed.add(row)
        self._filed = len(archive)
        for row in changed:
            indices = self._draws[row]
            draws = np.column_stack([archive.values[indices], archive.inequalities[indices]])
            if len(draws := draws[modelled(draws, len(draws), cliffs=False)]):
                objective = estimate(draws[:, :1], options.risk, options)
                constraints = estimate(draws[:, 1:], options.constraint_risk, options)
                value, squares = map(np.concatenate, zip(objective, constraints, strict=True))
                self._estimates[row] = value, squares, len(draws)

        count = len(self._draws)
        self.points = archive.points[[draws[0] for draws in self._draws]]
        self.measured, self._squares = np.full((2, count, width), np.nan)
        self.counts = np.zeros(count)
        if rows := list(self._estimates):
            parts = zip(*self._estimates.values(), strict=True)
            self.measured[rows], self._squares[rows], self.counts[rows] = parts
            self.given = self._given(width - 1)
        self.good = modelled(self.measured, self.space.dim)
        self.table = self.measured.copy()
        if self.corrected is not None:
            self.correct(*self.corrected)

    def _given(self, count: int) -> Array:
        """The user's standard errors, NaN where there is none."""
        noise = self._options.constraint_noise
        if isinstance(noise, tuple) and len(noise) != count:
            raise _wrong_count(noise, count)
        given = np.full(1 + count, self._options.noise, float)
        given[1:] = np.nan if noise is None else noise
        return given


def _wrong_count(noise: tuple[float, ...], count: int) -> ValueError:
    return ValueError(f"option 'constraint_noise' has {len(noise)} entries, not {count}")
