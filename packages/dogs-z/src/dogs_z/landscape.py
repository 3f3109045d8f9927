"""The default's model: a spline through rescaled values, in a metric that it learns."""

import numpy as np

from dfo_shared.arrays import Array
from dfo_shared.kernels.polyharmonic import Cubic
from dfo_shared.method import Space
from dfo_shared.models.values import tamed
from dogs_z.dataset import Dataset
from dogs_z.scales import likeliest_metric
from dogs_z.search_functions import WithTarget
from dogs_z.spline import Spline

# The metric is learnt again when the points have grown by this factor, from a sample of them.
_GROWTH = 1.3
_SAMPLE = 120
_CAPACITY = 1000
# A descent ends in a cloud of points, of which the model needs only the best.
_SPACING = 0.03
# A likeliest smoothing above this means features finer than the points can show.
_RUGGED = 3e-3


class Landscape:
    """Follows the archive. After `update`, `p` fits `values`, which run from 0 to 1."""

    p: Cubic
    values: Array

    def __init__(self, space: Space, learn_scales: bool, thin: bool) -> None:
        self._space, self._learn_scales, self._thin = space, learn_scales, thin
        self.data = Dataset(Spline(np.ones(space.dim), capacity=_CAPACITY))
        self._next_learning = 2.0 * space.dim + 4
        self._unit = 1.0
        self._lowest = 0.0
        self._seen = 0

    @property
    def is_rugged(self) -> bool:
        return self.data.spline.smoothing > _RUGGED

    def update(self) -> None:
        archive = self._space.archive
        if len(archive) == self._seen and not len(self.data.pending):
            return
        self._seen = len(archive)
        self.data.absorb(archive, _SPACING if self._thin and not len(self.data.pending) else 0.0)
        self._rescale()
        if len(self.data.evaluated) >= self._next_learning:
            self._learn()
        self.p = self.data.spline.fit(self.values)
        self._lowest = float(self.data.spline.fitted.min())

    def aimed(self, depth: float | None) -> WithTarget:
        """The search function whose target is `depth` below the model, or else the user's."""
        if depth is None:
            assert self._space.target is not None
            shortfall = self._space.archive.best().value - self._space.target
            depth = float(np.clip(shortfall / self._unit, 1e-6, 1e6))
        return WithTarget(self._lowest - depth, depth)

    def _rescale(self) -> None:
        """Linear up to about the median and logarithmic beyond: high walls make a spline ring."""
        values = tamed(self._space.archive.values)
        rises = values - values.min()
        modelled = np.sort(rises[self.data.spline.rows])
        knee = modelled[len(modelled) // 2] or rises.max() or 1.0
        logs = np.log1p(np.minimum(rises / knee, 1e300))
        top = logs.max() or 1.0
        self.values, self._unit = logs / top, knee * top

    def _learn(self) -> None:
        archive, old = self._space.archive, self.data
        rows = self._space.rng.permutation(old.spline.rows)[:_SAMPLE]
        widths, smoothing = likeliest_metric(
            archive.points[rows], self.values[rows], old.widths, old.spline.smoothing,
            self._learn_scales,
        )  # fmt: skip
        self.data = Dataset(Spline(widths, smoothing, _CAPACITY))
        self.data.support = old.support
        self.data.absorb(archive, _SPACING / 2 if self._thin else 0.0)
        self._next_learning = _GROWTH * len(self.data.evaluated) + 2
