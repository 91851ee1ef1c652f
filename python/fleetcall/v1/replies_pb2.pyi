from fleetcall.v1 import operation_pb2 as _operation_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class AwaitRepliesRequest(_message.Message):
    __slots__ = ("correlation_id", "timeout_ms", "until", "cursor")
    CORRELATION_ID_FIELD_NUMBER: _ClassVar[int]
    TIMEOUT_MS_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    correlation_id: str
    timeout_ms: float
    until: int
    cursor: str
    def __init__(self, correlation_id: _Optional[str] = ..., timeout_ms: _Optional[float] = ..., until: _Optional[int] = ..., cursor: _Optional[str] = ...) -> None: ...

class AwaitRepliesResponse(_message.Message):
    __slots__ = ("report",)
    REPORT_FIELD_NUMBER: _ClassVar[int]
    report: _operation_pb2.Report
    def __init__(self, report: _Optional[_Union[_operation_pb2.Report, _Mapping]] = ...) -> None: ...

class WatchRepliesRequest(_message.Message):
    __slots__ = ("correlation_id", "timeout_ms", "until", "cursor")
    CORRELATION_ID_FIELD_NUMBER: _ClassVar[int]
    TIMEOUT_MS_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    correlation_id: str
    timeout_ms: float
    until: int
    cursor: str
    def __init__(self, correlation_id: _Optional[str] = ..., timeout_ms: _Optional[float] = ..., until: _Optional[int] = ..., cursor: _Optional[str] = ...) -> None: ...

class WatchRepliesResponse(_message.Message):
    __slots__ = ("report",)
    REPORT_FIELD_NUMBER: _ClassVar[int]
    report: _operation_pb2.Report
    def __init__(self, report: _Optional[_Union[_operation_pb2.Report, _Mapping]] = ...) -> None: ...

class GetOperationRequest(_message.Message):
    __slots__ = ("correlation_id",)
    CORRELATION_ID_FIELD_NUMBER: _ClassVar[int]
    correlation_id: str
    def __init__(self, correlation_id: _Optional[str] = ...) -> None: ...

class GetOperationResponse(_message.Message):
    __slots__ = ("operation", "params_json", "where", "bindings_json", "timeout_ms", "reason", "max_concurrency", "max_failures", "queue_until_at_ms")
    OPERATION_FIELD_NUMBER: _ClassVar[int]
    PARAMS_JSON_FIELD_NUMBER: _ClassVar[int]
    WHERE_FIELD_NUMBER: _ClassVar[int]
    BINDINGS_JSON_FIELD_NUMBER: _ClassVar[int]
    TIMEOUT_MS_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    MAX_CONCURRENCY_FIELD_NUMBER: _ClassVar[int]
    MAX_FAILURES_FIELD_NUMBER: _ClassVar[int]
    QUEUE_UNTIL_AT_MS_FIELD_NUMBER: _ClassVar[int]
    operation: _operation_pb2.Operation
    params_json: str
    where: str
    bindings_json: str
    timeout_ms: float
    reason: str
    max_concurrency: int
    max_failures: int
    queue_until_at_ms: float
    def __init__(self, operation: _Optional[_Union[_operation_pb2.Operation, _Mapping]] = ..., params_json: _Optional[str] = ..., where: _Optional[str] = ..., bindings_json: _Optional[str] = ..., timeout_ms: _Optional[float] = ..., reason: _Optional[str] = ..., max_concurrency: _Optional[int] = ..., max_failures: _Optional[int] = ..., queue_until_at_ms: _Optional[float] = ...) -> None: ...

class ListOperationsRequest(_message.Message):
    __slots__ = ("limit", "page_token")
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    limit: int
    page_token: str
    def __init__(self, limit: _Optional[int] = ..., page_token: _Optional[str] = ...) -> None: ...

class ListOperationsResponse(_message.Message):
    __slots__ = ("operations", "next_page_token")
    OPERATIONS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    operations: _containers.RepeatedCompositeFieldContainer[_operation_pb2.Operation]
    next_page_token: str
    def __init__(self, operations: _Optional[_Iterable[_Union[_operation_pb2.Operation, _Mapping]]] = ..., next_page_token: _Optional[str] = ...) -> None: ...

class WatchOperationsRequest(_message.Message):
    __slots__ = ("cursor",)
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    cursor: str
    def __init__(self, cursor: _Optional[str] = ...) -> None: ...

class WatchOperationsResponse(_message.Message):
    __slots__ = ("operation", "cursor")
    OPERATION_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    operation: _operation_pb2.Operation
    cursor: str
    def __init__(self, operation: _Optional[_Union[_operation_pb2.Operation, _Mapping]] = ..., cursor: _Optional[str] = ...) -> None: ...
