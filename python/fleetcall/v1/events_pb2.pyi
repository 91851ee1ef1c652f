from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class SubscribeRequest(_message.Message):
    __slots__ = ("selector", "where", "bindings_json", "cursor", "since_at_ms", "since_ago_ms")
    SELECTOR_FIELD_NUMBER: _ClassVar[int]
    WHERE_FIELD_NUMBER: _ClassVar[int]
    BINDINGS_JSON_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    SINCE_AT_MS_FIELD_NUMBER: _ClassVar[int]
    SINCE_AGO_MS_FIELD_NUMBER: _ClassVar[int]
    selector: str
    where: str
    bindings_json: str
    cursor: str
    since_at_ms: float
    since_ago_ms: float
    def __init__(self, selector: _Optional[str] = ..., where: _Optional[str] = ..., bindings_json: _Optional[str] = ..., cursor: _Optional[str] = ..., since_at_ms: _Optional[float] = ..., since_ago_ms: _Optional[float] = ...) -> None: ...

class SubscribeResponse(_message.Message):
    __slots__ = ("events", "cursor", "caught_up")
    EVENTS_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    CAUGHT_UP_FIELD_NUMBER: _ClassVar[int]
    events: _containers.RepeatedCompositeFieldContainer[Event]
    cursor: str
    caught_up: bool
    def __init__(self, events: _Optional[_Iterable[_Union[Event, _Mapping]]] = ..., cursor: _Optional[str] = ..., caught_up: _Optional[bool] = ...) -> None: ...

class Event(_message.Message):
    __slots__ = ("device_id", "name", "payload_json", "emitted_at_ms", "cursor", "missed_before")
    DEVICE_ID_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    PAYLOAD_JSON_FIELD_NUMBER: _ClassVar[int]
    EMITTED_AT_MS_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    MISSED_BEFORE_FIELD_NUMBER: _ClassVar[int]
    device_id: str
    name: str
    payload_json: str
    emitted_at_ms: float
    cursor: str
    missed_before: int
    def __init__(self, device_id: _Optional[str] = ..., name: _Optional[str] = ..., payload_json: _Optional[str] = ..., emitted_at_ms: _Optional[float] = ..., cursor: _Optional[str] = ..., missed_before: _Optional[int] = ...) -> None: ...
