"""The way to the control plane as the parts of a device see it, across streams and the gaps between them."""

import enum
from collections.abc import Callable, Hashable
from typing import Protocol

from fleetcall._core.limits import Limits
from fleetcall._edge.link.clock import ControlClock
from fleetcall.v1.device_pb2 import AttachRequest, AttachResponse, Hello


class Lane(enum.IntEnum):
    """Where a frame waits for a slow link. Frames of one lane keep their order, and urgent ones do not wait."""

    URGENT = -1
    CALLS = 0
    EVENTS = 1
    BULK = 2


class UplinkListener(Protocol):
    def hello(self) -> Hello: ...

    def on_online(self) -> None:
        """The uplink has a new stream."""

    def on_heard(self) -> None:
        """Some bytes have come from the control plane."""

    def on_frame(self, frame: AttachResponse, clock: ControlClock, is_current: bool) -> None:
        """`is_current` is false for a stream that the device is leaving, or has not been welcomed on."""


class Uplink(Protocol):
    limits: Limits

    @property
    def is_online(self) -> bool: ...

    def now_ms(self) -> float | None:
        """The control plane's time, once the device has been attached."""

    def send(
        self, frame: AttachRequest, lane: Lane, key: Hashable = None, on_written: Callable[[], None] | None = None
    ) -> None:
        """Drops the frame while offline. A later frame with the same key replaces one that still waits."""

    def withdraw(self, key: Hashable) -> None: ...

    async def keep_attached(self, listener: UplinkListener) -> None:
        """Runs until it is cancelled. Raises a `FleetError` if dialling again cannot help."""

    async def leave(self) -> None: ...
