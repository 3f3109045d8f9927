"""The arguments of a run, checked before any evaluation is spent."""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dfo_shared.method import Method
from dfo_shared.options import MethodOptions, resolve_options
from dfo_shared.problem.box import BoundsLike, Box, read_box
from dfo_shared.problem.constraints import ConstraintsLike, read_constraints
from dfo_shared.problem.evaluation import Reader
from dfo_shared.problem.result import Record
from dfo_shared.run.known import KnownLike, read_known

Seed: TypeAlias = int | np.random.Generator | None
Catch: TypeAlias = type[BaseException] | Iterable[type[BaseException]]


@dataclass(frozen=True)
class Setup:
    """One run's problem, method and limits. A limit that was not set is infinite."""

    method: Method[Any]
    options: MethodOptions
    box: Box
    read: Reader
    seed: Seed
    max_evals: float
    max_iter: float
    max_time: float
    target: float | None
    known: tuple[Record, ...]
    batch_size: int
    variables: tuple[str, ...] = ()
    """The variables' names, which only the command gives."""
    objective: str | None = None
    """What the command evaluates, by which a journal tells one problem from another."""
    program: tuple[str, ...] = ()
    """For a program, the same in full: its arguments, and how its result is read."""

    def for_workers(self, count: int) -> "Setup":
        """With the batch size following the workers, unless an option sets it."""
        return replace(self, batch_size=self.options.batch_size or count)


def read_setup(
    method: Method[Any],
    bounds: BoundsLike,
    x0: ArrayLike | None,
    *,
    constraints: ConstraintsLike,
    n_constraints: int,
    max_evals: float | None,
    max_time: float | None,
    target: float | None,
    seed: Seed,
    options: MethodOptions | Mapping[str, Any] | None,
    known: KnownLike = None,
    catch: Catch = (),
    max_iter: float | None = None,
) -> Setup:
    settings = resolve_options(method.options, options, method.name)
    box = read_box(bounds, x0, method.name, method.local)
    n_constraints = read_count("n_constraints", n_constraints, least=0)
    if isinstance(constraints, Iterable) and not isinstance(constraints, Mapping):
        constraints = list(constraints)
    if not method.local and (n_constraints or constraints):
        raise ValueError(f"{method.name} cannot honour constraints beyond bounds; nowpac-rbf can")
    if max_evals is not None:
        budget = _read_limit("max_evals", max_evals)
    else:
        budget = math.inf if settings.as_published else 100 * (len(box.lower) + 1)
    seconds = math.inf if max_time is None else _read_real("max_time", max_time)
    if seconds <= 0:
        raise ValueError(f"max_time is {max_time!r}: it must be above 0 seconds")
    read = Reader(n_constraints, read_constraints(constraints, len(box.lower)), _read_catch(catch))
    return Setup(
        method=method,
        options=settings,
        box=box,
        read=read,
        seed=_read_seed(seed),
        max_evals=budget,
        max_iter=math.inf if max_iter is None else _read_limit("max_iter", max_iter),
        max_time=seconds,
        target=_read_target(target),
        known=read_known(known, box, read),
        batch_size=settings.batch_size or 1,
    )


def read_count(name: str, given: Any, least: int) -> int:
    """A whole number, which may be written as a float: 1e3."""
    whole = isinstance(given, numbers.Real) and math.isfinite(given) and given == math.floor(given)
    if not whole or isinstance(given, bool) or given < least:
        raise ValueError(f"{name} is {given!r}: it must be a whole number, at least {least}")
    return int(given)


def _read_limit(name: str, given: Any) -> float:
    is_infinite = isinstance(given, numbers.Real) and given == math.inf
    return math.inf if is_infinite else read_count(name, given, least=1)


def _read_real(name: str, given: object) -> float:
    if not isinstance(given, numbers.Real) or isinstance(given, bool) or math.isnan(given):
        raise ValueError(f"{name} is {given!r}: it must be a number")
    return float(given)


def _read_target(given: object) -> float | None:
    target = -math.inf if given is None else _read_real("target", given)
    if target == math.inf:
        raise ValueError("target is inf: any value would meet it")
    return None if target == -math.inf else target


def _read_seed(seed: Seed) -> Seed:
    if seed is None or isinstance(seed, np.random.Generator):
        return seed
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise ValueError(
            f"seed is {seed!r}: it must be a whole number from 0, a numpy.random.Generator, or None"
        )
    return int(seed)


def _read_catch(catch: Catch) -> tuple[type[BaseException], ...]:
    kinds = tuple(catch) if isinstance(catch, Iterable) else (catch,)
    for kind in kinds:
        if not (isinstance(kind, type) and issubclass(kind, BaseException)):
            raise TypeError(f"catch is {catch!r}: it must hold exception types, as in (OSError,)")
        if issubclass(KeyboardInterrupt, kind):
            raise ValueError(f"catch holds {kind.__name__}, which would swallow Ctrl-C")
    return kinds
