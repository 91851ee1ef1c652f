"""Streams that the caller reads at its own pace."""

import asyncio
import collections
import contextlib
import dataclasses
import math
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Generator, Sequence
from typing import Any, Generic, Self, TypeVar

from fleetcall import results
from fleetcall._client.connect_protocol import Attempt, Response
from fleetcall._client.reports import invoke_result
from fleetcall._client.transport import Plan, Transport
from fleetcall._core.failures import error_for
from fleetcall._core.values import from_printable_json
from fleetcall.errors import FleetError
from fleetcall.v1.common_pb2 import OUTCOME_PENDING
from fleetcall.v1.invoke_pb2 import InvokeStreamRequest, InvokeStreamResponse

Item = TypeVar("Item")


@dataclasses.dataclass(frozen=True)
class Batch(Generic[Item]):
    items: Sequence[Item]
    cursor: str
    is_caught_up: bool = True
    is_last: bool = False


class AsyncSubscription(Generic[Item]):
    """Read it with `async for`. After any loss of connection it reads on from its cursor.

    Await it, or enter it with `async with`, to be sure that it is in place before you act.
    """

    def __init__(self, batches: AsyncGenerator[Batch[Item], None], cursor: str = "") -> None:
        self.cursor = cursor
        """Pass it as `since` to read on after what you have been given."""
        self._batches = batches
        self._batch: Batch[Item] | None = None
        self._items: collections.deque[Item] = collections.deque()
        self._fetch: asyncio.Future[Batch[Item] | None] | None = None
        self._is_over = False

    @property
    def is_caught_up(self) -> bool:
        """Whether you have been given all that was stored when the control plane last spoke."""
        return self._batch is not None and self._batch.is_caught_up and not self._items

    async def ready(self) -> Self:
        """Returns once the subscription is in place, so that nothing later is missed."""
        if self._batch is None and not self._is_over:
            await self._read_batch()
        return self

    async def get(self, timeout: float | None = None) -> Item | None:
        """Gives the next item. Gives None if none comes within `timeout` seconds, or the stream is over."""
        await self.ready()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                return await anext(self, None)
        return None

    async def close(self) -> None:
        self._is_over = True
        self._items.clear()
        if fetch := self._fetch:
            fetch.cancel()
            await asyncio.gather(fetch, return_exceptions=True)
        await self._batches.aclose()

    def __await__(self) -> Generator[Any, None, Self]:
        return self.ready().__await__()

    async def __aenter__(self) -> Self:
        try:
            return await self.ready()
        except BaseException:
            await self.close()
            raise

    async def __aexit__(self, *_exception: object) -> None:
        await self.close()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Item:
        while not self._items:
            if self._is_over:
                raise StopAsyncIteration
            await self._read_batch()
        item = self._items.popleft()
        self._note_read(item)
        return item

    def _note_read(self, item: Item | None) -> None:
        if not self._items and self._batch and self._batch.cursor:
            self.cursor = self._batch.cursor
        elif isinstance(item, dict):
            self.cursor = item.get("cursor", self.cursor)

    async def _read_batch(self) -> None:
        """The read goes on if its waiter is cancelled, so that a time-out loses nothing."""
        fetch = self._fetch = self._fetch or asyncio.ensure_future(anext(self._batches, None))
        await asyncio.wait([fetch])
        if self._fetch is not fetch:
            return
        self._fetch = None
        self._is_over = self._is_over or fetch.cancelled() or bool(fetch.exception()) or fetch.result() is None
        if not fetch.cancelled() and (batch := fetch.result()):
            self._batch = batch
            self._items.extend(() if self._is_over else batch.items)
            self._note_read(None)


def subscribe_to(
    transport: Transport,
    since: str,
    begin: Callable[[Attempt, str], AsyncGenerator[Response, None]],
    read: Callable[[Response], Batch[Item] | Awaitable[Batch[Item]]],
) -> AsyncSubscription[Item]:
    """`begin` opens the stream after a cursor."""

    async def batches() -> AsyncGenerator[Batch[Item], None]:
        plan, cursor, is_last = Plan(), since, False
        responses = transport.stream(plan, lambda attempt: begin(attempt, cursor), lambda: is_last)
        try:
            async with contextlib.aclosing(responses):
                async for response in responses:
                    reading, plan.retry_for = read(response), math.inf
                    batch = reading if isinstance(reading, Batch) else await reading
                    cursor, is_last = batch.cursor or cursor, batch.is_last
                    yield batch
        except FleetError:
            if not transport.is_closed:
                raise

    return AsyncSubscription(batches(), since)


class AsyncCallStream:
    """A call's chunks, to read once with `async for`. Leaving the loop early cancels the call."""

    def __init__(self, transport: Transport, request: InvokeStreamRequest) -> None:
        self._result: results.InvokeResult | None = None
        self._chunks = AsyncSubscription(self._batches(transport, request))

    async def result(self) -> results.InvokeResult:
        """What `invoke` would have given. Chunks that have not been read are skipped."""
        async for _chunk in self._chunks:
            pass
        if self._result is None:
            raise error_for("cancelled", "The stream was closed before the call ended.")
        return self._result

    async def close(self) -> None:
        await self._chunks.close()

    def __await__(self) -> Generator[Any, None, Self]:
        return self.__aenter__().__await__()

    async def __aenter__(self) -> Self:
        await self._chunks.ready()
        return self

    async def __aexit__(self, *_exception: object) -> None:
        await self.close()

    async def __aiter__(self) -> AsyncIterator[Any]:
        async with self._chunks:
            async for chunk in self._chunks:
                yield chunk

    async def _batches(self, transport: Transport, request: InvokeStreamRequest) -> AsyncGenerator[Batch[Any], None]:
        def begin(attempt: Attempt) -> AsyncGenerator[InvokeStreamResponse, None]:
            return attempt.stream("InvokeService/InvokeStream", request, InvokeStreamResponse)

        plan = Plan(acts=True, is_repeatable=False)
        async with contextlib.aclosing(transport.stream(plan, begin, lambda: self._result is not None)) as responses:
            async for response in responses:
                plan.correlation_id = response.correlation_id
                has_ended = response.HasField("outcome") and response.outcome.outcome != OUTCOME_PENDING
                if has_ended or response.notes.HasField("awaiting_approval"):
                    self._result = invoke_result(response.outcome, response.correlation_id, response.notes)
                yield Batch([from_printable_json(chunk) for chunk in response.chunks_json], "")
