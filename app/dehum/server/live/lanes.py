"""Threads for one kind of work, so that it never queues behind another; and racing tasks."""

import asyncio
import threading
from collections import deque
from collections.abc import Callable, Coroutine
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

from dehum.server import logs

Result = TypeVar("Result")
_Job = tuple[asyncio.Future[Any], Callable[..., Any], tuple[object, ...], str | None]


class Lane:
    """Like `run_in_executor`, which would cost more than filtering a chunk does.

    It has one future to a task and no locks, and wakes the loop once for all that has finished.
    """

    def __init__(self, name: str, threads: int) -> None:
        self._loop = asyncio.get_running_loop()
        self._threads = threads
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        self._finished: deque[tuple[asyncio.Future[Any], Any, BaseException | None]] = deque()
        self._waking = False
        for number in range(threads):
            threading.Thread(target=self._work, name=f"dehum-{name}-{number}", daemon=True).start()

    def run(self, task: Callable[..., Result], *arguments: object) -> asyncio.Future[Result]:
        future: asyncio.Future[Result] = self._loop.create_future()
        self._jobs.put((future, task, arguments, logs.request_id.get()))
        return future

    def close(self) -> None:
        for _ in range(self._threads):
            self._jobs.put(None)

    def _work(self) -> None:
        while self._do(self._jobs.get()):
            pass

    def _do(self, job: _Job | None) -> bool:
        if job is None:
            return False
        future, task, arguments, request_id = job
        logs.request_id.set(request_id)
        try:
            self._finished.append((future, task(*arguments), None))
        except BaseException as error:  # handed to whoever waits; the thread lives on
            self._finished.append((future, None, error))
        if not self._waking:
            self._waking = True
            with suppress(RuntimeError):  # the loop has closed, so nobody waits any more
                self._loop.call_soon_threadsafe(self._deliver)
        return True

    def _deliver(self) -> None:
        self._waking = False  # first, so that what finishes from now on wakes the loop again
        while self._finished:
            future, result, error = self._finished.popleft()
            if future.cancelled():
                continue
            if error is None:
                future.set_result(result)
            else:
                future.set_exception(error)


async def first_of(*coroutines: Coroutine[Any, Any, object]) -> None:
    """Run until one ends, cancel the others, and raise what it raised."""
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
    for task in done:
        task.result()
