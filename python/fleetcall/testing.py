"""Runs a device in a test, with no server. Calls take the same path through the device as they do on a fleet."""

import asyncio
import concurrent.futures
import itertools
import time
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Self

from fleetcall._client.arguments import payload
from fleetcall._client.loop_thread import wait_for
from fleetcall._client.reports import invoke_result
from fleetcall._core.failures import error_for, invalid
from fleetcall._core.limits import DEFAULT_LIMITS
from fleetcall._core.threads import run_user_code
from fleetcall._core.values import from_printable_json
from fleetcall._edge.agent import Agent
from fleetcall._edge.device import Device
from fleetcall._edge.link.clock import ControlClock
from fleetcall._edge.link.uplink import Lane, UplinkListener
from fleetcall.results import FleetEvent, InvokeResult
from fleetcall.v1 import device_pb2 as wire
from fleetcall.v1.operation_pb2 import CallNotes, TargetOutcome

__all__ = ["Harness", "RunningCall"]

_DAY_MS = 86_400_000


class RunningCall:
    """A call that has been handed to the device."""

    def __init__(self, function: str, cancel: Callable[[], None]) -> None:
        self.chunks: list[Any] = []
        """What a generator has yielded so far."""
        self.cancel = cancel
        self._function = function
        self._result: concurrent.futures.Future[InvokeResult] = concurrent.futures.Future()

    def result(self, timeout: float = 10) -> InvokeResult:
        """What `fleet.invoke` would give. Raises `TimeoutError` if the handler has not ended in time."""
        return self._result.result(timeout)


class _FakeUplink:
    """Stands in for the control plane: it takes every frame at once, and confirms it."""

    limits = DEFAULT_LIMITS
    is_online = True
    _listener: UplinkListener

    def __init__(self, device_id: str) -> None:
        self.calls: dict[str, RunningCall] = {}
        self.events: list[FleetEvent] = []
        self._device_id = device_id
        self._clock = ControlClock()
        self._answers = 0
        self._is_attached = False

    def now_ms(self) -> float:
        return self._clock.now_ms()

    def deliver(self, **frame: Any) -> None:
        if self._is_attached:
            self._listener.on_frame(wire.AttachResponse(**frame), self._clock, True)

    def send(
        self, frame: wire.AttachRequest, lane: Lane, key: Hashable = None, on_written: Callable[[], None] | None = None
    ) -> None:
        if on_written:
            on_written()
        if frame.HasField("answer"):
            self._on_answer(frame.answer)
        elif frame.HasField("emission") and frame.emission.sequence > len(self.events):
            event, at = frame.emission, frame.emission.emitted_at_ms / 1000
            self.events.append(_event(self._device_id, event.name, from_printable_json(event.payload_json), at))
        elif frame.HasField("chunk"):
            chunk = frame.chunk
            self.calls[chunk.call_id].chunks.append(from_printable_json(chunk.json))
            credit = wire.Credit(call_id=chunk.call_id, received=chunk.sequence, taken=chunk.sequence)
            asyncio.get_running_loop().call_soon(lambda: self.deliver(credit=credit))
        confirmation = wire.Confirmation(answers=self._answers, emissions=len(self.events))
        asyncio.get_running_loop().call_soon(lambda: self.deliver(confirmation=confirmation))

    def withdraw(self, key: Hashable) -> None:
        """Nothing ever waits here."""

    async def keep_attached(self, listener: UplinkListener) -> None:
        self._listener, self._is_attached = listener, True
        listener.hello()
        listener.on_online()
        await asyncio.Future()

    async def leave(self) -> None:
        self._is_attached = False

    def _on_answer(self, answer: wire.Answer) -> None:
        self._answers += 1
        call = self.calls.pop(answer.call_id)
        row = TargetOutcome(device_id=self._device_id, function=call._function, outcome=answer.outcome)
        row.result_json = answer.result_json
        if answer.HasField("error"):
            row.error.CopyFrom(answer.error)
        call._result.set_result(invoke_result(row, "", CallNotes()))


def _event(device_id: str, name: str, data: Any, at: float) -> FleetEvent:
    return {"device_id": device_id, "event": name, "payload": data, "ts": at, "cursor": ""}


class Harness:
    """Starts a device, as in `with Harness(Lamp()) as lamp:`. Its methods block, and work in async tests too.

    Timers and subscriptions do not run by themselves: use `run_periodic` and `deliver_event`.
    """

    _agent: Agent

    def __init__(self, device: Device, *, fleet: object = None) -> None:
        """`fleet` is what the device gets as `fleet` and `blocking_fleet`. Without it, using those fails."""

        def stand_in() -> object:
            if fleet is None:
                raise invalid("A device in a Harness has no fleet. Give it a mock, as in Harness(device, fleet=mock).")
            return fleet

        if not isinstance(device, Device):
            raise invalid("Harness takes an instance of a device, as in Harness(Lamp()).")
        self._device = device
        device._fleet_stand_in = stand_in
        self._profile = device._profile()
        self._uplink = _FakeUplink(self._profile.id)
        self._call_numbers = itertools.count(1)

    def __enter__(self) -> Self:
        self._agent = wait_for(self._device._start(self._profile, self._uplink))
        return self

    def __exit__(self, *_exception: object) -> None:
        wait_for(Device.stop(self._device))

    @property
    def events(self) -> list[FleetEvent]:
        """All that the device has emitted."""
        wait_for(self._agent.events.drain())
        return list(self._uplink.events)

    def schema(self, function: str) -> dict[str, Any]:
        """The JSON Schema of a function's params, as callers see it."""
        schema: dict[str, Any] = from_printable_json(
            self._named(self._profile.functions, function).capability.schema_json
        )
        return schema

    def status(self) -> dict[str, Any]:
        """The status as the fleet would show it now."""
        status: dict[str, Any] = from_printable_json(wait_for(self._agent.status.read_now()))
        return status

    def call(self, function: str, params: Mapping[str, Any] | None = None, *, caller: str = "test") -> InvokeResult:
        """Calls a function, and gives what `fleet.invoke` would."""
        return self.start(function, params, caller=caller).result()

    def start(self, function: str, params: Mapping[str, Any] | None = None, *, caller: str = "test") -> RunningCall:
        """Like `call`, without waiting for the end."""
        call_id = str(next(self._call_numbers))
        running = self._uplink.calls[call_id] = RunningCall(
            function, lambda: self._deliver(cancel={"call_id": call_id})
        )
        call = wire.Call(call_id=call_id, function=function, params_json=payload(params, "params"))
        call.caller.name, call.caller.role, call.deadline_ms = caller, "operator", self._uplink.now_ms() + _DAY_MS
        call.listener.SetInParent()
        self._deliver(call=call)
        return running

    def estop(self) -> list[InvokeResult]:
        """Latches an emergency stop, and gives the result of each stop function."""
        self._deliver(stop_change={"id": "stop", "message": "An emergency stop stands on the device."})
        stops = [self.start(name) for name in self._profile.functions if self._profile.effect_of(name) == "stops"]
        return [stop.result() for stop in stops]

    def release(self) -> None:
        """Releases the emergency stop."""
        self._deliver(stop_change={"id": "stop", "released": True})

    def trigger_failsafe(self) -> None:
        """Does what the device does when it has lost the control plane for `failsafe` seconds."""
        if self._agent.failsafe is None:
            raise invalid("The device has no failsafe.")
        wait_for(self._agent.failsafe.trigger())

    def run_periodic(self, name: str) -> None:
        """Runs a `@periodic` method once, and raises what it raises."""
        wait_for(run_user_code(self._named(self._profile.periodic, name)[1]))

    def deliver_event(self, selector: str, name: str, data: Any = None, *, device_id: str = "other") -> None:
        """Gives an event to the methods whose `@on_event` has exactly this selector."""
        self._named(dict(self._profile.listeners), selector)
        for listener in (listener for each, listener in self._profile.listeners if each == selector):
            wait_for(run_user_code(listener, _event(device_id, name, {} if data is None else data, time.time())))

    def _deliver(self, **frame: Any) -> None:
        async def deliver() -> None:
            self._uplink.deliver(**frame)

        wait_for(deliver())

    def _named(self, members: Mapping[str, Any], name: str) -> Any:
        if name not in members:
            raise error_for("not_found", f"The device has no {name!r}. It has: {', '.join(members) or 'none'}.")
        return members[name]
