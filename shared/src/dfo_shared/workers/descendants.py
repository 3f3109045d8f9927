"""The processes that a Python function has started, which share the command's process group."""

import os
import signal
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from dfo_shared.workers.processes import GRACE_SECONDS


def find_descendants() -> set[int]:
    """Children, their children, and so on. Only a system with Linux's /proc shows any."""
    parents, found, latest = _parents(), set(), {os.getpid()}
    while latest := {pid for pid, parent in parents.items() if parent in latest}:
        found |= latest
    return found


def end_descendants(pids: Collection[int]) -> None:
    try:
        _send(pids, politely=True)
        deadline = time.monotonic() + GRACE_SECONDS
        while not _parents().keys().isdisjoint(pids) and time.monotonic() < deadline:
            time.sleep(0.02)
    finally:  # A second Ctrl-C only cuts the grace short.
        _send(pids, politely=False)


def _send(pids: Collection[int], politely: bool) -> None:
    for pid in _parents().keys() & pids:
        with suppress(ProcessLookupError, PermissionError):
            os.kill(pid, signal.SIGTERM if politely else signal.SIGKILL)


def _parents() -> dict[int, int]:
    """Each running process's parent."""
    parents = {}
    for path in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, ValueError):
            state, parent, *_ = (path / "stat").read_bytes().rpartition(b")")[2].split()
            if state != b"Z":
                parents[int(path.name)] = int(parent)
    return parents
