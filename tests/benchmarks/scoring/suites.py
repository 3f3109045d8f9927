"""The suites: which tasks each has, how it is scored, and which solvers run on it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from scoring import families
from scoring.families import CEC_EQUALITIES, CEC_INEQUALITIES, DIXON_SZEGO, boxes, cec_2006
from scoring.measures import CALLS, ERROR, TARGETS, TIME, Measure
from scoring.ours import PACKAGES
from scoring.task import Task

HELD_OUT = 101
"""The first number of the recorded tasks. Defaults are tuned only on lower numbers."""


@dataclass(frozen=True)
class Suite:
    """A family of tasks, on `repeats` numbers in a row."""

    family: Callable[[range], Iterator[Task]]
    repeats: int
    measure: Measure
    peers: tuple[str, ...]
    packages: tuple[str, ...] = PACKAGES

    def tasks(self, first: int = HELD_OUT) -> list[Task]:
        return list(self.family(range(first, first + self.repeats)))


_QUICK = ("BOBYQA", "SLSQP", "direct", "dual_annealing")
_BOX = (*_QUICK, "COBYQA", "lq-CMA-ES")
_FIT = ("DFO-LS", "least_squares")
_CONSTRAINED = ("SLSQP", "COBYQA")
_CHAINS = ("BOBYQA", "SLSQP")
_NEED_NO_BOX = ("nowpac-rbf",)

SUITES = {
    "nist-boxes": Suite(families.nist_boxes, 2, CALLS, _FIT),
    "lynx-hare-fit": Suite(families.pelt_fits, 10, CALLS, _FIT),
    "nist-starts": Suite(families.nist_starts, 1, CALLS, _FIT, _NEED_NO_BOX),
    "engineering": Suite(families.engineering, 3, CALLS, (*_CONSTRAINED, "NOMAD")),
    "cec-inequalities": Suite(partial(cec_2006, CEC_INEQUALITIES), 2, CALLS, _CONSTRAINED),
    "cec-equalities": Suite(partial(cec_2006, CEC_EQUALITIES), 2, CALLS, _CONSTRAINED),
    "hock-schittkowski": Suite(
        families.hock_schittkowski, 1, CALLS, (*_CONSTRAINED, "COBYLA"), _NEED_NO_BOX
    ),
    "integers": Suite(families.mixed_integer, 1, TARGETS, ("NOMAD", "CMA-ES with margin")),
    "noise": Suite(families.noisy, 3, ERROR, ("PyBADS", "Py-BOBYQA")),
    "dixon-szego": Suite(partial(boxes, DIXON_SZEGO), 20, CALLS, _BOX),
    "lynx-hare": Suite(partial(boxes, ["lynx-hare"]), 10, CALLS, _BOX),
    "bbob-2": Suite(partial(families.bbob, 2), 3, TARGETS, (*_BOX, "dlib")),
    "bbob-5": Suite(partial(families.bbob, 5), 2, TARGETS, _BOX),
    "bbob-20": Suite(partial(families.bbob, 20), 1, TARGETS, _QUICK),
    "workers-8": Suite(partial(families.with_workers, 8), 3, TIME, _CHAINS),
    "workers-32": Suite(partial(families.with_workers, 32), 3, TIME, _CHAINS),
}
