"""From the flags to a checked run: its setup, its task, and the pool that evaluates it."""

import dataclasses
import math
import os
import re
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfo_shared.cli.flags import chosen_options
from dfo_shared.cli.function import read_function
from dfo_shared.cli.mistake import Mistake
from dfo_shared.cli.program import read_program
from dfo_shared.cli.variables import Variable, read_start, read_variables
from dfo_shared.journal.file import load
from dfo_shared.method import Method
from dfo_shared.problem.bounds import read_box
from dfo_shared.problem.evaluation import Objective
from dfo_shared.problem.result import History
from dfo_shared.problems import PROBLEMS
from dfo_shared.run.setup import Setup, read_setup
from dfo_shared.workers.pools import Task

_ABSOLUTE_FOLDER = re.compile(r"^([\w-]+=)?(?:[A-Za-z]:)?[/\\][^{}]*[/\\](?=[^/\\])")


@dataclass(frozen=True)
class Plan:
    setup: Setup
    task: Task
    quantity: str = "value"
    """What the value measures."""


def read_plan(method: Method[Any], given: Namespace, note: Callable[[str], None]) -> Plan:
    if given.problem:
        problem = PROBLEMS[given.problem]
        names = problem.variables or [f"x{index + 1}" for index in range(len(problem.bounds))]
        rows = zip(names, problem.bounds, strict=True)
        variables = [Variable(name, row[0], row[1], len(row) > 2) for name, row in rows]
        setup = _read_setup(method, given, variables, given.problem, note)
        return Plan(setup, Objective(problem.fun, (), setup.read), problem.value)
    variables = read_variables(given.var)
    # Without its folders, so that a run can be resumed after a move.
    label = " ".join(map(os.path.basename, given.command or [given.function]))
    setup = _read_setup(method, given, variables, label, note)
    if given.command:
        setup = dataclasses.replace(setup, program=_program_words(given))
        return Plan(setup, read_program(given, variables, method.name))
    return Plan(setup, read_function(given, setup.variables))


def _program_words(given: Namespace) -> tuple[str, ...]:
    """All that was typed to say what a program's value is, but for what a move would change."""
    flags = [f"--match={pattern}" for pattern in given.match]
    if given.result_file:
        flags.append(f"--result-file={os.path.normpath(given.result_file)}")
    program, *arguments = given.command
    words = [_ABSOLUTE_FOLDER.sub(r"\1", word) for word in arguments]
    return (*flags, "--", os.path.basename(program), *words)


def _read_setup(
    method: Method[Any],
    given: Namespace,
    variables: Sequence[Variable],
    label: str,
    note: Callable[[str], None],
) -> Setup:
    for name, lower, upper, _ in variables:
        if not method.local and math.isinf(upper - lower):
            raise Mistake(f"--var {name}: {method.name} searches a box, whose sides must be finite")
    names = tuple(variable.name for variable in variables)
    bounds, x0 = [variable.bounds for variable in variables], read_start(given.x0, variables)
    box = read_box(bounds, x0, method.name, method.local)
    known = []
    for path in given.known:
        history = _in_order(load(path).history, names, path)
        if (theirs := history.constraints.shape[1]) != given.constraints and any(
            error is None for error in history.errors
        ):
            raise Mistake(
                f"--known {path} has {theirs} constraint(s), and this run has {given.constraints}"
            )
        inside = box.holds(history.points).all(axis=1)
        if not inside.all():
            note(f"{np.sum(~inside)} points of {path} are outside the bounds, and left out")
        known.append(_rows(history, inside))
    setup = read_setup(
        method,
        bounds,
        x0,
        constraints=(),
        n_constraints=given.constraints,
        max_evals=given.max_evals,
        max_time=given.max_time,
        target=given.target,
        seed=given.seed,
        options=chosen_options(given),
        known=known,
    )
    return dataclasses.replace(setup, variables=names, objective=label)


def _in_order(history: History, names: tuple[str, ...], path: str) -> History:
    """`history`, with its columns in the order of `names` if it names them."""
    theirs = history.variables
    if history.points.shape[1] != len(names) or (theirs and set(theirs) != set(names)):
        have = ", ".join(theirs) or f"{history.points.shape[1]} variables"
        raise Mistake(f"--known {path} has {have}, and this run has {', '.join(names)}")
    columns = [(theirs or names).index(name) for name in names]
    return dataclasses.replace(history, points=history.points[:, columns])


def _rows(history: History, kept: Any) -> History:
    errors = tuple(error for error, keep in zip(history.errors, kept, strict=True) if keep)
    return History(history.points[kept], history.values[kept], history.constraints[kept], errors)
