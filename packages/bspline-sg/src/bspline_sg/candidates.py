"""Step 3 of section 4.2: every optimiser's best point on the surrogate."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
from scipy import optimize

from bspline_sg.descent import GRADIENT_METHODS
from bspline_sg.interpolant import Interpolant
from dfo_shared.arrays import Array


def nelder_mead(model: Interpolant, starts: Array, evaluations: int) -> Array:
    """Run SciPy's simplex method from each start, and return where each ends."""
    dim = starts.shape[1]
    ends = np.empty_like(starts)
    for end, start in zip(ends, starts, strict=True):
        # SciPy's own simplex is proportional to the start, and so collapses near the origin.
        simplex = np.vstack([start, start + np.diag(np.where(start > 0.5, -0.1, 0.1))])
        options = {"maxfev": evaluations, "initial_simplex": simplex, "xatol": 1e-8}
        end[:] = optimize.minimize(
            model, start, method="Nelder-Mead", bounds=[(0, 1)] * dim, options=options
        ).x
    return ends


def differential_evolution(model: Interpolant, rng: np.random.Generator, evaluations: int) -> Array:
    """Run SciPy's differential evolution with a population of 10 d, and return its best point."""
    dim = model.grid.dim
    found = optimize.differential_evolution(
        lambda columns: model(columns.T),
        [(0, 1)] * dim,
        strategy="rand1bin",
        popsize=10,
        maxiter=max(evaluations // (10 * dim) - 1, 1),
        tol=0,
        atol=1e-14,
        seed=rng,
        polish=False,
        updating="deferred",
        vectorized=True,
    )
    return np.clip(found.x, 0, 1)


LOCAL_METHODS: dict[str, Callable[[Interpolant, Array, int], Array]] = {
    **GRADIENT_METHODS,
    "nelder-mead": nelder_mead,
}
EVOLUTION = "differential-evolution"


def applicable(optimizers: Iterable[str], smooth: bool) -> list[str]:
    """Leave out the gradient-based methods unless the surrogate is `smooth`, or they are all."""
    names = list(optimizers)
    return [name for name in names if smooth or name not in GRADIENT_METHODS] or names


def candidate_count(optimizers: Iterable[str]) -> int:
    """The paper's c: how many points `candidates` returns."""
    return sum(1 + (name in GRADIENT_METHODS) for name in optimizers)


def candidates(
    model: Interpolant,
    y0: Array,
    optimizers: Iterable[str],
    evaluations: int,
    rng: np.random.Generator,
) -> Array:
    """The points among which the objective picks y1 and y2, lowest on the surrogate first.

    Each gradient-based method runs from the best grid point `y0`, with `evaluations` of the
    surrogate. Each local method also runs from ``min(10 d, 100)`` random starts, which share
    as many.
    """
    count = min(10 * len(y0), 100)
    found = []
    for name in optimizers:
        if name == EVOLUTION:
            found.append(differential_evolution(model, rng, evaluations))
            continue
        if name in GRADIENT_METHODS:
            found.append(LOCAL_METHODS[name](model, y0[None], evaluations)[0])
        ends = LOCAL_METHODS[name](model, rng.random((count, len(y0))), evaluations // count)
        found.append(ends[model(ends).argmin()])
    points = np.array(found)
    return points[np.argsort(model(points), kind="stable")]
