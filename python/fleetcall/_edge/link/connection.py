"""Keeps a device attached to some dispatcher, for ever."""

import asyncio
import collections
import logging
import random
import re
from collections.abc import Callable, Hashable

from fleetcall._core.backoff import Backoff
from fleetcall._core.endpoint import EndpointFinder
from fleetcall._core.limits import DEFAULT_LIMITS, Limits
from fleetcall._edge.link.clock import ControlClock, elapsed
from fleetcall._edge.link.stream import Stream
from fleetcall._edge.link.uplink import Lane, UplinkListener
from fleetcall.errors import FleetError
from fleetcall.v1.device_pb2 import AttachRequest, AttachResponse, Hello, Welcome

log = logging.getLogger("fleetcall")

_STEADY_SECONDS = 1
"""A stream that lasted this long was a success, and the pauses start short again."""
_MISTAKES = ("unauthenticated", "permission_denied", "invalid_argument", "limit_exceeded")
"""Before the first welcome, these end the start. Later they may come from a control plane that is being mended."""


class Connection:
    """The `Uplink` of a device on a real fleet."""

    _listener: UplinkListener

    def __init__(self, device_id: str, finder: EndpointFinder, longest_beat: float) -> None:
        self.limits: Limits = DEFAULT_LIMITS
        self._device_id = device_id
        self._finder = finder
        self._longest_beat = longest_beat
        self._clocks: dict[str, ControlClock] = collections.defaultdict(ControlClock)
        self._clock: ControlClock | None = None
        self._backoff = Backoff()
        self._conflict_backoff = Backoff(1, 30)
        self._current: Stream | None = None
        self._newest: Stream | None = None
        """The stream whose end calls for another. It differs from the current one while the device moves."""
        self._newest_end: asyncio.Queue[tuple[FleetError | None, bool]] = asyncio.Queue()
        self._leaving: dict[Stream, asyncio.Task[None]] = {}
        self._welcomed_at: float | None = None
        self._told: set[str] = set()

    @property
    def is_online(self) -> bool:
        return self._current is not None

    def now_ms(self) -> float | None:
        return self._clock.now_ms() if self._clock else None

    def send(
        self, frame: AttachRequest, lane: Lane, key: Hashable = None, on_written: Callable[[], None] | None = None
    ) -> None:
        if self._current:
            self._current.send(frame, lane, key, on_written)

    def withdraw(self, key: Hashable) -> None:
        if self._current:
            self._current.withdraw(key)

    async def keep_attached(self, listener: UplinkListener) -> None:
        self._listener = listener
        turn = random.randrange(2**16)
        while True:
            turn += 1
            error, is_final = await self._attach(turn)
            if error is None:
                continue
            if is_final or (self._welcomed_at is None and error.code in _MISTAKES):
                raise error
            self._tell(error)
            await (self._conflict_backoff if error.code == "conflict" else self._backoff).wait()

    async def leave(self) -> None:
        current, newest, self._current, self._newest = self._current, self._newest, None, None
        for stream in {*self._leaving, newest} - {current}:
            if stream:
                stream.cut()
        if current:
            current.flush()
            await current.leave()

    def hello(self) -> Hello:
        return self._listener.hello()

    def on_welcome(self, stream: Stream, welcome: Welcome) -> None:
        if stream is not self._newest:
            return
        if old := self._current:
            self._leaving[old] = asyncio.create_task(old.leave())
            self._leaving[old].add_done_callback(lambda _task: self._leaving.pop(old))
        self._current, self._clock, self._welcomed_at = stream, stream.clock, elapsed()
        self.limits = {**DEFAULT_LIMITS, **welcome.limits}
        self._conflict_backoff.reset()
        level = logging.WARNING if self._told else logging.INFO
        log.log(level, "%s is online at %s.", self._device_id, stream.url)
        self._told.clear()
        self._listener.on_heard()
        self._listener.on_online()

    def on_heard(self, stream: Stream) -> None:
        if stream is self._current:
            self._listener.on_heard()

    def on_frame(self, stream: Stream, frame: AttachResponse) -> None:
        if frame.HasField("move") and stream is self._current is self._newest:
            # The old stream serves on until a new one is welcomed.
            self._newest = None
            self._newest_end.put_nowait((None, False))
        if frame.HasField("call") and stream in self._leaving:
            # Its twin may have overtaken it on the new stream.
            frame.call.resent = True
        self._listener.on_frame(frame, stream.clock, stream is self._current)

    def on_end(self, stream: Stream, error: FleetError, is_final: bool) -> None:
        if stream is self._current:
            self._current = None
            if elapsed() - (self._welcomed_at or 0) >= _STEADY_SECONDS:
                self._backoff.reset()
        # The end of a stream that the device is moving away from is expected, and so is its goodbye.
        if stream is self._newest:
            self._newest = None
            self._newest_end.put_nowait((error, is_final))

    async def _attach(self, turn: int) -> tuple[FleetError | None, bool]:
        """Makes one stream, and returns when it needs a successor: with no error, if it asked the device to move."""
        try:
            endpoint = self._finder.find()
        except FleetError as error:
            return error, False
        url = endpoint.urls[turn % len(endpoint.urls)]
        self._newest = Stream(url, endpoint, self._clocks[url], self, self._longest_beat)
        return await self._newest_end.get()

    def _tell(self, error: FleetError) -> None:
        """Tells of each cause once in an outage."""
        cause = re.sub(r"\d", "", error.message)
        if not self.is_online and cause not in self._told:
            self._told.add(cause)
            log.warning("%s: %s Still trying.", self._device_id, error)
