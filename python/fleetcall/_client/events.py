"""Subscriptions to events, and to the replies of one operation."""

import datetime
import time
from collections.abc import AsyncGenerator
from typing import cast

from fleetcall import results
from fleetcall._client import reports
from fleetcall._client.arguments import Params, instant_ms, milliseconds, payload, request
from fleetcall._client.connect_protocol import Attempt
from fleetcall._client.fields import always, if_set
from fleetcall._client.subscription import AsyncSubscription, Batch, subscribe_to
from fleetcall._client.transport import Transport
from fleetcall._client.waits import watch_replies
from fleetcall._core.failures import invalid
from fleetcall.v1.events_pb2 import Event, SubscribeRequest, SubscribeResponse
from fleetcall.v1.replies_pb2 import WatchRepliesResponse


def _event(event: Event) -> results.FleetEvent:
    found = always(event, "device_id", "event=name", "payload_json", "ts=emitted_at_ms", "cursor")
    return cast(results.FleetEvent, found | if_set(event, "missed_before"))


def event_subscription(
    transport: Transport,
    selector: str,
    where: str | None,
    bindings: Params,
    since: str | datetime.datetime | None,
    since_ago: float | None,
) -> AsyncSubscription[results.FleetEvent]:
    if since is not None and since_ago is not None:
        raise invalid("Give since or since_ago, not both.")
    asked = request(SubscribeRequest, selector=selector, where=where, bindings_json=payload(bindings, "bindings"))
    ago_ms, asked_at = milliseconds(since_ago, "since_ago"), time.monotonic()
    at_ms = None if isinstance(since, str) else instant_ms(since, "since")

    def begin(attempt: Attempt, cursor: str) -> AsyncGenerator[SubscribeResponse, None]:
        if cursor:
            asked.cursor = cursor
            asked.ClearField("since_ago_ms")
        elif ago_ms is not None:
            asked.since_ago_ms = ago_ms + (time.monotonic() - asked_at) * 1000
            asked.since_at_ms = time.time() * 1000 - asked.since_ago_ms
        elif at_ms is not None:
            asked.since_at_ms = at_ms
        return attempt.stream("EventService/Subscribe", asked, SubscribeResponse)

    def read(response: SubscribeResponse) -> Batch[results.FleetEvent]:
        return Batch([_event(each) for each in response.events], response.cursor, response.caught_up)

    return subscribe_to(transport, since if isinstance(since, str) else "", begin, read)


def reply_subscription(transport: Transport, correlation_id: str, since: str) -> AsyncSubscription[results.Reply]:
    def begin(attempt: Attempt, cursor: str) -> AsyncGenerator[WatchRepliesResponse, None]:
        return watch_replies(attempt, correlation_id=correlation_id, cursor=cursor)

    def read(response: WatchRepliesResponse) -> Batch[results.Reply]:
        nonlocal correlation_id
        report = response.report
        # "last" may come to mean another operation.
        correlation_id = report.operation.correlation_id
        replies = [reports.reply(correlation_id, row) for row in report.outcomes if reports.is_reply(row)]
        return Batch(replies, report.next_cursor, not report.more, report.operation.done and not report.more)

    return subscribe_to(transport, since, begin, read)
