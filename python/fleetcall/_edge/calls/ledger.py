"""What a device knows of calls that have ended: enough never to run one twice, and never to deny that one ran."""

import dataclasses
import heapq
import math

from fleetcall._edge.calls.answers import past_limits
from fleetcall._edge.link.uplink import Lane, Uplink
from fleetcall.v1.common_pb2 import OUTCOME_UNKNOWN
from fleetcall.v1.device_pb2 import Answer, AttachRequest, Call

_MOST_ANSWERS = 4096
_MOST_ANSWER_BYTES = 32 * 2**20
_MOST_ENDED = 4096
_MOST_EARLY_CANCELS = 256
_LARGEST_URGENT_BYTES = 4 * 2**10
_LARGEST_USUAL_BYTES = 64 * 2**10


@dataclasses.dataclass
class _KeptAnswer:
    answer: Answer
    size: int
    deadline_ms: float
    is_stop: bool
    position: float = math.inf
    """Its place among the answers written to the present stream, from 1."""


class CallLedger:
    def __init__(self, uplink: Uplink) -> None:
        self._uplink = uplink
        self._unconfirmed: dict[str, _KeptAnswer] = {}
        self._size = 0
        self._written = 0
        self._ended: set[str] = set()
        self._ended_by_deadline: list[tuple[float, str]] = []
        self._forgotten_up_to_ms = -math.inf
        self._early_cancels: dict[str, None] = {}

    def has_ended(self, call_id: str) -> bool:
        return call_id in self._unconfirmed or call_id in self._ended

    def may_have_ended(self, call: Call) -> bool:
        """Whether the call may have ended here and been forgotten since."""
        return call.resent and call.deadline_ms <= self._forgotten_up_to_ms

    def answer(self, call: Call, answer: Answer, *, is_stop: bool) -> None:
        """Sends an answer, and keeps it until the control plane has stored it."""
        if answer.outcome == OUTCOME_UNKNOWN:
            return self._remember(call.call_id, call.deadline_ms)
        answer.call_id = call.call_id
        kept = self._unconfirmed[call.call_id] = _KeptAnswer(answer, answer.ByteSize(), call.deadline_ms, is_stop)
        self._size += kept.size
        self._send(kept)
        while len(self._unconfirmed) > 1 and (
            len(self._unconfirmed) > _MOST_ANSWERS or self._size > _MOST_ANSWER_BYTES
        ):
            self._drop_answer(next(iter(self._unconfirmed)))

    def confirm(self, count: float) -> None:
        """Lets go of the first `count` answers of this stream."""
        for call_id in [call_id for call_id, kept in self._unconfirmed.items() if kept.position <= count]:
            self._drop_answer(call_id)
        # Past its deadline a call cannot run again, and an idle device should hold nothing.
        now_ms = self._uplink.now_ms() or -math.inf
        while self._ended_by_deadline and self._ended_by_deadline[0][0] < now_ms:
            self._forget_earliest()

    def resend(self, call_id: str) -> None:
        if kept := self._unconfirmed.get(call_id):
            self._send(kept)

    def resume(self) -> None:
        """Starts over on a new stream, whose limits may be lower."""
        self._written = 0
        for call_id, kept in self._unconfirmed.items():
            if failure := past_limits(kept.answer.result_json, self._uplink.limits):
                kept.answer, failure.call_id = failure, call_id
            self._send(kept)

    def note_cancel(self, call_id: str) -> None:
        """Remembers the cancellation of a call that is not open, in case the call is still on its way."""
        if not self.has_ended(call_id):
            self._early_cancels[call_id] = None
        if len(self._early_cancels) > _MOST_EARLY_CANCELS:
            del self._early_cancels[next(iter(self._early_cancels))]

    def was_cancelled(self, call_id: str) -> bool:
        return call_id in self._early_cancels

    def _send(self, kept: _KeptAnswer) -> None:
        def on_written() -> None:
            # Answers overtake each other, and are confirmed in the order in which they were written.
            kept.position = self._written = self._written + 1

        kept.position = math.inf
        is_urgent = kept.is_stop and kept.size <= _LARGEST_URGENT_BYTES
        lane = Lane.URGENT if is_urgent else Lane.CALLS if kept.size <= _LARGEST_USUAL_BYTES else Lane.BULK
        self._uplink.send(AttachRequest(answer=kept.answer), lane, ("answer", kept.answer.call_id), on_written)

    def _drop_answer(self, call_id: str) -> None:
        kept = self._unconfirmed.pop(call_id)
        self._size -= kept.size
        self._uplink.withdraw(("answer", call_id))
        self._remember(call_id, kept.deadline_ms)

    def _remember(self, call_id: str, deadline_ms: float) -> None:
        self._ended.add(call_id)
        heapq.heappush(self._ended_by_deadline, (deadline_ms, call_id))
        if len(self._ended_by_deadline) > _MOST_ENDED:
            self._forget_earliest()

    def _forget_earliest(self) -> None:
        deadline_ms, call_id = heapq.heappop(self._ended_by_deadline)
        self._ended.discard(call_id)
        self._forgotten_up_to_ms = max(self._forgotten_up_to_ms, deadline_ms)
