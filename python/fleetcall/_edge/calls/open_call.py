"""One call, from its arrival to its one answer."""

import asyncio
import json
import logging
import math
from collections.abc import Callable
from typing import Any

from fleetcall._core.failures import describe
from fleetcall._core.values import from_json, to_json
from fleetcall._edge.calls import answers
from fleetcall._edge.calls.chunks import ChunkSender
from fleetcall._edge.calls.context import Call, Caller
from fleetcall._edge.calls.execution import Execution
from fleetcall._edge.definition.profile import Function
from fleetcall._edge.link.clock import ControlClock
from fleetcall._edge.link.uplink import Uplink
from fleetcall._edge.status import StatusReporter
from fleetcall.v1 import common_pb2 as common
from fleetcall.v1 import device_pb2 as wire

log = logging.getLogger("fleetcall")

_RAN = (common.OUTCOME_SUCCEEDED, common.OUTCOME_FAILED)
_UNCHECKABLE = (
    "A rule applies to this call, and the device's validation changed its params, so the rule was not checked on what "
    "would run. Send the params in their final form."
)


def _is_unchanged(given: Any, built: Any) -> bool:
    """Added defaults and dropped keys are no change: the schema shows those."""
    if isinstance(given, dict) and isinstance(built, dict):
        return all(_is_unchanged(value, built[key]) for key, value in given.items() if key in built)
    if isinstance(given, list) and isinstance(built, list):
        return len(given) == len(built) and all(map(_is_unchanged, given, built))
    return bool(given == built)


def _lateness(call: wire.Call, now_ms: float) -> str | None:
    if now_ms > call.deadline_ms:
        return f"Its deadline had passed by {math.ceil(now_ms - call.deadline_ms)} ms."
    late_ms = now_ms - call.fire_at_ms
    if call.HasField("fire_at_ms") and call.HasField("late_tolerance_ms") and late_ms > call.late_tolerance_ms:
        return f'It could only start {math.ceil(late_ms)} ms after fire_at. To run it anyway, set on_late to "fire".'
    return None


class OpenCall:
    def __init__(
        self,
        call: wire.Call,
        function: Function,
        clock: ControlClock,
        uplink: Uplink,
        status: StatusReporter,
        on_end: Callable[["OpenCall", wire.Answer], None],
    ) -> None:
        self.call = call
        self.function = function
        self.chunks = ChunkSender(call, uplink, self.cancel) if call.HasField("listener") else None
        self.is_in_handler = False
        self._clock = clock
        self._uplink = uplink
        self._status = status
        self._on_end = on_end
        self._execution: Execution | None = None
        self._has_ended = False
        self.task = asyncio.create_task(self._run())

    def cancel(self, why: str) -> None:
        """Drops the call if its handler has not started, and otherwise aborts the handler."""
        if self._execution is None:
            self.task.cancel()
            self._end(answers.cancelled(why))
        else:
            self._execution.abort(why or "The call was cancelled.")
            if self.chunks:
                self.chunks.close()

    def abandon(self, why: str) -> None:
        """Like `cancel`, without waiting for the handler. What that does from now on is not reported."""
        self.cancel(why)
        self._end(answers.unknown())

    def _end(self, answer: wire.Answer) -> None:
        if not self._has_ended:
            self._has_ended = True
            self._on_end(self, answer)

    async def _run(self) -> None:
        call, signature = self.call, self.function.signature
        try:
            params = json.loads(call.params_json or "{}")
            arguments = signature.read(params)
            may_evade_rule = bool(call.rules.checks) and signature.may_transform
            is_denied = may_evade_rule and not _is_unchanged(params, from_json(to_json(arguments, "The params")))
        except Exception as error:
            message = f'The params of "{call.function}" are not valid: {describe(error)}.'
            return self._end(answers.rejected("invalid_params", message))
        if is_denied:
            return self._end(answers.error_answer(common.OUTCOME_DENIED, "rule_denied", _UNCHECKABLE))
        if call.HasField("fire_at_ms"):
            # Holding a call beyond its deadline would only delay the same answer.
            await self._clock.sleep_until(min(call.fire_at_ms, call.deadline_ms + 1))
        fired_at_ms = self._clock.now_ms()
        if lateness := _lateness(call, fired_at_ms):
            return self._end(answers.error_answer(common.OUTCOME_LATE, "timeout", lateness))
        answer = await self._handle(arguments)
        if answer.outcome in _RAN:
            answer.fired_at_ms = fired_at_ms
            if call.HasField("fire_at_ms"):
                answer.fired_uncertainty_ms = self._clock.uncertainty_ms()
        if self.chunks:
            await self.chunks.finish()
        # Whoever sees the answer should find the status that the call left behind.
        await self._status.refresh()
        self._end(answer)

    async def _handle(self, arguments: dict[str, Any]) -> wire.Answer:
        caller = self.call.caller
        context = Call(Caller(caller.name, caller.role, caller.tenant), self.call.correlation_id or None)
        execution = self._execution = Execution(self.function, arguments, context)
        self.is_in_handler = True
        try:
            return answers.returned(await execution.run(self.chunks.send if self.chunks else None), self._uplink.limits)
        except (Exception, asyncio.CancelledError, SystemExit) as error:
            if execution.abort_reason is None:
                log.debug("The handler of %s raised an error.", self.call.function, exc_info=True)
                return answers.raised(error)
            if not execution.has_started:
                return answers.cancelled(execution.abort_reason)
            why = execution.abort_reason if isinstance(error, asyncio.CancelledError) else describe(error)
            return answers.error_answer(common.OUTCOME_FAILED, "cancelled", why)
        finally:
            self.is_in_handler = False
