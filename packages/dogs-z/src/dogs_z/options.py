"""The options of Δ-DOGS(Z)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

from dfo_shared.options import GlobalOptions, option


@dataclass(frozen=True, kw_only=True)
class Options(GlobalOptions):
    """The options of `dogs_z.minimize`. `Options.paper()` is Algorithm 2 as published.

    In the paper mode `tol` is the spacing of the last grid, 2⁻⁸ unless set.
    """

    learn_scales: bool = option(
        True, "Learn a length scale for each variable from the values.", only="default"
    )
    algorithm: Literal["1", "1A", "1B", "2"] = option(
        "2",
        "1 is Δ-DOGS, 1A adds the trust restriction, 1B the grid, and 2 both.",
        only="paper",
    )
    level: int = option(
        3, "The first grid has 2^level cells a side.", minimum=1, maximum=20, only="paper"
    )
    cells: int | tuple[int, ...] | None = option(
        None,
        "The cells a side at level 0: one number, or for a rectangular grid one per free variable.",
        minimum=1,
        maximum=1000,
        only="paper",
    )
    first_step: float | None = option(
        None,
        "How far apart the first points are, as a share of each range; unless set, one cell.",
        above=0,
        maximum=0.5,
        only="paper",
    )
    trust: Literal["nearest", "support"] = option(
        "nearest",
        "The trust restriction. 'nearest' is section 4's. 'support' first goes from the best "
        "point towards the lowest support point, as a program by the authors' group does.",
        only="paper",
    )
    projection: float = option(
        0.0,
        "Algorithms 1 and 1A move a point onto a face that is nearer than this share of its "
        "distance to the evaluated points.",
        minimum=0,
        below=1,
        only="paper",
    )
    defer_support: bool = option(
        True,
        "Evaluate a support point only if p is below the target there or the grid point is not "
        "new, which is nearer to the paper's tables. False takes steps 6 and 7 as printed.",
        only="paper",
    )
    curvature: float | None = option(
        None,
        "K₀ of the search without a target, for a longest side of 1; unless set, from the values.",
        above=0,
        below=float("inf"),
        only="paper",
    )
    slope: float | None = option(
        None,
        "L₀ of the search without a target, for a longest side of 1; unless set, from the values.",
        above=0,
        below=float("inf"),
        only="paper",
    )

    _paper: ClassVar[Mapping[str, object]] = {"polish": False}

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self._on_grid:
            for name in ("level", "first_step", "defer_support", "slope"):
                if getattr(self, name) != getattr(Options, name):
                    raise ValueError(
                        f"option {name!r} has no effect on Algorithm {self.algorithm}, which "
                        "has no grid and no support points"
                    )
        if self._on_grid and self.projection:
            raise ValueError(
                f"option 'projection' has no effect on Algorithm {self.algorithm}, whose grid "
                "takes its place"
            )
        if self.trust != "nearest" and self.algorithm != "2":
            raise ValueError(f"option 'trust' has no effect on Algorithm {self.algorithm}; use '2'")

    @property
    def _on_grid(self) -> bool:
        return self.algorithm in ("1B", "2")

    @property
    def _restricts_trust(self) -> bool:
        return self.algorithm in ("1A", "2")
