"""A device's calls. Each runs at most once, however often and on whatever stream it arrives."""

import asyncio
from collections.abc import Collection

from fleetcall._edge.calls import answers
from fleetcall._edge.calls.ledger import CallLedger
from fleetcall._edge.calls.open_call import OpenCall
from fleetcall._edge.definition.profile import Effect, Profile
from fleetcall._edge.link.clock import ControlClock
from fleetcall._edge.link.uplink import Uplink
from fleetcall._edge.status import StatusReporter
from fleetcall.v1 import common_pb2 as common
from fleetcall.v1.device_pb2 import Answer, Call, CancelCall, Credit, KeptStops, StopChange

_MOST_OPEN = 1024
_MOST_OPEN_CHARACTERS = 64 * 2**20
_STOP_SLOTS = 64
"""Stops that are due soon have slots of their own. If all of those hang, the oldest makes way."""
_SOON_MS = 10_000
_WIND_DOWN_SECONDS = 0.5
_STOPPING = "The device is stopping."


class Calls:
    def __init__(self, profile: Profile, uplink: Uplink, status: StatusReporter) -> None:
        self.ledger = CallLedger(uplink)
        self._profile = profile
        self._uplink = uplink
        self._status = status
        self._open: dict[str, OpenCall] = {}
        self._open_characters = 0
        self._open_stops: dict[str, OpenCall] = {}
        self._winding_down: dict[str, asyncio.Task[None]] = {}
        self._latched: dict[str, str] = {}
        """The message of each emergency stop that stands, by its id. They are kept through any outage."""
        self._confirmed: set[str] = set()
        self._is_closing = False

    def open_ids(self) -> list[str]:
        return list(self._open)

    def kept_stops(self) -> KeptStops:
        return KeptStops(ids=list(self._latched), confirmed_ids=list(self._confirmed))

    def receive(self, call: Call, clock: ControlClock) -> None:
        effect = self._profile.effect_of(call.function)
        if call.call_id in self._open or call.call_id in self._winding_down or self.ledger.has_ended(call.call_id):
            return
        # A stop that may have run is run again, since it also may not have.
        if effect != "stops" and self.ledger.may_have_ended(call):
            return
        takes_slot = effect == "stops" and call.fire_at_ms <= clock.now_ms() + _SOON_MS
        if refusal := self._refusal(call, effect, takes_slot):
            return self.ledger.answer(call, refusal, is_stop=effect == "stops")
        function = self._profile.functions[call.function]
        opened = self._open[call.call_id] = OpenCall(call, function, clock, self._uplink, self._status, self._on_end)
        self._open_characters += len(call.params_json)
        if takes_slot:
            self._open_stops[call.call_id] = opened
        if len(self._open_stops) > _STOP_SLOTS:
            next(iter(self._open_stops.values())).abandon("A later stop has taken its place.")

    def change_stop(self, change: StopChange) -> None:
        if change.released:
            self._latched.pop(change.id, None)
            self._confirmed.discard(change.id)
        else:
            self._latched[change.id] = change.message
            self.end(["acts"], change.message)

    def end(self, effects: Collection[Effect], why: str) -> None:
        """Drops the held calls and aborts the handlers of the functions that have these effects."""
        for opened in list(self._open.values()):
            if opened.function.effect in effects:
                opened.cancel(why)

    def cancel(self, request: CancelCall) -> None:
        if opened := self._open.get(request.call_id):
            opened.cancel(request.reason)
        else:
            self.ledger.note_cancel(request.call_id)

    def on_credit(self, credit: Credit) -> None:
        if (opened := self._open.get(credit.call_id)) and opened.chunks:
            opened.chunks.on_credit(credit)

    def resume(self) -> None:
        """Sends again, on a new stream, all that is not known to have arrived."""
        for opened in self._open.values():
            if opened.chunks:
                opened.chunks.resend()
        self.ledger.resume()

    async def close(self, grace: float) -> None:
        """Cancels every call, now and from now on, and gives the handlers some seconds to end. A stop may finish."""
        self._is_closing = True
        self.end(["acts", "reads"], _STOPPING)
        if tasks := [*(opened.task for opened in self._open.values()), *self._winding_down.values()]:
            await asyncio.wait(tasks, timeout=grace)
        self.end(["stops"], _STOPPING)

    def _refusal(self, call: Call, effect: Effect, takes_slot: bool) -> Answer | None:
        if self._is_closing or self.ledger.was_cancelled(call.call_id):
            return answers.cancelled()
        if effect == "acts" and self._latched:
            return answers.error_answer(common.OUTCOME_DENIED, "stopped", next(iter(self._latched.values())))
        if call.function not in self._profile.functions:
            return answers.rejected("not_found", f'The device has no function "{call.function}".')
        others = len(self._open) - len(self._open_stops)
        if not takes_slot and (others >= _MOST_OPEN or self._open_characters >= _MOST_OPEN_CHARACTERS):
            message = f"The device has {others} calls open and can take no more. Wait for some, or cancel them."
            return answers.rejected("limit_exceeded", message)
        return None

    def _on_end(self, opened: OpenCall, answer: Answer) -> None:
        call = opened.call
        del self._open[call.call_id]
        self._open_characters -= len(call.params_json)
        had_slot = self._open_stops.pop(call.call_id, None) is not None
        if had_slot and self._latched and answer.outcome == common.OUTCOME_SUCCEEDED:
            self._confirmed.update(self._latched)
            self._winding_down[call.call_id] = asyncio.create_task(self._confirm_stop(call, answer))
        else:
            self.ledger.answer(call, answer, is_stop=opened.function.effect == "stops")

    def _acting(self) -> list[OpenCall]:
        return [each for each in self._open.values() if each.function.effect == "acts" and each.is_in_handler]

    async def _confirm_stop(self, call: Call, answer: Answer) -> None:
        """Gives the aborted handlers a moment to return, and says so if some have not."""
        if acting := self._acting():
            await asyncio.wait([each.task for each in acting], timeout=_WIND_DOWN_SECONDS)
        if names := ", ".join(sorted({each.call.function for each in self._acting()})):
            answer.error.code = "still_running"
            answer.error.message = f"Its stop function returned, but its aborted handler of {names} has not."
        del self._winding_down[call.call_id]
        self.ledger.answer(call, answer, is_stop=True)
