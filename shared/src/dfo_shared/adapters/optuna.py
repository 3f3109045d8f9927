"""Any of the methods as an Optuna sampler."""

import math
import threading
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

try:
    import optuna
except ImportError as error:
    raise ImportError("the sampler needs Optuna: pip install optuna") from error
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from dfo_shared.adapters.optimizers import OptimizerClass, checked_class
from dfo_shared.arrays import Array
from dfo_shared.options import MethodOptions, resolve_options
from dfo_shared.problem.errors import ArgumentError

__all__ = ["Sampler"]

# Two processes that compute one point agree to this share of each coordinate.
_SAME_POINT = 1e-12

_Numeric = FloatDistribution | IntDistribution


class Sampler(optuna.samplers.BaseSampler):
    """An Optuna sampler for one objective over a fixed set of float and integer parameters.

    Trials are drawn at random until one is complete, which shows the parameters and the
    constraints. A failed or pruned trial counts as a failed evaluation. When the method ends by
    its own rule, the study stops.

    Parameters
    ----------
    optimizer : type
        A package's `Optimizer`.
    seed, options
        As in `minimize`.
    """

    def __init__(
        self,
        optimizer: OptimizerClass,
        *,
        seed: int | None = 0,
        options: MethodOptions | Mapping[str, Any] | None = None,
    ) -> None:
        self._class, method = checked_class(optimizer), optimizer._method
        self._settings = {
            "seed": seed,
            "options": resolve_options(method.options, options, method.name),
        }
        self._seed = seed
        self._run: _Run | None = None
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        if len(study.directions) > 1:
            raise ValueError(f"the study has {len(study.directions)} objectives: give it one")
        with self._lock:
            if self._run is None and (done := study.get_trials(False, [TrialState.COMPLETE])):
                self._run = _Run(study, done[-1], self._class, self._settings)
        if self._run is not None and self._run.study_name != study.study_name:
            raise ValueError(f"this sampler serves the study {self._run.study_name!r}")
        return {} if self._run is None else dict(self._run.space)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        if self._run is None or not search_space:
            return {}
        with self._lock:
            if (params := self._run.propose(study, trial.number)) is not None:
                return params
            message = self._run.optimizer.result().message
        with suppress(RuntimeError):  # Only `Study.optimize` can be stopped.
            study.stop()
        raise optuna.TrialPruned(f"the method has ended: {message}")

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: Any
    ) -> Any:
        _numeric(param_name, param_distribution)
        if self._run is not None and self._run.has_proposed(trial.number):
            raise _changed(param_name)
        # Seeded by the trial, so that processes with one seed draw different points.
        keys = None if self._seed is None else [self._seed, trial.number, *param_name.encode()]
        drawer = optuna.samplers.RandomSampler(int(np.random.default_rng(keys).integers(2**32)))
        return drawer.sample_independent(study, trial, param_name, param_distribution)


class _Run:
    """An optimizer that follows a study, whose trials others may add to."""

    def __init__(
        self, study: Study, model: FrozenTrial, kind: OptimizerClass, settings: dict[str, Any]
    ) -> None:
        self.study_name = study.study_name
        varied = {name: d for name, d in sorted(model.distributions.items()) if not d.single()}
        self.space = {name: _numeric(name, d) for name, d in varied.items()}
        self._constraints = sorted(model.constraints)
        self._asked: dict[int, Array] = {}
        finished = [trial for trial in study.get_trials(False) if trial.state.is_finished()]
        self._seen = {trial.number for trial in finished}
        known = [(x, self._outcome(t)) for t in finished if (x := self._point(t)) is not None]
        start = None
        if kind._method.local:
            with suppress(ValueError):  # No trial is feasible.
                model = study.best_trial
            start = self._point(model)
        self.optimizer = kind(
            [_bounds(d) for d in self.space.values()],
            start,
            integrality=[d.step is not None for d in self.space.values()],
            n_constraints=len(self._constraints),
            maximize=study.direction is StudyDirection.MAXIMIZE,
            known=([x for x, _ in known], [outcome for _, outcome in known]) if known else None,
            max_evals=math.inf,
            asynchronous=True,
            **settings,
        )

    def has_proposed(self, number: int) -> bool:
        return number in self._asked

    def propose(self, study: Study, number: int) -> dict[str, Any] | None:
        """The parameters of a new trial, or None if the method has ended."""
        running = []
        for trial in study.get_trials(False):
            if trial.state.is_finished() and trial.number not in self._seen:
                self._tell(trial)
            elif trial.state is TrialState.RUNNING and trial.number not in self._asked:
                running += [] if (x := self._point(trial)) is None else [x]
        while len(points := self.optimizer.ask(1)):
            # A point that another process is running stays pending, and its trial will settle it.
            if not any(np.allclose(points[0], x, _SAME_POINT, 0) for x in running):
                self._asked[number] = points[0]
                pairs = zip(self.space.items(), points[0], strict=True)
                return {name: _parameter(d, value) for (name, d), value in pairs}
        return None

    def _tell(self, trial: FrozenTrial) -> None:
        self._seen.add(trial.number)
        asked, x = self._asked.pop(trial.number, None), self._point(trial)
        if asked is not None and trial.state is TrialState.COMPLETE:
            used = {name: d for name, d in trial.distributions.items() if not d.single()}
            for name in sorted({*used, *self.space}):
                if used.get(name) != self.space.get(name):
                    raise _changed(name)
        if asked is not None and not (self.optimizer.pending == asked).all(axis=1).any():
            asked = None  # Another process's trial has settled it.
        if asked is not None:
            self.optimizer.tell(asked if x is None else x, self._outcome(trial), asked=asked)
        elif x is not None:
            outcome = self._outcome(trial)
            with suppress(ArgumentError):  # A study may hold one point twice.
                self.optimizer.tell(x, outcome)

    def _point(self, trial: FrozenTrial) -> Array | None:
        """None if the trial lacks a parameter, or has one outside its range."""
        for name, d in self.space.items():
            if name not in trial.params or not d._contains(trial.params[name]):
                return None
        return np.array([_variable(d, trial.params[name]) for name, d in self.space.items()]) + 0.0

    def _outcome(self, trial: FrozenTrial) -> Any:
        if trial.state is not TrialState.COMPLETE:
            return None
        if sorted(limits := trial.constraints) != self._constraints:
            raise ValueError(
                f"trial {trial.number} has the constraints {sorted(limits)}, and another has "
                f"{self._constraints}: set the same ones in each trial"
            )
        return (trial.value, [limits[n] for n in self._constraints]) if limits else trial.value


def _numeric(name: str, distribution: BaseDistribution) -> _Numeric:
    if not isinstance(distribution, _Numeric):
        raise ValueError(f"the parameter {name!r} is categorical: only numbers can be searched")
    return distribution


def _changed(name: str) -> ValueError:
    return ValueError(
        f"the parameter {name!r} is not in every trial with one range: the search space is fixed"
    )


def _step(d: _Numeric) -> float | None:
    """A parameter with this step is searched as a count of steps. A plain integer is itself."""
    return None if isinstance(d, IntDistribution) and d.step == 1 else d.step


def _bounds(d: _Numeric) -> tuple[Any, ...]:
    return (_variable(d, d.low), _variable(d, d.high), *["log"] * d.log)


def _variable(d: _Numeric, parameter: float) -> float:
    return parameter if (step := _step(d)) is None else round((parameter - d.low) / step)


def _parameter(d: _Numeric, variable: float) -> float:
    value = variable if (step := _step(d)) is None else min(d.low + step * variable, d.high)
    return int(value) if isinstance(d, IntDistribution) else float(value)
