"""Workers on a simulated clock. The unit of time is the mean time of a call."""

import heapq
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds

from dfo_shared.arrays import Array
from scoring.ours import module
from scoring.task import Solve, Task, calls_to_goals


class Race(NamedTuple):
    """How a run with workers ended."""

    time: float
    """When the goal was met, or else when the last call ended."""
    solved: bool
    busy: float
    """The share of the workers' time until then that went into calls."""


def _durations(rng: np.random.Generator, count: int) -> Array:
    """Log-normal, with a mean of 1 and a deviation of 1 in the logarithm."""
    return rng.lognormal(-0.5, 1.0, count)


def one_search(package: str, task: Task) -> Race:
    """Whenever a worker is free, it asks the package's one `Optimizer` for a point."""
    optimizer = module(package).Optimizer(
        Bounds(task.lower, task.upper),
        max_evals=task.budget,
        seed=task.seed,
        options={"batch_size": task.workers},
    )
    durations = iter(_durations(np.random.default_rng([task.seed, 3]), task.budget))
    running: list[tuple[float, list[float]]] = []
    now, worked, solved = 0.0, 0.0, False
    while not solved:
        while len(running) < task.workers and len(points := optimizer.ask(1)):
            heapq.heappush(running, (now + next(durations), points[0].tolist()))
        if not running:
            break
        worked += len(running) * (running[0][0] - now)
        now, x = heapq.heappop(running)
        value = task.simulate(np.array(x)).value
        solved = bool(value <= task.goals[-1])
        optimizer.tell(np.array(x), value)
    return Race(now, solved, worked / (task.workers * now))


def separate_searches(solve: Solve, task: Task) -> Race:
    """Each worker runs `solve` on its share of the budget, the first from the centre."""
    rng, share = np.random.default_rng([task.seed, 3]), task.budget // task.workers
    hits, ends = [], []
    for worker in range(task.workers):
        x0 = rng.uniform(task.lower, task.upper) if worker else task.start
        own = replace(task, x0=x0, budget=share, seed=int(rng.integers(2**31)))
        calls, times = calls_to_goals(solve, own)[-1], _durations(rng, share).cumsum()
        ends.append(times[-1])
        if np.isfinite(calls):
            hits.append(times[int(calls) - 1])
    time = min(hits, default=max(ends))
    return Race(time, bool(hits), float(np.minimum(ends, time).mean() / time))
