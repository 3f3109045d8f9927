"""A Dask cluster as a pool."""

import uuid
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import distributed

from dfo_shared.arrays import Array
from dfo_shared.problem.evaluation import Outcome
from dfo_shared.workers import dask_worker
from dfo_shared.workers.isolation import Raised
from dfo_shared.workers.parcel import Ticket
from dfo_shared.workers.pools import Job, Pool, Task, WorkerDied, packed

# An isolated job loses its worker only through other jobs, or with its node.
_ISOLATED_TRIES = 3


@dataclass
class _Sent:
    """A job on the cluster."""

    points: Array
    ticket: Ticket
    future: Future[Any] | None = None
    """Dask's, for the latest try."""
    isolated_tries: int = 0
    started: bool = False
    """Whether it is known to have."""


class DaskPool(Pool):
    """A cluster, whose workers come and go. Its scheduler runs a lost worker's job again.

    Dask gives up on every job that was on a worker each time that it died. Each of those is then
    run in a process of its own, and only one that crashes there has failed.
    """

    def __init__(self, executor: Any, client: Any, task: Task) -> None:
        super().__init__(max(sum(client.nthreads().values()), 1))
        self._executor, self._client = executor, client
        self._scattered = _futures_in(getattr(task, "args", ()))
        self._run = f"dfo-run-{uuid.uuid4().hex}"
        self._packed_task = packed(task, "keep what cannot be pickled inside it", self._scattered)
        self._registered = False
        self._sent: dict[Job, _Sent] = {}

    def capacity(self, batch_size: int) -> float:
        # An adaptive cluster grows only if it sees more jobs than it has threads.
        return max(sum(self._client.nthreads().values()), batch_size)

    def submit(self, points: Array) -> Job:
        if not self._registered:
            self._registered = True
            self._client.register_plugin(dask_worker.RunPlugin(self._run, self._packed_task))
        job: Job = Future()
        self._sent[job] = sent = _Sent(points, self._ticket())
        self._send(job, sent)
        return job

    def collect(self, job: Job) -> list[Outcome]:
        del self._sent[job]
        return job.result()

    def withdraw(self, job: Job) -> bool:
        """Dask would cancel a running job too, and drop its value, so the workers are asked."""
        sent = self._sent[job]
        if not (sent.started or job.done()):
            sent.started = True
            with suppress(OSError):
                ask = dask_worker.has_started, self._run, sent.ticket.number
                sent.started = any(self._client.run(*ask, on_error="return").values())
            if not sent.started and job.cancel():
                self._drop(job)
                return True
        return False

    def close(self) -> None:
        for job in list(self._sent):
            job.cancel()
            self._drop(job)
        if self._registered and self._client.status == "running":
            self._registered = False
            with suppress(Exception):  # The cluster may be what ended the run.
                self._client.unregister_worker_plugin(self._run)

    def _drop(self, job: Job) -> None:
        if (future := self._sent.pop(job).future) is not None:
            future.cancel()

    def _send(self, job: Job, sent: _Sent) -> None:
        # Dask would take a noisy method's repeats of a point for one job.
        key = f"evaluation-{uuid.uuid4().hex}"
        call = self._run, sent.points, tuple(sent.ticket), sent.isolated_tries > 0
        future = self._executor.submit(dask_worker.evaluate, *call, *self._scattered, key=key)
        sent.future = future
        future.add_done_callback(partial(self._arrive, job, sent))

    def _arrive(self, job: Job, sent: _Sent, future: Future[Any]) -> None:
        """Runs in the client's event loop, so it must not wait for the cluster."""
        with suppress(InvalidStateError):  # The job has been called off.
            try:
                if not self._tries_again(job, sent, future):
                    job.set_result(_outcomes(future))
            except BaseException as error:
                job.set_exception(error)

    def _tries_again(self, job: Job, sent: _Sent, future: Future[Any]) -> bool:
        if job.done() or future.cancelled():
            return False
        error = future.exception()
        if isinstance(error, distributed.KilledWorker) and sent.isolated_tries < _ISOLATED_TRIES:
            sent.isolated_tries += 1
        elif error is None and future.result() == dask_worker.REFUSED:
            sent.ticket = self._ticket()  # It could not be withdrawn, and then lost its worker.
        else:
            return False
        sent.started = True
        self._send(job, sent)
        return True


def _outcomes(future: Future[Any]) -> list[Outcome]:
    if future.cancelled():
        raise ConnectionError("Dask cancelled an evaluation: its scheduler may be gone")
    answer = None if isinstance(future.exception(), distributed.KilledWorker) else future.result()
    if answer is None:
        raise WorkerDied("each Dask worker that tried this point died")
    if isinstance(answer, Raised):
        raise answer.error from RuntimeError(f"on a Dask worker:\n{answer.trace}")
    return answer


def _futures_in(arguments: object) -> list[Any]:
    """The scattered data among the arguments, or in lists, tuples and dicts of them."""
    if isinstance(arguments, dict):
        arguments = list(arguments.values())
    if isinstance(arguments, list | tuple):
        return [future for item in arguments for future in _futures_in(item)]
    return [arguments] if isinstance(arguments, distributed.Future) else []
