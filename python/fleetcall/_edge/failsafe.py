"""Stops a device that has heard nothing from the control plane for too long, once for each silence."""

import asyncio
import logging

from fleetcall._core.failures import describe
from fleetcall._core.values import to_json
from fleetcall._edge.calls.calls import Calls
from fleetcall._edge.calls.context import Call, Caller
from fleetcall._edge.calls.execution import Execution
from fleetcall._edge.definition.profile import FAILSAFE_EVENT, Function, Profile
from fleetcall._edge.events import EventBuffer
from fleetcall._edge.link.clock import elapsed

log = logging.getLogger("fleetcall")

BEATS = 4
"""A failsafe outlasts this many heartbeats, so that a late answer or two do not set it off."""


async def _run_stop(function: Function) -> None:
    execution = Execution(function, function.signature.read({}), Call(Caller("failsafe", "device", "")))
    await execution.run()


class Failsafe:
    def __init__(self, seconds: float, profile: Profile, calls: Calls, events: EventBuffer) -> None:
        self._seconds = seconds
        self._profile = profile
        self._calls = calls
        self._events = events
        self._heard_at = 0.0
        self._timer: asyncio.TimerHandle | None = None
        self._stopping: set[asyncio.Task[None]] = set()
        self._is_closed = False

    def on_heard(self) -> None:
        self._heard_at = elapsed()
        if self._timer is None and not self._is_closed:
            self._watch()

    def close(self) -> None:
        self._is_closed = True
        if self._timer:
            self._timer.cancel()

    def _watch(self) -> None:
        left = self._heard_at + self._seconds - elapsed()
        self._timer = asyncio.get_running_loop().call_later(left, self._watch) if left > 0 else None
        if left <= 0:
            task = asyncio.create_task(self.trigger())
            self._stopping.add(task)
            task.add_done_callback(self._stopping.discard)

    async def trigger(self) -> None:
        why = f"The device heard nothing from the control plane for {self._seconds:g} s, so its failsafe stopped it."
        self._calls.end(["acts", "reads"], why)
        stops = [function for function in self._profile.functions.values() if function.effect == "stops"]
        endings = await asyncio.gather(*map(_run_stop, stops), return_exceptions=True)
        failure = next((describe(ending) for ending in endings if ending is not None), None)
        log.error("%s: %s%s", self._profile.id, why, f" Its stop function failed: {failure}" if failure else "")
        payload = {"after_ms": round(self._seconds * 1000), "stopped": bool(stops) and failure is None}
        # It waits in the buffer until the device is back.
        self._events.add(FAILSAFE_EVENT, to_json(payload | ({"error": failure} if failure else {}), "The event"))
