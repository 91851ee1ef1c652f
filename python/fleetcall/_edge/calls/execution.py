"""Runs one handler, of any of Python's four kinds: plain, async, generator or async generator."""

import asyncio
import concurrent.futures
import inspect
from collections.abc import AsyncGenerator, Awaitable, Callable, Generator
from typing import Any

from fleetcall._core.threads import handler_jobs, in_thread
from fleetcall._edge.calls.context import Call
from fleetcall._edge.definition.profile import Function

OnChunk = Callable[[object], Awaitable[None]] | None


def _step(generator: Generator[Any, Any, Any]) -> tuple[bool, Any]:
    try:
        return False, next(generator)
    except StopIteration as end:
        return True, end.value


async def _pass_on(chunk: object, on_chunk: OnChunk) -> None:
    if on_chunk:
        await on_chunk(chunk)
    # A generator that never waits must not keep the device from hearing a stop.
    await asyncio.sleep(0)


class Execution:
    def __init__(self, function: Function, arguments: dict[str, Any], call: Call) -> None:
        self._handler = function.handler
        self._is_deferred = function.is_deferred
        parameter = function.signature.call_parameter
        self._arguments = {**arguments, parameter: call} if parameter else arguments
        self._call = call
        self._awaiting: asyncio.Task[Any] | None = None
        self.abort_reason: str | None = None
        self.has_started = False

    def abort(self, why: str) -> None:
        """A coroutine is cancelled, once. A thread cannot be: it is told, and `run` waits for it to return."""
        if self.abort_reason is None:
            self.abort_reason = why
            self._call._cancelled.set()
            if self._awaiting:
                self._awaiting.cancel()

    async def run(self, on_chunk: OnChunk = None) -> Any:
        """Gives the handler's result. For a generator that returns nothing, that is its last chunk."""
        jobs: set[concurrent.futures.Future[Any]] = set()
        handler_jobs.set(jobs)
        try:
            return await self._run(on_chunk)
        finally:
            # Cancelling `asyncio.to_thread` leaves its thread running, and that may still be moving the device.
            if self.abort_reason is not None and jobs:
                await asyncio.gather(*map(asyncio.wrap_future, jobs.copy()), return_exceptions=True)

    async def _run(self, on_chunk: OnChunk) -> Any:
        result = self._start() if self._is_deferred else await in_thread(self._start)
        if inspect.isawaitable(result):
            result = await self._interruptible(result)
        if inspect.isasyncgen(result):
            return await self._run_async_generator(result, on_chunk)
        return await self._run_generator(result, on_chunk) if inspect.isgenerator(result) else result

    def _start(self) -> Any:
        # A cancellation can come while the thread wakes up.
        self._call.raise_if_cancelled()
        self.has_started = True
        return self._handler(**self._arguments)

    async def _interruptible(self, work: Awaitable[Any]) -> Any:
        if self._call.cancelled and inspect.iscoroutine(work):
            work.close()
        self._call.raise_if_cancelled()
        self._awaiting = asyncio.current_task()
        try:
            return await work
        finally:
            self._awaiting = None

    async def _run_async_generator(self, generator: AsyncGenerator[Any, Any], on_chunk: OnChunk) -> Any:
        last, end = None, object()
        try:
            while not self._call.cancelled:
                chunk = await self._interruptible(anext(generator, end))
                if chunk is end:
                    return last
                await _pass_on(last := chunk, on_chunk)
            raise asyncio.CancelledError
        finally:
            await generator.aclose()

    async def _run_generator(self, generator: Generator[Any, Any, Any], on_chunk: OnChunk) -> Any:
        last = None
        try:
            while not self._call.cancelled:
                is_over, value = await in_thread(lambda: _step(generator))
                if is_over:
                    return last if value is None else value
                await _pass_on(last := value, on_chunk)
            raise asyncio.CancelledError
        finally:
            await in_thread(generator.close)
