"""What makes one outcome better than another, in the user's terms."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from dfo_shared.arrays import Array
from dfo_shared.problem.evaluation import Outcome
from dfo_shared.problem.ranking import Rank, Tolerance, rank, violation

# Two estimates are compared at their values plus this many standard errors.
_CAUTION = 2.0


class Record(NamedTuple):
    """An evaluation, at a point in the user's coordinates."""

    x: Array
    outcome: Outcome


class Estimated(NamedTuple):
    """A noisy run's answer: a point with its estimated outputs."""

    record: Record
    error: float
    """The standard error of its value, or NaN."""


class Limits(NamedTuple):
    """The name and the limits of one of SciPy's constraints."""

    name: str
    lower: Array
    upper: Array


@dataclass(frozen=True, kw_only=True)
class Goal:
    """What a run's outputs are, and the ranking rule's settings."""

    maximize: bool = False
    tolerance: Tolerance = field(default_factory=Tolerance)
    constrained: bool = False
    is_fit: bool = False
    n_constraints: int = 0
    n_equalities: int = 0
    limits: tuple[Limits, ...] = ()

    @property
    def sign(self) -> float:
        """The user's value times this is the one to minimise."""
        return -1.0 if self.maximize else 1.0

    def violation(self, outcome: Outcome) -> float:
        """0 if `outcome` is feasible."""
        return violation(outcome.constraints, outcome.equalities, self.tolerance)

    def rank(self, record: Record) -> Rank:
        return rank(self.sign * record.outcome.value, self.violation(record.outcome))

    def cautious_rank(self, estimate: Estimated) -> Rank:
        """A poorly known value must be that much better."""
        breach, value = self.rank(estimate.record)
        return breach, value + (0.0 if math.isnan(estimate.error) else _CAUTION * estimate.error)

    def best(self, records: Iterable[Record]) -> Record | None:
        """Of equal records, the first."""
        return min(records, key=self.rank, default=None)
