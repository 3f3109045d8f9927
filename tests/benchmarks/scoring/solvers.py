"""Our packages and their peers, each as a function of a task.

A peer that stops by itself is started again from a random point until the budget is spent, and
its tolerances are set below the finest goal.
"""

import importlib
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.optimize as so

from dfo_shared.arrays import Array
from dfo_shared.local.polish import Polisher
from dfo_shared.method import Method, Space, Steps, Stop
from dfo_shared.options import MethodOptions
from dfo_shared.run.solver import Solver
from scoring.suites import Finished, Solve, Task

GLOBAL_PACKAGES = ["bspline-sg", "dogs-z", "sgdf", "smolyak-sgo"]


def ours(package: str, options: dict[str, object], task: Task) -> None:
    limits = task.constraints and so.NonlinearConstraint(task.constraints, -np.inf, 0)
    if package == "bspline-sg" and options.get("paper"):
        options = {**options, "n_points": task.budget}  # It tries its surrogate only at the end.
    importlib.import_module(package.replace("-", "_")).minimize(
        task.fun,
        so.Bounds(task.lower, task.upper),
        x0=task.x0,
        constraints=limits,
        max_evals=task.budget,
        seed=task.seed,
        options=options,
    )


def polish(radius: float, task: Task) -> None:
    """The shared polish alone: from the start or the centre, then from random points."""

    def search(space: Space, options: MethodOptions) -> Steps[Stop]:
        polisher, start = Polisher(space), space.x0
        while True:
            yield from polisher.descend(start, radius)
            start = space.rng.random(space.dim)

    method = Method(name="polish", options=MethodOptions, search=search, local=True)
    bounds = so.Bounds(task.lower, task.upper)
    Solver(method).minimize(task.fun, bounds, task.x0, max_evals=task.budget, seed=task.seed)


def _starts(task: Task) -> Iterator[Array]:
    rng = np.random.default_rng(task.seed)
    yield (task.lower + task.upper) / 2
    for _ in range(task.budget):
        yield rng.uniform(task.lower, task.upper)


class _Contained:
    """For solvers in C, through which no exception may pass: remembers that the run is over."""

    def __init__(self, fun: Callable[[Array], float], stop: Callable[[], object]) -> None:
        self._fun, self._stop, self.finished = fun, stop, False

    def __call__(self, x: Array, *_: object) -> float:
        try:
            return float(self._fun(x))
        except Finished:
            self.finished = True
            self._stop()
            return 0.0


def nlopt_bobyqa(task: Task, start: Array, step: Array | None = None, tol: float = 1e-7) -> None:
    import nlopt

    solver = nlopt.opt(nlopt.LN_BOBYQA, len(start))
    fun = _Contained(task.fun, solver.force_stop)
    solver.set_min_objective(fun)
    solver.set_lower_bounds(task.lower)
    solver.set_upper_bounds(task.upper)
    solver.set_xtol_abs(tol)
    if step is not None:
        solver.set_initial_step(step)
    try:
        solver.optimize(start)
    except (nlopt.ForcedStop, nlopt.RoundoffLimited):
        if fun.finished:
            raise Finished from None


def bobyqa_restarts(task: Task) -> None:
    for start in _starts(task):
        nlopt_bobyqa(task, start)


def py_bobyqa(task: Task) -> None:
    import pybobyqa

    for start in _starts(task):
        pybobyqa.solve(
            task.fun,
            start,
            bounds=(task.lower, task.upper),
            maxfun=task.budget,
            scaling_within_bounds=True,
            seek_global_minimum=True,
            do_logging=False,
        )


def nomad(task: Task) -> None:
    import PyNomad

    fun = _Contained(task.fun, lambda: None)

    def evaluate(point: "PyNomad.PyNomadEvalPoint") -> int:
        point.setBBO(repr(fun([point.get_coord(i) for i in range(point.size())])).encode())
        return 1

    # NOMAD cannot be stopped from outside, so it is given what is left of the budget.
    left = task.budget
    for start in _starts(task):
        settings = ["BB_OUTPUT_TYPE OBJ", "DISPLAY_DEGREE 0", f"SEED {task.seed}"]
        settings.append(f"MAX_BB_EVAL {left}")
        report = PyNomad.optimize(
            evaluate, list(start), list(task.lower), list(task.upper), settings
        )
        left -= max(report["nb_evals"], 1)
        if fun.finished or left <= 0:
            return


def direct(task: Task) -> None:
    box = so.Bounds(task.lower, task.upper)
    so.direct(task.fun, box, maxfun=task.budget, maxiter=10**5, eps=1e-8, vol_tol=0, len_tol=1e-12)


def dual_annealing(task: Task) -> None:
    box = so.Bounds(task.lower, task.upper)
    so.dual_annealing(task.fun, box, maxfun=task.budget, rng=task.seed)


def cma_es(task: Task) -> None:
    import cma

    width, spent = task.upper - task.lower, 0
    for start in _starts(task):
        settings = {"bounds": [0, 1], "verbose": -9, "seed": task.seed + 1 + spent}
        strategy = cma.CMAEvolutionStrategy((start - task.lower) / width, 0.2, settings)
        while not (strategy.countiter and strategy.stop()):
            units = strategy.ask()
            strategy.tell(units, [task.fun(task.lower + unit * width) for unit in units])
            spent += len(units)


def dycors(task: Task) -> None:
    from poap.controller import SerialController
    from pySOT.experimental_design import SymmetricLatinHypercube
    from pySOT.optimization_problems import OptimizationProblem
    from pySOT.strategy import DYCORSStrategy
    from pySOT.surrogate import RBFInterpolant

    problem, dim = OptimizationProblem(), len(task.lower)
    problem.dim, problem.lb, problem.ub = dim, task.lower, task.upper
    problem.int_var, problem.cont_var = np.array([]), np.arange(dim)
    controller = SerialController(task.fun)
    controller.strategy = DYCORSStrategy(
        max_evals=task.budget,
        opt_prob=problem,
        asynchronous=True,
        surrogate=RBFInterpolant(dim, task.lower, task.upper),
        exp_design=SymmetricLatinHypercube(dim, 2 * (dim + 1)),
    )
    controller.run()


def dlib_search(task: Task) -> None:
    import dlib

    search = dlib.global_function_search(dlib.function_spec(list(task.lower), list(task.upper)))
    search.set_seed(task.seed)
    while True:
        request = search.get_next_x()
        request.set(-task.fun(np.array(request.x)))


def gaussian_process(task: Task) -> None:
    from skopt import gp_minimize

    box = list(zip(task.lower, task.upper, strict=True))
    gp_minimize(task.fun, box, n_calls=task.budget, noise=1e-10, random_state=task.seed)


def scipy_local(method: str, budget_name: str, options: dict[str, float], task: Task) -> None:
    so.minimize(
        task.fun,
        task.x0,
        method=method,
        bounds=so.Bounds(task.lower, task.upper),
        constraints=so.NonlinearConstraint(task.constraints, -np.inf, 0),
        options={budget_name: task.budget, **options},
    )


VARIANTS = {"": {}, " without polish": {"polish": False}, " paper": {"paper": True}}
GLOBAL_SOLVERS: dict[str, Solve] = {
    **{
        package + variant: partial(ours, package, options)
        for variant, options in VARIANTS.items()
        for package in GLOBAL_PACKAGES
    },
    "polish restarts": partial(polish, 0.2),
    "BOBYQA restarts": bobyqa_restarts,
    "dlib": dlib_search,
    "Py-BOBYQA": py_bobyqa,
    "NOMAD": nomad,
    "DYCORS": dycors,
    "direct": direct,
    "dual_annealing": dual_annealing,
    "CMA-ES": cma_es,
    "gp_minimize": gaussian_process,
}
LOCAL_SOLVERS: dict[str, Solve] = {
    "nowpac-rbf": partial(ours, "nowpac-rbf", {}),
    "nowpac-rbf paper": partial(ours, "nowpac-rbf", {"paper": True}),
    "nowpac-rbf Gaussian paper": partial(ours, "nowpac-rbf", {"paper": True, "model": "gaussian"}),
    "COBYQA": partial(scipy_local, "COBYQA", "maxfev", {"final_tr_radius": 1e-8}),
    "COBYLA": partial(scipy_local, "COBYLA", "maxiter", {"tol": 1e-8}),
    "SLSQP by differences": partial(scipy_local, "SLSQP", "maxiter", {"ftol": 1e-12}),
}
