"""`minimize` and `scipy_method`: the loop around ask and tell."""

import dataclasses
import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Generic

import numpy as np
from numpy.typing import ArrayLike

from dfo_shared.journal.file import Journal, PathLike
from dfo_shared.method import Method, OptionsT
from dfo_shared.options import unknown_option
from dfo_shared.problem.box import BoundsLike
from dfo_shared.problem.constraints import ConstraintsLike
from dfo_shared.problem.evaluation import Objective
from dfo_shared.problem.result import Result
from dfo_shared.run.driver import Driver
from dfo_shared.run.known import KnownLike
from dfo_shared.run.loop import run_to_end
from dfo_shared.run.setup import Catch, Seed, read_setup
from dfo_shared.run.watch import Callback
from dfo_shared.workers.pools import WorkersLike, read_workers

# SciPy's names for our arguments.
_SYNONYMS = {
    "maxfev": "max_evals",
    "maxfun": "max_evals",
    "maxiter": "max_iter",
    "disp": "progress",
    "f_target": "target",
    "rng": "seed",
}


class Solver(Generic[OptionsT]):
    """A method's two functions, which its package exports."""

    def __init__(self, method: Method[OptionsT]) -> None:
        self._method = method
        self._own_options = {"paper", *(field.name for field in dataclasses.fields(method.options))}

    def minimize(
        self,
        fun: Callable[..., Any],
        bounds: BoundsLike = None,
        x0: ArrayLike | None = None,
        args: Any = (),
        *,
        constraints: ConstraintsLike = (),
        n_constraints: int = 0,
        max_evals: float | None = None,
        max_iter: float | None = None,
        max_time: float | None = None,
        target: float | None = None,
        seed: Seed = 0,
        workers: WorkersLike = 1,
        vectorized: bool = False,
        catch: Catch = (),
        known: KnownLike = None,
        journal: PathLike | None = None,
        callback: Callable[..., Any] | None = None,
        progress: bool = False,
        options: OptionsT | Mapping[str, Any] | None = None,
    ) -> Result:
        """Minimise an expensive function without its gradient.

        Parameters
        ----------
        fun : callable
            `fun(x, *args)` gets a fresh float64 array and returns a number. NaN, infinity or None
            is a failed evaluation: it is counted, recorded and steered around.
        bounds : sequence or scipy.optimize.Bounds
            `(lower, upper)` or `(lower, upper, "log")` for each variable. Equal bounds fix a
            variable. Only a local method takes infinite bounds, or none.
        x0 : array_like, optional
            The first point evaluated. A local method starts there, by default at the box's centre.
        args : tuple
            Further arguments for `fun`.
        constraints : NonlinearConstraint, LinearConstraint, dict, or a sequence of them
            Inequalities in SciPy's forms, for a local method. Their derivatives are not used.
        n_constraints : int
            If above 0, `fun` returns `(value, g)`, where `g <= 0` is feasible.
        max_evals : int, optional
            The budget: by default 100 (d + 1), while a paper mode runs to its own end. Infinity
            leaves the end to the other limits.
        max_iter : int, optional
            Stop after this many batches.
        max_time : float, optional
            Start no evaluation after this many seconds.
        target : float, optional
            Stop at the first feasible value at or below this.
        seed : int, numpy.random.Generator or None
            The same seed gives the same points. None draws a fresh one.
        workers : int, concurrent.futures.Executor or distributed.Client
            Where to evaluate side by side. A number above 1 starts that many processes, and -1 one
            for each core. The option `batch_size` follows the number of workers unless it is set.
        vectorized : bool
            `fun` gets a whole batch, or one worker's share, shape (k, d), and returns k values.
        catch : exception type, or a tuple of them
            Exceptions that count as a failed evaluation.
        known : tuple, History, Result, or a list of the last two, optional
            Earlier evaluations, as `(points, values)` or `(points, values, constraints)`. They cost
            no budget, are not repeated, feed the method's models and can be the result.
        journal : str or path-like, optional
            A file that gets each evaluation as it returns. The same call again resumes from it.
        callback : callable, optional
            Called after each batch, as `callback(intermediate_result)` if its parameter has that
            name and else as `callback(x)`, with the best point so far. Raising `StopIteration`
            ends the run.
        progress : bool
            Show a progress bar on standard error.
        options : Options or dict, optional
            The method's own settings. In a dict, `"paper": True` stands for `Options.paper`.

        Returns
        -------
        Result

        Raises
        ------
        ValueError, TypeError
            For bad input, before the first evaluation.
        JournalError
            If the journal is damaged, in use, or another run's.
        BaseException
            What `fun` raises outside `catch`, Ctrl-C included, with the run so far as `.result`.
        """
        if not callable(fun):
            raise TypeError(f"fun is {fun!r}: it must be a function")
        for key in options if isinstance(options, Mapping) else ():
            if key not in self._own_options and (keyword := _SYNONYMS.get(key, key)) in _KEYWORDS:
                raise ValueError(f"{key!r} is not an option: give it to minimize, as {keyword}=...")
        setup = read_setup(
            self._method,
            bounds,
            x0,
            constraints=constraints,
            n_constraints=n_constraints,
            max_evals=max_evals,
            max_time=max_time,
            target=target,
            seed=seed,
            options=options,
            known=known,
            catch=catch,
            max_iter=max_iter,
        )
        report = None if callback is None else Callback(callback)
        task = Objective(fun, args if isinstance(args, tuple) else (args,), setup.read, vectorized)
        pool = read_workers(workers, task)
        driver = Driver(
            setup if pool is None else setup.for_workers(pool.size),
            None if journal is None else Journal(journal),
        )
        return run_to_end(
            driver, task, pool, vectorized=vectorized, progress=progress, after_batch=report
        )

    def scipy_method(
        self,
        fun: Callable[..., Any],
        x0: ArrayLike,
        args: Any = (),
        *,
        jac: object = None,
        hess: object = None,
        hessp: object = None,
        bounds: BoundsLike = None,
        **options: Any,
    ) -> Result:
        """The `method` for `scipy.optimize.minimize`.

        SciPy's `options` may hold the method's own options, any keyword of `minimize`, and SciPy's
        `maxfev` (or `maxfun`), `maxiter`, `f_target`, `rng` and `disp`. `tol` is the option of
        that name. Derivatives get a warning, as from SciPy's own derivative-free methods.
        """
        name = self._method.name
        for what, given in (("jac", jac), ("hess", hess), ("hessp", hessp)):
            if given is not None and given is not False:
                warnings.warn(f"{name} does not use derivatives ({what})", RuntimeWarning, 3)
        if isinstance(bounds, list | tuple | np.ndarray) and len(bounds) == 1:
            bounds = list(bounds) * np.size(x0)  # SciPy repeats a lone pair.
        own = self._own_options
        arguments: dict[str, Any] = {}
        for key in [key for key in options if key not in own]:
            keyword = _SYNONYMS.get(key, key)
            if keyword not in _KEYWORDS:
                raise unknown_option(key, {*own, *_KEYWORDS, *_SYNONYMS}, name)
            if keyword in arguments:
                raise ValueError(f"option {key!r} sets {keyword}, which another option has set")
            arguments[keyword] = options.pop(key)
        return self.minimize(fun, bounds, x0, args, options=options, **arguments)


_KEYWORDS = set(inspect.signature(Solver.minimize).parameters) - {"self", "fun", "options"}
