"""One attachment to one dispatcher: its greeting, its heartbeats and its end."""

import asyncio
import math
import random
import time
from collections.abc import Callable, Hashable
from typing import Protocol

from fleetcall._core.endpoint import Endpoint
from fleetcall._core.failures import error_for
from fleetcall._edge.link.clock import ControlClock, elapsed
from fleetcall._edge.link.outbox import Outbox
from fleetcall._edge.link.uplink import Lane
from fleetcall._edge.link.websocket import LARGEST_FRAME_BYTES, Socket, explain_end, open_websocket
from fleetcall.errors import FleetError
from fleetcall.v1.common_pb2 import ClockOffset
from fleetcall.v1.device_pb2 import AttachRequest, AttachResponse, Fragment, Heartbeat, Hello, Receipt, Welcome

_BURST = 12
"""How many round trips in a row measure the clock."""
_BURST_GAP_SECONDS = 2
_REMEASURE_LEAD_MS = 100
"""A call that is held for this long leaves time to measure the clock afresh."""
_END_WAIT_SECONDS = 3
_MARK_SEEN = AttachRequest(mark_seen=Receipt()).SerializeToString()


class StreamListener(Protocol):
    def hello(self) -> Hello: ...
    def on_welcome(self, stream: "Stream", welcome: Welcome) -> None: ...
    def on_heard(self, stream: "Stream") -> None: ...
    def on_frame(self, stream: "Stream", frame: AttachResponse) -> None: ...
    def on_end(self, stream: "Stream", error: FleetError, is_final: bool) -> None: ...


class Stream:
    def __init__(
        self, url: str, endpoint: Endpoint, clock: ControlClock, listener: StreamListener, longest_beat: float
    ) -> None:
        self.url = url
        self.clock = clock
        self._listener = listener
        self._longest_beat = longest_beat
        self._beat_interval, self._silence_limit = 2.5, 10.0
        self._heard_at = elapsed()
        self._greeted_at_ms = 0.0
        self._unanswered_beats = 0
        self._burst_left = 0
        self._burst_at = -math.inf
        self._beat_timer: asyncio.TimerHandle | None = None
        self._socket: Socket | None = None
        self._outbox: Outbox | None = None
        self._fragments: dict[int, bytearray] = {}
        self._is_over = False
        self._task = asyncio.create_task(self._run(endpoint))

    def send(self, frame: AttachRequest, lane: Lane, key: Hashable, on_written: Callable[[], None] | None) -> None:
        if self._outbox and lane != Lane.URGENT:
            return self._outbox.post(frame.SerializeToString(), lane, key, on_written)
        self._write(frame.SerializeToString())
        if on_written:
            on_written()

    def withdraw(self, key: Hashable) -> None:
        if self._outbox:
            self._outbox.withdraw(key)

    def flush(self) -> None:
        if self._outbox:
            self._outbox.flush()

    async def leave(self) -> None:
        """Ends this side, and waits a moment for the dispatcher to end the other."""
        self._stop_beating()
        # An empty message ends this side, and nothing may follow it.
        self._write(b"")
        self._outbox = self._socket = None
        try:
            await asyncio.wait([self._task], timeout=_END_WAIT_SECONDS)
        finally:
            self.cut()

    def cut(self) -> None:
        """Ends the stream at once, without telling the listener."""
        self._is_over = True
        self._stop_beating()
        self._task.cancel()

    def _end(self, error: FleetError, is_final: bool = False) -> None:
        if not self._is_over:
            self.cut()
            self._listener.on_end(self, error, is_final)

    async def _run(self, endpoint: Endpoint) -> None:
        try:
            socket = self._socket = await open_websocket(self.url, endpoint)
            socket.on_bytes, socket.on_message = self._on_bytes, self._on_message
            try:
                self._greeted_at_ms = self.clock.own_ms()
                self._write(AttachRequest(hello=self._listener.hello()).SerializeToString())
                self._heartbeat()
                self._beat_after(self._beat_interval)
                while True:
                    # Messages go to `on_message`, so this only raises why the socket has closed.
                    await socket.recv()
            finally:
                socket.transport.abort()
        except Exception as error:
            self._end(explain_end(self.url, error))

    def _write(self, message: bytes) -> None:
        if self._socket:
            self._socket.write(message)

    def _on_message(self, message: bytes) -> None:
        try:
            if not self._is_over:
                self._on_frame(AttachResponse.FromString(message))
        except Exception as error:
            self._end(explain_end(self.url, error))

    def _on_bytes(self) -> None:
        self._heard_at = elapsed()
        self._unanswered_beats = 0
        self._listener.on_heard(self)

    def _on_frame(self, frame: AttachResponse) -> None:
        match frame.WhichOneof("frame"):
            case "fragment":
                return self._on_fragment(frame.fragment)
            case "mark":
                return self._write(_MARK_SEEN)
            case "mark_seen":
                return self._outbox.on_mark_seen() if self._outbox else None
            case "goodbye":
                why = frame.goodbye.error
                error = error_for(why.code or "connection_error", why.message or f"{self.url} ended the stream.")
                return self._end(error, is_final=not frame.goodbye.reconnect)
            case "welcome":
                return self._on_welcome(frame.welcome)
            case "heartbeat_reply":
                self.clock.measure(frame.heartbeat_reply.echo, frame.heartbeat_reply.sent_at_ms)
                if self._burst_left > 0:
                    self._burst_left -= 1
                    self._heartbeat()
            case "call" if frame.call.fire_at_ms - self.clock.now_ms() > _REMEASURE_LEAD_MS:
                self._measure_clock()
        self._listener.on_frame(self, frame)

    def _on_fragment(self, fragment: Fragment) -> None:
        if fragment.first:
            self._fragments[fragment.lane] = bytearray()
        self._fragments[fragment.lane] += fragment.data
        if sum(map(len, self._fragments.values())) > LARGEST_FRAME_BYTES:
            raise ValueError("it sent a frame that is too large")
        if fragment.last:
            self._on_frame(AttachResponse.FromString(bytes(self._fragments.pop(fragment.lane))))

    def _on_welcome(self, welcome: Welcome) -> None:
        if not self.clock.is_measured:
            self.clock.measure(self._greeted_at_ms, welcome.sent_at_ms)
        if welcome.lanes:
            self._outbox = Outbox(self._write, elapsed)
        if welcome.heartbeat_interval_ms > 0 and welcome.silence_limit_ms > 0:
            self._beat_interval = min(welcome.heartbeat_interval_ms / 1000, self._longest_beat)
            self._silence_limit = welcome.silence_limit_ms / 1000
        # Devices that attach together should not beat together.
        self._beat_after(self._beat_interval * random.uniform(0.2, 1))
        self._measure_clock()
        self._listener.on_welcome(self, welcome)

    def _measure_clock(self) -> None:
        if self._burst_left == 0 and elapsed() - self._burst_at >= _BURST_GAP_SECONDS:
            self._burst_left, self._burst_at = _BURST, elapsed()
            self._heartbeat()

    def _heartbeat(self) -> None:
        clock, offset = self.clock, None
        if clock.is_measured:
            offset = ClockOffset(offset_ms=clock.now_ms() - time.time() * 1000, uncertainty_ms=clock.uncertainty_ms())
        heartbeat = Heartbeat(echo=clock.own_ms(), clock=offset)
        self._write(AttachRequest(heartbeat=heartbeat).SerializeToString())

    def _beat(self) -> None:
        silence = elapsed() - self._heard_at
        # Beats are counted too, since a process that was itself frozen has neither asked nor listened.
        self._unanswered_beats += 1
        if self._unanswered_beats > 2 and silence >= self._silence_limit:
            message = f"The control plane at {self.url} has been silent for {silence:.0f} s."
            return self._end(error_for("connection_error", message))
        self._heartbeat()
        self._beat_after(self._beat_interval)

    def _beat_after(self, seconds: float) -> None:
        self._stop_beating()
        self._beat_timer = asyncio.get_running_loop().call_later(seconds, self._beat)

    def _stop_beating(self) -> None:
        if self._beat_timer:
            self._beat_timer.cancel()
