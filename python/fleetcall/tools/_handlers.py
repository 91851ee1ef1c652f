"""What each tool does, given arguments that fit its schema."""

import asyncio
import datetime
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from fleetcall._client.fleet import AsyncFleet
from fleetcall._core.failures import error_for, invalid
from fleetcall.tools._size import MOST_BYTES, size_of

Arguments = dict[str, Any]
Answer = Mapping[str, Any]

_LONGEST_WAIT_SECONDS = 45
_CLAIM_SECONDS = 300
_STILL_RUNNING = "It is still running. Do not repeat it: call await_replies with this correlation_id."
_UNAPPROVED = "Nothing is sent until a person approves it. Do not repeat it: tell your user, then call await_replies."
_UNCONFIRMED = "The stop was not confirmed by every device that it should cover. Tell a person now."


def _take(arguments: Arguments, name: str) -> Any:
    if name not in arguments:
        raise invalid(f"{name} is needed for this action. Nothing was changed.")
    return arguments.pop(name)


def _instant(name: str, text: str) -> datetime.datetime | float:
    try:
        return float(text) if text.replace(".", "", 1).isdecimal() else datetime.datetime.fromisoformat(text)
    except ValueError:
        raise invalid(f"{name} must be RFC 3339, such as 2030-01-31T09:00:00Z, or seconds since the epoch.") from None


def _converted(arguments: Arguments) -> Arguments:
    """The catalogue declares these as text, which every model's API accepts."""
    converted: Arguments = {
        name: _instant(name, arguments[name]) for name in ("fire_at", "start_at", "until") if name in arguments
    }
    if arguments.get("max_concurrency", "").isdecimal():
        converted["max_concurrency"] = int(arguments["max_concurrency"])
    return arguments | converted


def _with_sequel(answer: Answer) -> Answer:
    return {**answer, "next": _UNAPPROVED} if "awaiting_approval" in answer and not answer.get("dry_run") else answer


async def _invoke(fleet: AsyncFleet, arguments: Arguments) -> Answer:
    return _with_sequel(await fleet.invoke(**arguments))


async def _fallback(fleet: AsyncFleet, arguments: Arguments) -> Answer:
    ids, selector = arguments.pop("device_ids", None), arguments.pop("selector", None)
    if bool(ids) == bool(selector):
        raise invalid("Give either device_ids or a selector, to say which devices to try.")
    return _with_sequel(await fleet.invoke_device_with_fallback(ids or selector, **arguments))


async def _invoke_many(fleet: AsyncFleet, arguments: Arguments) -> Answer:
    started: list[str] = []
    try:
        async with asyncio.timeout(_LONGEST_WAIT_SECONDS):
            return _with_sequel(await fleet.invoke_many(on_start=started.append, **_converted(arguments)))
    except TimeoutError:
        if not started:
            raise error_for("connection_error", "The control plane did not answer in time.", {"sent": True}) from None
        return {"correlation_id": started[0], "done": False, "next": _STILL_RUNNING}


async def _broadcast(fleet: AsyncFleet, arguments: Arguments) -> Answer:
    return _with_sequel(await fleet.broadcast(**_converted(arguments)))


async def _await_replies(fleet: AsyncFleet, arguments: Arguments) -> Answer:
    wanted = {name: arguments.pop(name) for name in ("outcome", "device_id") if name in arguments}
    asked = {name: value for name, value in arguments.items() if name != "offset"}
    asked["timeout"] = min(asked.get("timeout", 10), _LONGEST_WAIT_SECONDS)
    answer: dict[str, Any] = {**await fleet.await_replies(**asked)}
    lists = {key: [row for row in answer.pop(key) if wanted.items() <= row.items()] for key in ("replies", "others")}
    if "offset" not in arguments:
        return answer | lists
    rows = sorted(lists["replies"] + lists["others"], key=lambda row: (row["device_id"], row["function"]))
    return answer | {"listed": len(rows), "next_offset": None, "targets": rows[arguments["offset"] :]}


async def _estop(fleet: AsyncFleet, arguments: Arguments) -> Answer:
    reason = arguments.get("reason") or arguments.get("llm_reasoning")
    result = await fleet.estop(arguments["selector"], reason=reason, timeout=arguments.get("timeout"))
    return result if result["confirmed"] and "still_running_devices" not in result else {"next": _UNCONFIRMED, **result}


async def _claim(fleet: AsyncFleet, arguments: Arguments) -> Answer:
    action, reason = arguments.get("action", "claim"), arguments.get("llm_reasoning")
    if action == "list":
        return await fleet.guards.list()
    if action == "claim":
        return await fleet.guards.claim(
            _take(arguments, "selector"), arguments.get("for", _CLAIM_SECONDS), reason=reason
        )
    guard_id = _take(arguments, "guard_id")
    if all(claim["guard_id"] != guard_id for claim in (await fleet.guards.list(kind="claim"))["guards"]):
        raise invalid("That is not a claim in force. A person must release a stop or a rule. Nothing was changed.")
    return await fleet.guards.release(guard_id, reason=reason)


async def _wait_for_event(fleet: AsyncFleet, arguments: Arguments) -> Answer:
    ends_at = time.monotonic() + min(arguments.pop("timeout", 30), _LONGEST_WAIT_SECONDS)
    until, since, events, size = arguments.pop("until", 1), arguments.pop("cursor", None), list[Any](), 0
    async with fleet.subscribe(since=since, **arguments) as stream:
        while len(events) < until or not stream.is_caught_up:
            # What is stored already is worth a moment, even when the time is up.
            event = await stream.get(
                max(ends_at - time.monotonic(), 0 if stream.is_caught_up else 1) if len(events) < until else 1
            )
            if event is None:
                break
            size += size_of(event) + 1
            if events and size > MOST_BYTES - 500:
                return {"next_cursor": events[-1]["cursor"], "timed_out": False, "more": True, "events": events}
            events.append(event)
        more = not stream.is_caught_up
        return {
            "next_cursor": stream.cursor,
            "timed_out": not more and len(events) < until,
            "more": more,
            "events": events,
        }


async def _schedule(fleet: AsyncFleet, arguments: Arguments) -> Answer:
    action = arguments.pop("action")
    if action == "list":
        return await fleet.schedules.list()
    if action == "show":
        return await fleet.schedules.get(_take(arguments, "schedule_id"))
    if action == "cancel":
        return await fleet.schedules.cancel(
            _take(arguments, "schedule_id"), llm_reasoning=arguments.get("llm_reasoning")
        )
    return await fleet.schedules.create(_take(arguments, "selector"), **_converted(arguments))


HANDLERS: dict[str, Callable[[AsyncFleet, Arguments], Awaitable[Answer]]] = {
    "discover": lambda fleet, arguments: fleet.discover(**arguments),
    "discover_labels": lambda fleet, arguments: fleet.discover_labels(**arguments),
    "get_device_status": lambda fleet, arguments: fleet.get_device_status(**arguments),
    "query": lambda fleet, arguments: fleet.query(arguments.pop("from"), **arguments),
    "invoke": _invoke,
    "invoke_device_with_fallback": _fallback,
    "invoke_many": _invoke_many,
    "broadcast": _broadcast,
    "await_replies": _await_replies,
    "cancel": lambda fleet, arguments: fleet.cancel(**arguments),
    "estop": _estop,
    "claim": _claim,
    "wait_for_event": _wait_for_event,
    "schedule": _schedule,
}
