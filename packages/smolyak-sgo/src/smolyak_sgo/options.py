"""The settings of Figure 11, and of the default search built on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from dfo_shared.options import GlobalOptions, option
from smolyak_sgo.hierarchy import MAX_LEVEL


@dataclass(frozen=True, kw_only=True)
class Options(GlobalOptions):
    """Settings of the Smolyak grid search.

    `Options()` is the tuned method. `Options.paper()` is the published algorithm in its
    conservative setting, and `Options.paper(final_volume=0.0005)` the non-conservative one.
    """

    initial_level: int = option(
        1,
        "Level of the full grid that each box starts with (μ_init).",
        minimum=1,
        maximum=MAX_LEVEL,
    )
    max_level: int | None = option(
        None,
        "Highest level sampled in a box (μ_max); unless set, it follows the number of variables.",
        minimum=1,
        maximum=MAX_LEVEL,
    )
    grid_weight: float = option(
        0.5,
        "Weight of a point's level in the consensus rank (w_grid); its prediction has the rest.",
        minimum=0,
        maximum=1,
    )
    shrink: float = option(
        0.5,
        "Share of a box's volume that the next box keeps (brr).",
        above=0,
        below=1,
        only="paper",
    )
    final_volume: float = option(
        0.05,
        "The run ends with the first box below this share of the volume (ss_final).",
        above=0,
        maximum=1,
        only="paper",
    )
    pool_share: float = option(
        0.1, "Share of the pool sampled in each round.", above=0, maximum=1, only="paper"
    )
    min_improvement: float = option(
        1e-9,
        "A box is left once a round's new coefficients sum to less than this (ε_improv).",
        minimum=0,
        only="paper",
    )

    _paper: ClassVar[Mapping[str, object]] = {"polish": False, "max_level": 3, "grid_weight": 0.99}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_level is not None and self.max_level < self.initial_level:
            raise ValueError(
                f"option 'initial_level' is {self.initial_level}, above 'max_level' "
                f"({self.max_level}); raise 'max_level'"
            )
