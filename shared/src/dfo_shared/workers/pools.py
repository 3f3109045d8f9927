"""The places where evaluations run side by side: processes, any executor, a Dask cluster."""

import math
import numbers
import os
import re
import sys
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, TypeAlias

from dfo_shared.arrays import Array
from dfo_shared.problem.evaluation import Outcome
from dfo_shared.workers import worker_process

Task: TypeAlias = Callable[[Array], list[Outcome]]
Job: TypeAlias = Future[list[Outcome]]
WorkersLike: TypeAlias = int | Executor | Any


class WorkerDied(Exception):
    """The process that held an evaluation is gone. That costs the evaluation, not the run."""


class Pool(ABC):
    """Runs a task on some points at a time."""

    size: int
    """The number of workers, which the batch size follows."""

    def capacity(self, batch_size: int) -> float:
        """How many jobs to keep in flight. One that waits here can still be called off."""
        return self.size

    @abstractmethod
    def submit(self, points: Array) -> Job:
        """Start the task on `points`."""

    @abstractmethod
    def collect(self, job: Job) -> list[Outcome]:
        """The outcomes of a finished job."""

    def withdraw(self, job: Job) -> bool:
        """Call a job off, unless it may have started."""
        return False

    @abstractmethod
    def close(self) -> None:
        """End whatever is still running, as far as that can be done."""


def read_workers(workers: WorkersLike, task: Task) -> Pool | None:
    """The pool that `workers` asks for, or None to evaluate in this thread. Nothing starts yet."""
    # Whoever holds a Dask client has imported Dask.
    if (distributed := sys.modules.get("distributed")) is not None:
        if isinstance(workers, distributed.Client):
            return DaskPool(workers.get_executor(), workers, task)
        if isinstance(workers, distributed.cfexecutor.ClientExecutor):
            return DaskPool(workers, workers._client, task)
    if isinstance(workers, Executor):
        return ExecutorPool(workers, task)
    count = count_workers(workers)
    return None if count == 1 else ProcessPool(count, task)


def count_workers(workers: object) -> int:
    """A number of workers, where -1 is one for each core, as in SciPy."""
    if not isinstance(workers, numbers.Integral) or isinstance(workers, bool):
        raise TypeError(
            f"workers is {workers!r}: give a number of processes, "
            "a concurrent.futures.Executor, or a Dask Client"
        )
    if workers == -1:
        import loky

        return int(loky.cpu_count())
    if workers < 1:
        raise ValueError(f"workers is {workers}: it must be at least 1, or -1 for every core")
    return int(workers)


class ProcessPool(Pool):
    """Each process is an executor of its own, since a crash breaks an executor's every job."""

    def __init__(self, size: int, task: Task) -> None:
        import cloudpickle

        try:
            self._pickled_task = cloudpickle.dumps(task)
        except Exception as error:
            raise TypeError(
                f"the function or its arguments cannot be sent to another process ({error}): "
                f"use workers=concurrent.futures.ThreadPoolExecutor({size})"
            ) from error
        self.size = size
        self._idle: list[Any] = []
        self._busy: dict[Job, Any] = {}

    def submit(self, points: Array) -> Job:
        import loky

        if not self._idle:
            arguments = self._pickled_task, os.getpid()
            self._idle.append(
                loky.ProcessPoolExecutor(1, initializer=worker_process.start, initargs=arguments)
            )
        try:
            job = self._idle[-1].submit(worker_process.evaluate, points)
        except loky.BrokenProcessPool:  # It died between two jobs, at no cost.
            self._idle.pop().shutdown(kill_workers=True)
            return self.submit(points)
        self._busy[job] = self._idle.pop()
        return job

    def collect(self, job: Job) -> list[Outcome]:
        from loky.process_executor import TerminatedWorkerError

        executor = self._busy.pop(job)
        if isinstance(error := job.exception(), TerminatedWorkerError):
            executor.shutdown(kill_workers=True)
            code = re.search(r"exit codes of the workers are \{(.+?)\}", str(error))
            raise WorkerDied("the worker process died" + (f" with {code[1]}" if code else ""))
        self._idle.append(executor)
        return job.result()

    def close(self) -> None:
        # Idle processes exit in good order, with their output flushed.
        for executor in self._busy.values():
            executor.shutdown(kill_workers=True)
        for executor in self._idle:
            executor.shutdown()
        self._idle, self._busy = [], {}


class ExecutorPool(Pool):
    """The user's executor, which stays theirs to shut down."""

    def __init__(self, executor: Executor, task: Task) -> None:
        self._executor, self._task = executor, task
        self._jobs: set[Job] = set()
        # The interface has no size. These are the standard library's and loky's, and mpi4py's.
        sizes = (getattr(executor, name, None) for name in ("_max_workers", "num_workers"))
        self._stated = next((size for size in sizes if isinstance(size, int)), None)
        self.size = self._stated or os.cpu_count() or 1

    def capacity(self, batch_size: int) -> float:
        return self._stated or math.inf

    def submit(self, points: Array) -> Job:
        job = self._executor.submit(self._task, points)
        self._jobs.add(job)
        return job

    def collect(self, job: Job) -> list[Outcome]:
        self._jobs.discard(job)
        return job.result()

    def withdraw(self, job: Job) -> bool:
        return job.cancel()

    def close(self) -> None:
        while self._jobs:
            self._jobs.pop().cancel()


class DaskPool(ExecutorPool):
    """A cluster, whose workers come and go. Its scheduler runs a lost worker's job again."""

    def __init__(self, executor: Any, client: Any, task: Task) -> None:
        super().__init__(executor, task)
        self._client = client
        self.size = max(self._threads(), 1)

    def capacity(self, batch_size: int) -> float:
        # An adaptive cluster grows only if it sees more jobs than it has threads.
        return max(self._threads(), batch_size)

    def submit(self, points: Array) -> Job:
        # Dask would take a noisy method's repeats of a point for one job.
        key = f"evaluation-{uuid.uuid4().hex}"
        job = self._executor.submit(self._task, points, key=key)  # type: ignore[call-arg]
        self._jobs.add(job)
        return job

    def collect(self, job: Job) -> list[Outcome]:
        from distributed import KilledWorker

        if job.cancelled():
            raise ConnectionError("Dask cancelled an evaluation: its scheduler may be gone")
        try:
            return super().collect(job)
        except KilledWorker:
            raise WorkerDied("each Dask worker that tried this point died") from None

    def withdraw(self, job: Job) -> bool:
        return False  # Dask cancels a running job too, and drops its value.

    def _threads(self) -> int:
        return int(sum(self._client.nthreads().values()))
