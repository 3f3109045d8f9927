"""The journal as a file: locked, appended to, made durable, and loaded."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from dfo_shared.journal.format import (
    Entry,
    JournalError,
    as_line,
    ending_line,
    entry_line,
    read_contents,
)
from dfo_shared.journal.header import header_of, resumed, with_fixed_seed
from dfo_shared.problem.goal import Goal, Record
from dfo_shared.problem.result import Ending, Result, Status, history_of, result_of
from dfo_shared.run.setup import Setup

PathLike: TypeAlias = str | os.PathLike[str]


def load(path: PathLike) -> Result:
    """The result so far of the run that writes, or wrote, a journal.

    It needs no method's package, takes no lock and changes nothing, so the run may be going on.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    Result
        Without a surrogate. Its status is `Status.RUNNING` unless the journal records an end.

    Raises
    ------
    JournalError
        If the file is damaged, is no journal, or has a newer format.
    """
    name = os.fspath(path)
    contents = read_contents(_read_bytes(Path(name), name), name)
    if contents is None:
        raise JournalError(f"{name} holds no run: it is empty, or ends inside its header")
    entries = sorted(contents.entries, key=lambda entry: entry.number)
    records = [entry.record for entry in entries]
    goal = Goal(constrained=contents.constrained)
    best = goal.best([*contents.known, *records])
    return result_of(
        contents.estimate or best,
        history_of(records, contents.box, tuple(contents.header["variables"])),
        contents.ending or Ending(Status.RUNNING, "the run is going on, or was cut off", False),
        len({entry.batch for entry in entries}),
        goal,
    )


class Journal:
    """One run's hold on a journal. Nothing in the file changes before the first write."""

    def __init__(self, path: PathLike, durable: bool = True) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise TypeError(f"journal is {path!r}: it must be the path of a file")
        # Only a run with a journal pays for the import.
        from filelock import FileLock

        self._name = os.fspath(path)
        # Resolved now: the user's function may change the working folder.
        self._path = Path(os.path.realpath(os.path.expanduser(path)))
        self._lock = FileLock(f"{self._path}.lock", timeout=0, thread_local=False)
        self._durable = durable
        self._size = 0
        self._last_line = ""
        self._clean: bytes | None = None  # What the file must become before it is added to.
        self.entries: list[Entry] = []

    def open(self, setup: Setup) -> Setup:
        """Lock and read the file. Returns the setup of the run that it starts or resumes."""
        if not self._path.parent.is_dir():
            raise JournalError(f"the folder of the journal {self._name} does not exist")
        if self._path.exists():
            _check_is_file(self._path, self._name)
        self._acquire()
        data = _read_bytes(self._path, self._name) if self._path.exists() else b""
        contents = read_contents(data, self._name)
        if contents is None:
            setup = with_fixed_seed(setup)
            lines = [as_line(header_of(setup))]
        else:
            setup = resumed(setup, contents, self._name)
            lines, self.entries = contents.lines, contents.entries
        clean = "".join(f"{line}\n" for line in lines).encode()
        self._clean = None if clean == data else clean
        self._size, self._last_line = len(data), lines[-1]
        return setup

    def prepare(self) -> None:
        """Make sure that the file can be added to, before an evaluation is paid for."""
        self._write(b"")

    def append(self, entry: Entry, estimate: Record | None) -> None:
        self._write_line(entry_line(entry, estimate))

    def end(self, ending: Ending, estimate: Record | None) -> None:
        if (line := ending_line(ending, estimate)) != self._last_line:
            self._write_line(line)

    def release(self) -> None:
        """Let another run have the file. A later write takes it back, if none has."""
        if self._lock.is_locked:
            with suppress(OSError):
                os.unlink(self._lock.lock_file)
            self._lock.release()

    def _acquire(self) -> None:
        try:
            self._lock.acquire()
        except TimeoutError:
            raise JournalError(
                f"{self._name} is in use by another process, or by an Optimizer that has not "
                "been closed: end that run, or give this one a journal of its own"
            ) from None

    def _write_line(self, line: str) -> None:
        self._write(f"{line}\n".encode())
        self._last_line = line

    def _write(self, data: bytes) -> None:
        if not self._lock.is_locked:
            self._acquire()
            if self._path.stat().st_size != self._size:
                raise JournalError(f"another run has written to {self._name} since this one did")
        with self._naming_the_file():
            if self._clean is not None:
                self._replace(self._clean)
                self._size, self._clean = len(self._clean), None
            with open(self._path, "r+b", buffering=0) as file:
                start = file.seek(0, os.SEEK_END)
                try:
                    while (written := file.tell() - start) < len(data):
                        file.write(data[written:])
                    self._sync(file.fileno())
                except OSError:
                    # Half a line would be damage once another followed it.
                    with suppress(OSError):
                        file.truncate(start)
                    raise
            self._size = start + len(data)

    def _replace(self, data: bytes) -> None:
        """Write the whole file anew, in one step that a kill cannot split."""
        draft = self._path.with_name(f"{self._path.name}.{os.getpid()}.new")
        try:
            with open(draft, "wb") as file:
                file.write(data)
                file.flush()
                self._sync(file.fileno())
            if self._path.exists():
                shutil.copymode(self._path, draft)
            os.replace(draft, self._path)
        finally:
            draft.unlink(missing_ok=True)
        if sys.platform != "win32":
            with suppress(OSError):  # Some network file systems cannot sync a folder.
                folder = os.open(self._path.parent, os.O_RDONLY)
                try:
                    self._sync(folder)
                finally:
                    os.close(folder)

    def _sync(self, descriptor: int) -> None:
        if self._durable:
            os.fsync(descriptor)

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = f"the journal cannot be written ({error.strerror or error})"
            raise OSError(error.errno, cause, self._name) from None


def _check_is_file(path: Path, name: str) -> None:
    if not path.is_file():
        raise JournalError(f"{name} is not a journal: it is a folder or a device, not a file")


def _read_bytes(path: Path, name: str) -> bytes:
    path = path.expanduser()
    if path.exists():
        _check_is_file(path, name)
    return path.read_bytes()
