"""Running a program so that it, and all that it starts, can be ended."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Collection, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

Process: TypeAlias = "subprocess.Popen[bytes]"

STDOUT, STDERR = "stdout.txt", "stderr.txt"

# Between SIGTERM and SIGKILL: time for mpirun to end its ranks, or a solver to return its licence.
GRACE_SECONDS = 2.0

# Keyed by run, since a Dask worker serves many and gets a new copy of the task with each job.
_lock = threading.Condition()
_running: dict[Process, str] = {}
_stopped: set[str] = set()


class CannotStart(Exception):
    """The operating system refused to run the program."""


def run_process(
    command: Sequence[str], folder: Path, timeout: float | None, run: str
) -> int | None:
    """The exit code, or None if the time ran out. The output goes to files in `folder`."""
    with open(folder / STDOUT, "wb") as stdout, open(folder / STDERR, "wb") as stderr, _lock:
        if run in _stopped:
            raise CancelledError
        try:
            process = subprocess.Popen(
                command,
                cwd=folder,
                env={**os.environ, "PWD": str(folder)},
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        except OSError as error:
            raise CannotStart(_why_not(command[0], folder, error)) from None
        _running[process] = run
    try:
        code = process.wait(timeout)
    except subprocess.TimeoutExpired:
        code = None
    finally:
        _end([process])  # After a normal exit too: it may have left children behind.
        with _lock:
            del _running[process]
    with _lock:
        # A batch system signals each process of a job, and may reach the program before us.
        patience = GRACE_SECONDS if code in (-signal.SIGTERM, 128 + signal.SIGTERM) else 0
        if _lock.wait_for(lambda: run in _stopped, patience):
            raise CancelledError
    return code


def stop_run(run: str) -> None:
    """End the programs that `run` has going in this process, and let it start no more."""
    with _lock:
        _stopped.add(run)
        _lock.notify_all()
        processes = [process for process, owner in _running.items() if owner == run]
    _end(processes)


def describe_exit(code: int) -> str:
    if code >= 0:
        return f"exit code {code}"
    with suppress(ValueError):
        return f"killed by {signal.Signals(-code).name}"
    return f"killed by signal {-code}"


def _end(processes: Collection[Process]) -> None:
    try:
        for process in processes:
            _signal_group(process, politely=True)
        deadline = time.monotonic() + GRACE_SECONDS
        for process in processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(deadline - time.monotonic(), 0))
    finally:  # A second Ctrl-C only cuts the grace short.
        for process in processes:
            _signal_group(process, politely=False)
        for process in processes:
            process.wait()


def _signal_group(process: Process, politely: bool) -> None:
    if sys.platform == "win32":
        if process.poll() is None:
            command = ["taskkill", "/F", "/T", "/PID", str(process.pid)]
            subprocess.run(command, capture_output=True, check=False)
    else:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGTERM if politely else signal.SIGKILL)


def _why_not(program: str, folder: Path, error: OSError) -> str:
    cause = f"{program} cannot start: {error.strerror}"
    with suppress(OSError), open(folder / program, "rb") as file:
        first = file.readline(200)
        if first.startswith(b"#!") and first.endswith(b"\r\n"):
            return f"{cause}; its #! line ends in CRLF, so save it with Unix line ends"
        if first.startswith(b"#!") and isinstance(error, FileNotFoundError):
            return f"{cause}; its interpreter is {first[2:].decode(errors='replace').strip()}"
        if not first.startswith((b"#!", b"\x7fELF")):
            return f"{cause}; a script needs a #! line first, or its interpreter named before it"
    return cause
