"""The options of nowpac-rbf."""

import math
from dataclasses import dataclass
from typing import Literal

from dfo_shared.options import MethodOptions, option

_EXPONENTS = {"matern": 2.5, "inverse-multiquadric": 1.0, "multiquadric": 1.0, "polyharmonic": 3.0}


@dataclass(frozen=True, kw_only=True)
class Options(MethodOptions):
    """How nowpac-rbf searches. `Options.paper()` is Algorithm 1 of the thesis.

    Lengths are shares of each variable's range. A variable with an infinite side is measured in
    units of its |x0|, or of 1 where x0 is 0.
    """

    radius: float = option(
        0.1, "The first radius, unless `tol` is larger.", above=0, below=math.inf
    )

    samples: int | None = option(
        None, "The fewest calls at each point; unless set, what the risk needs.", minimum=1
    )
    risk: Literal["mean", "mean-deviation", "cvar"] = option(
        "mean", "The measure of a noisy objective that is minimised."
    )
    constraint_risk: Literal["mean", "mean-deviation", "cvar"] = option(
        "mean", "The measure of each constraint that is kept below 0."
    )
    deviations: float = option(
        1.0, "The standard deviations that `mean-deviation` adds.", minimum=0, below=math.inf
    )
    confidence: float = option(
        0.9, "`cvar` is the mean of the draws above this quantile.", above=0, below=1
    )

    model: Literal[
        "quadratic", "gaussian", "matern", "inverse-multiquadric", "multiquadric", "polyharmonic"
    ] = option(
        "quadratic", "Minimum Frobenius norm quadratics, or an RBF of Table 2.1.", only="paper"
    )
    shape: float | None = option(
        None,
        "The RBF's shape parameter ε, in radii; 5 unless set.",
        above=0,
        below=math.inf,
        only="paper",
    )
    exponent: float | None = option(
        None,
        "The RBF's |β|, or Matérn's ν. Polyharmonic 1, 2 and 3 are linear, thin-plate and cubic.",
        above=0,
        below=6,
        only="paper",
    )
    tail: int | None = option(
        None,
        "The degree of the RBF's polynomial tail, -1 for none; unless set, at least 1.",
        minimum=-1,
        maximum=2,
        only="paper",
    )
    max_nodes: int | None = option(
        None,
        "The most nodes of an RBF; unless set, twice a quadratic's, or under noise as many.",
        minimum=2,
        only="paper",
    )
    geometry: Literal["poisedness", "fillwidth", "hull", "affine", "tau"] | None = option(
        None,
        "The measure of Algorithm 2; unless set, poisedness for quadratics, fillwidth for RBFs.",
        only="paper",
    )
    geometry_threshold: float | None = option(
        None, "Algorithm 2 adds points while its measure is above this.", above=0, only="paper"
    )
    path: float = option(
        0.1, "The inner boundary path's constant ε_b.", minimum=0, below=math.inf, only="paper"
    )
    order_reduction: float = option(
        0.0, "The path grows as |d|^(2 / (1 + p)); this is p.", minimum=0, below=1, only="paper"
    )
    accept: float = option(
        1e-6, "η₀: the least ratio of an accepted step.", above=0, below=1, only="paper"
    )
    succeed: float = option(
        0.7, "η₁: the least ratio at which the radius grows.", above=0, below=1, only="paper"
    )
    shrink: float = option(
        0.7, "γ: the radius's factor after a failure.", above=0, below=1, only="paper"
    )
    grow: float = option(
        1.4, "γ_inc: its factor after a success.", minimum=1, below=math.inf, only="paper"
    )
    critical: float = option(
        1e-2, "ε_c: the criticality at which step 1 begins.", minimum=0, only="paper"
    )
    critical_shrink: float = option(
        0.4, "ω: the radius's factor in step 1.", above=0, below=1, only="paper"
    )
    critical_ratio: float = option(
        100.0,
        "μ: step 1 ends at a radius of μ α^(1/q), at criticality α.",
        above=0,
        only="paper",
    )
    critical_order: float = option(1.0, "q in that radius.", above=0, maximum=1, only="paper")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.accept > self.succeed:
            raise ValueError(f"option 'accept' is {self.accept}: it must be at most 'succeed'")
        self._check_model()
        self._check_noise()

    @property
    def _stochastic(self) -> bool:
        risky = (self.risk, self.constraint_risk) != ("mean", "mean")
        return super()._stochastic or self.samples is not None or risky

    @property
    def _exponent(self) -> float:
        return self.exponent or _EXPONENTS.get(self.model, 0.0)

    @property
    def _order(self) -> int:
        """The RBF's order of conditional positive definiteness, from Table 2.1."""
        return int(self._exponent // 2) + 1 if self.model in ("multiquadric", "polyharmonic") else 0

    def _check_model(self) -> None:
        unread = {
            "quadratic": ("shape", "exponent", "tail", "max_nodes"),
            "gaussian": ("exponent",),
            "polyharmonic": ("shape",),
        }
        for name in unread.get(self.model, ()):
            if getattr(self, name) is not None:
                raise ValueError(f"option {name!r} has no effect on the {self.model} model")
        if self.model == "quadratic" and self.geometry == "tau":
            raise ValueError("the geometry 'tau' belongs to an RBF: set the option 'model' to one")
        if self.model == "multiquadric" and self._exponent % 2 == 0:
            raise ValueError(f"a multiquadric's exponent must not be even, as {self.exponent} is")
        if self.tail is not None and self.tail < self._order - 1:
            raise ValueError(
                f"option 'tail' is {self.tail}: this {self.model} needs at least {self._order - 1}"
            )

    def _check_noise(self) -> None:
        risks = (self.risk, self.constraint_risk)
        for name, risk in zip(("noise", "constraint_noise"), risks, strict=True):
            if risk != "mean" and getattr(self, name) is not None:
                raise ValueError(
                    f"leave {name!r} unset: the error of {risk} comes from the samples"
                )
            if risk != "mean" and self.samples == 1:
                raise ValueError(f"option 'samples' is 1: {risk} needs at least 2")
        for name, risk in (("deviations", "mean-deviation"), ("confidence", "cvar")):
            if risk not in risks and getattr(self, name) != getattr(Options, name):
                raise ValueError(f"option {name!r} has an effect only with the risk {risk!r}")
