from fleetcall.v1 import common_pb2 as _common_pb2
from fleetcall.v1 import operation_pb2 as _operation_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Guard(_message.Message):
    __slots__ = ("id", "kind", "selector", "made_by", "reason", "created_at_ms", "expires_at_ms", "effect", "when", "approval_wait_ms", "devices", "device_ids", "stored", "offline")
    ID_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    SELECTOR_FIELD_NUMBER: _ClassVar[int]
    MADE_BY_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    CREATED_AT_MS_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_AT_MS_FIELD_NUMBER: _ClassVar[int]
    EFFECT_FIELD_NUMBER: _ClassVar[int]
    WHEN_FIELD_NUMBER: _ClassVar[int]
    APPROVAL_WAIT_MS_FIELD_NUMBER: _ClassVar[int]
    DEVICES_FIELD_NUMBER: _ClassVar[int]
    DEVICE_IDS_FIELD_NUMBER: _ClassVar[int]
    STORED_FIELD_NUMBER: _ClassVar[int]
    OFFLINE_FIELD_NUMBER: _ClassVar[int]
    id: str
    kind: str
    selector: str
    made_by: str
    reason: str
    created_at_ms: float
    expires_at_ms: float
    effect: str
    when: str
    approval_wait_ms: float
    devices: int
    device_ids: _containers.RepeatedScalarFieldContainer[str]
    stored: bool
    offline: int
    def __init__(self, id: _Optional[str] = ..., kind: _Optional[str] = ..., selector: _Optional[str] = ..., made_by: _Optional[str] = ..., reason: _Optional[str] = ..., created_at_ms: _Optional[float] = ..., expires_at_ms: _Optional[float] = ..., effect: _Optional[str] = ..., when: _Optional[str] = ..., approval_wait_ms: _Optional[float] = ..., devices: _Optional[int] = ..., device_ids: _Optional[_Iterable[str]] = ..., stored: _Optional[bool] = ..., offline: _Optional[int] = ...) -> None: ...

class EstopRequest(_message.Message):
    __slots__ = ("selector", "reason", "timeout_ms", "request_id")
    SELECTOR_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    TIMEOUT_MS_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    selector: str
    reason: str
    timeout_ms: float
    request_id: str
    def __init__(self, selector: _Optional[str] = ..., reason: _Optional[str] = ..., timeout_ms: _Optional[float] = ..., request_id: _Optional[str] = ...) -> None: ...

class EstopResponse(_message.Message):
    __slots__ = ("guard_id", "report", "hint")
    GUARD_ID_FIELD_NUMBER: _ClassVar[int]
    REPORT_FIELD_NUMBER: _ClassVar[int]
    HINT_FIELD_NUMBER: _ClassVar[int]
    guard_id: str
    report: _operation_pb2.Report
    hint: str
    def __init__(self, guard_id: _Optional[str] = ..., report: _Optional[_Union[_operation_pb2.Report, _Mapping]] = ..., hint: _Optional[str] = ...) -> None: ...

class ClaimRequest(_message.Message):
    __slots__ = ("selector", "for_ms", "reason")
    SELECTOR_FIELD_NUMBER: _ClassVar[int]
    FOR_MS_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    selector: str
    for_ms: float
    reason: str
    def __init__(self, selector: _Optional[str] = ..., for_ms: _Optional[float] = ..., reason: _Optional[str] = ...) -> None: ...

class ClaimResponse(_message.Message):
    __slots__ = ("guard",)
    GUARD_FIELD_NUMBER: _ClassVar[int]
    guard: Guard
    def __init__(self, guard: _Optional[_Union[Guard, _Mapping]] = ...) -> None: ...

class AddRuleRequest(_message.Message):
    __slots__ = ("name", "selector", "effect", "when", "message", "approval_wait_ms")
    NAME_FIELD_NUMBER: _ClassVar[int]
    SELECTOR_FIELD_NUMBER: _ClassVar[int]
    EFFECT_FIELD_NUMBER: _ClassVar[int]
    WHEN_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    APPROVAL_WAIT_MS_FIELD_NUMBER: _ClassVar[int]
    name: str
    selector: str
    effect: str
    when: str
    message: str
    approval_wait_ms: float
    def __init__(self, name: _Optional[str] = ..., selector: _Optional[str] = ..., effect: _Optional[str] = ..., when: _Optional[str] = ..., message: _Optional[str] = ..., approval_wait_ms: _Optional[float] = ...) -> None: ...

class AddRuleResponse(_message.Message):
    __slots__ = ("guard", "warnings")
    GUARD_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    guard: Guard
    warnings: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, guard: _Optional[_Union[Guard, _Mapping]] = ..., warnings: _Optional[_Iterable[str]] = ...) -> None: ...

class ListGuardsRequest(_message.Message):
    __slots__ = ("kind", "page_token")
    KIND_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    kind: str
    page_token: str
    def __init__(self, kind: _Optional[str] = ..., page_token: _Optional[str] = ...) -> None: ...

class ListGuardsResponse(_message.Message):
    __slots__ = ("guards", "next_page_token")
    GUARDS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    guards: _containers.RepeatedCompositeFieldContainer[Guard]
    next_page_token: str
    def __init__(self, guards: _Optional[_Iterable[_Union[Guard, _Mapping]]] = ..., next_page_token: _Optional[str] = ...) -> None: ...

class ReleaseGuardRequest(_message.Message):
    __slots__ = ("id", "reason")
    ID_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    id: str
    reason: str
    def __init__(self, id: _Optional[str] = ..., reason: _Optional[str] = ...) -> None: ...

class ReleaseGuardResponse(_message.Message):
    __slots__ = ("guard",)
    GUARD_FIELD_NUMBER: _ClassVar[int]
    guard: Guard
    def __init__(self, guard: _Optional[_Union[Guard, _Mapping]] = ...) -> None: ...

class Approval(_message.Message):
    __slots__ = ("operation", "params_json", "effective_params_json", "where", "bindings_json", "llm_reasoning", "functions", "waiting", "targets")
    OPERATION_FIELD_NUMBER: _ClassVar[int]
    PARAMS_JSON_FIELD_NUMBER: _ClassVar[int]
    EFFECTIVE_PARAMS_JSON_FIELD_NUMBER: _ClassVar[int]
    WHERE_FIELD_NUMBER: _ClassVar[int]
    BINDINGS_JSON_FIELD_NUMBER: _ClassVar[int]
    LLM_REASONING_FIELD_NUMBER: _ClassVar[int]
    FUNCTIONS_FIELD_NUMBER: _ClassVar[int]
    WAITING_FIELD_NUMBER: _ClassVar[int]
    TARGETS_FIELD_NUMBER: _ClassVar[int]
    operation: _operation_pb2.Operation
    params_json: str
    effective_params_json: str
    where: str
    bindings_json: str
    llm_reasoning: str
    functions: _containers.RepeatedScalarFieldContainer[str]
    waiting: int
    targets: _containers.RepeatedCompositeFieldContainer[_common_pb2.Target]
    def __init__(self, operation: _Optional[_Union[_operation_pb2.Operation, _Mapping]] = ..., params_json: _Optional[str] = ..., effective_params_json: _Optional[str] = ..., where: _Optional[str] = ..., bindings_json: _Optional[str] = ..., llm_reasoning: _Optional[str] = ..., functions: _Optional[_Iterable[str]] = ..., waiting: _Optional[int] = ..., targets: _Optional[_Iterable[_Union[_common_pb2.Target, _Mapping]]] = ...) -> None: ...

class ListApprovalsRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ListApprovalsResponse(_message.Message):
    __slots__ = ("approvals", "more")
    APPROVALS_FIELD_NUMBER: _ClassVar[int]
    MORE_FIELD_NUMBER: _ClassVar[int]
    approvals: _containers.RepeatedCompositeFieldContainer[Approval]
    more: int
    def __init__(self, approvals: _Optional[_Iterable[_Union[Approval, _Mapping]]] = ..., more: _Optional[int] = ...) -> None: ...

class ApproveRequest(_message.Message):
    __slots__ = ("correlation_id", "reason", "request_id")
    CORRELATION_ID_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    correlation_id: str
    reason: str
    request_id: str
    def __init__(self, correlation_id: _Optional[str] = ..., reason: _Optional[str] = ..., request_id: _Optional[str] = ...) -> None: ...

class ApproveResponse(_message.Message):
    __slots__ = ("operation",)
    OPERATION_FIELD_NUMBER: _ClassVar[int]
    operation: _operation_pb2.Operation
    def __init__(self, operation: _Optional[_Union[_operation_pb2.Operation, _Mapping]] = ...) -> None: ...

class RejectRequest(_message.Message):
    __slots__ = ("correlation_id", "reason", "request_id")
    CORRELATION_ID_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    correlation_id: str
    reason: str
    request_id: str
    def __init__(self, correlation_id: _Optional[str] = ..., reason: _Optional[str] = ..., request_id: _Optional[str] = ...) -> None: ...

class RejectResponse(_message.Message):
    __slots__ = ("operation",)
    OPERATION_FIELD_NUMBER: _ClassVar[int]
    operation: _operation_pb2.Operation
    def __init__(self, operation: _Optional[_Union[_operation_pb2.Operation, _Mapping]] = ...) -> None: ...
