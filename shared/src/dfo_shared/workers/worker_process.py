"""What runs inside a process of the pool. It imports no more than the user's function needs."""

import os
import pickle
import signal
import threading
import time
from functools import cache
from typing import Any

_pickled_task = b""


def start(pickled_task: bytes, parent: int) -> None:
    """Keep the task, which is sent once however large its arguments are."""
    global _pickled_task
    _pickled_task = pickled_task
    # Ctrl-C reaches the whole process group, and is the parent's to act on. Unlike SIG_IGN, a
    # handler is not inherited by the programs that the task starts.
    signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=_exit_without, args=(parent,), daemon=True).start()


def evaluate(points: Any) -> Any:
    try:
        return _task()(points)
    except Exception as error:
        # An exception that cannot be rebuilt in the parent would break the pool and hide itself.
        if not _travels(error):
            raise RuntimeError(f"{type(error).__name__}: {error}") from error
        raise


@cache
def _task() -> Any:
    return pickle.loads(_pickled_task)


def _travels(error: Exception) -> bool:
    import cloudpickle

    try:
        pickle.loads(cloudpickle.dumps(error))
    except Exception:
        return False
    return True


def _exit_without(parent: int) -> None:
    """A parent that is killed outright cannot end its workers."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
