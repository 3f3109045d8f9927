"""What a method is: a generator that yields points and is sent their values."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from dfo_shared.archive import Archive, Point
from dfo_shared.arrays import Array
from dfo_shared.options import MethodOptions

T = TypeVar("T")
OptionsT = TypeVar("OptionsT", bound=MethodOptions)


class Stop(NamedTuple):
    """Why a method ended by its own rule."""

    message: str
    success: bool = True


Steps: TypeAlias = Generator[Array, Array, T]
"""Yields points, shape (k, dim), most promising first; is sent their values, NaN for a failure."""

Search: TypeAlias = Steps[Stop]


def evaluate(x: Array) -> Steps[Point]:
    """One point with its value."""
    values = yield x[None]
    return Point.best_of(x[None], values)


class Model(Protocol):
    """A picklable function of points in the unit cube, shape (k, dim)."""

    def __call__(self, points: Array, /) -> Array: ...

    def gradient(self, points: Array, /) -> Array: ...


class Estimate(NamedTuple):
    """A noisy method's best guess, which stands in the result instead of the luckiest draw."""

    x: Array
    value: float
    constraints: Array


@dataclass(eq=False)
class Space:
    """All that a method knows of the problem. Points are scaled, and lack the fixed variables."""

    lower: Array
    """Zeros, except that a local method's variable may have no bound on this side."""
    upper: Array
    """Ones, with the same exception."""
    scale: Array
    """The user's units (or their logarithm's) in one unit here."""
    x0: Array | None
    """The start, which the driver evaluates with the first batch. A local method always has one."""
    rng: np.random.Generator
    archive: Archive
    target: float | None = None
    batch_size: int = 1
    """How many new points a batch needs to keep the workers busy."""
    constrained: bool = False

    surrogate: Callable[[], Model | None] | None = None
    """Set by the method: builds the model of the values that goes into a result."""
    noisy: bool = False
    """Set by the method: a point that is yielded again is evaluated again."""
    estimate: Estimate | None = None
    """Set by a noisy method."""

    @property
    def dim(self) -> int:
        return len(self.lower)


@dataclass(frozen=True, kw_only=True)
class Method(Generic[OptionsT]):
    """A method as the driver sees it."""

    name: str
    options: type[OptionsT]
    search: Callable[[Space, OptionsT], Search]
    local: bool = False
    """A local method takes constraints and infinite bounds, and fails if its budget runs out."""
