"""Runs plain functions in threads, so that one which blocks holds nothing else up."""

import asyncio
import concurrent.futures
import contextlib
import contextvars
import functools
import inspect
import queue
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

from fleetcall._core.failures import invalid

Value = TypeVar("Value")

_IDLE_SECONDS = 60

_Job = Callable[[], Callable[[], object]]
"""Does the work, and gives the function that reports it."""

_idle: list[queue.SimpleQueue[_Job]] = []
_idle_lock = threading.Lock()


def _work(jobs: queue.SimpleQueue[_Job]) -> None:
    while True:
        try:
            report = jobs.get(timeout=_IDLE_SECONDS)()
        except queue.Empty:
            with _idle_lock:
                if jobs in _idle:
                    return _idle.remove(jobs)
            continue
        with _idle_lock:
            _idle.append(jobs)
        # The loop may have closed while the work ran.
        with contextlib.suppress(RuntimeError):
            report()


def _start(job: _Job) -> None:
    """Unlike an executor's, these threads never run out and do not keep the process alive. A stop needs both."""
    with _idle_lock:
        jobs = _idle.pop() if _idle else None
    if jobs is None:
        jobs = queue.SimpleQueue()
        threading.Thread(target=_work, args=(jobs,), name="fleetcall", daemon=True).start()
    jobs.put(job)


async def in_thread(work: Callable[[], Value]) -> Value:
    loop, context = asyncio.get_running_loop(), contextvars.copy_context()
    ended: asyncio.Future[tuple[Any, BaseException | None]] = loop.create_future()

    def job() -> Callable[[], object]:
        outcome: tuple[Any, BaseException | None]
        try:
            outcome = (context.run(work), None)
        except BaseException as error:
            outcome = (None, error)
        return lambda: loop.call_soon_threadsafe(lambda: None if ended.done() else ended.set_result(outcome))

    _start(job)
    value, error = await ended
    if error is not None:
        raise error
    return cast(Value, value)


handler_jobs: contextvars.ContextVar[set[concurrent.futures.Future[Any]]] = contextvars.ContextVar("handler_jobs")
"""What the present handler has given to the `DeviceExecutor`, and has not ended."""


class DeviceExecutor(concurrent.futures.ThreadPoolExecutor):
    """As a loop's default executor, this makes `asyncio.to_thread` use the same threads as a plain handler."""

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> concurrent.futures.Future[Any]:
        future: concurrent.futures.Future[Any] = concurrent.futures.Future()
        unfinished = handler_jobs.get(set())
        unfinished.add(future)
        future.add_done_callback(unfinished.discard)

        def job() -> Callable[[], object]:
            if not future.set_running_or_notify_cancel():
                return lambda: None
            try:
                return functools.partial(future.set_result, function(*args, **kwargs))
            except BaseException as error:
                return functools.partial(future.set_exception, error)

        _start(job)
        return future


async def run_user_code(function: Callable[..., Any], *args: object) -> Any:
    """Awaits an `async def`, and runs a plain `def` in a thread."""
    if inspect.iscoroutinefunction(function):
        return await function(*args)
    result = await in_thread(functools.partial(function, *args))
    return await result if inspect.isawaitable(result) else result


def refuse_on_event_loop(what: str, instead: str) -> None:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return
    raise invalid(f"In an async def, {what} would freeze the device. Use {instead}.")
