"""Operations on a timer."""

from typing import Unpack, cast

from fleetcall import results
from fleetcall._client import arguments
from fleetcall._client.arguments import Instant, OperationOptions, Params, instant_ms, milliseconds, request, text
from fleetcall._client.fields import always, if_set, or_none
from fleetcall._client.pages import all_pages
from fleetcall._client.reports import counts_of
from fleetcall._client.transport import Plan, Transport, random_key, repeatable_change
from fleetcall._core.failures import invalid
from fleetcall.v1 import schedules_pb2 as wire


def _schedule(schedule: wire.Schedule) -> results.Schedule:
    timetable = schedule.timetable
    found = always(schedule, "schedule_id", "caller", "created_at_ms", "state", "runs", "skipped", "refused")
    found |= always(schedule.spec, "selector") | if_set(schedule.spec, "params_json", "where")
    if timetable.HasField("cron"):
        found |= {"cron": timetable.cron, "time_zone": timetable.time_zone or "UTC"}
    else:
        found["every"] = timetable.every_ms / 1000
    found |= if_set(timetable, "start_at_ms", "after", "until=until_at_ms", "count", "until_where")
    found |= if_set(schedule, "end_reason", "ended_at_ms") | or_none(schedule, "next_at_ms")
    if schedule.HasField("last_error"):
        found["last_error"] = always(schedule.last_error, "code", "message")
    recent = [always(run, "correlation_id", "due_at_ms") | {"counts": counts_of(run.counts)} for run in schedule.recent]
    return cast(results.Schedule, found | {"recent": recent})


class AsyncSchedules:
    """Operations on a timer. They run with this token's permissions, and end with it."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    async def create(
        self,
        selector: str,
        params: Params = None,
        *,
        every: float | None = None,
        cron: str | None = None,
        time_zone: str | None = None,
        start_at: Instant | None = None,
        after: str | None = None,
        until: Instant | None = None,
        count: int | None = None,
        until_where: str | None = None,
        **options: Unpack[OperationOptions],
    ) -> results.Schedule:
        """Repeats a call `every` so many seconds, or by a `cron` expression."""
        arguments.check_options(options, OperationOptions)
        if (every is None) == (cron is None):
            raise invalid("A schedule needs either every or cron.")
        timetable = request(
            wire.Timetable,
            every_ms=milliseconds(every, "every"),
            cron=cron,
            time_zone=time_zone,
            start_at_ms=instant_ms(start_at, "start_at"),
            after=after,
            until_at_ms=instant_ms(until, "until"),
            count=count,
            until_where=until_where,
        )
        spec = arguments.operation_spec(selector, params, options)
        spec.idempotency_key = spec.idempotency_key or random_key()
        asked = wire.CreateScheduleRequest(spec=spec, timetable=timetable)
        plan = Plan(acts=True, advice="The schedule may have been made: see schedules.list() before you repeat it.")
        answer = await self._transport.unary("ScheduleService/CreateSchedule", asked, wire.CreateScheduleResponse, plan)
        return cast(results.Schedule, {**_schedule(answer.schedule), **if_set(answer, "warning")})

    async def list(self, *, include_ended: bool = False) -> results.ScheduleList:
        """Newest first."""
        asked, method = request(wire.ListSchedulesRequest, include_ended=include_ended), "ScheduleService/ListSchedules"
        found = await all_pages(self._transport, method, asked, wire.ListSchedulesResponse, "schedules")
        return {"schedules": [_schedule(each) for each in found]}

    async def get(self, schedule_id: str) -> results.Schedule:
        asked = wire.GetScheduleRequest(schedule_id=text(schedule_id, "schedule_id"))
        return _schedule(
            (await self._transport.unary("ScheduleService/GetSchedule", asked, wire.GetScheduleResponse)).schedule
        )

    async def cancel(self, schedule_id: str, *, llm_reasoning: str | None = None) -> results.Schedule:
        """Ends it. An operation that it has started goes on."""
        asked = request(wire.CancelScheduleRequest, schedule_id=schedule_id, llm_reasoning=llm_reasoning)
        method, plan = "ScheduleService/CancelSchedule", repeatable_change()
        return _schedule((await self._transport.unary(method, asked, wire.CancelScheduleResponse, plan)).schedule)
