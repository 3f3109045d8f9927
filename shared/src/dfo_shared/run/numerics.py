"""The numerical settings of a solver's own steps, which never reach the user's function."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


class _OneThread:
    """The thread count is the process's: the first run in lowers it, the last out restores it."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._before: list[int] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._before = [library.get_num_threads() for library in _libraries()]
                for library in _libraries():
                    library.set_num_threads(1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                for library, threads in zip(_libraries(), self._before, strict=True):
                    library.set_num_threads(threads)


_one_thread = _OneThread()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_one_thread.reset)


@contextmanager
def solver_numerics() -> Iterator[None]:
    """One BLAS thread, and no floating-point traps.

    Threads slow the small systems of a step down, and their number changes the rounding, which
    would change the points. A user's `np.seterr(all="raise")` must not trip on an underflow.
    """
    with _one_thread, np.errstate(all="ignore"):
        yield
