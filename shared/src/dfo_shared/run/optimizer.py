"""Ask and tell: a run whose evaluations the user makes."""

from collections.abc import Mapping
from typing import Any, ClassVar, Generic

import numpy as np
from numpy.typing import ArrayLike

from dfo_shared.kernels.jit import Array
from dfo_shared.method import Method, OptionsT
from dfo_shared.run.box import BoundsLike
from dfo_shared.run.constraints import ConstraintsLike
from dfo_shared.run.driver import Driver, Trial
from dfo_shared.run.result import Result
from dfo_shared.run.setup import Seed, read_setup


class BaseOptimizer(Generic[OptionsT]):
    """A run that hands out points and is told their values.

    The arguments are those of `minimize`, and the same ones give the same points.
    """

    _method: ClassVar[Method[Any]]

    def __init__(
        self,
        bounds: BoundsLike = None,
        x0: ArrayLike | None = None,
        *,
        constraints: ConstraintsLike = (),
        n_constraints: int = 0,
        max_evals: int | None = None,
        max_time: float | None = None,
        target: float | None = None,
        seed: Seed = 0,
        options: OptionsT | Mapping[str, Any] | None = None,
    ) -> None:
        setup = read_setup(
            self._method,
            bounds,
            x0,
            constraints=constraints,
            n_constraints=n_constraints,
            max_evals=max_evals,
            max_time=max_time,
            target=target,
            seed=seed,
            options=options,
        )
        self._driver = Driver(setup)
        self._size = len(setup.box.lower)
        self._waiting: dict[bytes, list[Trial]] = {}

    @property
    def done(self) -> bool:
        """Whether the run has ended. Points asked for before then can still be told."""
        return self._driver.done

    def ask(self) -> Array:
        """The points now pending, shape (k, d), most promising first; none once the run is done.

        Asking again gives those not yet told. New ones come when all of them have been.
        """
        pending = [] if self.done else self._driver.pending
        return np.array([trial.x for trial in pending]).reshape(len(pending), self._size)

    def tell(self, x: ArrayLike, value: Any) -> None:
        """Give the value at one pending point: what `fun` would return, so None for a failure.

        Raises
        ------
        ValueError
            If `x` was not asked for or has been told. The run goes on unharmed.
        """
        trials = self._trials_at(x)
        outcome = self._driver.setup.read(trials[0].x, value)
        self._driver.check_width(outcome)
        with self._driver.guarded():
            self._driver.tell(trials.pop(0), outcome)

    def result(self) -> Result:
        """The result so far."""
        return self._driver.result()

    def _trials_at(self, x: ArrayLike) -> list[Trial]:
        point = np.array(x, dtype=np.float64, ndmin=1) + 0.0
        if point.shape != (self._size,):
            raise ValueError(f"x has shape {point.shape}: tell one point, shape ({self._size},)")
        key = point.tobytes()
        if not self._waiting.get(key):
            self._waiting = {}
            for trial in self._driver.pending:
                self._waiting.setdefault(trial.x.tobytes(), []).append(trial)
        if key in self._waiting:
            return self._waiting[key]
        if self._driver.has_seen(point):
            raise ValueError(f"x = {point.tolist()} has been told already")
        raise ValueError(
            f"x = {point.tolist()} was not asked for: tell a row of ask(), without rounding it"
        )
