"""What a handler can know of its call."""

import asyncio
import dataclasses
import threading

from fleetcall._core.threads import refuse_on_event_loop


@dataclasses.dataclass(frozen=True)
class Caller:
    """Who made a call, as the control plane verified from the token."""

    name: str
    role: str
    tenant: str


class Call:
    """A handler gets this by having a parameter of this type. That parameter is not part of its schema."""

    def __init__(self, caller: Caller, correlation_id: str | None = None) -> None:
        self.caller = caller
        self.correlation_id = correlation_id
        """The operation that the call belongs to. A plain `invoke` has none."""
        self._cancelled = threading.Event()

    @property
    def cancelled(self) -> bool:
        """True once the call is cancelled, an emergency stop ends it, or the device is stopping."""
        return self._cancelled.is_set()

    def raise_if_cancelled(self) -> None:
        """Raises `asyncio.CancelledError` if `cancelled` is true. The call then fails with the code `cancelled`."""
        if self.cancelled:
            raise asyncio.CancelledError

    def sleep(self, seconds: float) -> None:
        """For a plain `def` handler: like `time.sleep`, but it raises as soon as the call is cancelled."""
        refuse_on_event_loop("call.sleep", "await asyncio.sleep")
        self._cancelled.wait(seconds)
        self.raise_if_cancelled()
