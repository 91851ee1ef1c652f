"""Sends a generator's chunks no faster than its listener reads them."""

import asyncio
from collections.abc import Callable

from fleetcall._core.limits import check_sendable
from fleetcall._core.values import to_json
from fleetcall._edge.link.uplink import Lane, Uplink
from fleetcall.v1.device_pb2 import AttachRequest, Call, Chunk, Credit

_MOST_AHEAD = 16
_LISTENER_SILENCE_SECONDS = 20


class ChunkSender:
    def __init__(self, call: Call, uplink: Uplink, abort: Callable[[str], None]) -> None:
        self._call = call
        self._uplink = uplink
        self._abort = abort
        self._is_heard = True
        self._unreceived: list[Chunk] = []
        self._sent = 0
        self._taken = 0
        self._changed = asyncio.Event()
        self._silence: asyncio.TimerHandle | None = None

    async def send(self, value: object) -> None:
        """Returns once the generator may go on."""
        if self._is_heard:
            text = to_json(value, "A chunk")
            check_sendable(text, "eventBytes", self._uplink.limits)
            self._sent += 1
            self._unreceived.append(Chunk(call_id=self._call.call_id, sequence=self._sent, json=text))
            self._post(self._unreceived[-1])
            if self._silence is None:
                self._await_credit()
        await self._until(lambda: self._sent - self._taken < _MOST_AHEAD)

    async def finish(self) -> None:
        """Returns once every chunk has arrived, since the answer must not overtake them."""
        await self._until(lambda: not self._unreceived)
        self.close()

    def close(self) -> None:
        self._is_heard = False
        self._unreceived = []
        self._changed.set()
        if self._silence:
            self._silence.cancel()

    def on_credit(self, credit: Credit) -> None:
        if not self._is_heard:
            return
        if credit.gone:
            return self._lose_listener()
        is_stalled = credit.taken == self._taken and any(
            c.sequence == credit.received + 1 for c in self._unreceived[:1]
        )
        self._unreceived = [chunk for chunk in self._unreceived if chunk.sequence > credit.received]
        self._taken = max(self._taken, credit.taken)
        if is_stalled:
            self.resend()
        self._await_credit()
        self._changed.set()

    def resend(self) -> None:
        for chunk in self._unreceived:
            self._post(chunk)

    def _post(self, chunk: Chunk) -> None:
        self._uplink.send(AttachRequest(chunk=chunk), Lane.BULK, (chunk.call_id, chunk.sequence))

    async def _until(self, holds: Callable[[], bool]) -> None:
        while self._is_heard and not holds():
            self._changed.clear()
            await self._changed.wait()

    def _await_credit(self) -> None:
        if self._silence:
            self._silence.cancel()
        self._silence = asyncio.get_running_loop().call_later(_LISTENER_SILENCE_SECONDS, self._lose_listener)

    def _lose_listener(self) -> None:
        self.close()
        if not self._call.listener.outlived:
            self._abort("The caller has left the stream.")
