"""From the command line to an exit code."""

import itertools
import os
import shutil
import signal
import sys
import tempfile
from argparse import Namespace
from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from pathlib import Path
from typing import Any

from dfo_shared.arrays import Array
from dfo_shared.cli.arguments import read_arguments
from dfo_shared.cli.console import Console, output_diverted
from dfo_shared.cli.function import FunctionError
from dfo_shared.cli.mistake import Mistake, in_flags
from dfo_shared.cli.placement import open_pool
from dfo_shared.cli.plan import Plan, read_plan
from dfo_shared.cli.program import error_tail, kept_folder
from dfo_shared.cli.report import as_json, as_text, check_outputs, write_csv, write_picture
from dfo_shared.journal.file import Journal
from dfo_shared.method import Method
from dfo_shared.problem.evaluation import Outcome
from dfo_shared.problem.result import Result, Status
from dfo_shared.run.driver import Driver
from dfo_shared.run.loop import run_to_end
from dfo_shared.workers.descendants import end_descendants
from dfo_shared.workers.processes import CannotStart

_GIVE_UP = 10


def main(method: Method[Any], argv: Sequence[str] | None) -> int:
    console = Console(method.name)
    try:
        with console.listening(), ExitStack() as stack:
            given = read_arguments(method, sys.argv[1:] if argv is None else argv)
            console.quiet = given.quiet
            check_outputs(given)
            if given.stray_flag:
                console.note(f"{given.stray_flag} is after --, so it goes to the program")
            home = os.getcwd()
            with _hushed(given):
                plan = read_plan(method, given, console.note)
            # A run without a journal keeps one aside, in case it is cut off.
            aside = "" if given.journal else stack.enter_context(tempfile.TemporaryDirectory())
            journal = given.journal or f"{aside}/run.jsonl"
            return _Run(given, plan, console, journal, home).finish()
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
        cause = _describe(error) if refused else repr(error)
        console.say(f"error: {in_flags(cause) if isinstance(error, ValueError) else cause}")
        return 2 if refused else 1


def _hushed(given: Namespace) -> AbstractContextManager[None]:
    """Keep what a function prints out of the JSON."""
    return output_diverted() if given.json and given.function else nullcontext()


class _Run:
    """One run of the command, from its first evaluation to its last line."""

    def __init__(
        self, given: Namespace, plan: Plan, console: Console, journal: str, home: str
    ) -> None:
        self._given, self._plan, self._console, self._journal = given, plan, console, journal
        # A model may change the working folder, but the flags' paths start from `home`.
        self._home, self._models_folder = home, os.getcwd()
        os.chdir(home)
        self._is_new = not os.path.exists(os.path.expanduser(journal))
        self._failures = 0

    def finish(self) -> int:
        try:
            with _hushed(self._given):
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
            if pool is None:
                stack.callback(os.chdir, self._home)
                os.chdir(self._models_folder)
            return run_to_end(
                driver,
                self._evaluate_here,
                pool,
                progress=not given.quiet,
                after_each=self._watch,
                cleanup=stack,
            )

    def _evaluate_here(self, points: Array) -> list[Outcome]:
        """After a signal, what the function returns is the signal's doing, and is not kept."""
        console = self._console
        try:
            console.heed_signal()
            outcomes = self._plan.task(points)
            console.heed_signal()
            return outcomes
        finally:
            if console.descendants:
                end_descendants(console.descendants)

    def _watch(self, outcome: Outcome) -> None:
        self._console.heed_signal()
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
            result.message = "interrupted by an error"
            unusable = isinstance(error, FunctionError) and not result.nfev
            code = 2 if unusable or isinstance(error, CannotStart) else 1
        if not result.nfev:
            self._forget()
            if code > 128:
                console.say(f"{result.message} before any evaluation had ended")
            return code
        advice = self._how_to_resume()
        self._report(result)
        if isinstance(error, FunctionError) and code == 1:
            console.say("that point comes first on resuming: mend the function, or give --catch")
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
        place = " before the --" if self._given.command else ""
        return f"to resume, run the same command with --journal {name}{place}"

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
            for path, write in ((given.csv, write_csv), (given.plot, write_picture)):
                try:
                    if path:
                        write(result, path)
                except OSError as error:
                    self._console.say(f"error: {path}: {error.strerror or error}")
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
