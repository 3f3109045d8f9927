"""One descent of the polish: a trust region on quadratic models, within bounds."""

import numpy as np
from scipy.linalg.lapack import dsyevd

from dfo_shared.kernels.jit import Array
from dfo_shared.kernels.trust_region import constrained_step
from dfo_shared.local.hidden import separating_plane
from dfo_shared.local.quadratic import Quadratic, fit_quadratic
from dfo_shared.local.region import Region
from dfo_shared.local.values import usable
from dfo_shared.method import Space, Steps

P=dict(ell0=4.,ellf=2.,ellmin=1.,nmul=2.5,nmax=130,grow=2.,shrink=.5,geo=.05,gp=2.,gr=2.,short=.1,okshrink=.5,gl=.5,reach=3.,lo=.1,hi=.7,gmax=1,init2=0,carry=1)


class Descent:
    """Call `plan`, then `step`, until `converged`. Offsets and steps are in the region's units."""

    def __init__(self, space: Space, start: Array, value: float, radius: float, tol: float) -> None:
        self.space, self.value, self.tol = space, value, tol
        self.region = Region(start, radius, space.lower, space.upper)
        self.converged = False
        dim = space.dim
        self._coefficients = (dim + 1) * (dim + 2) // 2
        self._capacity = int(max(min(P["nmul"] * self._coefficients + 2, P["nmax"]), 3 * dim))
        self._widest = float(np.max(space.upper - space.lower))
        self._length = P["ell0"] * radius
        self._length_factor = P["ellf"]
        self._curvature = np.zeros((dim, dim))
        self._disappointed = False
        self._confirming = False
        self._vindicated = False
        self._repairs = 0
        # Of the points paid for before this descent, only the nearest can matter.
        archive = space.archive
        distances = np.abs(archive.points - start).max(axis=1)
        self._rows = np.sort(np.argsort(distances, kind="stable")[: 4 * self._capacity])
        self._seen = len(archive)

    def span(self) -> Steps[None]:
        """Evaluate along the directions that the points nearby leave out."""
        self._gather()
        near = self._distances < P["reach"]
        directions = self._offsets[near] / np.maximum(self._distances[near], 0.3)[:, None]
        spread, axes, _ = dsyevd(directions.T @ directions)
        if len(missing := axes.T[spread < 0.1]):
            signs = self.space.rng.choice([-1.0, 1.0], (len(missing), 1))
            points = np.array([self._probe(axis) for axis in missing * signs])
            if P["init2"]: points = np.vstack([points, self.region.points(-self.region.offsets(points))])
            yield from self._evaluate(points, np.zeros(self.space.dim), 1.0)

    def plan(self) -> None:
        """Fit the model and minimise it: sets `trial`, its predicted `gain`, and `interior`."""
        self._gather()
        self._model, scale = self._fit()
        self._limits = self._walls()
        self._step = self._minimiser(1.0)
        self._size = float(np.sqrt(self._step @ self._step))
        self.trial = self.region.points(self._step)
        self.gain = -self._model(self._step) * scale
        self.interior = self._size < 0.9

    def step(self) -> Steps[None]:
        """Evaluate the trial point, or one that repairs the geometry, and resize the region."""
        region = self.region
        futile = (
            self.gain <= 1e-14 * abs(self.value)
            or np.abs(self.trial - region.centre).max() < self.tol
        )
        if futile and self._vindicated:
            self.converged = True
        elif (futile or self._disappointed) and (gap := self._gap()) is not None:
            self._disappointed = False
            self._repairs += 1
            downhill = -gap if gap @ self._model.gradient > 0 else gap
            point = self._probe(P["gl"] * downhill)
            yield from self._evaluate(point[None], np.zeros_like(gap), P["gl"])
        elif futile:
            # A model from distant points can be stationary by chance: look once more from close by.
            self.converged = self._confirming or region.reach < 100 * self.tol
            self._confirming = True
            self._resize(0.03)
        else:
            yield from self._try_step()
        self.converged |= region.reach < self.tol

    def _try_step(self) -> Steps[None]:
        before, size = self.value, self._size
        points = self.trial[None]
        if self.space.batch_size > 2:
            other = self._minimiser(0.4 * size if self.interior or self._disappointed else 2.5)
            points = np.vstack([points, self.region.points(other)])
        values = yield from self._evaluate(points, self._step, 0.5 * size)
        ratio = (before - self.value) / self.gain
        self._confirming = False
        self._vindicated = size < 0.1 and abs(ratio - 1) < 0.5
        self._disappointed = ratio < P["lo"]
        if not self._disappointed:
            self._resize(max(P["okshrink"], size if ratio < P["hi"] else P["grow"] * size))
        elif np.isnan(values[0]):
            self._disappointed = False
            self._resize(max(0.8 * size**0.5, P["short"]))
        elif self._gap() is None:
            self._resize(max(P["shrink"] * size**0.5, P["short"]))
        else:  # The points are to blame, not the radius.
            self.region.radius *= max(0.9 * size**0.5, P["short"])
        if len(self._offsets) > self.space.dim + 2:
            change = self.region.reshape(self._model)
            self._curvature = change @ self._curvature @ change

    def _resize(self, factor: float) -> None:
        self.region.radius *= min(factor, self._widest / self.region.reach)
        self._repairs = 0

    def _evaluate(self, points: Array, around: Array, spread: float) -> Steps[Array]:
        """Evaluate `points` and move to the best. Idle workers sample `around` an offset."""
        dim, rng = self.space.dim, self.space.rng
        while (idle := self.space.batch_size - len(points)) > 0:
            directions = np.linalg.qr(rng.standard_normal((dim, min(dim, idle))))[0].T
            extra = around + spread * rng.uniform(0.3, 1, (len(directions), 1)) * directions
            points = np.vstack([points, self.region.points(extra, mirrored=True)])
        values = yield points
        for point, value in zip(points, values, strict=True):
            if value < self.value:
                self.region.centre, self.value = point, float(value)
        return values

    def _gather(self) -> None:
        """Choose the model's points: the nearest ones that have a value."""
        archive = self.space.archive
        rows = np.concatenate([self._rows, np.arange(self._seen, len(archive))])
        offsets = self.region.offsets(archive.points[rows])
        distances = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
        order = np.argsort(distances, kind="stable")[: 4 * self._capacity]
        self._rows, self._seen = rows[order], len(archive)
        values, distances = archive.values[self._rows], distances[order]
        good = usable(values)
        self._failures = offsets[order[~good & (distances < 4)]]
        chosen = np.flatnonzero(good & (distances > 1e-5))[: self._capacity]
        self._offsets, self._distances = offsets[order[chosen]], distances[chosen]
        self._rises = values[chosen] - self.value

    def _fit(self) -> tuple[Quadratic, float]:
        """The model of the rises over a scale, and that scale."""
        dim, offsets, radius = self.space.dim, self._offsets, self.region.radius
        flat = Quadratic(np.zeros(dim), np.zeros((dim, dim)), 1.0), 1.0
        if not (scale := float(np.abs(self._rises).max(initial=0.0))):
            return flat
        # The length walks towards its likeliest value, one trial a step, up and down in turn.
        lengths = [min(max(self._length / radius, P["ellmin"]), 1e4)]
        self._length_factor = 1 / self._length_factor
        if len(offsets) > dim + 2:
            lengths.append(max(lengths[0] * self._length_factor, P["ellmin"]))
        rises = self._rises / scale
        # Where the points cannot hold a whole Hessian, the last model's makes up for those dropped.
        carry = P["carry"] and len(offsets) == self._capacity < self._coefficients
        if carry:
            prior = self._curvature * (radius * radius / scale)
            rises = rises - 0.5 * np.einsum("ij,ij->i", offsets @ prior, offsets)
        if (model := fit_quadratic(offsets, rises, lengths)) is None:
            return flat
        if carry:
            model = model._replace(hessian=model.hessian + prior)
        self._length = model.length * radius
        self._curvature = model.hessian * (scale / radius / radius)
        return model, scale

    def _walls(self) -> tuple[Array, Array]:
        normals, limits = self.region.walls()
        if len(self._failures):
            plane = separating_plane(self._offsets[self._distances < 4], self._failures)
            if plane is not None:
                return np.vstack([normals, plane[0]]), np.append(limits, plane[1])
        return normals, limits

    def _minimiser(self, radius: float) -> Array:
        return constrained_step(self._model.gradient, self._model.hessian, radius, *self._limits)

    def _gap(self) -> Array | None:
        """A direction in which no point is near enough to vouch for the gradient, if any."""
        if self._repairs >= P["gmax"] * self.space.dim:
            return None
        weights = np.minimum(1, P["gr"] / self._distances) ** P["gp"] / np.maximum(self._distances, 0.1)
        directions = self._offsets * weights[:, None]
        spread, axes, _ = dsyevd(directions.T @ directions)
        return axes[:, 0] if spread[0] < P["geo"] else None

    def _probe(self, offset: Array) -> Array:
        """The point at `offset`, or opposite if a bound or a failure is in the way."""
        sides = self.region.points(np.array([offset, -offset]))
        reached = self.region.offsets(sides)
        worth = np.abs(reached @ offset) * (1.0, 0.7)
        if len(self._failures):
            worth *= np.linalg.norm(reached[:, None] - self._failures, axis=2).min(axis=1)
        return sides[worth.argmax()]
