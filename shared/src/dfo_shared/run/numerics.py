"""The numerical settings of a solver's own steps, which never reach the user's function."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController


class _Blas(NamedTuple):
    """The number of threads of one BLAS library."""

    get: Callable[[], int]
    set: Callable[[int], object]
    per_thread: bool
    """Whether each thread has a number of its own, as under OpenMP, or the process has one."""


def _blas_of(library: Any) -> _Blas:
    """`library` is one of threadpoolctl's controllers."""
    if library.internal_api == "openblas" and library.threading_layer != "openmp":
        # threadpoolctl 3.8 drops this call in every thread but the first that made it, which may
        # be the user's. Calling OpenBLAS itself also leaves that right with its holder.
        for reader in library.check_symbols:
            if write := getattr(library.dynlib, reader.replace("_get_", "_set_"), None):
                return _Blas(library.get_num_threads, write, per_thread=False)
    before = library.get_num_threads()
    other = threading.Thread(target=library.set_num_threads, args=(1 if before > 1 else 2,))
    other.start()
    other.join()
    per_thread = library.get_num_threads() == before
    library.set_num_threads(before)
    return _Blas(library.get_num_threads, library.set_num_threads, per_thread)


@cache
def _libraries() -> list[_Blas]:
    found = ThreadpoolController().select(user_api="blas").lib_controllers
    return [_blas_of(library) for library in found if library.get_num_threads() is not None]


class _OneThread:
    """Every step lowers the numbers. Of a number that steps share, the last out restores it."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._steps = 0
        self._shared: list[tuple[_Blas, int]] = []

    def lower(self) -> list[tuple[_Blas, int]]:
        """Returns the numbers that are this thread's own, for `restore`."""
        with self._lock:
            before = [(blas, blas.get()) for blas in _libraries()]
            if not self._steps:
                self._shared = [(blas, count) for blas, count in before if not blas.per_thread]
            for blas, _ in before:
                blas.set(1)
            self._steps += 1
        return [(blas, count) for blas, count in before if blas.per_thread]

    def restore(self, own: list[tuple[_Blas, int]]) -> None:
        with self._lock:
            self._steps -= 1
            for blas, count in own if self._steps else own + self._shared:
                blas.set(count)


_one_thread = _OneThread()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_one_thread.reset)


@contextmanager
def solver_numerics() -> Iterator[None]:
    """One BLAS thread, and no floating-point traps.

    Threads slow the small systems of a step down, and their number changes the rounding, which
    would change the points. A user's `np.seterr(all="raise")` must not trip on an underflow.
    """
    own = _one_thread.lower()
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _one_thread.restore(own)
