"""One of Device Connect's devices, as a device on the fleet."""

import asyncio
import contextlib
import math
import secrets
from collections.abc import Iterator
from typing import Any

from fleetcall._core.endpoint import EndpointFinder
from fleetcall._core.names import LABEL_KEY, MEMBER_NAME, LabelMap, wire_labels
from fleetcall._core.values import to_json, to_object_json
from fleetcall._device_connect.bus import Body, Bus
from fleetcall._edge.agent import Agent
from fleetcall._edge.calls.answers import NoAnswerError, NotRunError
from fleetcall._edge.definition.profile import Function, Hook, Profile, capability_of
from fleetcall._edge.definition.signatures import Signature
from fleetcall._edge.link.clock import elapsed
from fleetcall._edge.link.connection import Connection
from fleetcall.errors import FleetError

_LONGEST_CALL_SECONDS = 600
_MOST_EVENT_NAMES = 256
_UNKNOWN_METHOD = -32601


def _object(value: object) -> Body:
    return value if isinstance(value, dict) else {}


def _labels_in(declared: Body) -> LabelMap:
    """Leaves out what a selector could not name."""
    return {
        key: [str(member) for member in value] if isinstance(value, list) else str(value)
        for key, value in _object(declared.get("labels")).items()
        if LABEL_KEY.fullmatch(key)
    }


def _members_in(declared: object, schema_key: str) -> Iterator[tuple[str, str, str, LabelMap]]:
    """Gives the name, description, schema and labels of each function or event."""
    for member in map(_object, declared if isinstance(declared, list) else []):
        name, schema = str(member.get("name", "")).removeprefix("event/"), _object(member.get(schema_key))
        if MEMBER_NAME.fullmatch(name):
            about = str(member.get("description") or "")
            yield name, about, to_json(schema, "A schema") if schema else "", _labels_in(member)


def _arguments_in(params: Body) -> Body:
    """Their schemas call most types "string", so they are not enforced. `_dc_meta` could forge a sender."""
    return {"params": {name: value for name, value in params.items() if name != "_dc_meta"}}


def _result_in(reply: Body | None) -> Any:
    if reply is None:
        raise NoAnswerError
    if "error" not in reply:
        return reply.get("result")
    error = _object(reply["error"])
    message = str(error.get("message") or "The device gave no reason.")
    raise NotRunError("not_found", message) if error.get("code") == _UNKNOWN_METHOD else RuntimeError(message)


class Guest:
    def __init__(self, device_id: str, presence: Body, bus: Bus, finder: EndpointFinder) -> None:
        self.heard_at = elapsed()
        self.has_departed = asyncio.Event()
        self._id = device_id
        self._bus = bus
        self._status = _object(presence.get("status"))
        self._capabilities = _object(presence.get("capabilities"))
        self._awaited: dict[str, asyncio.Future[Body | None]] = {}
        self._is_commanded = False
        self._has_left = False
        identity_json = to_object_json(_object(presence.get("identity")), "The identity")
        self._profile = Profile(
            id=device_id, labels=[], identity_json=identity_json, functions={}, events={}, status=self._read, guest=True
        )
        self._declare()
        self._commands = bus.commands_of(device_id)
        self.agent = Agent(self._profile, Connection(device_id, finder, math.inf))

    def on_presence(self, presence: Body) -> None:
        self.heard_at = elapsed()
        # The status in an announcement is as old as the device's start, so a heartbeat's values win.
        self._status = _object(presence.get("status")) | self._status
        if (capabilities := _object(presence.get("capabilities"))) != self._capabilities:
            self._capabilities = capabilities
            self._declare()
            self.agent.redeclare()

    def on_heartbeat(self, heartbeat: Body) -> None:
        self.heard_at = elapsed()
        self._status |= {key: value for key, value in heartbeat.items() if key not in ("device_id", "ts")}

    def on_event(self, name: str, body: Body) -> None:
        if name.startswith("async_reply/"):
            return self._on_reply(name.removeprefix("async_reply/"), body)
        events = self._profile.events
        if name not in events:
            if len(events) >= _MOST_EVENT_NAMES:
                raise FleetError("limit_exceeded", f"It has more than {_MOST_EVENT_NAMES} kinds of event.")
            # Their devices may emit what they have not declared.
            events[name] = capability_of(name, "", "", {})
            self.agent.redeclare()
        self.agent.events.add(name, to_object_json(_object(body.get("params")), "The payload"))

    async def leave(self) -> None:
        self._has_left = True
        for request_id in self._awaited:
            self._on_reply(request_id, None)
        await self.agent.stop()
        self._commands.undeclare()  # type: ignore[no-untyped-call]

    async def _read(self) -> Body:
        return self._status

    def _declare(self) -> None:
        declared, profile = self._capabilities, self._profile
        profile.labels = wire_labels({**_labels_in(declared), "via": "device-connect"}, self._id)
        profile.events = {
            each[0]: capability_of(*each) for each in _members_in(declared.get("events"), "payload_schema")
        }
        profile.functions = {
            name: Function(name, self._handler_of(name), Signature(about, schema, _arguments_in), labels)
            for name, about, schema, labels in _members_in(declared.get("functions"), "parameters")
        }

    def _handler_of(self, name: str) -> Hook:
        async def handle(params: Body) -> Any:
            if self._has_left or not self._commands.matching_status:
                raise NotRunError("device_offline", "The bridge cannot reach the device, so the call was not sent.")
            return _result_in(await self._call(name, params))

        return handle

    async def _call(self, name: str, params: Body) -> Body | None:
        """Their devices run one command at a time. A broadcast runs beside it, so a stop need not wait."""
        request_id, loop, is_command = f"br-{secrets.token_hex(6)}", asyncio.get_running_loop(), not self._is_commanded
        reply: asyncio.Future[Body | None] = loop.create_future()
        self._awaited[request_id] = reply
        timer = loop.call_later(_LONGEST_CALL_SECONDS, self._on_reply, request_id, None)
        try:
            if is_command:
                self._is_commanded = True
                command = {"jsonrpc": "2.0", "id": request_id, "method": name, "params": params}
                self._bus.command(
                    self._id, command, _LONGEST_CALL_SECONDS, lambda body: self._on_reply(request_id, body)
                )
            else:
                envelope = {"correlation_id": request_id, "function": name, "params": params, "targets": [self._id]}
                self._bus.publish("broadcast", envelope)
            # Their handlers cannot be aborted, so the call stays open for as long as the handler may be running.
            with contextlib.suppress(asyncio.CancelledError):
                await asyncio.shield(reply)
            return await reply
        finally:
            timer.cancel()
            del self._awaited[request_id]
            self._is_commanded &= not is_command

    def _on_reply(self, request_id: str, body: Body | None) -> None:
        if (reply := self._awaited.get(request_id)) and not reply.done():
            reply.set_result(body)
