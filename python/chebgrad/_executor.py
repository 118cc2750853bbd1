"""Runs ranges of probes on a Dask client or a `concurrent.futures` executor.

The native module makes the tasks and merges the replies. Both are opaque bytes here.
"""

import dataclasses
import os
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import closing, contextmanager, suppress
from typing import Any, TypeAlias

from . import _native
from ._arrays import is_of
from ._operand import Operand

Runner: TypeAlias = Callable[[list[bytes]], list[bytes]]

#: How often the matrix is sent again after a cluster has lost every copy of it.
_RESENDS = 3
#: How long a cluster may be without any worker, and how often that is looked at.
_WORKER_WAIT_SECONDS = 120
_POLL_SECONDS = 2.0


@dataclasses.dataclass
class _Job:
    operand: Operand
    gradient: bool


def _hold(job: _Job) -> _Job:
    """The job with its arrays realigned, as arrays from the network may need."""
    return _Job(dataclasses.replace(job.operand), job.gradient)


def _run(job: _Job, task: bytes, threads: int) -> bytes:
    return _native.run_task(job.operand, {"threads": threads}, job.gradient, task)


@contextmanager
def distributing(
    executor: Any, operand: Operand | None, gradient: bool, threads: int | None
) -> Iterator[tuple[int, Runner] | None]:
    """Gives the number of workers and a function that runs tasks on them."""
    if executor is None or operand is None:
        yield None
        return
    kind = _Cluster if is_of(executor, "distributed", "Client") else _Pool
    if not hasattr(executor, "submit"):
        raise TypeError(
            "executor must be a Dask client or a concurrent.futures executor, "
            f"not {type(executor).__name__}"
        )
    remote: _Cluster | _Pool = kind(executor, _Job(operand, gradient), threads)
    with closing(remote):
        yield remote.workers, remote.run


class _Cluster:
    """A Dask client. Its scheduler moves the tasks of a worker that dies."""

    def __init__(self, client: Any, job: _Job, threads: int | None) -> None:
        self.client, self.job, self.threads = client, job, threads
        self.workers = max(1, len(client.nthreads()))
        self.futures: list[Any] = []
        #: For each worker, its address, its number of threads and its copy of the job.
        self.copies: list[tuple[str, int, Any]] = []

    def submit(self, address: str, *call: Any) -> Any:
        return self.client.submit(*call, workers=[address], allow_other_workers=True, pure=False)

    def result(self, future: Any) -> Any:
        """Waits for as long as there are workers to wait for."""
        last_seen = time.monotonic()
        while True:
            # Unlike `result`, this does not count the time that a large reply takes to arrive.
            with suppress(TimeoutError):
                future.exception(timeout=_POLL_SECONDS)
            if future.done():
                return future.result()
            if self.client.nthreads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _WORKER_WAIT_SECONDS:
                raise TimeoutError(f"the cluster has had no worker for {_WORKER_WAIT_SECONDS} s")

    def send(self) -> None:
        # A cluster that adapts starts a worker for a task that waits, but not for data.
        self.demand = self.client.submit(int, pure=False)
        self.result(self.demand)
        try:
            [self.sent] = self.client.scatter(
                [self.job], broadcast=True, hash=False, timeout=_POLL_SECONDS
            )
        except (OSError, KeyError) as error:
            raise CancelledError("the workers left while the matrix was sent") from error
        # Dask drops spare replicas of a key between rounds, so each worker gets a key of its own.
        self.copies = [
            (address, self.threads or threads, self.submit(address, _hold, self.sent))
            for address, threads in self.client.nthreads().items()
        ]
        if not self.copies:
            raise CancelledError("the workers left after the matrix was sent")

    def run(self, tasks: list[bytes], resends: int = _RESENDS) -> list[bytes]:
        try:
            if not self.copies:
                self.send()
            self.futures = []
            for index, task in enumerate(tasks):
                address, threads, job = self.copies[index % len(self.copies)]
                self.futures.append(self.submit(address, _run, job, task, threads))
            return [self.result(future) for future in self.futures]
        except CancelledError:
            # Scattered data cannot be recomputed, so Dask cancels whatever needed it.
            if not resends:
                raise
            self.close()
            return self.run(tasks, resends - 1)

    def close(self) -> None:
        self.futures, self.copies, self.sent, self.demand = [], [], None, None


#: In a worker of a pool, the jobs it has been sent, oldest first.
_held: dict[str, _Job] = {}
_MOST_HELD = 2


def _run_held(token: str, job: _Job | None, task: bytes, threads: int) -> bytes | None:
    """Returns None if this worker needs the job sent."""
    job = _held.get(token) if job is None else _hold(job)
    if job is None:
        return None
    _held[token] = job
    for old in list(_held)[:-_MOST_HELD]:
        _held.pop(old, None)
    return _run(job, task, threads)


def _release(token: str) -> None:
    _held.pop(token, None)


class _Pool:
    """Any executor. It cannot address a worker, so one that lacks the matrix asks for it."""

    def __init__(self, executor: Any, job: _Job, threads: int | None) -> None:
        cores = os.cpu_count() or 1
        self.executor, self.job, self.token = executor, job, uuid.uuid4().hex
        self.workers: int = getattr(executor, "_max_workers", None) or cores
        self.threads = threads or max(1, cores // self.workers)
        self.running: dict[Future[bytes | None], int] = {}
        self.copies = 0

    def run(self, tasks: list[bytes]) -> list[bytes]:
        replies: dict[int, bytes] = {}
        waiting = deque(range(len(tasks)))

        def start(index: int, with_job: bool) -> None:
            call = (self.token, self.job if with_job else None, tasks[index], self.threads)
            self.running[self.executor.submit(_run_held, *call)] = index
            self.copies += with_job

        while waiting or self.running:
            while waiting and len(self.running) < self.workers:
                start(waiting.popleft(), self.copies < self.workers)
            for future in wait(self.running, return_when=FIRST_COMPLETED).done:
                index = self.running.pop(future)
                if (reply := future.result()) is None:
                    start(index, True)
                else:
                    replies[index] = reply
        return [replies[index] for index in range(len(tasks))]

    def close(self) -> None:
        for future in self.running:
            future.cancel()
        _release(self.token)
        # Best effort: a worker that is missed drops the job when later ones arrive.
        for _ in range(min(self.copies, self.workers)):
            try:
                self.executor.submit(_release, self.token)
            except RuntimeError:
                break
