"""Another program as the function: one process and one folder for each evaluation."""

import itertools
import math
import os
import re
import shutil
import tempfile
import uuid
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dfo_shared.arrays import Array
from dfo_shared.cli.inputs import Input, anchored, find_inputs
from dfo_shared.cli.mistake import Mistake
from dfo_shared.cli.output import lines_backwards, read_numbers, read_pattern
from dfo_shared.cli.template import Template, filled, placeholders
from dfo_shared.cli.variables import XFILE, Variable
from dfo_shared.problem.evaluation import Outcome
from dfo_shared.workers.processes import STDERR, STDOUT, describe_exit, run_process

_XFILE_NAME = "xfile.txt"
_KEPT = re.compile(r"\(kept in (.+)\)$")


@dataclass(frozen=True, kw_only=True)
class Program:
    """A task that runs a command at each point. It can be sent to a Dask worker."""

    command: Sequence[str]
    variables: Sequence[str]
    templates: Sequence[Template]
    inputs: Sequence[Input]
    patterns: Sequence[re.Pattern[str]]
    result_file: Path
    n_constraints: int
    timeout: float | None
    work_dir: Path
    run: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __call__(self, points: Array) -> list[Outcome]:
        return [self._evaluate(x) for x in points]

    def _evaluate(self, x: Array) -> Outcome:
        folder = self.work_dir / f"eval-{uuid.uuid4().hex[:12]}"
        folder.mkdir(parents=True)
        outcome = None
        try:
            code = run_process(self._prepare(folder, x), folder, self.timeout, self.run)
            _check_room(self.work_dir)
            try:
                outcome = self._read(folder, code)
            except ValueError as error:
                said = "".join(f"; its last error line: {line}" for line in error_tail(folder, 1))
                outcome = Outcome.failure(f"{error}{said} (kept in {folder})")
            return outcome
        except OSError as error:  # A failed write does not name its file.
            error.filename = error.filename or str(self.work_dir)
            raise
        finally:
            if outcome is None or outcome.error is None:
                shutil.rmtree(folder, ignore_errors=True)

    def _prepare(self, folder: Path, x: Array) -> list[str]:
        """Fill the folder, and give the command."""
        values = dict(zip(self.variables, map(repr, x.tolist()), strict=True))
        (folder / _XFILE_NAME).write_text(" ".join(values.values()) + "\n", encoding="ascii")
        for item in self.inputs:
            item.bring(folder)
        for template in self.templates:
            # A bare name is ASCII, which every template's encoding holds.
            template.write(folder, values | {XFILE: _XFILE_NAME})
        (folder / self.result_file).parent.mkdir(parents=True, exist_ok=True)
        values[XFILE] = str(folder / _XFILE_NAME)
        return [filled(argument, values) for argument in self.command]

    def _read(self, folder: Path, code: int | None) -> Outcome:
        if code is None:
            raise ValueError(f"timed out after {self.timeout:g} s")
        if code:
            raise ValueError(describe_exit(code))
        if not (folder / self.result_file).is_file():
            raise ValueError(f"it did not write {self.result_file}")
        value, *rows = read_numbers(
            folder / self.result_file, self.patterns, 1 + self.n_constraints
        )
        if not math.isfinite(value):
            raise ValueError(f"the value was {value}")
        if not np.isfinite(rows).all():
            raise ValueError(f"the value was {value}, but a constraint was not finite")
        return Outcome(value, np.array(rows) if rows else None)


def _check_room(folder: Path) -> None:
    """Raise OSError on a full disk. That is not the point's failure, and may have cut a number."""
    with tempfile.TemporaryFile(dir=folder) as probe:
        probe.write(bytes(4096))


def error_tail(folder: Path, count: int) -> list[str]:
    """The last lines of the error output that `folder` keeps."""
    if not (folder / STDERR).is_file():
        return []
    lines = list(itertools.islice(lines_backwards(folder / STDERR), count))
    return [line.strip()[:200] for line in reversed(lines)]


def kept_folder(error: str | None) -> Path | None:
    """The folder that a program's failure names."""
    found = _KEPT.search(error or "")
    return Path(found[1]) if found else None


def read_program(given: Namespace, variables: Sequence[Variable], method: str) -> Program:
    """Check the program and its files, before anything runs."""
    templates = [Template.read(path) for path in given.template]
    result_file = Path(given.result_file or STDOUT)
    if result_file.anchor or ".." in result_file.parts or result_file == Path():
        raise Mistake(
            f"--result-file {result_file} must be a file within an evaluation's own folder, "
            "such as out.txt"
        )
    own = [*(template.name for template in templates), *map(Path, (STDOUT, STDERR, _XFILE_NAME))]
    if twice := next((name for name in own if own.count(name) > 1), None):
        raise Mistake(f"--template: an evaluation's folder would have two files called {twice}")
    private = {*own, result_file}
    outputs = {Path(os.path.normpath(path)) for path in (given.journal, given.csv) if path}
    command = [anchored(argument, templates, private) for argument in given.command]
    if Path(given.command[0]) not in private:
        command[0] = _executable(given.command[0], remote=given.dask is not None)
    _check_placeholders([*command, *(template.text for template in templates)], variables)
    patterns = [read_pattern(text) for text in given.match]
    work_dir = Path(os.path.abspath(given.work_dir or f"{method}-work"))
    nearest = next(folder for folder in (work_dir, *work_dir.parents) if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise Mistake(f"no folder can be made in {nearest}: choose another with --work-dir")
    return Program(
        command=command,
        variables=[variable.name for variable in variables],
        templates=templates,
        inputs=find_inputs(given.command, templates, given.file, private | outputs),
        patterns=patterns,
        result_file=result_file,
        n_constraints=given.constraints,
        timeout=given.timeout,
        work_dir=work_dir,
    )


def _executable(word: str, remote: bool) -> str:
    """The program's absolute path. One that only a cluster's nodes have stays as it was typed."""
    if found := shutil.which(word):
        return word if remote and not os.path.dirname(word) else os.path.abspath(found)
    if os.path.isdir(word):
        raise Mistake(f"{word} cannot start: it is a folder")
    if os.path.isfile(word) and os.access(word, os.X_OK):
        raise Mistake(f"{word} cannot start: it is not on the PATH; write ./{word}")
    if os.path.isfile(word):
        raise Mistake(
            f"{word} cannot start: it is not executable; chmod +x it, or name its interpreter first"
        )
    if remote:
        return word
    hint = "; there is no shell, so leave the quotes off the command" if " " in word else ""
    raise Mistake(f"{word} cannot start: no such program was found{hint}")


def _check_placeholders(texts: Sequence[str], variables: Sequence[Variable]) -> None:
    used = set().union(*map(placeholders, texts))
    for name, *_ in variables:
        if name not in used and XFILE not in used:
            raise Mistake(
                f"the program never gets {name}: put {{{name}}} in its arguments or in a "
                f"--template, or pass it {{{XFILE}}}"
            )
