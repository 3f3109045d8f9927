"""One descent of the polish: a trust region on quadratic models, within bounds."""

import numpy as np

from dfo_shared.arrays import Array
from dfo_shared.kernels.trust_region import constrained_step
from dfo_shared.local.hidden import separating_plane
from dfo_shared.local.neighbours import Neighbourhood, Neighbours
from dfo_shared.local.progress import Progress
from dfo_shared.local.region import Region
from dfo_shared.method import Space, Steps
from dfo_shared.models.taylor import Quadratic, fit_quadratic
from dfo_shared.models.values import usable
from dfo_shared.models.warp import WARPS

# Ratios of the gain found to the gain predicted.
_POOR, _GOOD = 0.1, 0.7
_LEAST_FACTOR = 0.1
# A fit takes the cube of its points' number in time, so past this only 3 a variable are used.
_MOST_POINTS = 130
_TIES_PER_VARIABLE = 3
_WALL_TRIAL = 5


class Descent:
    """Call `span`, then `plan` and `step` until `converged`. Steps are in the region's units."""

    trial: Array
    """Where the model is lowest in the region."""
    gain: float
    """How much lower it is there."""
    _near: Neighbours
    _model: Quadratic
    _scale: float
    _limits: tuple[Array, Array]
    _step: Array
    _size: float

    def __init__(self, space: Space, start: Array, value: float, radius: float, tol: float) -> None:
        self.space, self.value, self.tol = space, value, tol
        self.region = Region(start, radius, space.lower, space.upper)
        self.converged = False
        dim = space.dim
        coefficients = (dim + 1) * (dim + 2) // 2
        self._capacity = max(min(5 * coefficients // 2 + 2, _MOST_POINTS), 3 * dim)
        self._holds_hessian = self._capacity >= coefficients
        self._neighbourhood = Neighbourhood(space.archive, start, self._capacity)
        self._widest, self._largest_radius = float(np.max(space.upper - space.lower)), radius
        self._length, self._length_factor = 4 * radius, 2.0
        self._curvature = np.zeros((dim, dim))
        self._disappointed = self._confirming = self._vindicated = False
        self._repairs = self._ties = self._walled = 0
        self._progress = Progress(dim, value, radius)

    @property
    def is_settling(self) -> bool:
        """Whether the model's minimum is inside the region, or the region has shrunk fivefold."""
        return self._size < 0.9 or self.region.radius < 0.2 * self._largest_radius

    def span(self) -> Steps[None]:
        """Evaluate along the directions that the points nearby leave out."""
        self._near = self._neighbourhood.around(self.region, self.value, on_plateau=False)
        if len(missing := self._near.unspanned(3)):
            signs = self.space.rng.choice([-1.0, 1.0], (len(missing), 1))
            points = np.array([self._probe(axis) for axis in missing * signs])
            yield from self._evaluate(points, np.zeros(self.space.dim), 1.0)

    def plan(self) -> None:
        """Fit the model and minimise it, which sets `trial` and `gain`."""
        self._near = self._neighbourhood.around(self.region, self.value, self._ties > 0)
        self._scale = float(np.abs(self._near.rises).max(initial=0.0)) or 1.0
        self._model, self._limits = self._fit(), self._walls()
        self._step = self._minimiser(1.0)
        self._size = float(np.sqrt(self._step @ self._step))
        self.trial = self.region.points(self._step)
        self.gain = -self._model(self._step) * self._scale

    def step(self) -> Steps[None]:
        """Evaluate the trial point, or one that repairs the geometry, and resize the region."""
        region = self.region
        futile = (
            self.gain <= 1e-14 * abs(self.value)
            or np.abs(self.trial - region.centre).max() < self.tol
        )
        if futile and self._vindicated and not len(self._near.unspanned(np.inf)):
            self.converged = True
        elif (futile or self._disappointed) and (gap := self._gap()) is not None:
            self._disappointed = False
            self._repairs += 1
            downhill = -gap if gap @ self._model.gradient > 0 else gap
            yield from self._evaluate(self._probe(downhill / 2)[None], np.zeros_like(gap), 0.5)
        elif futile:
            # A model from distant points can be stationary by chance: look once more from close by.
            self.converged = self._confirming or region.reach < 100 * self.tol
            self._confirming = True
            self._resize(0.03)
        else:
            yield from self._try_step()
        progress = self._progress
        self.converged |= region.reach < self.tol or progress.is_noise or progress.is_walled

    def _try_step(self) -> Steps[None]:
        before, size, points = self.value, self._size, self.trial[None]
        if self.space.batch_size > 2:
            other = self._minimiser(0.4 * size if size < 0.9 or self._disappointed else 2.5)
            points = np.vstack([points, self.region.points(other)])
        value = (yield from self._evaluate(points, self._step, 0.5 * size))[0]
        ratio = -self._model.warp((self.value - before) / self._scale) * self._scale / self.gain
        self._confirming = False
        self._vindicated = size < 0.1 and abs(ratio - 1) < 0.5
        self._disappointed = ratio < _POOR
        if self.value < before:
            self._ties = 0
        failed = not (
            value - before <= self._scale
            or usable(np.append(self._near.rises + before, [before, value]))[-1]
        )
        poor = ratio < _POOR and size >= 0.9
        self._progress.record(self.value, self.region.radius, failed=failed, poor=poor)
        roughness = self._progress.roughness

        if value == before == self.value and self.gain > 1e-11 * abs(before):
            self._cross_plateau()
        elif ratio >= _POOR:
            self._resize(max(0.5, size if ratio < _GOOD else 2 * size))
        elif failed:
            self._disappointed = False
            self._resize(max(0.8 * size**0.5, _LEAST_FACTOR))
        elif self._gap() is None:
            # On a kink the region must not shrink faster than it can take the kink's shape.
            self._resize(max((0.5 + 0.35 * roughness) * size**0.5, _LEAST_FACTOR))
        else:  # The points are to blame, not the radius.
            self.region.radius *= max((0.9 + 0.07 * roughness) * size**0.5, _LEAST_FACTOR)
        if len(self._near.offsets) > self.space.dim + 2:
            stretch = self.region.reshape(self._model, roughness)
            self._curvature = stretch @ self._curvature @ stretch

    def _cross_plateau(self) -> None:
        """The very same value, as when a program rounds its output: only longer steps can help."""
        self._ties += 1
        self.converged = self._ties > _TIES_PER_VARIABLE * self.space.dim
        self._disappointed = False
        self.region.centre = self.trial
        self._resize(3 * max(self._size, 0.5))

    def _resize(self, factor: float) -> None:
        self.region.radius *= min(factor, self._widest / self.region.reach)
        self._largest_radius = max(self._largest_radius, self.region.radius)
        self._repairs = 0

    def _evaluate(self, points: Array, around: Array, spread: float) -> Steps[Array]:
        """Evaluate `points` and move to the best. Idle workers sample `around` an offset."""
        dim, rng = self.space.dim, self.space.rng
        while (idle := self.space.batch_size - len(points)) > 0:
            directions = np.linalg.qr(rng.standard_normal((dim, min(dim, idle))))[0].T
            extra = around + spread * rng.uniform(0.3, 1, (len(directions), 1)) * directions
            points = np.vstack([points, self.region.points(extra, mirrored=True)])
        values = (yield points).values
        for point, value in zip(points, values, strict=True):
            if value < self.value:
                self.region.centre, self.value = point, float(value)
        return values

    def _fit(self) -> Quadratic:
        """The model of the rises, divided by the largest."""
        dim, offsets, radius = self.space.dim, self._near.offsets, self.region.radius
        flat = Quadratic(np.zeros(dim), np.zeros((dim, dim)), 1.0)
        if not (rises := self._near.rises / self._scale).any():
            return flat
        # The length walks towards its likeliest value, one trial a step, up and down in turn.
        lengths = [min(max(self._length / radius, 1.0), 1e4)]
        self._length_factor = 1 / self._length_factor
        if len(offsets) > dim + 2:
            lengths.append(max(lengths[0] * self._length_factor, 1.0))
        # Where the points cannot hold a whole Hessian, the last model's makes up for those dropped.
        prior, warps = None, () if self._progress.roughness else WARPS
        if len(offsets) == self._capacity and not self._holds_hessian:
            prior, warps = self._curvature * (radius * radius / self._scale), ()
            rises = rises - 0.5 * np.einsum("ij,ij->i", offsets @ prior, offsets)
        if (model := fit_quadratic(offsets, rises, lengths, warps)) is None:
            return flat
        if prior is not None:
            model = model._replace(hessian=model.hessian + prior)
        self._length = model.length * radius
        self._curvature = model.hessian * (self._scale / radius / radius)
        return model

    def _walls(self) -> tuple[Array, Array]:
        (normals, limits), near = self.region.walls(), self._near
        if len(near.failures):
            plane = separating_plane(near.offsets[near.distances < 4], near.failures)
            # Failures at random can line up like a wall, so now and then a step tries it.
            self._walled += plane is not None
            if plane is not None and self._walled % _WALL_TRIAL:
                return np.vstack([normals, plane[0]]), np.append(limits, plane[1])
        return normals, limits

    def _minimiser(self, radius: float) -> Array:
        return constrained_step(self._model.gradient, self._model.hessian, radius, *self._limits)

    def _gap(self) -> Array | None:
        return self._near.gap() if self._repairs < self.space.dim else None

    def _probe(self, offset: Array) -> Array:
        """The point at `offset`, or opposite if a bound or a failure is in the way."""
        sides = self.region.points(np.array([offset, -offset]))
        reached = self.region.offsets(sides)
        worth = np.abs(reached @ offset) * (1.0, 0.7)
        if len(failures := self._near.failures):
            worth *= np.linalg.norm(reached[:, None] - failures, axis=2).min(axis=1)
        return sides[worth.argmax()]
