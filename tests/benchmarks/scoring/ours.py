"""Our packages, each as a function of a trial."""

import importlib
from types import ModuleType

from scipy.optimize import Bounds

from dfo_shared.arrays import Array
from scoring.peers import scipy_constraints
from scoring.task import Trial

PACKAGES = ("bspline-sg", "dogs-z", "nowpac-rbf", "sgdf", "smolyak-sgo")


def module(package: str) -> ModuleType:
    return importlib.import_module(package.replace("-", "_"))


def minimize(package: str, trial: Trial) -> Array:
    """The package's answer, when it is told all that the task has."""
    task, fit = trial.task, "residuals" in trial.has
    result = module(package).minimize(
        (lambda x: trial(x).residuals.copy()) if fit else trial.value,
        Bounds(task.lower, task.upper),
        x0=task.x0,
        constraints=scipy_constraints(trial, trial),
        residuals=fit,
        integrality=task.integers,
        max_evals=task.budget,
        seed=task.seed,
        options={"noise": task.noise} if task.noise else None,
    )
    return result.x
