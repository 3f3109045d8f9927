"""A local method's first points: one that works, the variables' sizes, and a way off a plateau."""

from collections.abc import Callable

import numpy as np

from dfo_shared.arrays import Array, Indices
from dfo_shared.local.outputs import levels_of
from dfo_shared.local.resolution import resolution
from dfo_shared.local.settings import user_units
from dfo_shared.method import Space, Steps, Stop
from dfo_shared.models.values import usable

# A first step goes up, unless the bound leaves it less than this share of the room below.
_UPWARD = 0.9
# A step has had no effect if it is below this share of the largest, and should have had this one.
_NO_EFFECT, _FAIR_EFFECT = 1e-5, 0.1
# A step should change a rounded value by this many times its resolution. Until it does, its unit
# grows by this factor, at most this often.
_CLEAR, _GROWTH, _MOST_GROWTHS = 20.0, 4.0, 5
# The search around a start widens by this factor for each point, up to this many units.
_WIDEN, _WIDEST = 1.3, 10.0
# It gives up after this many points for each coefficient of a linear model.
_PATIENCE = 50
# A centre this many units from the start is following a function that has no minimum.
_FARTHEST = 1e10

RUN_AWAY = Stop("the objective seems to fall without bound", success=False)


def axis_steps(space: Space, x: Array, lengths: Array) -> Array:
    """A point up to `lengths` from `x` along each axis, on the side with room, shape (dim, dim)."""
    up, down = np.minimum(lengths, [space.upper - x, x - space.lower])
    return x + np.diag(np.where(up >= _UPWARD * down, up, -down))


def first_points(space: Space, radius: float, units: Array) -> Steps[Array]:
    """Evaluate the start and a step along each axis, and return each variable's unit.

    An open variable is measured in units of its start, which may be tiny by accident. If its step
    has next to no effect, its unit grows, but not past one of the user's.
    """
    assert space.x0 is not None
    if len(space.archive):  # Known points take the place of the steps.
        yield space.x0[None]
        return units
    rows = (yield np.vstack([space.x0, axis_steps(space, space.x0, radius * units)])).rows
    levels = levels_of(space.archive, rows)
    changes = np.nan_to_num(np.abs(levels[1:] - levels[0]), nan=np.inf)
    largest = changes.max(axis=0, where=np.isfinite(changes), initial=0)
    effects = (changes / np.maximum(largest, _NO_EFFECT * np.abs(levels[0]) + 1e-300)).max(axis=1)
    widest = np.minimum(user_units(space), space.upper - space.lower)
    grown = np.minimum(units * _FAIR_EFFECT / np.maximum(effects, 1e-300), widest)
    return np.where(effects < _NO_EFFECT, np.maximum(units, grown), units)


def resolving_units(
    space: Space, row: int, radius: float, units: Array, free: Indices
) -> Steps[tuple[Array, Indices]]:
    """Units in which each first step from a row has a fair effect, none shorter than before.

    A variable whose step is lost beside the others', or in rounding, would never move.
    Returns the units and the rows of the last steps.
    """
    archive, units, largest = space.archive, units.copy(), 0.0
    widest = np.minimum(np.maximum(units, user_units(space)), space.upper - space.lower)
    step = resolution(archive.values, archive.values[row])
    rows, weak = np.zeros(space.dim, np.intp), free
    for growths in range(_MOST_GROWTHS + 1):
        if growths:
            units[weak] = np.minimum(_GROWTH * units[weak], widest[weak])
        found = yield axis_steps(space, archive.points[row], radius * units)[weak]
        rows[weak], changes = found.rows, np.abs(found.values - archive.values[row])
        largest = largest or changes.max(where=usable(found.values), initial=0)
        is_weak = changes < max(_CLEAR * step, _FAIR_EFFECT * largest)
        if not len(weak := weak[is_weak & (units[weak] < widest[weak])]):
            break
    return units, rows[free]


def look_around(
    space: Space, x: Array, radius: float, units: Array, is_found: Callable[[], bool]
) -> Steps[bool]:
    """Evaluate random points ever farther from `x`, until `is_found`. False if it never is."""
    first = len(space.archive)
    for _ in range(_PATIENCE * (space.dim + 1)):
        if is_found() or len(space.archive) - first >= _PATIENCE * (space.dim + 1):
            break
        radius = min(_WIDEN * radius, _WIDEST)
        lower = np.maximum(space.lower, x - radius * units)
        upper = np.minimum(space.upper, x + radius * units)
        yield space.rng.uniform(lower, upper, (space.batch_size, space.dim))
    return is_found()


def first_success(space: Space, radius: float, units: Array) -> Steps[Stop | None]:
    """Look around the start for a point that works. Returns a `Stop` if there is none."""
    assert space.x0 is not None
    around = space, space.x0, radius, units
    if (yield from look_around(*around, lambda: bool(usable(space.archive.values).any()))):
        return None
    return Stop("no point near x0 could be evaluated", success=False)


def has_run_away(x: Array, start: Array, units: Array) -> bool:
    """Whether `x` is so far from `start` that the function seems to have no minimum."""
    return bool((np.abs(x - start) > _FARTHEST * units).any())
