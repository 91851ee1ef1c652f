"""Keeps frames in this process until the link has room for them, so that an urgent frame finds little ahead of it."""

import collections
import dataclasses
import itertools
import math
from collections.abc import Callable, Hashable

from fleetcall._edge.link.uplink import Lane
from fleetcall.v1.device_pb2 import AttachRequest, Fragment, Receipt

_FIRST_BYTES, _LEAST_BYTES, _MOST_BYTES = 12 * 1024, 8 * 1024, 48 * 1024
"""The most is a second and a half at 256 kbit/s, since a link that seems fast can turn that slow at any moment."""
_TARGET_SECONDS = 0.6
_QUEUEING_SECONDS = 0.3
_STALE_SECONDS = 1
_TURNS = (Lane.CALLS, Lane.CALLS, Lane.EVENTS, Lane.CALLS, Lane.CALLS, Lane.BULK)
_MARK = AttachRequest(mark=Receipt()).SerializeToString()


class SendWindow:
    """How many bytes the link may hold unread. Marks between the frames measure how long they take to be read."""

    def __init__(self, seconds: Callable[[], float]) -> None:
        self._seconds = seconds
        self._size = _FIRST_BYTES
        self._unread = 0
        self._unmarked = 0
        self._marks: collections.deque[tuple[int, float]] = collections.deque()
        self._quickest = math.inf
        self._measured_at = 0.0

    @property
    def piece_size(self) -> int:
        return self._size // 4

    def is_open(self) -> bool:
        if self._size != _FIRST_BYTES and not self._marks and self._seconds() - self._measured_at > _STALE_SECONDS:
            # By now the link may be another one.
            self._size, self._quickest, self._unread, self._unmarked = _FIRST_BYTES, math.inf, 0, 0
        return self._unread < self._size

    def add(self, size: int) -> bool:
        """Counts a write in. Returns whether a mark must follow it."""
        self._unread += size
        self._unmarked += size
        if self._unmarked < self.piece_size:
            return False
        self._marks.append((self._unmarked, self._seconds()))
        self._unmarked = 0
        return True

    def on_mark_seen(self, *, is_wanted: bool) -> None:
        if not self._marks:
            return
        size, sent_at = self._marks.popleft()
        self._unread -= size
        self._measured_at = self._seconds()
        took = self._measured_at - sent_at
        self._quickest = min(self._quickest, took)
        target = max(_TARGET_SECONDS, self._quickest + _QUEUEING_SECONDS)
        if took > target:
            # Never below what is unmarked, or nothing would open the window again.
            self._size = max(_LEAST_BYTES, self._unmarked + 1, self._size - size // 2)
        elif is_wanted and took < target - _QUEUEING_SECONDS / 2:
            self._size = min(_MOST_BYTES, self._size + (size if took < _TARGET_SECONDS / 4 else size // 2))


@dataclasses.dataclass
class _Waiting:
    key: Hashable
    data: bytes
    on_written: Callable[[], None] | None
    offset: int = 0


class Outbox:
    def __init__(self, write: Callable[[bytes], None], seconds: Callable[[], float]) -> None:
        self._write = write
        self._window = SendWindow(seconds)
        self._lanes: list[collections.OrderedDict[Hashable, _Waiting]] = [collections.OrderedDict() for _ in range(3)]
        self._begun: dict[Lane, _Waiting] = {}
        self._turns = itertools.cycle(_TURNS)

    def post(self, data: bytes, lane: Lane, key: Hashable, on_written: Callable[[], None] | None) -> None:
        if len(data) <= self._window.piece_size and not self._has_frames() and self._window.is_open():
            self._write_counted(data, len(data))
            return on_written() if on_written else None
        if key is None:
            key = object()
        else:
            # In another lane, the earlier frame could arrive after this one.
            self.withdraw(key, except_in=lane)
        self._lanes[lane][key] = _Waiting(key, data, on_written)
        self._pump()

    def withdraw(self, key: Hashable, except_in: Lane | None = None) -> None:
        for lane in (Lane.CALLS, Lane.EVENTS, Lane.BULK):
            if lane != except_in:
                self._lanes[lane].pop(key, None)
                if lane in self._begun and self._begun[lane].key == key:
                    del self._begun[lane]

    def on_mark_seen(self) -> None:
        self._window.on_mark_seen(is_wanted=self._has_frames())
        self._pump()

    def flush(self) -> None:
        """Writes all that waits, whatever the link holds."""
        while self._has_frames():
            self._write_next()

    def _has_frames(self) -> bool:
        return bool(self._begun) or any(self._lanes)

    def _pump(self) -> None:
        while self._has_frames() and self._window.is_open():
            self._write_next()

    def _write_next(self) -> None:
        lane = next(lane for lane in self._turns if lane in self._begun or self._lanes[lane])
        waiting = self._begun.pop(lane, None) or self._lanes[lane].popitem(last=False)[1]
        is_first = waiting.offset == 0
        piece = waiting.data[waiting.offset : waiting.offset + self._window.piece_size]
        waiting.offset += len(piece)
        is_last = waiting.offset == len(waiting.data)
        fragment = Fragment(lane=lane, data=piece, first=is_first, last=is_last)
        message = piece if is_first and is_last else AttachRequest(fragment=fragment).SerializeToString()
        self._write_counted(message, len(piece))
        if not is_last:
            self._begun[lane] = waiting
        elif waiting.on_written:
            waiting.on_written()

    def _write_counted(self, message: bytes, size: int) -> None:
        self._write(message)
        if self._window.add(size):
            self._write(_MARK)
