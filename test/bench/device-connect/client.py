"""Times Device Connect's agent tools on a fleet of DEVICES.

Answers each line "WORK COUNT" with samples in milliseconds, as JSON.
"""

import asyncio
import json
import queue
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import device_connect_agent_tools as tools

EVERY_PING = "device(*).function(ping)"
PATIENCE_SECONDS = 60.0

Reply = dict[str, Any]


class MissingReplies(Exception):
    pass


class Broadcaster:
    """Broadcasts, and gathers the replies on one subscription that is made beforehand.

    `await_replies` subscribes only after the broadcast has gone out, so it loses quick replies. It also polls every
    50 ms and drops messages once it holds more than 1,000. The connection's public `async_subscribe` does none of
    that, and a wildcard in place of the correlation id keeps subscribing out of the measured time.
    """

    def __init__(self, devices: int) -> None:
        self._devices = devices
        self._arriving: defaultdict[str, dict[str, Reply]] = defaultdict(dict)
        self._complete: queue.SimpleQueue[str] = queue.SimpleQueue()
        connection = tools.get_connection()
        subscribing = connection.async_subscribe(f"device-connect.{connection.zone}.*.event.async_reply.*", self._hear)
        asyncio.run_coroutine_threadsafe(subscribing, connection.loop).result()

    async def _hear(self, data: bytes, _reply_subject: str | None) -> None:
        reply = json.loads(data)
        replies = self._arriving[reply["correlation_id"]]
        replies[reply["device_id"]] = reply
        if len(replies) == self._devices:
            self._complete.put(reply["correlation_id"])

    def ping_all(self, timeout: float = PATIENCE_SECONDS, fire_at: float | None = None) -> list[Reply]:
        sent = tools.broadcast(EVERY_PING, fire_at=fire_at)
        if "error" in sent or sent["candidates"] != self._devices:
            raise RuntimeError(f"broadcast did not go to {self._devices} devices: {sent}")
        correlation_id = sent["correlation_id"]
        try:
            while self._complete.get(timeout=timeout) != correlation_id:
                pass
        except queue.Empty:
            raise MissingReplies(f"{len(self._arriving[correlation_id])} of {self._devices} devices replied") from None
        replies = list(self._arriving.pop(correlation_id).values())
        for reply in replies:
            if not reply["success"]:
                raise RuntimeError(f"broadcast failed on a device: {reply}")
        return replies


def wait_for_fleet(devices: int) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while (found := tools.discover("device(*)", limit=1))["matched"] != devices:
        if time.monotonic() > deadline:
            raise RuntimeError(f"the registry does not list {devices} devices: {found}")
        time.sleep(0.2)
        tools.get_connection().invalidate_cache()


def timed(work: Callable[[], object]) -> float:
    # The client's copy of the fleet lapses every 30 s. This renews it outside the measured time.
    tools.get_connection().list_devices()
    start = time.perf_counter()
    work()
    return (time.perf_counter() - start) * 1000


def invoke_all(devices: int) -> None:
    answer = tools.invoke_many(EVERY_PING)
    if answer["succeeded"] != devices:
        cause = answer.get("error") or answer["errors"][:1]
        raise RuntimeError(f"invoke_many succeeded on {answer['succeeded']} of {devices} devices: {cause}")


def invoke_one() -> None:
    # Their preferred call. It matches the selector against the cached fleet, which the deprecated `invoke_device`
    # and the connection's own `invoke` do not.
    answer = tools.invoke("device(device-0).function(ping)")
    if not answer["success"]:
        raise RuntimeError(f"invoke failed: {answer}")


def spread_of_one_firing(broadcaster: Broadcaster, lead: float, tries: int = 3) -> float:
    """A device that hears of the call too late stays silent. That round is void, and is repeated with more lead."""
    tools.get_connection().list_devices()
    try:
        replies = broadcaster.ping_all(timeout=2 * lead + 2, fire_at=time.time() + lead)
    except MissingReplies:
        if tries == 1:
            raise
        return spread_of_one_firing(broadcaster, 3 * lead, tries - 1)
    starts = [reply["result"] for reply in replies]
    return (max(starts) - min(starts)) * 1000


def serve(devices: int) -> None:
    wait_for_fleet(devices)
    broadcaster = Broadcaster(devices)
    lead = 0.25 + 2 * timed(broadcaster.ping_all) / 1000
    takes: dict[str, Callable[[], float]] = {
        "broadcast": lambda: timed(broadcaster.ping_all),
        "invoke_many": lambda: timed(lambda: invoke_all(devices)),
        "invoke": lambda: timed(invoke_one),
        "spread": lambda: spread_of_one_firing(broadcaster, lead),
    }
    for line in sys.stdin:
        work, count = line.split()
        print(json.dumps([takes[work]() for _ in range(int(count))]), flush=True)


if __name__ == "__main__":
    tools.connect()
    try:
        serve(int(sys.argv[1]))
    finally:
        tools.disconnect()
