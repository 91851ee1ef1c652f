from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Outcome(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    OUTCOME_UNSPECIFIED: _ClassVar[Outcome]
    OUTCOME_SUCCEEDED: _ClassVar[Outcome]
    OUTCOME_FAILED: _ClassVar[Outcome]
    OUTCOME_REJECTED: _ClassVar[Outcome]
    OUTCOME_DECLINED: _ClassVar[Outcome]
    OUTCOME_PREDICATE_ERROR: _ClassVar[Outcome]
    OUTCOME_LATE: _ClassVar[Outcome]
    OUTCOME_DENIED: _ClassVar[Outcome]
    OUTCOME_CANCELLED: _ClassVar[Outcome]
    OUTCOME_UNREACHABLE: _ClassVar[Outcome]
    OUTCOME_UNKNOWN: _ClassVar[Outcome]
    OUTCOME_PENDING: _ClassVar[Outcome]
OUTCOME_UNSPECIFIED: Outcome
OUTCOME_SUCCEEDED: Outcome
OUTCOME_FAILED: Outcome
OUTCOME_REJECTED: Outcome
OUTCOME_DECLINED: Outcome
OUTCOME_PREDICATE_ERROR: Outcome
OUTCOME_LATE: Outcome
OUTCOME_DENIED: Outcome
OUTCOME_CANCELLED: Outcome
OUTCOME_UNREACHABLE: Outcome
OUTCOME_UNKNOWN: Outcome
OUTCOME_PENDING: Outcome

class Label(_message.Message):
    __slots__ = ("key", "value", "values")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    key: str
    value: str
    values: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ..., values: _Optional[_Iterable[str]] = ...) -> None: ...

class Capability(_message.Message):
    __slots__ = ("name", "description", "schema_json", "labels", "streams", "timeout_ms")
    NAME_FIELD_NUMBER: _ClassVar[int]
    DESCRIPTION_FIELD_NUMBER: _ClassVar[int]
    SCHEMA_JSON_FIELD_NUMBER: _ClassVar[int]
    LABELS_FIELD_NUMBER: _ClassVar[int]
    STREAMS_FIELD_NUMBER: _ClassVar[int]
    TIMEOUT_MS_FIELD_NUMBER: _ClassVar[int]
    name: str
    description: str
    schema_json: str
    labels: _containers.RepeatedCompositeFieldContainer[Label]
    streams: bool
    timeout_ms: float
    def __init__(self, name: _Optional[str] = ..., description: _Optional[str] = ..., schema_json: _Optional[str] = ..., labels: _Optional[_Iterable[_Union[Label, _Mapping]]] = ..., streams: _Optional[bool] = ..., timeout_ms: _Optional[float] = ...) -> None: ...

class Error(_message.Message):
    __slots__ = ("code", "message")
    CODE_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    code: str
    message: str
    def __init__(self, code: _Optional[str] = ..., message: _Optional[str] = ...) -> None: ...

class Target(_message.Message):
    __slots__ = ("device_id", "function")
    DEVICE_ID_FIELD_NUMBER: _ClassVar[int]
    FUNCTION_FIELD_NUMBER: _ClassVar[int]
    device_id: str
    function: str
    def __init__(self, device_id: _Optional[str] = ..., function: _Optional[str] = ...) -> None: ...

class ErrorDetail(_message.Message):
    __slots__ = ("code", "position", "candidates", "hint", "offline", "offline_devices", "sent", "correlation_id", "cursor")
    CODE_FIELD_NUMBER: _ClassVar[int]
    POSITION_FIELD_NUMBER: _ClassVar[int]
    CANDIDATES_FIELD_NUMBER: _ClassVar[int]
    HINT_FIELD_NUMBER: _ClassVar[int]
    OFFLINE_FIELD_NUMBER: _ClassVar[int]
    OFFLINE_DEVICES_FIELD_NUMBER: _ClassVar[int]
    SENT_FIELD_NUMBER: _ClassVar[int]
    CORRELATION_ID_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    code: str
    position: int
    candidates: _containers.RepeatedCompositeFieldContainer[Target]
    hint: str
    offline: int
    offline_devices: _containers.RepeatedScalarFieldContainer[str]
    sent: bool
    correlation_id: str
    cursor: str
    def __init__(self, code: _Optional[str] = ..., position: _Optional[int] = ..., candidates: _Optional[_Iterable[_Union[Target, _Mapping]]] = ..., hint: _Optional[str] = ..., offline: _Optional[int] = ..., offline_devices: _Optional[_Iterable[str]] = ..., sent: _Optional[bool] = ..., correlation_id: _Optional[str] = ..., cursor: _Optional[str] = ...) -> None: ...

class ClockOffset(_message.Message):
    __slots__ = ("offset_ms", "uncertainty_ms")
    OFFSET_MS_FIELD_NUMBER: _ClassVar[int]
    UNCERTAINTY_MS_FIELD_NUMBER: _ClassVar[int]
    offset_ms: float
    uncertainty_ms: float
    def __init__(self, offset_ms: _Optional[float] = ..., uncertainty_ms: _Optional[float] = ...) -> None: ...

class IdConflict(_message.Message):
    __slots__ = ("takeovers", "last_at_ms")
    TAKEOVERS_FIELD_NUMBER: _ClassVar[int]
    LAST_AT_MS_FIELD_NUMBER: _ClassVar[int]
    takeovers: int
    last_at_ms: float
    def __init__(self, takeovers: _Optional[int] = ..., last_at_ms: _Optional[float] = ...) -> None: ...
