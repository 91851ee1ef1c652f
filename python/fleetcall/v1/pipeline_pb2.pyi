from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Optional as _Optional

DESCRIPTOR: _descriptor.FileDescriptor

class PipelineRequest(_message.Message):
    __slots__ = ("id", "request")
    ID_FIELD_NUMBER: _ClassVar[int]
    REQUEST_FIELD_NUMBER: _ClassVar[int]
    id: int
    request: bytes
    def __init__(self, id: _Optional[int] = ..., request: _Optional[bytes] = ...) -> None: ...

class PipelineResponse(_message.Message):
    __slots__ = ("id", "body", "failed", "more", "closed_after")
    ID_FIELD_NUMBER: _ClassVar[int]
    BODY_FIELD_NUMBER: _ClassVar[int]
    FAILED_FIELD_NUMBER: _ClassVar[int]
    MORE_FIELD_NUMBER: _ClassVar[int]
    CLOSED_AFTER_FIELD_NUMBER: _ClassVar[int]
    id: int
    body: bytes
    failed: bool
    more: bool
    closed_after: int
    def __init__(self, id: _Optional[int] = ..., body: _Optional[bytes] = ..., failed: _Optional[bool] = ..., more: _Optional[bool] = ..., closed_after: _Optional[int] = ...) -> None: ...
