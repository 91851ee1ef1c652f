from fleetcall.v1 import common_pb2 as _common_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class OperationSpec(_message.Message):
    __slots__ = ("selector", "params_json", "where", "bindings_json", "timeout_ms", "fire_at_ms", "fire_in_ms", "on_late", "late_tolerance_ms", "dry_run", "min_targets", "max_targets", "idempotency_key", "queue_for_ms", "max_concurrency", "max_concurrency_percent", "max_failures", "llm_reasoning", "depth", "among", "retry")
    SELECTOR_FIELD_NUMBER: _ClassVar[int]
    PARAMS_JSON_FIELD_NUMBER: _ClassVar[int]
    WHERE_FIELD_NUMBER: _ClassVar[int]
    BINDINGS_JSON_FIELD_NUMBER: _ClassVar[int]
    TIMEOUT_MS_FIELD_NUMBER: _ClassVar[int]
    FIRE_AT_MS_FIELD_NUMBER: _ClassVar[int]
    FIRE_IN_MS_FIELD_NUMBER: _ClassVar[int]
    ON_LATE_FIELD_NUMBER: _ClassVar[int]
    LATE_TOLERANCE_MS_FIELD_NUMBER: _ClassVar[int]
    DRY_RUN_FIELD_NUMBER: _ClassVar[int]
    MIN_TARGETS_FIELD_NUMBER: _ClassVar[int]
    MAX_TARGETS_FIELD_NUMBER: _ClassVar[int]
    IDEMPOTENCY_KEY_FIELD_NUMBER: _ClassVar[int]
    QUEUE_FOR_MS_FIELD_NUMBER: _ClassVar[int]
    MAX_CONCURRENCY_FIELD_NUMBER: _ClassVar[int]
    MAX_CONCURRENCY_PERCENT_FIELD_NUMBER: _ClassVar[int]
    MAX_FAILURES_FIELD_NUMBER: _ClassVar[int]
    LLM_REASONING_FIELD_NUMBER: _ClassVar[int]
    DEPTH_FIELD_NUMBER: _ClassVar[int]
    AMONG_FIELD_NUMBER: _ClassVar[int]
    RETRY_FIELD_NUMBER: _ClassVar[int]
    selector: str
    params_json: str
    where: str
    bindings_json: str
    timeout_ms: float
    fire_at_ms: float
    fire_in_ms: float
    on_late: str
    late_tolerance_ms: float
    dry_run: bool
    min_targets: int
    max_targets: int
    idempotency_key: str
    queue_for_ms: float
    max_concurrency: int
    max_concurrency_percent: float
    max_failures: int
    llm_reasoning: str
    depth: int
    among: Among
    retry: Retry
    def __init__(self, selector: _Optional[str] = ..., params_json: _Optional[str] = ..., where: _Optional[str] = ..., bindings_json: _Optional[str] = ..., timeout_ms: _Optional[float] = ..., fire_at_ms: _Optional[float] = ..., fire_in_ms: _Optional[float] = ..., on_late: _Optional[str] = ..., late_tolerance_ms: _Optional[float] = ..., dry_run: _Optional[bool] = ..., min_targets: _Optional[int] = ..., max_targets: _Optional[int] = ..., idempotency_key: _Optional[str] = ..., queue_for_ms: _Optional[float] = ..., max_concurrency: _Optional[int] = ..., max_concurrency_percent: _Optional[float] = ..., max_failures: _Optional[int] = ..., llm_reasoning: _Optional[str] = ..., depth: _Optional[int] = ..., among: _Optional[_Union[Among, _Mapping]] = ..., retry: _Optional[_Union[Retry, _Mapping]] = ...) -> None: ...

class Among(_message.Message):
    __slots__ = ("selector", "correlation_id", "where")
    SELECTOR_FIELD_NUMBER: _ClassVar[int]
    CORRELATION_ID_FIELD_NUMBER: _ClassVar[int]
    WHERE_FIELD_NUMBER: _ClassVar[int]
    selector: str
    correlation_id: str
    where: str
    def __init__(self, selector: _Optional[str] = ..., correlation_id: _Optional[str] = ..., where: _Optional[str] = ...) -> None: ...

class Retry(_message.Message):
    __slots__ = ("correlation_id", "outcomes")
    CORRELATION_ID_FIELD_NUMBER: _ClassVar[int]
    OUTCOMES_FIELD_NUMBER: _ClassVar[int]
    correlation_id: str
    outcomes: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, correlation_id: _Optional[str] = ..., outcomes: _Optional[_Iterable[str]] = ...) -> None: ...

class OutcomeCount(_message.Message):
    __slots__ = ("outcome", "count")
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    outcome: _common_pb2.Outcome
    count: int
    def __init__(self, outcome: _Optional[_Union[_common_pb2.Outcome, str]] = ..., count: _Optional[int] = ...) -> None: ...

class Operation(_message.Message):
    __slots__ = ("correlation_id", "selector", "function", "caller", "created_at_ms", "fire_at_ms", "candidates", "offline", "offline_devices", "counts", "done", "stored", "cancelled", "halted", "spread_ms", "targets", "spread_uncertainty_ms", "without_function", "without_function_devices", "ignored_params", "awaiting_approval", "predicted", "warnings", "among", "timeout_ms")
    CORRELATION_ID_FIELD_NUMBER: _ClassVar[int]
    SELECTOR_FIELD_NUMBER: _ClassVar[int]
    FUNCTION_FIELD_NUMBER: _ClassVar[int]
    CALLER_FIELD_NUMBER: _ClassVar[int]
    CREATED_AT_MS_FIELD_NUMBER: _ClassVar[int]
    FIRE_AT_MS_FIELD_NUMBER: _ClassVar[int]
    CANDIDATES_FIELD_NUMBER: _ClassVar[int]
    OFFLINE_FIELD_NUMBER: _ClassVar[int]
    OFFLINE_DEVICES_FIELD_NUMBER: _ClassVar[int]
    COUNTS_FIELD_NUMBER: _ClassVar[int]
    DONE_FIELD_NUMBER: _ClassVar[int]
    STORED_FIELD_NUMBER: _ClassVar[int]
    CANCELLED_FIELD_NUMBER: _ClassVar[int]
    HALTED_FIELD_NUMBER: _ClassVar[int]
    SPREAD_MS_FIELD_NUMBER: _ClassVar[int]
    TARGETS_FIELD_NUMBER: _ClassVar[int]
    SPREAD_UNCERTAINTY_MS_FIELD_NUMBER: _ClassVar[int]
    WITHOUT_FUNCTION_FIELD_NUMBER: _ClassVar[int]
    WITHOUT_FUNCTION_DEVICES_FIELD_NUMBER: _ClassVar[int]
    IGNORED_PARAMS_FIELD_NUMBER: _ClassVar[int]
    AWAITING_APPROVAL_FIELD_NUMBER: _ClassVar[int]
    PREDICTED_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    AMONG_FIELD_NUMBER: _ClassVar[int]
    TIMEOUT_MS_FIELD_NUMBER: _ClassVar[int]
    correlation_id: str
    selector: str
    function: str
    caller: str
    created_at_ms: float
    fire_at_ms: float
    candidates: int
    offline: int
    offline_devices: _containers.RepeatedScalarFieldContainer[str]
    counts: _containers.RepeatedCompositeFieldContainer[OutcomeCount]
    done: bool
    stored: bool
    cancelled: bool
    halted: bool
    spread_ms: float
    targets: _containers.RepeatedCompositeFieldContainer[_common_pb2.Target]
    spread_uncertainty_ms: float
    without_function: int
    without_function_devices: _containers.RepeatedScalarFieldContainer[str]
    ignored_params: _containers.RepeatedScalarFieldContainer[str]
    awaiting_approval: AwaitedApproval
    predicted: _containers.RepeatedCompositeFieldContainer[TargetOutcome]
    warnings: _containers.RepeatedScalarFieldContainer[str]
    among: str
    timeout_ms: float
    def __init__(self, correlation_id: _Optional[str] = ..., selector: _Optional[str] = ..., function: _Optional[str] = ..., caller: _Optional[str] = ..., created_at_ms: _Optional[float] = ..., fire_at_ms: _Optional[float] = ..., candidates: _Optional[int] = ..., offline: _Optional[int] = ..., offline_devices: _Optional[_Iterable[str]] = ..., counts: _Optional[_Iterable[_Union[OutcomeCount, _Mapping]]] = ..., done: _Optional[bool] = ..., stored: _Optional[bool] = ..., cancelled: _Optional[bool] = ..., halted: _Optional[bool] = ..., spread_ms: _Optional[float] = ..., targets: _Optional[_Iterable[_Union[_common_pb2.Target, _Mapping]]] = ..., spread_uncertainty_ms: _Optional[float] = ..., without_function: _Optional[int] = ..., without_function_devices: _Optional[_Iterable[str]] = ..., ignored_params: _Optional[_Iterable[str]] = ..., awaiting_approval: _Optional[_Union[AwaitedApproval, _Mapping]] = ..., predicted: _Optional[_Iterable[_Union[TargetOutcome, _Mapping]]] = ..., warnings: _Optional[_Iterable[str]] = ..., among: _Optional[str] = ..., timeout_ms: _Optional[float] = ...) -> None: ...

class AwaitedApproval(_message.Message):
    __slots__ = ("rule", "message", "expires_at_ms")
    RULE_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_AT_MS_FIELD_NUMBER: _ClassVar[int]
    rule: str
    message: str
    expires_at_ms: float
    def __init__(self, rule: _Optional[str] = ..., message: _Optional[str] = ..., expires_at_ms: _Optional[float] = ...) -> None: ...

class CallNotes(_message.Message):
    __slots__ = ("offline", "offline_devices", "without_function", "without_function_devices", "ignored_params", "awaiting_approval")
    OFFLINE_FIELD_NUMBER: _ClassVar[int]
    OFFLINE_DEVICES_FIELD_NUMBER: _ClassVar[int]
    WITHOUT_FUNCTION_FIELD_NUMBER: _ClassVar[int]
    WITHOUT_FUNCTION_DEVICES_FIELD_NUMBER: _ClassVar[int]
    IGNORED_PARAMS_FIELD_NUMBER: _ClassVar[int]
    AWAITING_APPROVAL_FIELD_NUMBER: _ClassVar[int]
    offline: int
    offline_devices: _containers.RepeatedScalarFieldContainer[str]
    without_function: int
    without_function_devices: _containers.RepeatedScalarFieldContainer[str]
    ignored_params: _containers.RepeatedScalarFieldContainer[str]
    awaiting_approval: AwaitedApproval
    def __init__(self, offline: _Optional[int] = ..., offline_devices: _Optional[_Iterable[str]] = ..., without_function: _Optional[int] = ..., without_function_devices: _Optional[_Iterable[str]] = ..., ignored_params: _Optional[_Iterable[str]] = ..., awaiting_approval: _Optional[_Union[AwaitedApproval, _Mapping]] = ...) -> None: ...

class TargetOutcome(_message.Message):
    __slots__ = ("device_id", "function", "outcome", "result_json", "error", "fired_at_ms", "fired_uncertainty_ms")
    DEVICE_ID_FIELD_NUMBER: _ClassVar[int]
    FUNCTION_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    RESULT_JSON_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    FIRED_AT_MS_FIELD_NUMBER: _ClassVar[int]
    FIRED_UNCERTAINTY_MS_FIELD_NUMBER: _ClassVar[int]
    device_id: str
    function: str
    outcome: _common_pb2.Outcome
    result_json: str
    error: _common_pb2.Error
    fired_at_ms: float
    fired_uncertainty_ms: float
    def __init__(self, device_id: _Optional[str] = ..., function: _Optional[str] = ..., outcome: _Optional[_Union[_common_pb2.Outcome, str]] = ..., result_json: _Optional[str] = ..., error: _Optional[_Union[_common_pb2.Error, _Mapping]] = ..., fired_at_ms: _Optional[float] = ..., fired_uncertainty_ms: _Optional[float] = ...) -> None: ...

class Report(_message.Message):
    __slots__ = ("operation", "outcomes", "next_cursor", "more", "pending")
    OPERATION_FIELD_NUMBER: _ClassVar[int]
    OUTCOMES_FIELD_NUMBER: _ClassVar[int]
    NEXT_CURSOR_FIELD_NUMBER: _ClassVar[int]
    MORE_FIELD_NUMBER: _ClassVar[int]
    PENDING_FIELD_NUMBER: _ClassVar[int]
    operation: Operation
    outcomes: _containers.RepeatedCompositeFieldContainer[TargetOutcome]
    next_cursor: str
    more: bool
    pending: _containers.RepeatedCompositeFieldContainer[_common_pb2.Target]
    def __init__(self, operation: _Optional[_Union[Operation, _Mapping]] = ..., outcomes: _Optional[_Iterable[_Union[TargetOutcome, _Mapping]]] = ..., next_cursor: _Optional[str] = ..., more: _Optional[bool] = ..., pending: _Optional[_Iterable[_Union[_common_pb2.Target, _Mapping]]] = ...) -> None: ...
