"""The class that a device's author extends."""

import asyncio
import math
import os
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self, cast

from fleetcall._core.endpoint import EndpointFinder
from fleetcall._core.failures import error_for, invalid
from fleetcall._core.home import own_name
from fleetcall._core.names import DEVICE_ID, LabelMap, check_name, wire_labels
from fleetcall._core.threads import refuse_on_event_loop
from fleetcall._core.tls import Tls
from fleetcall._core.values import from_json, to_object_json
from fleetcall._edge import failsafe
from fleetcall._edge.agent import Agent
from fleetcall._edge.background import BackgroundWork
from fleetcall._edge.definition.profile import Profile
from fleetcall._edge.definition.reading import check_nothing_is_hidden, read_device
from fleetcall._edge.definition.shapes import MismatchError
from fleetcall._edge.definition.signatures import Signature
from fleetcall._edge.link.connection import Connection
from fleetcall._edge.link.uplink import Uplink
from fleetcall._edge.signals import run_until_signal
from fleetcall.results import Message

if TYPE_CHECKING:
    from fleetcall._client.blocking import Fleet
    from fleetcall._client.fleet import AsyncFleet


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
    _fleet_stand_in: Callable[[], object] | None = None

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

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        check_nothing_is_hidden(cls, Device)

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

        if self._fleet_stand_in:
            return cast("AsyncFleet", self._fleet_stand_in())
        url, token, tls = self.__address
        self.__fleet = self.__fleet or connect_async(url, token, tls=tls)
        return self.__fleet

    @property
    def blocking_fleet(self) -> "Fleet":
        """The same, for plain `def` methods."""
        from fleetcall._client.blocking import Fleet

        refuse_on_event_loop("blocking_fleet", "await self.fleet")
        if self._fleet_stand_in:
            return cast("Fleet", self._fleet_stand_in())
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
        if self.__agent and not self.__agent.loop.is_closed():
            self.__agent.set_labels(written)
        self.labels = labels

    async def __aenter__(self) -> Self:
        await Device.start(self)
        return self

    async def __aexit__(self, *_exception: object) -> None:
        await Device.stop(self)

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
        profile, self.__payloads = read_device(self, Device)
        return profile


def run_devices(devices: Sequence[Device]) -> None:
    """Runs devices until a signal comes, or one of them is sent away.

    A driver may have a `start` or a `stop` of its own, which moves hardware. So this never calls an override.
    """

    async def live(device: Device) -> None:
        await Device.start(device)
        await Device.wait_stopped(device)

    async def main() -> None:
        try:
            await asyncio.gather(*map(live, devices))
        finally:
            await asyncio.gather(*map(Device.stop, devices))

    run_until_signal(main())
