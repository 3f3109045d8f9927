"""The default's model: a spline through rescaled values, in a metric that it learns."""

import numpy as np

from dfo_shared.arrays import Array, Indices
from dfo_shared.method import Space
from dfo_shared.models.values import ranks, tamed
from dogs_z.dataset import Dataset
from dogs_z.scales import likeliest_metric
from dogs_z.search_functions import WithTarget
from dogs_z.spline import Spline

# The metric is learnt again when the points have grown by this factor, from a sample of them.
_GROWTH, _SAMPLE = 1.3, 120
# The model is then built anew on at most this many points, and this many more a variable, so that
# the time of a step does not grow with the run. This share of them are the best, and the rest are
# taken at random; this many times as many are looked at.
_CAPACITY, _CAPACITY_PER_VARIABLE, _BEST_SHARE, _LOOKED_AT = 200, 10, 0.5, 4
# A descent ends in a cloud of points, of which the model needs only the best.
_SPACING = 0.03
# A likeliest smoothing above this means features finer than the points can show.
_RUGGED = 3e-3
# The depth of the user's target stays between these, where the values span 1.
_DEPTHS = (1e-6, 1e6)


class Landscape:
    """Follows the archive. After `update`, `p` fits `values`, which run from 0 to 1."""

    values: Array

    def __init__(self, space: Space, learn_scales: bool, thin: bool) -> None:
        self._space, self._learn_scales = space, learn_scales
        self._spacing = _SPACING if thin else 0.0
        self._capacity = _CAPACITY + _CAPACITY_PER_VARIABLE * space.dim
        self.data = Dataset(Spline(np.ones(space.dim)))
        self._next_learning = 2.0 * space.dim + 4
        self._unit, self._lowest, self._seen = 1.0, 0.0, 0

    @property
    def is_rugged(self) -> bool:
        return self.data.spline.smoothing > _RUGGED

    def update(self, own: Indices | None = None) -> None:
        """Catch up with the archive. The rows `own` are taken however near they are to others."""
        archive = self._space.archive
        self.data.pending = archive.pending
        if len(archive) == self._seen and own is None:
            return
        new, self._seen = np.arange(self._seen, len(archive)), len(archive)
        if own is not None:
            self.data.take(archive, own)
        self.data.take(archive, self._chosen(new), self._spacing, self._capacity)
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
            depth = float(np.clip(shortfall / self._unit, *_DEPTHS))
        return WithTarget(self._lowest - depth, depth)

    def _chosen(self, rows: Indices) -> Indices:
        """The best rows first; of many, the rest in a random order, and not all."""
        rows = self._space.archive.ordered(rows)
        if len(rows) <= self._capacity:
            return rows
        # The best are spread over this many, since most of those are the clouds of descents.
        best = int(_BEST_SHARE * self._capacity * (_LOOKED_AT if self._spacing else 1))
        others = self._space.rng.permutation(rows[best:])[: _LOOKED_AT * self._capacity]
        return np.concatenate([rows[:best], others])

    def _rescale(self) -> None:
        """Linear up to about the median and logarithmic beyond: high walls make a spline ring."""
        archive = self._space.archive
        values = ranks(archive.scores()) if self._space.constrained else tamed(archive.values)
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
        self.data = Dataset(Spline(widths, smoothing))
        self.data.support, self.data.pending = old.support[-self._capacity :], old.pending
        rows = self._chosen(np.arange(len(archive)))
        self.data.take(archive, rows, self._spacing / 2, self._capacity)
        self._next_learning = _GROWTH * len(self.data.evaluated) + 2
