"""Pictures of a run. They need Matplotlib, which the extra `plot` installs."""

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfo_shared.arrays import Array
from dfo_shared.problem.result import Result

try:
    from matplotlib import colormaps
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
except ImportError as error:
    raise ImportError("pictures need Matplotlib: pip install matplotlib") from error

__all__ = ["plot"]

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
_LINE = "#0072B2"
_MARKS: dict[str, dict[str, Any]] = {
    "evaluated": {"marker": "o", "s": 11, "color": "0.25", "alpha": 0.6, "linewidths": 0},
    "infeasible": {"marker": "o", "s": 14, "facecolors": "none", "edgecolors": "#CC79A7"},
    "failed": {"marker": "x", "s": 22, "color": "#D55E00", "linewidths": 1.1, "clip_on": False},
    "above the scale": {"marker": "^", "s": 14, "color": "0.5", "linewidths": 0},
    "best": {
        "marker": "*",
        "s": 170,
        "color": "#F0E442",
        "edgecolors": "black",
        "linewidths": 0.7,
        "zorder": 5,
        "clip_on": False,
    },
}
_COLUMNS = 4
# A value this many times the size of those below it is taken for a penalty.
_LEAP = 1e4


def plot(result: Result, path: str | os.PathLike[str] | None = None) -> Figure:
    """Draw a run: the best value against evaluations, and where it looked.

    With two free variables, the points are drawn over the surrogate. Otherwise each variable gets
    a slice of the surrogate through the best point, among the values seen. A result without a
    surrogate, such as one from `load`, gets the points alone.

    Parameters
    ----------
    result : Result
    path : str or path-like, optional
        A file to write. Its suffix chooses the format.

    Returns
    -------
    matplotlib.figure.Figure
        Made without pyplot, so it needs no display and opens no window.
    """
    sides = _sides(result)
    columns = min(len(sides), 3 if len(sides) in (5, 6, 9) else _COLUMNS)
    if len(sides) > 2:
        rows = math.ceil(len(sides) / columns)
        figure = Figure(figsize=(10, 3.4 + 2.1 * rows), layout="constrained")
        grid = figure.add_gridspec(1 + rows, columns, height_ratios=[1.5] + [1] * rows)
        _draw_progress(figure.add_subplot(grid[0, :]), result)
        panels = [figure.add_subplot(grid[columns + index]) for index in range(len(sides))]
    else:
        figure = Figure(figsize=(10, 4.3), layout="constrained")
        progress, *panels = figure.subplots(1, 1 + bool(sides), squeeze=False)[0]
        _draw_progress(progress, result)
    if len(sides) == 2:
        _draw_map(figure, panels[0], result, *sides)
    else:
        for index, (axes, side) in enumerate(zip(panels, sides, strict=True)):
            _draw_slice(axes, result, side, first_in_row=index % columns == 0)
    _add_legend(figure)
    if path is not None:
        figure.savefig(path, dpi=110)
    return figure


@dataclass(frozen=True)
class _Side:
    """A free variable, and the range that is drawn of it."""

    index: int
    name: str
    lower: float
    upper: float
    log: bool

    def samples(self, count: int) -> Array:
        return (np.geomspace if self.log else np.linspace)(self.lower, self.upper, count)

    def share(self, x: Array) -> Array:
        """How far along the drawn range each `x` lies."""
        if self.log:
            return np.log(x / self.lower) / math.log(self.upper / self.lower)
        return (x - self.lower) / (self.upper - self.lower)

    @property
    def scale(self) -> str:
        return "log" if self.log else "linear"

    def thin_labels(self, axis: Axis) -> None:
        """On a short log axis, Matplotlib labels so many ticks that they overlap."""
        if self.log and self.upper < 100 * self.lower:
            is_short = self.upper < 5 * self.lower
            axis.set_major_locator(MaxNLocator(4) if is_short else LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())


def _sides(result: Result) -> list[_Side]:
    history, sides = result.history, []
    for index, (lower, upper, *log) in enumerate(history.bounds):
        if lower < upper:
            name = history.variables[index] if history.variables else f"x[{index}]"
            seen = np.append(history.points[:, index], result.x[index])
            shown = _range_shown(seen[np.isfinite(seen)], lower, upper, bool(log))
            sides.append(_Side(index, name, *shown, bool(log)))
    return sides


def _range_shown(seen: Array, lower: float, upper: float, log: bool) -> tuple[float, float]:
    """The bounds, or the small part of them that the points keep to: a model guesses the rest."""
    warp, unwarp = (np.log, np.exp) if log else (np.asarray, np.asarray)
    seen = warp(seen if len(seen) else np.clip([1.0], lower, upper))
    width, spread = warp(upper) - warp(lower), np.ptp(seen)
    if math.isfinite(width) and not 0 < spread < width / 3:
        return lower, upper
    margin = 0.25 * (spread or abs(seen[0]) or 1)
    low, high = unwarp([seen.min() - margin, seen.max() + margin])
    return max(low, lower), min(high, upper)


def _kinds(result: Result) -> dict[str, Any]:
    """A mask over the history for each kind of mark."""
    failed = np.isnan(result.history.values)
    infeasible = (result.history.constraints > 0).any(axis=1)
    return {"evaluated": ~failed & ~infeasible, "infeasible": infeasible, "failed": failed}


def _draw_values(axes: Axes, result: Result, positions: Array) -> None:
    """Each value at its position. Failures and values above the scale go along the top."""
    values = result.history.values
    _scale_values(axes, np.append(values, result.fun))
    above = values > axes.get_ylim()[1]
    for kind, mask in (_kinds(result) | {"above the scale": above}).items():
        if mask.any() and kind in ("failed", "above the scale"):
            top = {"transform": axes.get_xaxis_transform(), **_MARKS[kind]}
            axes.scatter(positions[mask], np.full(mask.sum(), 0.975), label=kind, **top)
        elif mask.any():
            axes.scatter(positions[mask], values[mask], label=kind, **_MARKS[kind])
    axes.spines[["top", "right"]].set_visible(False)


def _scale_values(axes: Axes, values: Array) -> None:
    """Limits that a few huge values do not set, on a log scale if the rest span decades."""
    values = values[np.isfinite(values)]
    opening, values = values[:5], np.sort(values)
    if not len(values):
        axes.set_yticks([])
        return
    low = values[0]
    usual = values[values - low <= 1e12 * (values[len(values) // 4] - low or math.inf)]
    most = usual[math.ceil(0.9 * (len(usual) - 1))]
    high = usual[usual - low <= 3 * (most - low)][-1]
    # Where most values are a polish's, the descent to them must still show.
    if (start := np.median(opening)) - low <= _LEAP * abs(low):
        high = max(high, start)
    if low > 0 and high > 30 * low:
        # A log scale has room for the first values too, up to the leap to a penalty.
        for value in values[values > high]:
            if value > _LEAP * high:
                break
            high = value
        margin = (high / low) ** 0.08
        axes.set(yscale="log", ylim=(low / margin, high * margin))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        margin = 0.08 * max(high - low, 1e-9 * abs(low)) or 1
        axes.set_ylim(low - margin, high + margin)


def _draw_progress(axes: Axes, result: Result) -> None:
    values = result.history.values
    counts = np.arange(1.0, len(values) + 1)
    _draw_values(axes, result, counts)
    best = np.fmin.accumulate(np.where(_kinds(result)["evaluated"], values, np.nan))
    axes.step(counts, best, where="post", color=_LINE, linewidth=1.8, label="best so far")
    title = "no value" if math.isnan(result.fun) else f"best value {result.fun:.7g}"
    note = " (infeasible)" if result.get("maxcv", 0) > 0 else ""
    axes.set(xlabel="evaluations", ylabel="value", xlim=(0, 1.02 * len(values) + 1))
    axes.set_title(f"{title}{note} after {len(values)} evaluations", loc="left")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_slice(axes: Axes, result: Result, side: _Side, first_in_row: bool) -> None:
    axes.set(xscale=side.scale, xlim=(side.lower, side.upper), xlabel=side.name)
    _draw_values(axes, result, result.history.points[:, side.index])
    side.thin_labels(axes.xaxis)
    axes.set_ylabel("value" if first_in_row else "")
    axes.tick_params(which="both", labelleft=first_in_row)
    if math.isnan(result.fun):
        return
    if result.surrogate is not None:
        along = np.sort(np.append(side.samples(200), result.x[side.index]))
        points = np.tile(result.x, (len(along), 1))
        points[:, side.index] = along
        label = "surrogate" if len(result.x) == 1 else "slice of the surrogate"
        axes.plot(along, result.surrogate(points), color="#009E73", linewidth=1.8, label=label)
    axes.scatter(result.x[side.index], result.fun, label="best", **_MARKS["best"])


def _draw_map(figure: Figure, axes: Axes, result: Result, across: _Side, up: _Side) -> None:
    axes.set(xscale=across.scale, xlim=(across.lower, across.upper), xlabel=across.name)
    axes.set(yscale=up.scale, ylim=(up.lower, up.upper), ylabel=up.name)
    across.thin_labels(axes.xaxis)
    up.thin_labels(axes.yaxis)
    columns = [across.index, up.index]
    surface = None if math.isnan(result.fun) else _draw_surface(axes, result, across, up)
    for kind, mask in _kinds(result).items():
        marks: dict[str, Any] = _MARKS[kind] | {"clip_on": False}
        if kind == "evaluated" and surface is None:  # The points themselves show the values.
            marks = {"c": result.history.values[mask], "s": 18, "cmap": "viridis", "clip_on": False}
        if mask.any():
            x, y = result.history.points[mask][:, columns].T
            drawn = axes.scatter(x, y, label=kind, **marks)
            if "c" in marks:
                apart = _apart(across.share(x), up.share(y))
                drawn.set_clim(marks["c"].min(), np.quantile(marks["c"][apart], 0.8))
                figure.colorbar(drawn, ax=axes, label="value", extend="max")
    if surface is not None:
        figure.colorbar(surface, ax=axes, label="surrogate", format="%.4g")
    if not math.isnan(result.fun):
        axes.scatter(*result.x[columns], label="best", **_MARKS["best"])


def _apart(across: Array, up: Array) -> Any:
    """One index for each spot that the eye can tell apart, so that a cluster counts once."""
    return np.unique(np.round(30 * np.column_stack([across, up])), axis=0, return_index=True)[1]


def _draw_surface(axes: Axes, result: Result, across: _Side, up: _Side) -> Any:
    if result.surrogate is None:
        return None
    first, second = np.meshgrid(across.samples(120), up.samples(120))
    points = np.tile(result.x, (first.size, 1))
    points[:, across.index], points[:, up.index] = first.ravel(), second.ravel()
    heights = np.ma.masked_invalid(np.reshape(result.surrogate(points), first.shape))
    if not heights.count():
        return None
    # Bands of growing area, so that the valleys get most of the colours.
    levels = np.unique(np.quantile(heights.compressed(), np.linspace(0, 1, 13) ** 2))
    if len(levels) < 2:
        return None
    colours = colormaps["Blues_r"](np.linspace(0.3, 1, len(levels) - 1))
    return axes.contourf(first, second, heights, levels=levels, colors=colours, zorder=0)


def _add_legend(figure: Figure) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=7, frameon=False)
