"""What a run gives back."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from dfo_shared.arrays import Array
from dfo_shared.problem.box import Box
from dfo_shared.problem.evaluation import Outcome
from dfo_shared.problem.surrogate import Surrogate


class Status(enum.IntEnum):
    """Why a run ended."""

    CONVERGED = 0
    """The method ended by its own rule."""
    TARGET = 1
    """A feasible value at or below `target` was seen."""
    MAX_EVALS = 2
    """The budget is spent."""
    MAX_TIME = 3
    """The time is up."""
    MAX_ITER = 4
    """SciPy's `maxiter` was reached."""
    CALLBACK = 5
    """The callback raised `StopIteration`."""
    STALLED = 6
    """The method could not go on."""
    INFEASIBLE = 7
    """No point met the constraints; the result is the least violating one."""
    ALL_FAILED = 8
    """No evaluation gave a value."""
    INTERRUPTED = 9
    """An exception ended the run, and carries this result."""
    RUNNING = 10
    """The run has not ended."""


class Ending(NamedTuple):
    """The three fields of a result that say how it ended."""

    status: Status
    message: str
    success: bool


class Record(NamedTuple):
    """An evaluation, at a point in the user's coordinates."""

    x: Array
    outcome: Outcome

    @property
    def merit(self) -> tuple[float, float]:
        """Lower is better: feasible points by value, then the rest by violation, failures last."""
        if self.outcome.error is not None:
            return np.inf, np.inf
        return self.outcome.violation, self.outcome.value


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """Every evaluation of a run, in the order in which the points were asked for.

    The run's `known` points are not part of it.

    Attributes
    ----------
    points : ndarray, shape (n, d)
    values : ndarray, shape (n,)
        NaN where the evaluation failed.
    constraints : ndarray, shape (n, m)
        Feasible at or below 0: first the `n_constraints` values that `fun` returned, then for each
        SciPy constraint its finite lower limits and its finite upper ones.
    errors : tuple of str or None
        Why each evaluation failed, or None where it did not.
    bounds : tuple
        `(lower, upper)` or `(lower, upper, "log")` for each variable.
    variables : tuple of str
        Their names, if the command gave them any.
    """

    points: Array
    values: Array
    constraints: Array
    errors: tuple[str | None, ...]
    bounds: tuple[tuple[Any, ...], ...] = ()
    variables: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"<History of {len(self)} evaluations>"


class Result(OptimizeResult):  # type: ignore[misc]
    """The outcome of a run: a `scipy.optimize.OptimizeResult`.

    Attributes
    ----------
    x : ndarray
        The best feasible point evaluated, or failing that the least violating one. NaN if every
        evaluation failed. In a noisy run, the best estimate.
    fun : float
        The value there.
    nfev : int
        The number of evaluations, failed and journalled ones included, `known` ones not.
    nfail : int
        How many of them failed.
    nit : int
        The number of batches: with enough workers, the run takes this many evaluations' time.
    success : bool
        A spent budget is a global method's normal end, and a local method's failure to converge.
    status : Status
    message : str
    history : History
    maxcv : float
        The largest constraint violation at `x`. Present only under constraints.
    surrogate : Surrogate or None
        The method's model of the function, where it has one.
    """

    x: Array
    fun: float
    nfev: int
    nfail: int
    nit: int
    success: bool
    status: Status
    message: str
    history: History
    maxcv: float
    surrogate: Surrogate | None


# The names under which they are pickled, wherever they are defined.
History.__module__ = Result.__module__ = Status.__module__ = "dfo_shared"


def history_of(records: Sequence[Record], box: Box, variables: tuple[str, ...]) -> History:
    outcomes = [record.outcome for record in records]
    width = max((len(o.constraints) for o in outcomes if o.constraints is not None), default=0)
    constraints = np.full((len(records), width), np.nan)
    for row, outcome in zip(constraints, outcomes, strict=True):
        if outcome.constraints is not None:
            row[:] = outcome.constraints
    return History(
        points=np.array([record.x for record in records]).reshape(len(records), len(box.lower)),
        values=np.array([outcome.value for outcome in outcomes]),
        constraints=constraints,
        errors=tuple(outcome.error for outcome in outcomes),
        bounds=box.bounds,
        variables=variables,
    )


def result_of(
    best: Record | None, history: History, ending: Ending, nit: int, constrained: bool
) -> Result:
    """A result without a surrogate. A normal `ending` gives way to the lack of a usable point."""
    normal = ending.status not in (Status.INTERRUPTED, Status.RUNNING)
    if best is None or best.outcome.error is not None:
        best = Record(np.full(history.points.shape[1], np.nan), Outcome(np.nan, np.array([np.nan])))
        if normal and len(history):
            cause = f"all {len(history)} evaluations failed; the last: {history.errors[-1]}"
            ending = Ending(Status.ALL_FAILED, cause, False)
    elif normal and best.outcome.violation > 0:
        ending = Ending(Status.INFEASIBLE, f"no feasible point was found; {ending.message}", False)
    result = Result(
        x=best.x.copy(),
        fun=best.outcome.value,
        nfev=len(history),
        nfail=int(np.isnan(history.values).sum()),
        nit=nit,
        history=history,
        surrogate=None,
        **ending._asdict(),
    )
    if constrained:
        result.maxcv = best.outcome.violation
    return result
