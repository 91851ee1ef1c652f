"""The control plane's time, measured by round trips. The device's own wall clock plays no part."""

import asyncio
import functools
import math
import sys
import time
from collections.abc import Callable

_DRIFT = 50e-6
"""How fast two quartz clocks may part."""
_FINE_MS = 2
"""The event loop's timers are good to about this much."""
_LONGEST_SLEEP_MS = 250
"""A long wait is cut into pieces, so that it follows a better estimate."""

# These go on while the machine is suspended, so that a call which it slept through is late.
if sys.platform == "linux":
    elapsed: Callable[[], float] = functools.partial(time.clock_gettime, time.CLOCK_BOOTTIME)
elif sys.platform == "darwin":
    elapsed = functools.partial(time.clock_gettime, time.CLOCK_MONOTONIC_RAW)
else:
    elapsed = time.perf_counter


class ControlClock:
    """Each round trip bounds the offset from both sides, and the tightest bounds are kept."""

    def __init__(self, seconds: Callable[[], float] = elapsed) -> None:
        self._seconds = seconds
        self._low_ms, self._high_ms = -math.inf, math.inf
        self._measured_at_ms = self.own_ms()
        self._offset_ms = time.time() * 1000 - self._measured_at_ms

    @property
    def is_measured(self) -> bool:
        return self._high_ms < math.inf

    def own_ms(self) -> float:
        return self._seconds() * 1000

    def now_ms(self) -> float:
        return self.own_ms() + self._offset_ms

    def uncertainty_ms(self) -> float:
        """How far `now_ms` may be off, either way."""
        return (self._high_ms - self._low_ms) / 2 + _DRIFT * (self.own_ms() - self._measured_at_ms)

    def measure(self, asked_at_ms: float, their_time_ms: float) -> None:
        """Takes in a round trip that began at `asked_at_ms` by `own_ms` and has just ended."""
        at_ms = self.own_ms()
        drift_ms = _DRIFT * (at_ms - self._measured_at_ms)
        fresh = (their_time_ms - at_ms, their_time_ms - asked_at_ms)
        low_ms, high_ms = max(fresh[0], self._low_ms - drift_ms), min(fresh[1], self._high_ms + drift_ms)
        # Bounds that contradict each other mean that the control plane's clock was set.
        self._low_ms, self._high_ms = (low_ms, high_ms) if low_ms <= high_ms else fresh
        self._offset_ms = (self._low_ms + self._high_ms) / 2
        self._measured_at_ms = at_ms

    async def sleep_until(self, at_ms: float) -> None:
        """Never returns early."""
        while (left_ms := at_ms - self.now_ms()) > _FINE_MS:
            await asyncio.sleep(min(left_ms - _FINE_MS, _LONGEST_SLEEP_MS) / 1000)
        while (left_ms := at_ms - self.now_ms()) > 0:
            time.sleep(left_ms / 1000)
