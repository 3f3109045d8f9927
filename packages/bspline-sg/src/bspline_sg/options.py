"""The options of bspline-sg."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal, get_args

from bspline_sg.basis import checked_degrees
from bspline_sg.hierarchization import MAX_DENSE
from dfo_shared.kernels.hyperbolic_cross import DEPTH
from dfo_shared.options import GlobalOptions, option

OptimizerName = Literal[
    "gradient-descent", "nlcg", "newton", "bfgs", "rprop", "nelder-mead", "differential-evolution"
]


@dataclass(frozen=True, kw_only=True)
class Options(GlobalOptions):
    """The settings of a run. The defaults are tuned; `Options.paper()` is the published method."""

    degree: int | tuple[int, ...] = option(
        3, "The odd degree of the B-splines, for all free variables or for each; the paper's is 5."
    )
    gamma: float = option(
        0.85,
        "Where to refine: 0 follows the lowest values alone, and 1 ignores the values.",
        minimum=0,
        maximum=1,
    )
    initial_level: int = option(
        2, "The level of the first, regular grid; the paper's is 3.", minimum=1, maximum=DEPTH
    )
    max_level: int = option(20, "The finest level of a grid point.", minimum=1, maximum=DEPTH)
    basis: Literal["modified", "plain", "boundary"] = option(
        "modified",
        "B-splines that continue linearly to the faces, decay there, or have points on them.",
    )
    spacing: Literal["uniform", "clenshaw-curtis"] = option(
        "uniform", "Even steps, or Chebyshev points that crowd to the faces."
    )
    n_points: int = option(
        1000,
        "The paper's N: the evaluations of the grid and of the surrogate's minima together.",
        minimum=1,
        maximum=MAX_DENSE,
        only="paper",
    )
    optimizers: tuple[OptimizerName, ...] = option(
        get_args(OptimizerName),
        "What minimises the surrogate. Degree 1 skips those that need a gradient.",
        only="paper",
    )
    surrogate_evals: int = option(
        10_000,
        "The evaluations of the surrogate for each descent from the best grid point, and for "
        "each optimiser's random starts together.",
        minimum=1000,
        only="paper",
    )

    _paper: ClassVar[Mapping[str, object]] = {
        "polish": False,
        "degree": 5,
        "gamma": 0.85,
        "initial_level": 3,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        checked_degrees(self.degree, len(self.degree) if isinstance(self.degree, tuple) else 1)
        if not self.optimizers:
            raise ValueError("option 'optimizers' is empty: name at least one")
        if self.initial_level > self.max_level:
            raise ValueError(
                f"option 'initial_level' is {self.initial_level}: "
                f"it must be at most max_level, {self.max_level}"
            )
