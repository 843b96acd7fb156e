"""A bounded pool of worker threads that serves the least-served job first."""

import itertools
import os
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

Result = TypeVar("Result")


def usable_cores() -> int:
    """Count the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class WorkerPool:
    """Runs short tasks on `size` threads, lowest `rank` first.

    A job ranks each task by how many it has had already, so a short request overtakes a long one.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self._tasks: queue.PriorityQueue[tuple[float, int, Any, Any]] = queue.PriorityQueue()
        self._arrivals = itertools.count()
        for number in range(size):
            threading.Thread(target=self._work, name=f"dehum-worker-{number}", daemon=True).start()

    @property
    def depth(self) -> int:
        """Tasks that wait for a worker."""
        return self._tasks.qsize()

    def submit(self, task: Callable[[], Result], rank: float = 0) -> Future[Result]:
        future: Future[Result] = Future()
        self._tasks.put((rank, next(self._arrivals), task, future))
        return future

    def close(self) -> None:
        """Let the workers end once the waiting tasks are done."""
        for _ in range(self.size):
            self._tasks.put((float("inf"), next(self._arrivals), None, None))

    def _work(self) -> None:
        while self._run(*self._tasks.get()[2:]):
            pass

    @staticmethod
    def _run(task: Callable[[], Any] | None, future: Future[Any]) -> bool:
        if task is not None and future.set_running_or_notify_cancel():
            try:
                future.set_result(task())
            except BaseException as error:  # handed to the job; the worker lives on
                future.set_exception(error)
        return task is not None
