"""A lock file that is held by one process, never by its forked children, and ends with it."""

import errno
import os
import sys
import time
import weakref
from contextlib import suppress

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


_BUSY = (errno.EAGAIN, errno.EACCES)
_POLL_SECONDS = 0.05


class Lock:
    """The file exists while the lock is held, and is left behind only by a kill."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._descriptor: int | None = None
        _LOCKS.add(self)

    @property
    def is_held(self) -> bool:
        return self._descriptor is not None

    def acquire(self, patience: float) -> bool:
        """False if another still holds it after `patience` seconds."""
        deadline = time.monotonic() + patience
        while not self._attempt():
            if time.monotonic() >= deadline:
                return False
            time.sleep(_POLL_SECONDS)
        return True

    def release(self) -> None:
        if self.is_held:
            if sys.platform == "win32":  # It deletes no file that is open.
                self.abandon()
            with suppress(OSError):
                os.unlink(self._path)
            self.abandon()

    def abandon(self) -> None:
        """Close this process's hold, and leave any other's as it is."""
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            os.close(descriptor)

    def _attempt(self) -> bool:
        while True:
            self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                _lock(self._descriptor)
            except OSError as error:
                if error.errno not in _BUSY:
                    self.release()
                    raise
                self.abandon()
                return False
            # The last holder may have deleted the file since it was opened here.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(self._descriptor), os.stat(self._path)):
                    return True
            self.abandon()


_LOCKS: weakref.WeakSet[Lock] = weakref.WeakSet()


def _abandon_all() -> None:
    for lock in _LOCKS:
        lock.abandon()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_abandon_all)
