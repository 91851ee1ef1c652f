"""Reads a device's status, and tells the control plane when it has changed."""

import asyncio
import contextlib
import logging
from typing import Any

from fleetcall._core.failures import describe
from fleetcall._core.limits import check_sendable
from fleetcall._core.threads import run_user_code
from fleetcall._core.values import from_json, to_json, to_object_json
from fleetcall._edge.definition.profile import Profile
from fleetcall._edge.link.clock import elapsed
from fleetcall._edge.link.uplink import Lane, Uplink
from fleetcall.v1.device_pb2 import AttachRequest, StatusChange

log = logging.getLogger("fleetcall")

_INTERVAL_SECONDS = 1
_PATIENCE_SECONDS = 0.1
"""How long an answer waits for the status. The answer to a stop must not hang on a busy serial port."""
_STUCK_SECONDS = 5
_LONGEST_ERROR = 500
_LARGEST_USUAL_BYTES = 16 * 2**10
"""A status can change every second, so a larger one in the lane of answers would keep them waiting."""


class StatusReporter:
    def __init__(self, profile: Profile, uplink: Uplink) -> None:
        self.json = "{}"
        self._profile = profile
        self._uplink = uplink
        self._sent: str | None = None
        self._location: Any = None
        self._failure: str | None = None
        self._is_quick = False
        self._has_value = asyncio.Event()
        self._wanted = asyncio.Event()
        self._next_read = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    async def start(self) -> None:
        """Returns once there is a first status, or the reason why there is none."""
        if self._profile.status:
            self._task = asyncio.create_task(self._keep_reading())
            await self._has_value.wait()

    def stop(self) -> None:
        self._is_quick = False
        if self._task:
            self._task.cancel()

    async def refresh(self) -> None:
        """Reads the status now, and waits for that unless it is slow."""
        self._wanted.set()
        if self._is_quick:
            try:
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    await self._next_read.wait()
            except TimeoutError:
                self._is_quick = False

    async def read_now(self) -> str:
        """Like `refresh`, however long it takes."""
        if self._task:
            self._wanted.set()
            await self._next_read.wait()
        return self.json

    def resume(self, json_in_hello: str) -> None:
        self._sent = json_in_hello
        self._take(self.json)

    async def _keep_reading(self) -> None:
        stuck = f"status() has not returned for {_STUCK_SECONDS} s."
        while True:
            self._wanted.clear()
            this_read, self._next_read = self._next_read, asyncio.Event()
            began_at = elapsed()
            watchdog = asyncio.get_running_loop().call_later(_STUCK_SECONDS, self._fail, stuck)
            try:
                self._take(await self._read())
                self._failure = None
            except (Exception, asyncio.CancelledError) as error:
                if self._task and self._task.cancelling():
                    raise
                self._fail(describe(error), error)
            finally:
                watchdog.cancel()
            self._is_quick = elapsed() - began_at < _PATIENCE_SECONDS
            this_read.set()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_INTERVAL_SECONDS):
                    await self._wanted.wait()

    async def _read(self) -> str:
        non_finite: list[str] = []
        text = to_object_json(await run_user_code(self._profile.status or dict), "The status", non_finite)
        if non_finite:
            # The other values are fresh, so they stay.
            text = to_json({"status_error": f"{non_finite[0]}, and is shown as null.", **from_json(text)}, "The status")
        if text != self.json:
            check_sendable(text, "declarationBytes", self._uplink.limits)
            self._location = from_json(text).get("location")
        return text

    def _fail(self, message: str, error: BaseException | None = None) -> None:
        """Old values must not pass for present ones. The location stays, so that a stop by location finds it."""
        if message != self._failure:
            log.error("%s: The status cannot be read: %s", self._profile.id, message, exc_info=error)
        self._failure = message
        place = {"last_location": self._location} if isinstance(self._location, str) else {}
        self._take(to_json({"status_error": message[:_LONGEST_ERROR], **place}, "The status"))

    def _take(self, text: str) -> None:
        self.json = text
        self._has_value.set()
        if self._uplink.is_online and text != self._sent:
            self._sent = text
            lane = Lane.CALLS if len(text) <= _LARGEST_USUAL_BYTES else Lane.BULK
            self._uplink.send(AttachRequest(status=StatusChange(status_json=text)), lane, "status")
