"""The model that a result carries: the paper's spline, through the values as they were returned."""

from typing import Any

import numpy as np

from dfo_shared.archive import Archive
from dfo_shared.arrays import Array
from dfo_shared.models.values import usable
from dfo_shared.problem.radial_sum import RadialSum
from dogs_z.spline import Spline


class Surrogate(RadialSum):
    """A cubic spline in the box from 0 to `stretch`, as a function on the unit cube."""

    @classmethod
    def through(cls, archive: Archive, widths: Array) -> RadialSum:
        spline, good = Spline(widths), usable(archive.values)
        # The best points go first, as those that come too near to an earlier one are left out.
        for row in np.argsort(np.where(good, archive.values, np.inf))[: good.sum()]:
            spline.add(archive.points[row] * widths, row)
        return _on_unit_cube(spline.fit(archive.values), widths)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Read the model that release 0.1.0 pickled."""
        vars(self).update(vars(_on_unit_cube(state["cubic"], state["widths"])))


def _on_unit_cube(cubic: Any, widths: Array) -> RadialSum:
    sites, weights, tail = cubic
    return RadialSum(
        shape="cubic",
        sites=sites.T,
        weights=weights,
        constant=float(tail[-1]),
        slopes=tail[:-1],
        stretch=widths,
    )
