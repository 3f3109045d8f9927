"""From the command line to an exit code."""

import itertools
import math
import os
import shutil
import signal
import sys
import tempfile
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from dfo_shared.cli.arguments import read_arguments
from dfo_shared.cli.console import Console
from dfo_shared.cli.function import FunctionError
from dfo_shared.cli.mistake import Mistake
from dfo_shared.cli.placement import open_pool
from dfo_shared.cli.plan import Plan, read_plan
from dfo_shared.cli.processes import CannotStart
from dfo_shared.cli.program import error_tail, kept_folder
from dfo_shared.cli.report import as_json, as_text, check_outputs, write_csv
from dfo_shared.method import Method
from dfo_shared.run.driver import Driver
from dfo_shared.run.evaluation import Outcome
from dfo_shared.run.journal import Journal
from dfo_shared.run.loop import run_to_end
from dfo_shared.run.result import Result, Status

_GIVE_UP = 10


def main(method: Method[Any], argv: Sequence[str] | None) -> int:
    console = Console(method.name)
    try:
        with console.listening(), ExitStack() as stack:
            given = read_arguments(method, sys.argv[1:] if argv is None else argv)
            console.quiet = given.quiet
            check_outputs(given)
            plan = read_plan(method, given, console.note)
            # A run without a journal keeps one aside, in case it is cut off.
            aside = "" if given.journal else stack.enter_context(tempfile.TemporaryDirectory())
            return _Run(given, plan, console, given.journal or f"{aside}/run.jsonl").finish()
    except SystemExit as leaving:  # From --help.
        return int(leaving.code or 0)
    except (Exception, KeyboardInterrupt) as error:
        if console.signal or isinstance(error, KeyboardInterrupt):
            console.say("interrupted")
            return 128 + (console.signal or signal.SIGINT)
        if isinstance(error, BrokenPipeError):  # Its reader, such as `head`, has had enough.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        refused = isinstance(error, Mistake | ValueError | TypeError | OSError)
        console.say(f"error: {_describe(error) if refused else repr(error)}")
        return 2 if refused else 1


class _Run:
    """One run of the command, from its first evaluation to its last line."""

    def __init__(self, given: Namespace, plan: Plan, console: Console, journal: str) -> None:
        self._given, self._plan, self._console, self._journal = given, plan, console, journal
        self._is_new = not os.path.exists(os.path.expanduser(journal))
        self._failures = 0

    def finish(self) -> int:
        try:
            result = self._run()
        except BaseException as error:
            if not isinstance(getattr(error, "result", None), Result):
                raise
            return self._cut_off(error, vars(error)["result"])
        written = self._report(result)
        if result.status is Status.ALL_FAILED:
            self._show_failure(result)
            self._forget()
        usable = result.status not in (Status.ALL_FAILED, Status.INFEASIBLE)
        return 0 if usable and written else 1

    def _run(self) -> Result:
        given, setup, task = self._given, self._plan.setup, self._plan.task
        with ExitStack() as stack:
            pool = open_pool(given, task, stack, self._console.note)
            self._driver = driver = Driver(
                setup if pool is None else setup.for_workers(pool.size),
                Journal(self._journal, durable=bool(given.journal)),
            )
            if driver.nfev:
                self._console.note(f"{given.journal} holds {driver.nfev} evaluations of this run")
            return run_to_end(
                driver, task, pool, progress=not given.quiet, after_each=self._watch, cleanup=stack
            )

    def _watch(self, outcome: Outcome) -> None:
        if outcome.error is not None:
            self._failures += 1
            if self._failures == 1:
                self._console.note(f"an evaluation failed, and the run goes on: {outcome.error}")
        driver, patience = self._driver, self._given.give_up or _GIVE_UP
        best = driver.ledger.best
        hopeless = self._given.command and best is not None and best.outcome.error is not None
        # Failures come back first, so one of the first points may yet succeed.
        first_are_in = hopeless and all(trial.number >= patience for trial in driver.pending)
        if first_are_in and driver.nfev >= patience:
            driver.stop(Status.ALL_FAILED, f"the first {patience} points failed; see --give-up")

    def _cut_off(self, error: BaseException, result: Result) -> int:
        console = self._console
        if console.signal or isinstance(error, KeyboardInterrupt):
            number = console.signal or signal.SIGINT
            result.message, code = f"interrupted by {signal.Signals(number).name}", 128 + number
        else:
            console.say(f"error: {_describe(error)}")
            unusable = isinstance(error, FunctionError) and not result.nfev
            code = 2 if unusable or isinstance(error, CannotStart) else 1
        if not result.nfev:
            self._forget()
            if code > 128:
                console.say(f"{result.message} before any evaluation had ended")
            return code
        advice = self._how_to_resume()
        self._report(result)
        console.say(advice)
        return code

    def _how_to_resume(self) -> str:
        if self._given.journal:
            return f"to resume from {self._journal}, run the same command again"
        stem = self._plan.setup.method.name
        names = (f"{stem}-{number}.jsonl" for number in itertools.count(1))
        name = next(name for name in names if not os.path.lexists(name))
        try:
            shutil.copyfile(self._journal, name)
        except OSError:
            return "to be able to resume, run with --journal FILE"
        return f"to resume, run the same command with --journal {name}"

    def _forget(self) -> None:
        """Drop a new journal that holds no value, so that a mended command starts afresh."""
        if self._is_new:
            Path(self._journal).expanduser().unlink(missing_ok=True)

    def _show_failure(self, result: Result) -> None:
        self._console.say(f"error: {result.message}")
        folder = kept_folder(result.history.errors[-1])
        if folder is not None and len(lines := error_tail(folder, 10)) > 1:
            print(*(f"    {line}" for line in lines), sep="\n", file=sys.stderr)

    def _report(self, result: Result) -> bool:
        """Write the files, then print. False if a file could not be written."""
        given, written = self._given, True
        try:
            if given.csv:
                write_csv(result.history, given.csv)
            if given.plot and not math.isnan(result.fun):
                from dfo_shared.plots import plot

                plot(result, os.path.expanduser(given.plot))
        except OSError as error:
            self._console.say(f"error: {_describe(error)}")
            written = False
        finally:
            print(
                as_json(result) if given.json else as_text(result, self._plan.quantity), flush=True
            )
        return written


def _describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or type(error).__name__
