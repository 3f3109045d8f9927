"""What a run gives back."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from dfo_shared.arrays import Array, Mask
from dfo_shared.problem.box import Box
from dfo_shared.problem.evaluation import Outcome
from dfo_shared.problem.goal import Goal, Record
from dfo_shared.problem.ranking import Tolerance, violation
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


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """Every evaluation of a run, in the order in which the points were asked for.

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
    equalities : ndarray, shape (n, p)
        Met at 0: first the `n_equalities` values that `fun` returned, then SciPy's, with the
        `keep_feasible` ones last.
    residuals : ndarray, shape (n, r)
        Only a fit has any.
    known : History or None
        The run's `known` points, which are not among its own.
    """

    points: Array
    values: Array
    constraints: Array
    errors: tuple[str | None, ...]
    bounds: tuple[tuple[Any, ...], ...] = ()
    variables: tuple[str, ...] = ()
    equalities: Array = None  # type: ignore[assignment]
    residuals: Array = None  # type: ignore[assignment]
    known: "History | None" = None

    def __post_init__(self) -> None:
        for name in ("equalities", "residuals"):
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.empty((len(self), 0)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()  # An earlier version's pickle lacks some columns.

    def select(self, kept: Mask) -> "History":
        """The evaluations where `kept`, shape (n,), is true."""
        tables = ("points", "values", "constraints", "equalities", "residuals")
        errors = tuple(error for error, keep in zip(self.errors, kept, strict=True) if keep)
        return replace(self, errors=errors, **{name: getattr(self, name)[kept] for name in tables})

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
    residuals: Array | None
    surrogate: Surrogate | None


# The names under which they are pickled, wherever they are defined.
History.__module__ = Result.__module__ = Status.__module__ = "dfo_shared"


def history_of(
    records: Sequence[Record], box: Box, variables: tuple[str, ...], known: Sequence[Record] = ()
) -> History:
    outcomes = [record.outcome for record in records]
    return History(
        points=np.array([record.x for record in records]).reshape(len(records), len(box.lower)),
        values=np.array([outcome.value for outcome in outcomes]),
        constraints=_table([outcome.constraints for outcome in outcomes]),
        errors=tuple(outcome.error for outcome in outcomes),
        bounds=box.bounds,
        variables=variables,
        equalities=_table([outcome.equalities for outcome in outcomes]),
        residuals=_table([outcome.residuals for outcome in outcomes]),
        known=history_of(known, box, variables) if known else None,
    )


def _table(rows: Sequence[Array | None]) -> Array:
    width = max((len(row) for row in rows if row is not None), default=0)
    table = np.empty((len(rows), width))
    for index, row in enumerate(rows):
        table[index] = np.nan if row is None else row
    return table


def largest_violation(outcome: Outcome) -> float:
    """SciPy's `maxcv`, which knows no tolerance."""
    return violation(outcome.constraints, outcome.equalities, Tolerance(0.0, 0.0))


def result_of(
    best: Record | None, history: History, ending: Ending, nit: int, goal: Goal
) -> Result:
    """A result without a surrogate. A normal `ending` gives way to the lack of a usable point."""
    normal = ending.status not in (Status.INTERRUPTED, Status.RUNNING)
    if best is None or best.outcome.error is not None:
        best = Record(np.full(history.points.shape[1], np.nan), Outcome(np.nan, np.array([np.nan])))
        if normal and len(history):
            cause = f"all {len(history)} evaluations failed; the last: {history.errors[-1]}"
            ending = Ending(Status.ALL_FAILED, cause, False)
        elif normal:
            ending = ending._replace(success=False)
    elif normal and goal.violation(best.outcome) > 0:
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
    if goal.constrained:
        result.maxcv = largest_violation(best.outcome)
    if goal.is_fit:
        residuals = best.outcome.residuals
        result.residuals = None if residuals is None else residuals.copy()
    return result
