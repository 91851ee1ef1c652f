from fleetcall.v1 import operation_pb2 as _operation_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class InvokeRequest(_message.Message):
    __slots__ = ("selector", "params_json", "timeout_ms", "idempotency_key", "llm_reasoning", "depth", "among", "offered_wait_ms")
    SELECTOR_FIELD_NUMBER: _ClassVar[int]
    PARAMS_JSON_FIELD_NUMBER: _ClassVar[int]
    TIMEOUT_MS_FIELD_NUMBER: _ClassVar[int]
    IDEMPOTENCY_KEY_FIELD_NUMBER: _ClassVar[int]
    LLM_REASONING_FIELD_NUMBER: _ClassVar[int]
    DEPTH_FIELD_NUMBER: _ClassVar[int]
    AMONG_FIELD_NUMBER: _ClassVar[int]
    OFFERED_WAIT_MS_FIELD_NUMBER: _ClassVar[int]
    selector: str
    params_json: str
    timeout_ms: float
    idempotency_key: str
    llm_reasoning: str
    depth: int
    among: _operation_pb2.Among
    offered_wait_ms: float
    def __init__(self, selector: _Optional[str] = ..., params_json: _Optional[str] = ..., timeout_ms: _Optional[float] = ..., idempotency_key: _Optional[str] = ..., llm_reasoning: _Optional[str] = ..., depth: _Optional[int] = ..., among: _Optional[_Union[_operation_pb2.Among, _Mapping]] = ..., offered_wait_ms: _Optional[float] = ...) -> None: ...

class InvokeResponse(_message.Message):
    __slots__ = ("outcome", "correlation_id", "notes", "needed_wait_ms")
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    CORRELATION_ID_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    NEEDED_WAIT_MS_FIELD_NUMBER: _ClassVar[int]
    outcome: _operation_pb2.TargetOutcome
    correlation_id: str
    notes: _operation_pb2.CallNotes
    needed_wait_ms: float
    def __init__(self, outcome: _Optional[_Union[_operation_pb2.TargetOutcome, _Mapping]] = ..., correlation_id: _Optional[str] = ..., notes: _Optional[_Union[_operation_pb2.CallNotes, _Mapping]] = ..., needed_wait_ms: _Optional[float] = ...) -> None: ...

class InvokeStreamRequest(_message.Message):
    __slots__ = ("selector", "params_json", "timeout_ms", "llm_reasoning", "outlive", "depth", "among", "idempotency_key")
    SELECTOR_FIELD_NUMBER: _ClassVar[int]
    PARAMS_JSON_FIELD_NUMBER: _ClassVar[int]
    TIMEOUT_MS_FIELD_NUMBER: _ClassVar[int]
    LLM_REASONING_FIELD_NUMBER: _ClassVar[int]
    OUTLIVE_FIELD_NUMBER: _ClassVar[int]
    DEPTH_FIELD_NUMBER: _ClassVar[int]
    AMONG_FIELD_NUMBER: _ClassVar[int]
    IDEMPOTENCY_KEY_FIELD_NUMBER: _ClassVar[int]
    selector: str
    params_json: str
    timeout_ms: float
    llm_reasoning: str
    outlive: bool
    depth: int
    among: _operation_pb2.Among
    idempotency_key: str
    def __init__(self, selector: _Optional[str] = ..., params_json: _Optional[str] = ..., timeout_ms: _Optional[float] = ..., llm_reasoning: _Optional[str] = ..., outlive: _Optional[bool] = ..., depth: _Optional[int] = ..., among: _Optional[_Union[_operation_pb2.Among, _Mapping]] = ..., idempotency_key: _Optional[str] = ...) -> None: ...

class InvokeStreamResponse(_message.Message):
    __slots__ = ("correlation_id", "chunks_json", "outcome", "notes")
    CORRELATION_ID_FIELD_NUMBER: _ClassVar[int]
    CHUNKS_JSON_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    correlation_id: str
    chunks_json: _containers.RepeatedScalarFieldContainer[str]
    outcome: _operation_pb2.TargetOutcome
    notes: _operation_pb2.CallNotes
    def __init__(self, correlation_id: _Optional[str] = ..., chunks_json: _Optional[_Iterable[str]] = ..., outcome: _Optional[_Union[_operation_pb2.TargetOutcome, _Mapping]] = ..., notes: _Optional[_Union[_operation_pb2.CallNotes, _Mapping]] = ...) -> None: ...

class InvokeWithFallbackRequest(_message.Message):
    __slots__ = ("device_ids", "selector", "function", "params_json", "timeout_ms", "continue_after_unknown", "idempotency_key", "llm_reasoning", "depth", "among", "offered_wait_ms")
    DEVICE_IDS_FIELD_NUMBER: _ClassVar[int]
    SELECTOR_FIELD_NUMBER: _ClassVar[int]
    FUNCTION_FIELD_NUMBER: _ClassVar[int]
    PARAMS_JSON_FIELD_NUMBER: _ClassVar[int]
    TIMEOUT_MS_FIELD_NUMBER: _ClassVar[int]
    CONTINUE_AFTER_UNKNOWN_FIELD_NUMBER: _ClassVar[int]
    IDEMPOTENCY_KEY_FIELD_NUMBER: _ClassVar[int]
    LLM_REASONING_FIELD_NUMBER: _ClassVar[int]
    DEPTH_FIELD_NUMBER: _ClassVar[int]
    AMONG_FIELD_NUMBER: _ClassVar[int]
    OFFERED_WAIT_MS_FIELD_NUMBER: _ClassVar[int]
    device_ids: _containers.RepeatedScalarFieldContainer[str]
    selector: str
    function: str
    params_json: str
    timeout_ms: float
    continue_after_unknown: bool
    idempotency_key: str
    llm_reasoning: str
    depth: int
    among: _operation_pb2.Among
    offered_wait_ms: float
    def __init__(self, device_ids: _Optional[_Iterable[str]] = ..., selector: _Optional[str] = ..., function: _Optional[str] = ..., params_json: _Optional[str] = ..., timeout_ms: _Optional[float] = ..., continue_after_unknown: _Optional[bool] = ..., idempotency_key: _Optional[str] = ..., llm_reasoning: _Optional[str] = ..., depth: _Optional[int] = ..., among: _Optional[_Union[_operation_pb2.Among, _Mapping]] = ..., offered_wait_ms: _Optional[float] = ...) -> None: ...

class InvokeWithFallbackResponse(_message.Message):
    __slots__ = ("attempts", "notes", "correlation_id", "needed_wait_ms")
    ATTEMPTS_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    CORRELATION_ID_FIELD_NUMBER: _ClassVar[int]
    NEEDED_WAIT_MS_FIELD_NUMBER: _ClassVar[int]
    attempts: _containers.RepeatedCompositeFieldContainer[_operation_pb2.TargetOutcome]
    notes: _operation_pb2.CallNotes
    correlation_id: str
    needed_wait_ms: float
    def __init__(self, attempts: _Optional[_Iterable[_Union[_operation_pb2.TargetOutcome, _Mapping]]] = ..., notes: _Optional[_Union[_operation_pb2.CallNotes, _Mapping]] = ..., correlation_id: _Optional[str] = ..., needed_wait_ms: _Optional[float] = ...) -> None: ...

class InvokeManyRequest(_message.Message):
    __slots__ = ("spec", "waits_for_functions")
    SPEC_FIELD_NUMBER: _ClassVar[int]
    WAITS_FOR_FUNCTIONS_FIELD_NUMBER: _ClassVar[int]
    spec: _operation_pb2.OperationSpec
    waits_for_functions: bool
    def __init__(self, spec: _Optional[_Union[_operation_pb2.OperationSpec, _Mapping]] = ..., waits_for_functions: _Optional[bool] = ...) -> None: ...

class InvokeManyResponse(_message.Message):
    __slots__ = ("report",)
    REPORT_FIELD_NUMBER: _ClassVar[int]
    report: _operation_pb2.Report
    def __init__(self, report: _Optional[_Union[_operation_pb2.Report, _Mapping]] = ...) -> None: ...
