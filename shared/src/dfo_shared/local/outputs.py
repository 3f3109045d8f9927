"""The archive's columns as the engine reads them: the objective, inequalities, then equalities."""

import numpy as np

from dfo_shared.archive import Archive
from dfo_shared.arrays import Array, Indices, Mask
from dfo_shared.models.values import usable

# No quantity that can be modelled is this large, whatever its units.
_ABSURD = 1e25
# A smaller constraint value is no penalty, however far above the others: those may be rounding.
_LEAST_PENALTY = 1e6


def levels_of(archive: Archive, rows: Indices | list[int]) -> Array:
    """The objective, inequalities and equalities at `rows`, shape (len(rows), 1 + constraints).

    An inequality that is met by an infinite margin gets the widest finite one among the rows.
    """
    if not archive.inequalities.shape[1] + archive.equalities.shape[1]:
        return archive.values[rows, None]
    inequalities = archive.inequalities[rows]
    if (endless := inequalities < -_ABSURD).any():
        finite = np.where(endless | np.isnan(inequalities), 0.0, np.abs(inequalities))
        widest = np.where(finite < _ABSURD, finite, 0.0).max(axis=0)
        inequalities = np.where(endless, -np.where(widest > 0, widest, 1.0), inequalities)
    return np.column_stack([archive.values[rows], inequalities, archive.equalities[rows]])


def modelled(levels: Array, inequalities: int, dim: int) -> Mask:
    """Which rows a smooth model can pass through. The others mark a hidden constraint.

    Those are failures, penalties, and breaches of a constraint that gives no warning.
    """
    good = usable(levels[:, 0])
    if levels.shape[1] == 1:
        return good
    sizes = np.abs(levels[:, 1:])
    good &= (sizes < _ABSURD).all(axis=1)
    for column in np.flatnonzero(sizes[good].max(axis=0, initial=0) > _LEAST_PENALTY):
        good &= usable(np.maximum(np.where(good, sizes[:, column], np.nan), 1.0))
    return good & ~off_plateaus(levels[:, 1 : 1 + inequalities], good, dim)


def off_plateaus(constraints: Array, good: Mask, dim: int) -> Mask:
    """Which rows break a constraint that has one value wherever it is met, such as max(g, 0)."""
    met = (constraints <= 0) & good[:, None]
    highest = constraints.max(axis=0, where=met, initial=-np.inf)
    flat = constraints.min(axis=0, where=met, initial=np.inf) == highest
    if not flat.any():
        return np.zeros(len(good), bool)
    flat &= np.count_nonzero(met[:, flat].all(axis=1)) > dim + 1
    return np.asarray((constraints[:, flat] > 0).any(axis=1))


def breaches(levels: Array, inequalities: int) -> Array:
    """How far each constraint is from being met, for one row of levels or for many."""
    above = np.abs(levels[..., 1:])
    above[..., :inequalities] = np.maximum(levels[..., 1 : 1 + inequalities], 0)
    return above
