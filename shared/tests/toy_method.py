"""A small method for the tests of long runs. As a script, it is that method's command."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from dfo_shared.cli import run_command
from dfo_shared.method import Estimate, Method, Search, Stop
from dfo_shared.options import GlobalOptions, option
from dfo_shared.run.optimizer import BaseOptimizer
from dfo_shared.run.solver import Solver


@dataclass(frozen=True, kw_only=True)
class Options(GlobalOptions):
    spread: float = option(0.2, "The size of a step, 20% by default.", above=0)
    rounds: int = option(5, "Batches before the paper's end.", minimum=1, only="paper")
    shape: Literal["normal", "uniform"] = option("normal", "How steps are drawn.")
    weights: tuple[float, ...] | None = option(None, "A factor for each variable's step.")

    _paper: ClassVar = {"polish": False}


def estimating(space, options):
    estimates = [None]
    return Search(search(space, options, estimates.append), estimate=lambda: estimates[-1])


def search(space, options, announce=None):
    """Random steps from the archive's best point: each value that it is sent changes its path."""
    centre, archive, batches = np.full(space.dim, 0.5), space.archive, 0
    while not options.as_published or batches < options.rounds:
        if np.isfinite(archive.values).any():
            centre = archive.points[np.nanargmin(archive.values)]
        draw = space.rng.normal if options.shape == "normal" else space.rng.uniform
        steps = draw(size=(max(3, space.batch_size), space.dim)) * (options.weights or 1)
        points = np.abs(centre + options.spread * steps) % 1
        values = (yield np.repeat(points, 1 + options.noisy, axis=0)).values
        if options.noisy:
            means = values.reshape(-1, 2).mean(axis=1)
            announce(Estimate(points[means.argmin()], means.min(), np.empty(0)))
        batches += 1
    return Stop("its rounds are over")


TOY = Method(name="toy", options=Options, search=estimating)
LOCAL_TOY = Method(name="toy", options=Options, search=estimating, local=True)
minimize, minimize_locally = Solver(TOY).minimize, Solver(LOCAL_TOY).minimize


class Optimizer(BaseOptimizer):
    _method = TOY


def solver_of(search, options=Options):
    return Solver(Method(name="toy", options=options, search=search)).minimize


BOX = [(-1, 2), (0.01, 10, "log")]


def bowl(x):
    """It fails on a strip of the box."""
    return None if 0.7 < x[0] < 0.9 else float((x[0] - 0.3) ** 2 + np.log(x[1]) ** 2)


def never(x):
    raise AssertionError("an evaluation was spent")


class Counted:
    """`fun`, keeping the points that it is called at. The call after `limit` is a Ctrl-C."""

    def __init__(self, fun=bowl, limit=None):
        self.fun, self.limit, self.points = fun, limit, []

    def __call__(self, x):
        if len(self.points) == self.limit:
            raise KeyboardInterrupt
        self.points.append(x)
        return self.fun(x)


def assert_same_run(found, expected):
    for field in ("x", "fun", "nfev", "nfail", "nit", "status", "success", "message"):
        np.testing.assert_equal(found[field], expected[field], err_msg=field)
    for column in ("points", "values", "constraints", "errors"):
        np.testing.assert_equal(getattr(found.history, column), getattr(expected.history, column))


if __name__ == "__main__":
    raise SystemExit(run_command(TOY))
