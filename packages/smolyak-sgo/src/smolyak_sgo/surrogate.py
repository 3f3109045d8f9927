"""The polynomial of Eq. (4), in the Chebyshev basis of a box."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dfo_shared.arrays import Array, Indices
from dfo_shared.kernels.chebyshev import Terms, series_gradients, series_values
from smolyak_sgo.box import SubBox
from smolyak_sgo.hierarchy import spread


class ChebyshevSurrogate:
    """A sum of products of Chebyshev polynomials, as made by `SmolyakGrid.fit`.

    Call it with one point, shape ``(d,)``, or many, shape ``(k, d)``. Outside its
    box it extrapolates. It can be pickled.

    Attributes
    ----------
    coefficients : ndarray of shape (m,) or (m, outputs)
        The coefficient of each term, for variables scaled from the box to [-1, 1].
    """

    def __init__(self, box: SubBox, terms: Terms, coefficients: Array) -> None:
        # A partly sampled grid leaves most terms at exactly zero: they cost nothing.
        keep = np.asarray(coefficients.reshape(len(coefficients), -1).any(axis=1))
        keep[0] = True
        while not keep[terms.parents[keep]].all():
            keep[terms.parents[keep]] = True
        renumbered = keep.cumsum(dtype=np.intp) - 1
        self._box = box
        self._terms = Terms(
            terms.variables[keep], terms.degrees[keep], renumbered[terms.parents[keep]]
        )
        self.coefficients = coefficients[keep]

    @property
    def degrees(self) -> Indices:
        """The Chebyshev degree of each term in each variable, shape ``(m, d)``."""
        table = np.arange(self._terms.degrees.max() + 1, dtype=np.intp)
        return spread(self._terms, np.arange(len(self.coefficients)), table, self._box.dim)

    def __call__(self, x: ArrayLike) -> Array:
        """Return the value at one point, or the values at many: ``(k,)`` or ``(k, outputs)``."""
        values = series_values(self._terms, self.coefficients, self._scaled(x))
        return values[0] if np.ndim(x) == 1 else values

    def gradient(self, x: ArrayLike) -> Array:
        """Return the gradient at one point or many, with the variables along the last axis."""
        slopes = series_gradients(self._terms, self.coefficients, self._scaled(x))
        slopes /= self._box.radius
        return slopes[0] if np.ndim(x) == 1 else slopes

    def __repr__(self) -> str:
        return f"<ChebyshevSurrogate: {len(self.coefficients):,} terms, {self._box.dim} variables>"

    def __getstate__(self) -> dict[str, Any]:
        box, terms = (self._box.centre, self._box.radius), tuple(self._terms)
        return {"box": box, "terms": terms, "coefficients": self.coefficients}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (box := state.get("_box")) is not None:  # As release 0.1.0 wrote it.
            state |= {"box": (box.centre, box.radius), "terms": state["_terms"]}
        self._box, self._terms = SubBox(*state["box"]), Terms(*state["terms"])
        self.coefficients = state["coefficients"]

    def _scaled(self, x: ArrayLike) -> Array:
        points, dim = np.asarray(x, dtype=np.float64), self._box.dim
        if points.ndim not in (1, 2) or points.shape[-1] != dim:
            raise ValueError(f"x has shape {points.shape}; give ({dim},) or (k, {dim})")
        return self._box.to_cube(points.reshape(-1, dim))
