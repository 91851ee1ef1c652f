"""The calls that follow an operation's outcomes on a stream, and go on if it breaks."""

import contextlib
import math
import time
from collections.abc import AsyncGenerator, Callable
from typing import Any, cast

from fleetcall import results
from fleetcall._client.connect_protocol import Attempt
from fleetcall._client.reports import OutcomeTable, invoke_many_result
from fleetcall._client.transport import Plan, Transport
from fleetcall.v1.guards_pb2 import EstopRequest, EstopResponse
from fleetcall.v1.invoke_pb2 import InvokeManyRequest, InvokeManyResponse
from fleetcall.v1.operation_pb2 import OperationSpec
from fleetcall.v1.replies_pb2 import WatchRepliesRequest, WatchRepliesResponse

_LONGEST_OUTAGE_SECONDS = 60
_TIMER_SLACK_SECONDS = 0.1
"""The server's timer may end a wait a little before ours would."""
_ESTOP_FIRST_RESPONSE_SECONDS = 4
"""A dispatcher answers a stop at once, or at worst once it has tried storage. After this, the next one is asked."""


def watch_replies(attempt: Attempt, **fields: Any) -> AsyncGenerator[WatchRepliesResponse, None]:
    return attempt.stream("RepliesService/WatchReplies", WatchRepliesRequest(**fields), WatchRepliesResponse)


async def run_operation(
    transport: Transport, spec: OperationSpec, on_start: Callable[[str], None] | None = None
) -> results.InvokeManyResult:
    key = spec.idempotency_key or None
    plan = Plan(acts=not spec.dry_run, is_repeatable=spec.dry_run or key is not None, idempotency_key=key)
    table = OutcomeTable()

    def begin(attempt: Attempt) -> AsyncGenerator[Any, None]:
        if plan.correlation_id:
            return watch_replies(attempt, correlation_id=plan.correlation_id, cursor=table.cursor)
        asked = InvokeManyRequest(spec=spec, waits_for_functions=True)
        return attempt.stream("InvokeService/InvokeMany", asked, InvokeManyResponse)

    responses = transport.stream(plan, begin, lambda: table.is_done or table.awaits_approval)
    async with contextlib.aclosing(responses):
        async for response in responses:
            table.add(response.report)
            if on_start and not plan.correlation_id:
                on_start(table.operation.correlation_id)
            # From here on an attempt only reads.
            plan.correlation_id, plan.is_repeatable = table.operation.correlation_id, True
            plan.retry_for = _LONGEST_OUTAGE_SECONDS
    return invoke_many_result(table)


async def await_operation(
    transport: Transport, correlation_id: str, timeout: float, until: int | None, cursor: str
) -> OutcomeTable:
    table, ends_at, plan = OutcomeTable(cursor), time.monotonic() + timeout, Plan()

    def left() -> float:
        return 0 if table.replies >= (until or math.inf) else max(0, ends_at - time.monotonic())

    def begin(attempt: Attempt) -> AsyncGenerator[WatchRepliesResponse, None]:
        return watch_replies(
            attempt,
            # "last" may come to mean another operation.
            correlation_id=table.operation.correlation_id or correlation_id,
            cursor=table.cursor,
            timeout_ms=None if left() == math.inf else left() * 1000,
            until=until and max(1, until - table.replies),
        )

    def is_complete() -> bool:
        return bool(table.operation.correlation_id) and (table.is_done or left() <= _TIMER_SLACK_SECONDS)

    async with contextlib.aclosing(transport.stream(plan, begin, is_complete)) as responses:
        async for response in responses:
            table.add(response.report)
            plan.retry_for = min(left(), _LONGEST_OUTAGE_SECONDS)
    return table


async def run_estop(transport: Transport, request: EstopRequest) -> results.EstopResult:
    """After a broken connection the stop is sent again whole, since reading on would need storage."""
    advice = "The devices may still be moving. Send the stop again."
    plan = Plan(acts=True, advice=advice, first_response=_ESTOP_FIRST_RESPONSE_SECONDS)
    table, last = OutcomeTable(), EstopResponse()

    def begin(attempt: Attempt) -> AsyncGenerator[EstopResponse, None]:
        nonlocal table
        table = OutcomeTable()
        return attempt.stream("GuardService/Estop", request, EstopResponse)

    async with contextlib.aclosing(transport.stream(plan, begin, lambda: table.is_done)) as responses:
        async for last in responses:
            table.add(last.report)
    outcomes, operation = invoke_many_result(table), table.operation
    running = list(dict.fromkeys(row.device_id for row in table.rows() if row.error.code == "still_running"))
    is_covered = operation.candidates > 0 and operation.offline + operation.without_function == 0
    result = {
        "guard_id": last.guard_id,
        "confirmed": is_covered and outcomes["succeeded"] == operation.candidates,
        **({"still_running_devices": running} if running else {}),
        "without_function": 0,
        "without_function_devices": [],
        **outcomes,
        **({"hint": last.hint} if last.hint else {}),
    }
    return cast(results.EstopResult, result)
