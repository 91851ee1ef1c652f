"""A device's side of the protocol, from its `connect` hook to its `disconnect` hook."""

import asyncio
import contextlib
import dataclasses
import logging
import secrets
from collections.abc import Awaitable
from typing import Any

from fleetcall._core.failures import error_for
from fleetcall._core.threads import run_user_code
from fleetcall._edge.background import BackgroundWork
from fleetcall._edge.calls.calls import Calls
from fleetcall._edge.definition.profile import Profile
from fleetcall._edge.events import EventBuffer
from fleetcall._edge.failsafe import Failsafe
from fleetcall._edge.link.clock import ControlClock
from fleetcall._edge.link.uplink import Lane, Uplink
from fleetcall._edge.status import StatusReporter
from fleetcall.v1.common_pb2 import Label
from fleetcall.v1.device_pb2 import AttachRequest, AttachResponse, Confirmation, Hello

log = logging.getLogger("fleetcall")

_GRACE_SECONDS = 2
"""How long a device that stops waits for aborted handlers, and then for buffered events."""
_DISCONNECT_SECONDS = 10


async def _within(seconds: float, work: Awaitable[object]) -> None:
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(work, seconds)


class Agent:
    def __init__(self, profile: Profile, uplink: Uplink, background: BackgroundWork | None = None) -> None:
        self.profile = profile
        self.loop = asyncio.get_running_loop()
        self.status = StatusReporter(profile, uplink)
        self.events = EventBuffer(uplink)
        self._calls = Calls(profile, uplink, self.status)
        self.failsafe = Failsafe(profile.failsafe, profile, self._calls, self.events) if profile.failsafe else None
        self._uplink = uplink
        self._background = background
        self._boot_id = secrets.token_urlsafe(16)
        self._hello = Hello()
        self._is_connected = False
        self._welcomed = asyncio.Event()
        self._must_stop = asyncio.Event()
        self._started: asyncio.Future[None] = self.loop.create_future()
        self._attachment: asyncio.Task[None] | None = None
        self._life = asyncio.create_task(self._live())

    async def started(self) -> None:
        """Returns once every client can find and call the device. If it cannot start, raises why."""
        ends: list[asyncio.Future[Any]] = [self._started, self._life]
        try:
            await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
        except asyncio.CancelledError:
            await self.stop()
            raise
        if not self._started.done():
            raise self._life.result() or error_for("cancelled", f"{self.profile.id} was stopped before it had started.")

    async def stopped(self) -> BaseException | None:
        """Returns once the device has stopped, with the reason if nobody asked it to."""
        return await asyncio.shield(self._life)

    async def stop(self) -> None:
        self._must_stop.set()
        await self.stopped()

    def set_labels(self, labels: list[Label]) -> None:
        """Any thread may call this. Labels past the limits would get the device sent away for good."""
        limits, changed = self._uplink.limits, dataclasses.replace(self.profile, labels=labels)
        # This errs on the safe side, since the control plane also keeps the labels as JSON.
        size = changed.declaration().ByteSize() + sum(2 * label.ByteSize() for label in labels) + 1024
        if len(labels) > limits["labels"] or size > limits["declarationBytes"]:
            most = f"{limits['labels']:.0f} labels, and declare {limits['declarationBytes']:.0f} bytes in all"
            raise error_for("limit_exceeded", f"A device can have {most}. Its labels are unchanged.")
        self.profile.labels = labels
        self.loop.call_soon_threadsafe(self.redeclare)

    def redeclare(self) -> None:
        """Tells the fleet of a change to the profile."""
        self._uplink.send(AttachRequest(declaration=self.profile.declaration()), Lane.CALLS, "declaration")

    def hello(self) -> Hello:
        self._hello = Hello(
            device_id=self.profile.id,
            declaration=self.profile.declaration(),
            status_json=self.status.json,
            ephemeral=self.profile.ephemeral,
            guest=self.profile.guest,
            boot_id=self._boot_id,
            open_call_ids=self._calls.open_ids(),
            kept_stops=self._calls.kept_stops(),
            holds_calls=True,
            resends=True,
            lanes=True,
            guards=True,
        )
        return self._hello

    def on_online(self) -> None:
        self.status.resume(self._hello.status_json)
        if self._hello.declaration != self.profile.declaration():
            self.redeclare()
        self._tell_stops()
        self._calls.resume()
        self.events.resume()
        self._welcomed.set()

    def on_heard(self) -> None:
        if self.failsafe:
            self.failsafe.on_heard()

    def on_frame(self, frame: AttachResponse, clock: ControlClock, is_current: bool) -> None:
        match frame.WhichOneof("frame"):
            case "call":
                self._calls.receive(frame.call, clock)
            case "cancel":
                self._calls.cancel(frame.cancel)
            case "credit":
                self._calls.on_credit(frame.credit)
            case "stop_change":
                self._calls.change_stop(frame.stop_change)
                if not is_current and not frame.stop_change.released:
                    self._tell_stops()
            case "heartbeat_reply" if is_current:
                self._confirm(frame.heartbeat_reply.confirmation)
            case "confirmation" if is_current:
                self._confirm(frame.confirmation)
            case "resend" if is_current:
                for call_id in frame.resend.call_ids:
                    self._calls.ledger.resend(call_id)
                if frame.resend.from_sequence > 0:
                    self.events.resend(frame.resend.from_sequence)

    def _confirm(self, confirmation: Confirmation) -> None:
        self._calls.ledger.confirm(confirmation.answers)
        self.events.confirm(confirmation.emissions)

    def _tell_stops(self) -> None:
        """Only a dispatcher that knows of a stop tells the device of its release."""
        if (kept := self._calls.kept_stops()).ids:
            self._uplink.send(AttachRequest(kept_stops=kept), Lane.CALLS)

    async def _live(self) -> BaseException | None:
        serving, stopping = asyncio.create_task(self._serve()), asyncio.create_task(self._must_stop.wait())
        try:
            await asyncio.wait([serving, stopping], return_when=asyncio.FIRST_COMPLETED)
            reason = serving.exception() if serving.done() else None
        finally:
            serving.cancel()
            stopping.cancel()
            await self._shut_down()
        if reason and self._started.done():
            log.error("%s has stopped: %s", self.profile.id, reason)
        return reason

    async def _serve(self) -> None:
        for warning in self.profile.stop_warnings():
            log.warning("%s: %s", self.profile.id, warning)
        if self.profile.connect:
            await run_user_code(self.profile.connect)
        self._is_connected = True
        await self.status.start()
        self._attachment = asyncio.create_task(self._uplink.keep_attached(self))
        joining = asyncio.create_task(self._join())
        try:
            await asyncio.wait([self._attachment, joining], return_when=asyncio.FIRST_COMPLETED)
            if joining.done():
                self._started.set_result(joining.result())
        finally:
            joining.cancel()
        await asyncio.shield(self._attachment)

    async def _join(self) -> None:
        await self._welcomed.wait()
        if self._background:
            await self._background.start()

    async def _shut_down(self) -> None:
        if self.failsafe:
            self.failsafe.close()
        await asyncio.gather(
            self._calls.close(_GRACE_SECONDS), *([self._background.stop(_GRACE_SECONDS)] if self._background else [])
        )
        self.status.stop()
        if self._is_connected and self.profile.disconnect:
            try:
                await _within(_DISCONNECT_SECONDS, run_user_code(self.profile.disconnect))
            except Exception:
                log.exception("%s: disconnect raised an error.", self.profile.id)
        if self._uplink.is_online:
            await _within(_GRACE_SECONDS, self.events.drain())
        if self._attachment:
            self._attachment.cancel()
        await self._uplink.leave()
