"""The suites. Scores come from the calls that a solver really makes, never from what it reports."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dfo_shared.arrays import Array
from dfo_shared.problems import PROBLEMS

COCO_TARGETS = 10.0 ** np.linspace(2, -8, 51)

# The problems of Hock and Schittkowski (1981) with their least values.
HOCK_SCHITTKOWSKI = {
    "HS10": -1.0, "HS11": -8.4984642232, "HS12": -30.0, "HS15": 306.5, "HS17": 1.0, "HS18": 5.0,
    "HS19": -6961.8138756, "HS22": 1.0, "HS23": 2.0, "HS29": -22.627416998, "HS30": 1.0,
    "HS31": 6.0, "HS34": -0.83403244525, "HS43": -44.0, "HS64": 6299.8424279,
    "HS65": 0.9535288568, "HS66": 0.51816327418, "HS72": 727.67935779, "HS83": -30665.538673,
    "HS93": 135.07596276, "HS100": 680.63005739, "HS104": 3.9511634401, "HS113": 24.306209068,
}  # fmt: skip


class Finished(BaseException):
    """Ends a solver whose budget is spent or whose last goal is met."""


@dataclass(frozen=True)
class Task:
    """One run: reach each of `goals`, which descend, within the budget."""

    fun: Callable[[Array], float]
    lower: Array
    upper: Array
    budget: int
    goals: Array
    seed: int = 0
    multimodal: bool = False
    x0: Array | None = None
    constraints: Callable[[Array], Array] | None = None


Solve = Callable[[Task], object]


def calls_to_goals(solve: Solve, task: Task) -> Array:
    """The number of calls at which each goal was first met; infinity for a miss.

    Under constraints, a point counts once however often it is asked for, and must be within 1e-6
    of feasible.
    """
    values: list[float] = []
    seen: dict[bytes, tuple[float, Array]] = {}

    def count(value: float) -> float:
        if len(values) >= task.budget or (values and values[-1] <= task.goals[-1]):
            raise Finished
        values.append(value)
        return value

    def both(x: Array) -> tuple[float, Array]:
        x = np.array(x, dtype=float)
        if x.tobytes() not in seen:
            value, g = task.fun(x), task.constraints(x)
            count(value if max(*g, *(task.lower - x), *(x - task.upper)) <= 1e-6 else np.inf)
            seen[x.tobytes()] = value, g
        return seen[x.tobytes()]

    if task.constraints is None:
        counted = replace(task, fun=lambda x: count(task.fun(np.clip(x, task.lower, task.upper))))
    else:
        counted = replace(task, fun=lambda x: both(x)[0], constraints=lambda x: both(x)[1].copy())
    try:  # noqa: SIM105
        solve(counted)
    except Finished:
        pass
    met = np.array(values)[:, None] <= task.goals
    return np.where(met.any(axis=0), met.argmax(axis=0) + 1, np.inf)


def within_one_percent(names: list[str], boxes: int, budget: int, fresh: int) -> Iterator[Task]:
    """Each face of the box moves out by up to a fifth of the side, so that no grid is lucky."""
    for name in names:
        problem = PROBLEMS[name]
        sides, fun = np.array([row[:2] for row in problem.bounds], dtype=float).T, problem.fun
        if "log" in problem.bounds[0]:
            sides, fun = np.log(sides), lambda x, fun=fun: fun(np.exp(x))
        goals = np.array([problem.minimum + 0.01 * abs(problem.minimum)])
        for seed in range(fresh, fresh + boxes):
            pad = np.random.default_rng(seed).uniform(0, 0.2, sides.shape) * (sides[1] - sides[0])
            yield Task(fun, sides[0] - pad[0], sides[1] + pad[1], budget, goals, seed)


def bbob(dim: int, instances: int, fresh: int) -> Iterator[Task]:
    import cocoex

    side = np.full(dim, 5.0)
    for number in range(1, 25):
        for instance in range(1 + fresh, 1 + fresh + instances):
            problem = cocoex.BareProblem("bbob", number, dim, instance)
            goals = problem.best_value() + COCO_TARGETS
            yield Task(problem, -side, side, 100 * dim, goals, instance, multimodal=number >= 15)


def multimodal(dim: int, fresh: int) -> Iterator[Task]:
    """Instances 101 to 115, which no default was tuned on."""
    return (task for task in bbob(dim, 15, 100 + fresh) if task.multimodal)


def cutest(name: str, least: float) -> Task:
    """A CUTEst problem from its standard start, to be solved to within 1e-6."""
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    problem = s2mpj_load(name)

    def constraints(x: Array) -> Array:
        return np.r_[problem.aub @ x - problem.bub, problem.cub(x)]

    return Task(
        problem.fun,
        problem.xl,
        problem.xu,
        budget=100 * (problem.n + 1),
        goals=np.array([least + 1e-6 * max(1, abs(least))]),
        x0=np.clip(problem.x0, problem.xl, problem.xu),
        constraints=constraints if problem.mcon else None,
    )


def hock_schittkowski(fresh: int) -> Iterator[Task]:
    return (cutest(name, least) for name, least in HOCK_SCHITTKOWSKI.items())


DIXON_SZEGO = [name for name in PROBLEMS if name != "lynx-hare"]
GLOBAL_SUITES = {
    "dixon-szego": partial(within_one_percent, DIXON_SZEGO, 5, 600),
    "lynx-hare": partial(within_one_percent, ["lynx-hare"], 10, 600),
    "bbob-2": partial(bbob, 2, 3),
    "bbob-5": partial(bbob, 5, 3),
    "bbob-10": partial(bbob, 10, 3),
    "bbob-20": partial(bbob, 20, 1),
    "bbob-40": partial(bbob, 40, 1),
    **{f"multimodal-{dim}": partial(multimodal, dim) for dim in (2, 3, 5)},
    "dixon-szego-50": partial(within_one_percent, DIXON_SZEGO, 2, 50),
}
LOCAL_SUITES = {"hock-schittkowski": hock_schittkowski}
