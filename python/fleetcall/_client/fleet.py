"""The client, for asyncio."""

import asyncio
import datetime
import math
import os
from collections.abc import Callable, Generator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self, TypeVar, Unpack, cast

from fleetcall import results
from fleetcall._client import reports, waits
from fleetcall._client.arguments import (
    DEFAULT_TIMEOUT,
    InvokeOptions,
    OperationOptions,
    PacingOptions,
    Params,
    call_fields,
    check_options,
    listed,
    milliseconds,
    operation_spec,
    request,
    text,
)
from fleetcall._client.discovery import Discovery
from fleetcall._client.events import event_subscription, reply_subscription
from fleetcall._client.fields import if_set
from fleetcall._client.guards import AsyncApprovals, AsyncGuards
from fleetcall._client.mail import AsyncMessages, AsyncRooms
from fleetcall._client.pages import all_pages
from fleetcall._client.schedules import AsyncSchedules
from fleetcall._client.sealing.key_files import KeyFiles
from fleetcall._client.sealing.keys import AsyncKeys, Keyring
from fleetcall._client.subscription import AsyncCallStream, AsyncSubscription
from fleetcall._client.transport import GRACE_SECONDS, Plan, Transport, random_key
from fleetcall._core.endpoint import EndpointFinder
from fleetcall._core.failures import invalid
from fleetcall._core.tls import Tls
from fleetcall.v1 import broadcast_pb2, invoke_pb2, replies_pb2
from fleetcall.v1.guards_pb2 import EstopRequest
from fleetcall.v1.operation_pb2 import OperationSpec, Retry

KeysFolder = str | os.PathLike[str] | Literal[False] | None
"""Where the keys of sealed messages are kept. None is `keys/CONTEXT` in the home. With False, a client holds none."""

_LAST = "last"


_Answer = TypeVar("_Answer", invoke_pb2.InvokeResponse, invoke_pb2.InvokeWithFallbackResponse)


async def _await_answer(
    transport: Transport,
    method: str,
    asked: invoke_pb2.InvokeRequest | invoke_pb2.InvokeWithFallbackRequest,
    kind: type[_Answer],
    devices: float,
) -> _Answer:
    """Waits for up to so many devices in turn. If their function needs longer, it asks again with that time."""
    key, wait_ms = asked.idempotency_key or None, asked.timeout_ms or DEFAULT_TIMEOUT * 1000
    while True:
        asked.offered_wait_ms = wait_ms
        silence = wait_ms / 1000 * devices + GRACE_SECONDS
        plan = Plan(acts=True, is_repeatable=key is not None, idempotency_key=key, silence=silence)
        answer = await transport.unary(f"InvokeService/{method}", asked, kind, plan)
        if not answer.HasField("needed_wait_ms"):
            return answer
        wait_ms = answer.needed_wait_ms


def _key_files(folder: KeysFolder, finder: EndpointFinder) -> KeyFiles | None:
    if folder is False:
        return None
    if folder is None:
        return KeyFiles(finder.keys_folder)
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder).strip():
        raise invalid("keys_folder must be a folder or False.")
    return KeyFiles(Path(folder).absolute())


class AsyncFleet(Discovery):
    """A client of the control plane. A request that is refused raises a `FleetError`. Durations are seconds."""

    def __init__(self, transport: Transport, keys_folder: KeysFolder = None) -> None:
        super().__init__(transport)
        keyring = Keyring(transport, _key_files(keys_folder, transport.finder))
        self.guards = AsyncGuards(self._transport)
        self.approvals = AsyncApprovals(self._transport)
        self.schedules = AsyncSchedules(self._transport)
        self.messages = AsyncMessages(self._transport, keyring)
        self.rooms = AsyncRooms(self._transport, keyring)
        self.keys = AsyncKeys(keyring)

    async def invoke(
        self, selector: str, params: Params = None, **options: Unpack[InvokeOptions]
    ) -> results.InvokeResult:
        """Calls exactly one function on one device. Once it has its target, a failure is returned and not raised."""
        check_options(options, InvokeOptions)
        asked = request(invoke_pb2.InvokeRequest, **call_fields(selector, params, options))
        answer = await _await_answer(self._transport, "Invoke", asked, invoke_pb2.InvokeResponse, 1)
        return reports.invoke_result(answer.outcome, answer.correlation_id, answer.notes)

    def stream(
        self,
        selector: str,
        params: Params = None,
        *,
        timeout: float | None = None,
        outlive: bool = False,
        llm_reasoning: str | None = None,
    ) -> AsyncCallStream:
        """Like `invoke`, with the chunks that a generator yields. With `outlive`, leaving does not cancel the call."""
        fields = call_fields(selector, params, {"timeout": timeout, "llm_reasoning": llm_reasoning})
        del fields["idempotency_key"]
        return AsyncCallStream(self._transport, request(invoke_pb2.InvokeStreamRequest, **fields, outlive=outlive))

    async def invoke_device_with_fallback(
        self,
        devices: str | Sequence[str],
        function: str,
        params: Params = None,
        *,
        continue_after_unknown: bool = False,
        **options: Unpack[InvokeOptions],
    ) -> results.FallbackResult:
        """Calls a function on one device after another, until one succeeds. `devices` is a selector, or their ids."""
        check_options(options, InvokeOptions)
        selector, ids = (devices, None) if isinstance(devices, str) else ("", devices)
        asked = request(
            invoke_pb2.InvokeWithFallbackRequest,
            **call_fields(selector, params, options),
            device_ids=ids,
            function=function,
            continue_after_unknown=continue_after_unknown,
        )
        most, kind = len(asked.device_ids) or math.inf, invoke_pb2.InvokeWithFallbackResponse
        answer = await _await_answer(self._transport, "InvokeWithFallback", asked, kind, most)
        last = reports.invoke_result(answer.attempts[-1], answer.correlation_id, answer.notes)
        return cast(results.FallbackResult, {**last, "failed_devices": reports.failures(answer.attempts)})

    async def invoke_many(
        self,
        selector: str,
        params: Params = None,
        *,
        on_start: Callable[[str], None] | None = None,
        **options: Unpack[OperationOptions],
    ) -> results.InvokeManyResult:
        """Calls everything that a selector matches, and waits for each outcome. `on_start` gets the correlation id."""
        spec = await self._spec(selector, params, options)
        # These wait for storage in any case, so a key costs them nothing and lets a start in doubt be repeated.
        is_stored_first = spec.WhichOneof("concurrency") or spec.HasField("max_failures") or spec.queue_for_ms
        return await waits.run_operation(self._transport, _keyed(spec) if is_stored_first else spec, on_start)

    async def retry(
        self, correlation_id: str, *, outcomes: Sequence[str] | None = None, **options: Unpack[PacingOptions]
    ) -> results.InvokeManyResult:
        """Repeats an operation on the targets that failed or did not run, or on those with the given `outcomes`."""
        check_options(options, PacingOptions)
        if correlation_id == _LAST:
            raise invalid('retry needs the correlation id itself, since "last" may be older than the call that failed.')
        if outcomes is not None and not listed(outcomes):
            raise invalid("outcomes is empty. Name at least one, or leave it out for those that failed or did not run.")
        spec = operation_spec("", None, options)
        spec.retry.CopyFrom(
            request(Retry, correlation_id=text(correlation_id, "correlation_id"), outcomes=listed(outcomes or ()))
        )
        return await waits.run_operation(self._transport, _keyed(spec))

    async def broadcast(
        self, selector: str, params: Params = None, **options: Unpack[OperationOptions]
    ) -> results.BroadcastResult:
        """Starts a call to everything that a selector matches, and returns once it is stored. See `await_replies`."""
        spec = _keyed(await self._spec(selector, params, options))
        asked = broadcast_pb2.BroadcastRequest(spec=spec)
        plan = Plan(acts=not spec.dry_run, idempotency_key=spec.idempotency_key or None)
        answer = await self._transport.unary("BroadcastService/Broadcast", asked, broadcast_pb2.BroadcastResponse, plan)
        result = reports.broadcast_result(answer.operation)
        return result if spec.dry_run or answer.operation.stored else {**result, "stored": False}

    async def estop(
        self, selector: str, *, reason: str | None = None, timeout: float | None = None
    ) -> results.EstopResult:
        """An emergency stop. Nothing acts on these devices until an operator releases it. Check `confirmed`."""
        timeout_ms = milliseconds(timeout, "timeout")
        asked = request(EstopRequest, selector=selector, reason=reason, timeout_ms=timeout_ms, request_id=random_key())
        return await waits.run_estop(self._transport, asked)

    async def await_replies(
        self, correlation_id: str, *, timeout: float = 10, until: int | None = None, cursor: str | None = None
    ) -> results.RepliesResult:
        """Waits until no target is pending, `until` have replied or the time is up. `timeout` can be `math.inf`."""
        if timeout != math.inf:
            milliseconds(timeout or 0, "timeout")
        request(replies_pb2.WatchRepliesRequest, correlation_id=text(correlation_id, "correlation_id"), until=until)
        wait = math.inf if timeout is None else timeout
        return reports.replies_result(
            await waits.await_operation(self._transport, correlation_id, wait, until, cursor or "")
        )

    async def cancel(self, correlation_id: str, *, llm_reasoning: str | None = None) -> results.OperationSummary:
        """Stops what an operation has not started, and aborts the handlers that are running."""
        pinned = await self._pinned(text(correlation_id, "correlation_id"))
        asked = request(broadcast_pb2.CancelRequest, correlation_id=pinned, llm_reasoning=llm_reasoning)
        plan = Plan(acts=True, advice="It may have been cancelled, or only in part: repeat this to be sure.")
        answer = await self._transport.unary("BroadcastService/Cancel", asked, broadcast_pb2.CancelResponse, plan)
        return reports.operation_summary(answer.operation)

    async def get_operation(self, correlation_id: str) -> results.OperationDetails:
        """Says where an operation stands and what it asked, without its outcomes."""
        asked = replies_pb2.GetOperationRequest(correlation_id=text(correlation_id, "correlation_id"))
        answer = await self._transport.unary("RepliesService/GetOperation", asked, replies_pb2.GetOperationResponse)
        given = ("params_json", "where", "bindings_json", "reason")
        limits = ("max_concurrency", "max_failures", "queue_until=queue_until_at_ms")
        details = if_set(answer, *given, *limits) | {"timeout": answer.timeout_ms / 1000}
        return cast(results.OperationDetails, {**reports.operation_summary(answer.operation), **details})

    async def operations(self, *, limit: int | None = None) -> results.OperationList:
        """Lists the latest operations, newest first."""
        asked, kind = request(replies_pb2.ListOperationsRequest, limit=limit), replies_pb2.ListOperationsResponse
        found = await all_pages(self._transport, "RepliesService/ListOperations", asked, kind, "operations")
        return {"operations": [reports.operation_summary(each) for each in found]}

    def subscribe(
        self,
        selector: str,
        *,
        where: str | None = None,
        bindings: Params = None,
        since: str | datetime.datetime | None = None,
        since_ago: float | None = None,
    ) -> AsyncSubscription[results.FleetEvent]:
        """Streams the events that a selector matches. They start now, or `since` a cursor or a time."""
        if isinstance(selector, str) and selector.lstrip().startswith("correlation"):
            raise invalid("To stream the replies of an operation, use follow_replies(correlation_id).")
        return event_subscription(self._transport, selector, where, bindings, since, since_ago)

    def follow_replies(self, correlation_id: str, *, since: str | None = None) -> AsyncSubscription[results.Reply]:
        """Streams an operation's replies, until it is done."""
        return reply_subscription(self._transport, text(correlation_id, "correlation_id"), since or "")

    async def close(self) -> None:
        """Drops the connections, which ends the subscriptions and fails the calls under way."""
        await self._transport.close()

    def __await__(self) -> Generator[Any, None, Self]:
        return asyncio.sleep(0, self).__await__()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_exception: object) -> None:
        await self.close()

    async def _spec(self, selector: str, params: Params, options: Mapping[str, Any]) -> OperationSpec:
        check_options(options, OperationOptions)
        spec = operation_spec(selector, params, options)
        if spec.among.correlation_id == _LAST:
            if spec.idempotency_key:
                raise invalid(
                    'In a repeat, "last" means another operation. With an idempotency key, give the id itself.'
                )
            spec.among.correlation_id = await self._pinned(_LAST)
        return spec

    async def _pinned(self, correlation_id: str) -> str:
        """A request that may be sent again must not say "last", which by then can be the operation that it started."""
        return (await self.get_operation(_LAST))["correlation_id"] if correlation_id == _LAST else correlation_id


def _keyed(spec: OperationSpec) -> OperationSpec:
    if not spec.dry_run:
        spec.idempotency_key = spec.idempotency_key or random_key()
    return spec


def connect_async(
    url: str | Sequence[str] | None = None,
    token: str | None = None,
    *,
    tls: Tls | None = None,
    keys_folder: KeysFolder = None,
) -> AsyncFleet:
    """Like `connect`, with methods that are awaited."""
    return AsyncFleet(Transport(EndpointFinder(url, token, tls)), keys_folder)
