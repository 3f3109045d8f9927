"""A task on its way to another process, and its errors on their way back."""

import io
import os
import pickle
import platform
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from dfo_shared.workers.streams import Streams


class Ticket(NamedTuple):
    """What sets a job apart from all others."""

    number: int
    """Its place among the jobs of its pool."""
    sender: tuple[str, int]
    """The machine and the process that sent it."""


def this_process() -> tuple[str, int]:
    return platform.node(), os.getpid()


class Runner:
    """Runs a task's jobs, in any process but the sender's with random numbers of their own."""

    def __init__(self, task: Callable[[Any], Any]) -> None:
        self._task = task
        self._streams: Streams | None = None

    def __call__(self, points: Any, ticket: Ticket) -> Any:
        if ticket.sender != this_process():
            self._streams = self._streams or Streams(self._task)
            # A resumed run counts from 0 again, but at other points.
            self._streams.begin(f"{ticket.number}:".encode() + points.tobytes())
        return self._task(points)


def pack(task: object, apart: Sequence[object] = ()) -> bytes:
    """Pickle `task`, with a gap for each object in `apart`."""
    import cloudpickle

    places, file = {id(item): place for place, item in enumerate(apart)}, io.BytesIO()

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, item: object) -> int | None:
            return places.get(id(item))

    (Pickler if apart else cloudpickle.Pickler)(file).dump(task)
    return file.getvalue()


class Parcel:
    """A packed task in a worker. Its first job unpacks it, so that a fault there has a reader."""

    def __init__(self, packed: bytes) -> None:
        self.packed = packed
        self._runner: Runner | None = None
        self._lock = threading.Lock()

    def run(self, points: Any, ticket: Ticket, apart: Sequence[object] = ()) -> Any:
        """`apart` fills the gaps that `pack` left. What this raises can be pickled."""
        try:
            with self._lock:
                self._runner = self._runner or Runner(self._unpacked(apart))
            return self._runner(points, ticket)
        except Exception as error:
            # An exception that cannot be rebuilt in the parent would hide itself.
            if not _travels(error):
                raise RuntimeError(f"{type(error).__name__}: {error}") from error
            raise

    def _unpacked(self, apart: Sequence[object]) -> Any:
        class Unpickler(pickle.Unpickler):
            def persistent_load(self, place: int) -> object:
                return apart[place]

        try:
            return Unpickler(io.BytesIO(self.packed)).load()
        except (ImportError, AttributeError) as error:
            raise ImportError(
                f"a worker cannot import the function or its arguments ({error}): install that "
                "code where the workers run, or on a Dask cluster send it with Client.upload_file"
            ) from None


def _travels(error: Exception) -> bool:
    try:
        pickle.loads(pack(error))
    except Exception:
        return False
    return True
