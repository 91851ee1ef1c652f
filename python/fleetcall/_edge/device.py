"""The class that a device's author extends."""

import asyncio
import inspect
import math
import os
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

from fleetcall._core.endpoint import EndpointFinder
from fleetcall._core.failures import error_for, invalid
from fleetcall._core.home import own_name
from fleetcall._core.tls import Tls
from fleetcall._core.values import from_json, to_object_json
from fleetcall._edge import failsafe
from fleetcall._edge.agent import Agent
from fleetcall._edge.background import BackgroundWork
from fleetcall._edge.definition.decorators import MARKS, Mark
from fleetcall._edge.definition.profile import (
    DEVICE_ID,
    FAILSAFE_EVENT,
    Function,
    Hook,
    LabelMap,
    Profile,
    capability_of,
    check_name,
    wire_labels,
)
from fleetcall._edge.definition.shapes import MismatchError
from fleetcall._edge.definition.signatures import Signature, signature_of
from fleetcall._edge.link.connection import Connection
from fleetcall._edge.link.uplink import Uplink
from fleetcall._edge.signals import run_until_signal
from fleetcall.results import Message

if TYPE_CHECKING:
    from fleetcall._client.blocking import Fleet
    from fleetcall._client.fleet import AsyncFleet

_SHORTEST_FAILSAFE = 0.1
_LIFECYCLE = ("run", "start", "stop", "wait_stopped", "set_labels", "fleet", "blocking_fleet")


class Device:
    """Extend this, and mark methods with `@rpc`, `@emit`, `@periodic` and `@on_event`.

    Any method that the device calls may be an `async def`, which runs on the event loop and must not block, or a plain
    `def`, which runs in a thread.
    """

    id: str = ""
    """Left out, the name that this machine joined with, or else its host name."""
    labels: LabelMap = MappingProxyType({})
    identity: Mapping[str, object] = {}
    """Facts that do not change, such as `device_type`."""
    failsafe: float | None = None
    """After this many seconds without word from the control plane, the device runs its own stop function."""
    ephemeral: bool = False
    """Whether the fleet forgets the device when it leaves, rather than counting it as offline."""

    # With defaults here, a subclass that has an `__init__` of its own need not call this one.
    __address: tuple[str | Sequence[str] | None, str | None, Tls | None] = (None, None, None)
    __invite: str | None = None
    __agent: Agent | None = None
    __is_running = False
    __payloads: Mapping[str, Signature] = {}
    __fleet: "AsyncFleet | None" = None
    __blocking_fleet: "Fleet | None" = None

    def __init__(
        self,
        id: str | None = None,
        *,
        labels: LabelMap | None = None,
        url: str | Sequence[str] | None = None,
        token: str | None = None,
        invite: str | None = None,
        tls: Tls | None = None,
    ) -> None:
        """`labels` are added to those of the class. An `invite` is used once, and its token is kept in the home."""
        if id is not None:
            self.id = check_name(id, DEVICE_ID, "a device's id")
        if labels:
            self.labels = {**self.labels, **labels}
        self.__address, self.__invite = (url, token, tls), invite

    def __init_subclass__(cls) -> None:
        for name in _LIFECYCLE:
            if hasattr(vars(cls).get(name), MARKS):
                advice = f'Give the method another name, and offer it with @rpc(name="{name}").'
                raise invalid(f"{cls.__name__}.{name} would hide Device.{name}. {advice}")

    def status(self) -> Any:
        """Override this to return a dict. It is read every second and after each call."""
        return {}

    def connect(self) -> Any:
        """Override this to open the hardware. It runs once, before the device joins the fleet."""

    def disconnect(self) -> Any:
        """Override this to close the hardware. It runs when the device stops, and not when it loses the network."""

    def on_message(self, message: Message) -> Any:
        """Override this to get the mail that is sent to the device's id. What it returns is the reply."""

    @property
    def fleet(self) -> "AsyncFleet":
        """A client with the device's own token, for `async def` methods."""
        from fleetcall._client.fleet import connect_async

        url, token, tls = self.__address
        self.__fleet = self.__fleet or connect_async(url, token, tls=tls)
        return self.__fleet

    @property
    def blocking_fleet(self) -> "Fleet":
        """The same, for plain `def` methods."""
        from fleetcall._client.blocking import Fleet

        self.__blocking_fleet = self.__blocking_fleet or Fleet(EndpointFinder(*self.__address))
        return self.__blocking_fleet

    def run(self) -> None:
        """Runs the device until SIGINT or SIGTERM. Raises a `FleetError` if the control plane sends it away."""
        run_devices([self])

    async def start(self) -> None:
        """Returns once every client can find and call the device. It keeps trying while the control plane is away."""
        url, token, tls = self.__address
        invite = self.__invite or os.environ.get("FLEETCALL_INVITE", "").strip()
        if invite and token is None:
            from fleetcall._client.join import join_unless_joined

            self.__address = (*await join_unless_joined(invite, self.id or None, tls, url), tls)
        profile = self._profile()
        longest_beat = (profile.failsafe or math.inf) / failsafe.BEATS
        connection = Connection(profile.id, EndpointFinder(*self.__address), longest_beat)
        await self._start(profile, connection, BackgroundWork(profile, lambda: self.fleet))

    async def stop(self) -> None:
        """Aborts running handlers, cancels held calls, sends what is buffered and leaves the fleet."""
        if self.__agent:
            await self.__agent.stop()
        await self.__close_clients()

    async def wait_stopped(self) -> None:
        """Returns after `stop`. Raises a `FleetError` if the control plane sends the device away."""
        if self.__agent and (reason := await self.__agent.stopped()):
            await self.__close_clients()
            raise reason

    def set_labels(self, labels: LabelMap) -> None:
        """Replaces the device's labels. Any thread may call this."""
        written = wire_labels(labels, "the device")
        self.labels = labels
        if (agent := self.__agent) and not agent.loop.is_closed():
            agent.profile.labels = written
            agent.loop.call_soon_threadsafe(agent.redeclare)

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_exception: object) -> None:
        await self.stop()

    async def _start(self, profile: Profile, uplink: Uplink, background: BackgroundWork | None = None) -> Agent:
        if self.__is_running:
            raise error_for("conflict", f"{self.id} is running already.")
        self.__is_running = True
        agent = self.__agent = Agent(profile, uplink, background)
        try:
            await agent.started()
        except BaseException:
            await self.__close_clients()
            raise
        return agent

    async def __close_clients(self) -> None:
        fleet, blocking_fleet = self.__fleet, self.__blocking_fleet
        self.__fleet, self.__blocking_fleet, self.__is_running = None, None, False
        if fleet:
            await fleet.close()
        if blocking_fleet:
            blocking_fleet.close()

    def _emit(self, name: str, payload: dict[str, Any]) -> None:
        if self.__agent is None:
            raise invalid(f"The event {name} was emitted before the device started. Emit it from connect, or later.")
        text = to_object_json(payload, f"The payload of {name}", non_finite := list[str]())
        try:
            # A reading of NaN is sent as null, which its own type does not allow.
            if not non_finite:
                self.__payloads[name].read(from_json(text))
        except MismatchError as error:
            raise invalid(f"The payload of {name} is not valid: {error}.") from None
        self.__agent.events.add(name, text)

    def _profile(self) -> Profile:
        """Raises for whatever is wrong with the class that can be told without the control plane."""
        self.id = check_name(self.id or own_name(), DEVICE_ID, "a device's id")
        seconds = self.failsafe
        if seconds is not None and (type(seconds) not in (int, float) or not _SHORTEST_FAILSAFE <= seconds < math.inf):
            raise invalid(f"failsafe must be a number of seconds, {_SHORTEST_FAILSAFE} or more.")
        profile = Profile(
            id=self.id,
            labels=wire_labels(self.labels, "the device"),
            identity_json=to_object_json(self.identity, "The identity"),
            functions={},
            events={},
            status=self.__hook("status"),
            connect=self.__hook("connect"),
            disconnect=self.__hook("disconnect"),
            on_message=self.__hook("on_message"),
            failsafe=seconds,
            ephemeral=bool(self.ephemeral),
        )
        self.__payloads = {}
        for attribute, marks in _marks_of(type(self)).items():
            for mark in marks:
                self.__add(profile, attribute, mark)
        if seconds:
            about = "It lost the control plane for too long, and stopped itself."
            profile.events[FAILSAFE_EVENT] = capability_of(FAILSAFE_EVENT, about, "", {})
        return profile

    def __hook(self, name: str) -> Hook | None:
        found = inspect.getattr_static(self, name)
        if found is vars(Device)[name]:
            return None
        if callable(found):
            return self.__method(name)
        if name != "status":
            raise invalid(f"{type(self).__name__}.{name} must be a method.")
        # A status may also be a property, or a dict that the device changes.
        return lambda: self.status

    def __method(self, name: str) -> Hook:
        method: Hook = getattr(self, name)
        if not callable(method):
            raise invalid(f"{type(self).__name__}.{name} is both a method and a value. Rename one of them.")
        return method

    def __add(self, profile: Profile, attribute: str, mark: Mark) -> None:
        method, name = self.__method(attribute), mark.name or attribute
        if mark.kind == "periodic":
            profile.periodic[name] = (mark.interval, method)
        elif mark.kind == "on_event":
            profile.listeners.append((mark.selector, method))
        elif name in (profile.functions if mark.kind == "rpc" else profile.events):
            raise invalid(f"{type(self).__name__} has two @{mark.kind} methods called {name}.")
        else:
            signature, labels = signature_of(method, attribute), mark.labels or {}
            if mark.kind == "rpc":
                profile.functions[name] = Function(name, method, signature, labels, _is_generator(method))
                declared = profile.functions[name].capability
            else:
                self.__payloads = {**self.__payloads, name: signature}
                declared = profile.events[name] = capability_of(name, "", signature.schema_json, labels)
            declared.description = mark.description or signature.description


def _is_generator(method: Callable[..., Any]) -> bool:
    inner = inspect.unwrap(method)
    return inspect.isgeneratorfunction(inner) or inspect.isasyncgenfunction(inner)


def _marks_of(device_class: type) -> dict[str, tuple[Mark, ...]]:
    """A method that overrides a function keeps its marks, so that a subclass cannot lose its `estop` by accident."""
    found: dict[str, tuple[Mark, ...]] = {}
    for base in reversed(device_class.__mro__):
        for name, member in vars(base).items():
            marks = getattr(member, MARKS, ()) if inspect.isfunction(member) else ()
            found[name] = marks or tuple(mark for mark in found.get(name, ()) if mark.kind != "emit")
    return found


def run_devices(devices: Sequence[Device]) -> None:
    """Runs devices until a signal comes, or one of them is sent away."""

    async def live(device: Device) -> None:
        await device.start()
        await device.wait_stopped()

    async def main() -> None:
        try:
            await asyncio.gather(*map(live, devices))
        finally:
            await asyncio.gather(*(device.stop() for device in devices))

    run_until_signal(main())
