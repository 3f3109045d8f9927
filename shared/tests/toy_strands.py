"""A small method with spare strands, each of whose points depends on every row so far."""

import numpy as np

from dfo_shared.method import Method, Search
from dfo_shared.options import GlobalOptions
from dfo_shared.run.optimizer import BaseOptimizer
from dfo_shared.run.solver import Solver


def search(space, options, salt=0.0):
    archive = space.archive

    def near_best(count):
        centre = archive.best().x if len(archive) else np.full(space.dim, 0.5)
        shift = salt + 1e-3 * (len(archive) + archive.pending.sum())
        return (centre + shift + space.rng.normal(0, 0.2, (count, space.dim))) % 1

    def main():
        while True:
            yield near_best(2)

    def spare():
        for _ in range(3):
            yield near_best(1)

    # Now and then it has nothing for a free worker.
    return Search(main(), lambda: spare() if space.rng.random() < 0.8 else None)


def package_of(search, options=GlobalOptions, local=False):
    """`minimize` and `Optimizer` for a search."""
    method = Method(name="toy", options=options, search=search, local=local)
    return Solver(method).minimize, type("Optimizer", (BaseOptimizer,), {"_method": method})


METHOD = Method(name="toy", options=GlobalOptions, search=search)
minimize = Solver(METHOD).minimize
minimize_elsewhere, OptimizerElsewhere = package_of(lambda *given: search(*given, salt=0.01))


class Optimizer(BaseOptimizer):
    _method = METHOD
