"""Keeps a device's events until the control plane has stored them."""

import asyncio
import collections
import contextlib
import threading
from collections.abc import Callable

from fleetcall._core.limits import check_sendable
from fleetcall._edge.link.uplink import Lane, Uplink
from fleetcall.errors import LimitExceededError
from fleetcall.v1.device_pb2 import AttachRequest, Emission


class _BoundedQueue:
    def __init__(self, most_events: int, most_bytes: int) -> None:
        self.events: collections.deque[Emission] = collections.deque()
        self._most_events = most_events
        self._most_bytes = most_bytes
        self._bytes = 0

    @staticmethod
    def _size_of(event: Emission) -> int:
        """At least the size of its frame."""
        return 64 + len(event.name) + len(event.payload_json.encode())

    def has_room_for(self, event: Emission) -> bool:
        """One event always fits, however large."""
        count = len(self.events)
        return count == 0 or (count < self._most_events and self._bytes + self._size_of(event) <= self._most_bytes)

    def push(self, event: Emission) -> None:
        self.events.append(event)
        self._bytes += self._size_of(event)

    def pop(self) -> Emission:
        self._bytes -= self._size_of(self.events[0])
        return self.events.popleft()

    def keep(self, is_kept: Callable[[Emission], bool]) -> int:
        """Drops the other events, and returns how many."""
        count = len(self.events)
        for _ in range(count):
            if is_kept(event := self.pop()):
                self.push(event)
        return count - len(self.events)


class EventBuffer:
    def __init__(self, uplink: Uplink) -> None:
        self._uplink = uplink
        self._loop = asyncio.get_running_loop()
        # The protocol allows this much to be unconfirmed.
        self._unconfirmed = _BoundedQueue(1024, 4 * 2**20)
        self._confirmed = 0
        self._drained = asyncio.Event()
        self._lock = threading.Lock()
        """Guards the fields below, which other threads use."""
        self._waiting = _BoundedQueue(10_000, 16 * 2**20)
        self._sequence = 0
        self._missed = 0
        self._is_pump_due = False

    def add(self, name: str, payload_json: str) -> None:
        """Any thread may call this. If the buffer is full, the oldest events are dropped and counted."""
        check_sendable(payload_json, "eventBytes", self._uplink.limits)
        with self._lock:
            self._sequence += 1
            at_ms = self._uplink.now_ms()
            event = Emission(name=name, payload_json=payload_json, emitted_at_ms=at_ms, sequence=self._sequence)
            while not self._waiting.has_room_for(event):
                self._waiting.pop()
                self._missed += 1
            self._waiting.push(event)
            was_due, self._is_pump_due = self._is_pump_due, True
        if not was_due:
            # A thread that outlives the device finds the loop closed.
            with contextlib.suppress(RuntimeError):
                self._loop.call_soon_threadsafe(self._pump)

    def confirm(self, count: float) -> None:
        """Lets go of the first `count` events of this stream."""
        while self._confirmed < count and self._unconfirmed.events:
            self._unconfirmed.pop()
            self._confirmed += 1
        self._pump()

    def resume(self) -> None:
        """Starts over on a new stream. What its limits refuse counts as missed."""
        self._confirmed = 0
        with self._lock:
            self._missed += self._unconfirmed.keep(self._is_sendable) + self._waiting.keep(self._is_sendable)
        self.resend(0)
        self._pump()

    def resend(self, from_sequence: float) -> None:
        for event in self._unconfirmed.events:
            if event.sequence >= from_sequence:
                event.resent = True
                self._uplink.send(AttachRequest(emission=event), Lane.EVENTS)

    async def drain(self) -> None:
        """Returns once no event waits to be sent."""
        self._drained.clear()
        self._pump()
        await self._drained.wait()

    def _is_sendable(self, event: Emission) -> bool:
        try:
            check_sendable(event.payload_json, "eventBytes", self._uplink.limits)
        except LimitExceededError:
            return False
        return True

    def _pump(self) -> None:
        with self._lock:
            self._is_pump_due = False
            waiting = self._waiting.events
            while waiting and self._uplink.is_online and self._unconfirmed.has_room_for(waiting[0]):
                event = self._waiting.pop()
                event.missed_before, self._missed = self._missed, 0
                self._unconfirmed.push(event)
                self._uplink.send(AttachRequest(emission=event), Lane.EVENTS)
            if not waiting:
                self._drained.set()
