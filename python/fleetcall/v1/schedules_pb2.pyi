from fleetcall.v1 import common_pb2 as _common_pb2
from fleetcall.v1 import operation_pb2 as _operation_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Timetable(_message.Message):
    __slots__ = ("every_ms", "cron", "time_zone", "start_at_ms", "after", "until_at_ms", "count", "until_where")
    EVERY_MS_FIELD_NUMBER: _ClassVar[int]
    CRON_FIELD_NUMBER: _ClassVar[int]
    TIME_ZONE_FIELD_NUMBER: _ClassVar[int]
    START_AT_MS_FIELD_NUMBER: _ClassVar[int]
    AFTER_FIELD_NUMBER: _ClassVar[int]
    UNTIL_AT_MS_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    UNTIL_WHERE_FIELD_NUMBER: _ClassVar[int]
    every_ms: float
    cron: str
    time_zone: str
    start_at_ms: float
    after: str
    until_at_ms: float
    count: int
    until_where: str
    def __init__(self, every_ms: _Optional[float] = ..., cron: _Optional[str] = ..., time_zone: _Optional[str] = ..., start_at_ms: _Optional[float] = ..., after: _Optional[str] = ..., until_at_ms: _Optional[float] = ..., count: _Optional[int] = ..., until_where: _Optional[str] = ...) -> None: ...

class ScheduleRun(_message.Message):
    __slots__ = ("correlation_id", "due_at_ms", "counts")
    CORRELATION_ID_FIELD_NUMBER: _ClassVar[int]
    DUE_AT_MS_FIELD_NUMBER: _ClassVar[int]
    COUNTS_FIELD_NUMBER: _ClassVar[int]
    correlation_id: str
    due_at_ms: float
    counts: _containers.RepeatedCompositeFieldContainer[_operation_pb2.OutcomeCount]
    def __init__(self, correlation_id: _Optional[str] = ..., due_at_ms: _Optional[float] = ..., counts: _Optional[_Iterable[_Union[_operation_pb2.OutcomeCount, _Mapping]]] = ...) -> None: ...

class Schedule(_message.Message):
    __slots__ = ("schedule_id", "caller", "created_at_ms", "spec", "timetable", "state", "end_reason", "ended_at_ms", "next_at_ms", "runs", "skipped", "refused", "last_error", "recent")
    SCHEDULE_ID_FIELD_NUMBER: _ClassVar[int]
    CALLER_FIELD_NUMBER: _ClassVar[int]
    CREATED_AT_MS_FIELD_NUMBER: _ClassVar[int]
    SPEC_FIELD_NUMBER: _ClassVar[int]
    TIMETABLE_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    END_REASON_FIELD_NUMBER: _ClassVar[int]
    ENDED_AT_MS_FIELD_NUMBER: _ClassVar[int]
    NEXT_AT_MS_FIELD_NUMBER: _ClassVar[int]
    RUNS_FIELD_NUMBER: _ClassVar[int]
    SKIPPED_FIELD_NUMBER: _ClassVar[int]
    REFUSED_FIELD_NUMBER: _ClassVar[int]
    LAST_ERROR_FIELD_NUMBER: _ClassVar[int]
    RECENT_FIELD_NUMBER: _ClassVar[int]
    schedule_id: str
    caller: str
    created_at_ms: float
    spec: _operation_pb2.OperationSpec
    timetable: Timetable
    state: str
    end_reason: str
    ended_at_ms: float
    next_at_ms: float
    runs: int
    skipped: int
    refused: int
    last_error: _common_pb2.Error
    recent: _containers.RepeatedCompositeFieldContainer[ScheduleRun]
    def __init__(self, schedule_id: _Optional[str] = ..., caller: _Optional[str] = ..., created_at_ms: _Optional[float] = ..., spec: _Optional[_Union[_operation_pb2.OperationSpec, _Mapping]] = ..., timetable: _Optional[_Union[Timetable, _Mapping]] = ..., state: _Optional[str] = ..., end_reason: _Optional[str] = ..., ended_at_ms: _Optional[float] = ..., next_at_ms: _Optional[float] = ..., runs: _Optional[int] = ..., skipped: _Optional[int] = ..., refused: _Optional[int] = ..., last_error: _Optional[_Union[_common_pb2.Error, _Mapping]] = ..., recent: _Optional[_Iterable[_Union[ScheduleRun, _Mapping]]] = ...) -> None: ...

class CreateScheduleRequest(_message.Message):
    __slots__ = ("spec", "timetable")
    SPEC_FIELD_NUMBER: _ClassVar[int]
    TIMETABLE_FIELD_NUMBER: _ClassVar[int]
    spec: _operation_pb2.OperationSpec
    timetable: Timetable
    def __init__(self, spec: _Optional[_Union[_operation_pb2.OperationSpec, _Mapping]] = ..., timetable: _Optional[_Union[Timetable, _Mapping]] = ...) -> None: ...

class CreateScheduleResponse(_message.Message):
    __slots__ = ("schedule", "warning")
    SCHEDULE_FIELD_NUMBER: _ClassVar[int]
    WARNING_FIELD_NUMBER: _ClassVar[int]
    schedule: Schedule
    warning: str
    def __init__(self, schedule: _Optional[_Union[Schedule, _Mapping]] = ..., warning: _Optional[str] = ...) -> None: ...

class ListSchedulesRequest(_message.Message):
    __slots__ = ("include_ended", "page_token")
    INCLUDE_ENDED_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    include_ended: bool
    page_token: str
    def __init__(self, include_ended: _Optional[bool] = ..., page_token: _Optional[str] = ...) -> None: ...

class ListSchedulesResponse(_message.Message):
    __slots__ = ("schedules", "next_page_token")
    SCHEDULES_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    schedules: _containers.RepeatedCompositeFieldContainer[Schedule]
    next_page_token: str
    def __init__(self, schedules: _Optional[_Iterable[_Union[Schedule, _Mapping]]] = ..., next_page_token: _Optional[str] = ...) -> None: ...

class GetScheduleRequest(_message.Message):
    __slots__ = ("schedule_id",)
    SCHEDULE_ID_FIELD_NUMBER: _ClassVar[int]
    schedule_id: str
    def __init__(self, schedule_id: _Optional[str] = ...) -> None: ...

class GetScheduleResponse(_message.Message):
    __slots__ = ("schedule",)
    SCHEDULE_FIELD_NUMBER: _ClassVar[int]
    schedule: Schedule
    def __init__(self, schedule: _Optional[_Union[Schedule, _Mapping]] = ...) -> None: ...

class CancelScheduleRequest(_message.Message):
    __slots__ = ("schedule_id", "llm_reasoning")
    SCHEDULE_ID_FIELD_NUMBER: _ClassVar[int]
    LLM_REASONING_FIELD_NUMBER: _ClassVar[int]
    schedule_id: str
    llm_reasoning: str
    def __init__(self, schedule_id: _Optional[str] = ..., llm_reasoning: _Optional[str] = ...) -> None: ...

class CancelScheduleResponse(_message.Message):
    __slots__ = ("schedule",)
    SCHEDULE_FIELD_NUMBER: _ClassVar[int]
    schedule: Schedule
    def __init__(self, schedule: _Optional[_Union[Schedule, _Mapping]] = ...) -> None: ...
