"""Finds Device Connect's devices on this network, and keeps a guest on the fleet for each."""

import asyncio
import logging
import re
from collections.abc import Sequence

from fleetcall._core.endpoint import EndpointFinder
from fleetcall._core.failures import describe, invalid
from fleetcall._core.names import DEVICE_ID, check_name
from fleetcall._device_connect.bus import Body, Bus
from fleetcall._device_connect.guest import Guest
from fleetcall._edge.link.clock import elapsed
from fleetcall._edge.signals import run_until_signal
from fleetcall.errors import UnauthenticatedError

log = logging.getLogger("fleetcall")

_SILENCE_SECONDS = 30
"""Their devices announce themselves every 5 s, and their own peers give one up after this long."""
_RETRY_SECONDS = 60
_MOST_DEVICES = 1000
_MOST_PROBLEMS = 1000


class Bridge:
    def __init__(self, tenant: str, peers: Sequence[str]) -> None:
        if not re.fullmatch(r"[\w-]+", tenant, re.ASCII):
            raise invalid('A tenant of Device Connect has only letters, digits, "_" and "-".')
        self._finder = EndpointFinder(None, None, None)
        self._finder.find()
        self._guests: dict[str, Guest] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._problems: set[str] = set()
        self._is_stopping = False
        self._refused: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._bus = Bus(tenant, peers, self._on_message)

    async def run(self) -> None:
        log.info("Looking for Device Connect's devices on this network.")
        try:
            self._bus.publish("discovery/probe", {"probe": True})
            await self._refused
        finally:
            self._is_stopping = True
            await asyncio.gather(*(guest.agent.stop() for guest in self._guests.values()))
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)
            self._bus.close()

    def _on_message(self, key: str, body: Body) -> None:
        path, is_event, event = key.partition("/event/")
        # Their keys have slashes where an id has dots.
        device_id = (path if is_event else key.rpartition("/")[0]).replace("/", ".")
        guest = self._guests.get(device_id)
        try:
            if guest and is_event:
                guest.on_event(event, body)
            elif guest and key.endswith("/heartbeat"):
                guest.on_heartbeat(body)
            elif key.endswith("/presence") and not is_event:
                self._on_presence(device_id, guest, body)
        except Exception as error:
            self._tell(f"A message of {device_id!r} was dropped: {describe(error)}")

    def _on_presence(self, device_id: str, guest: Guest | None, presence: Body) -> None:
        if guest and presence.get("departing"):
            guest.has_departed.set()
        elif guest:
            guest.on_presence(presence)
        elif not presence.get("departing") and not self._is_stopping:
            if len(self._guests) >= _MOST_DEVICES:
                return self._tell(f"One bridge takes {_MOST_DEVICES} devices, and this network has more.")
            guest = self._guests[device_id] = Guest(
                check_name(device_id, DEVICE_ID, "an id"), presence, self._bus, self._finder
            )
            self._tasks.add(task := asyncio.create_task(self._host(device_id, guest)))
            task.add_done_callback(self._tasks.discard)

    async def _host(self, device_id: str, guest: Guest) -> None:
        """Keeps a guest until its device departs or falls silent. One that the fleet refuses is tried again later."""
        ends = [asyncio.ensure_future(each) for each in (guest.agent.stopped(), guest.has_departed.wait())]
        try:
            while not any(end.done() for end in ends) and (left := guest.heard_at + _SILENCE_SECONDS - elapsed()) > 0:
                await asyncio.wait(ends, timeout=left, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for end in ends:
                end.cancel()
            await guest.leave()
        refusal = await guest.agent.stopped()
        if isinstance(refusal, UnauthenticatedError) and not self._refused.done():
            self._refused.set_exception(refusal)
        elif refusal:
            self._tell(f"The fleet refuses {device_id}: {describe(refusal)}")
            await asyncio.sleep(_RETRY_SECONDS)
        else:
            log.info("%s has left.", device_id)
        del self._guests[device_id]

    def _tell(self, problem: str) -> None:
        """Announcements repeat, and so would their problems."""
        if problem not in self._problems and len(self._problems) < _MOST_PROBLEMS:
            self._problems.add(problem)
            log.warning("%s", problem)


def run_bridge(tenant: str, peers: Sequence[str]) -> None:
    async def run() -> None:
        await Bridge(tenant, peers).run()

    run_until_signal(run())
