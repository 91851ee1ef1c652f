from fleetcall.v1 import common_pb2 as _common_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class AttachRequest(_message.Message):
    __slots__ = ("hello", "heartbeat", "answer", "emission", "status", "declaration", "chunk", "part", "fragment", "mark", "mark_seen", "kept_stops", "multiplexed")
    HELLO_FIELD_NUMBER: _ClassVar[int]
    HEARTBEAT_FIELD_NUMBER: _ClassVar[int]
    ANSWER_FIELD_NUMBER: _ClassVar[int]
    EMISSION_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    DECLARATION_FIELD_NUMBER: _ClassVar[int]
    CHUNK_FIELD_NUMBER: _ClassVar[int]
    PART_FIELD_NUMBER: _ClassVar[int]
    FRAGMENT_FIELD_NUMBER: _ClassVar[int]
    MARK_FIELD_NUMBER: _ClassVar[int]
    MARK_SEEN_FIELD_NUMBER: _ClassVar[int]
    KEPT_STOPS_FIELD_NUMBER: _ClassVar[int]
    MULTIPLEXED_FIELD_NUMBER: _ClassVar[int]
    hello: Hello
    heartbeat: Heartbeat
    answer: Answer
    emission: Emission
    status: StatusChange
    declaration: Declaration
    chunk: Chunk
    part: ResultPart
    fragment: Fragment
    mark: Receipt
    mark_seen: Receipt
    kept_stops: KeptStops
    multiplexed: Multiplexed
    def __init__(self, hello: _Optional[_Union[Hello, _Mapping]] = ..., heartbeat: _Optional[_Union[Heartbeat, _Mapping]] = ..., answer: _Optional[_Union[Answer, _Mapping]] = ..., emission: _Optional[_Union[Emission, _Mapping]] = ..., status: _Optional[_Union[StatusChange, _Mapping]] = ..., declaration: _Optional[_Union[Declaration, _Mapping]] = ..., chunk: _Optional[_Union[Chunk, _Mapping]] = ..., part: _Optional[_Union[ResultPart, _Mapping]] = ..., fragment: _Optional[_Union[Fragment, _Mapping]] = ..., mark: _Optional[_Union[Receipt, _Mapping]] = ..., mark_seen: _Optional[_Union[Receipt, _Mapping]] = ..., kept_stops: _Optional[_Union[KeptStops, _Mapping]] = ..., multiplexed: _Optional[_Union[Multiplexed, _Mapping]] = ...) -> None: ...

class AttachResponse(_message.Message):
    __slots__ = ("welcome", "heartbeat_reply", "call", "cancel", "confirmation", "move", "goodbye", "credit", "part_taken", "declared", "resend", "fragment", "mark", "mark_seen", "stop_change", "multiplexed")
    WELCOME_FIELD_NUMBER: _ClassVar[int]
    HEARTBEAT_REPLY_FIELD_NUMBER: _ClassVar[int]
    CALL_FIELD_NUMBER: _ClassVar[int]
    CANCEL_FIELD_NUMBER: _ClassVar[int]
    CONFIRMATION_FIELD_NUMBER: _ClassVar[int]
    MOVE_FIELD_NUMBER: _ClassVar[int]
    GOODBYE_FIELD_NUMBER: _ClassVar[int]
    CREDIT_FIELD_NUMBER: _ClassVar[int]
    PART_TAKEN_FIELD_NUMBER: _ClassVar[int]
    DECLARED_FIELD_NUMBER: _ClassVar[int]
    RESEND_FIELD_NUMBER: _ClassVar[int]
    FRAGMENT_FIELD_NUMBER: _ClassVar[int]
    MARK_FIELD_NUMBER: _ClassVar[int]
    MARK_SEEN_FIELD_NUMBER: _ClassVar[int]
    STOP_CHANGE_FIELD_NUMBER: _ClassVar[int]
    MULTIPLEXED_FIELD_NUMBER: _ClassVar[int]
    welcome: Welcome
    heartbeat_reply: HeartbeatReply
    call: Call
    cancel: CancelCall
    confirmation: Confirmation
    move: Move
    goodbye: Goodbye
    credit: Credit
    part_taken: Receipt
    declared: Receipt
    resend: Resend
    fragment: Fragment
    mark: Receipt
    mark_seen: Receipt
    stop_change: StopChange
    multiplexed: Multiplexed
    def __init__(self, welcome: _Optional[_Union[Welcome, _Mapping]] = ..., heartbeat_reply: _Optional[_Union[HeartbeatReply, _Mapping]] = ..., call: _Optional[_Union[Call, _Mapping]] = ..., cancel: _Optional[_Union[CancelCall, _Mapping]] = ..., confirmation: _Optional[_Union[Confirmation, _Mapping]] = ..., move: _Optional[_Union[Move, _Mapping]] = ..., goodbye: _Optional[_Union[Goodbye, _Mapping]] = ..., credit: _Optional[_Union[Credit, _Mapping]] = ..., part_taken: _Optional[_Union[Receipt, _Mapping]] = ..., declared: _Optional[_Union[Receipt, _Mapping]] = ..., resend: _Optional[_Union[Resend, _Mapping]] = ..., fragment: _Optional[_Union[Fragment, _Mapping]] = ..., mark: _Optional[_Union[Receipt, _Mapping]] = ..., mark_seen: _Optional[_Union[Receipt, _Mapping]] = ..., stop_change: _Optional[_Union[StopChange, _Mapping]] = ..., multiplexed: _Optional[_Union[Multiplexed, _Mapping]] = ...) -> None: ...

class Declaration(_message.Message):
    __slots__ = ("labels", "identity_json", "functions", "events")
    LABELS_FIELD_NUMBER: _ClassVar[int]
    IDENTITY_JSON_FIELD_NUMBER: _ClassVar[int]
    FUNCTIONS_FIELD_NUMBER: _ClassVar[int]
    EVENTS_FIELD_NUMBER: _ClassVar[int]
    labels: _containers.RepeatedCompositeFieldContainer[_common_pb2.Label]
    identity_json: str
    functions: _containers.RepeatedCompositeFieldContainer[_common_pb2.Capability]
    events: _containers.RepeatedCompositeFieldContainer[_common_pb2.Capability]
    def __init__(self, labels: _Optional[_Iterable[_Union[_common_pb2.Label, _Mapping]]] = ..., identity_json: _Optional[str] = ..., functions: _Optional[_Iterable[_Union[_common_pb2.Capability, _Mapping]]] = ..., events: _Optional[_Iterable[_Union[_common_pb2.Capability, _Mapping]]] = ...) -> None: ...

class Hello(_message.Message):
    __slots__ = ("device_id", "declaration", "status_json", "ephemeral", "evaluates_where", "holds_calls", "boot_id", "open_call_ids", "guest", "resends", "lanes", "guards", "kept_stops", "offline", "takes_labels")
    DEVICE_ID_FIELD_NUMBER: _ClassVar[int]
    DECLARATION_FIELD_NUMBER: _ClassVar[int]
    STATUS_JSON_FIELD_NUMBER: _ClassVar[int]
    EPHEMERAL_FIELD_NUMBER: _ClassVar[int]
    EVALUATES_WHERE_FIELD_NUMBER: _ClassVar[int]
    HOLDS_CALLS_FIELD_NUMBER: _ClassVar[int]
    BOOT_ID_FIELD_NUMBER: _ClassVar[int]
    OPEN_CALL_IDS_FIELD_NUMBER: _ClassVar[int]
    GUEST_FIELD_NUMBER: _ClassVar[int]
    RESENDS_FIELD_NUMBER: _ClassVar[int]
    LANES_FIELD_NUMBER: _ClassVar[int]
    GUARDS_FIELD_NUMBER: _ClassVar[int]
    KEPT_STOPS_FIELD_NUMBER: _ClassVar[int]
    OFFLINE_FIELD_NUMBER: _ClassVar[int]
    TAKES_LABELS_FIELD_NUMBER: _ClassVar[int]
    device_id: str
    declaration: Declaration
    status_json: str
    ephemeral: bool
    evaluates_where: bool
    holds_calls: bool
    boot_id: str
    open_call_ids: _containers.RepeatedScalarFieldContainer[str]
    guest: bool
    resends: bool
    lanes: bool
    guards: bool
    kept_stops: KeptStops
    offline: bool
    takes_labels: bool
    def __init__(self, device_id: _Optional[str] = ..., declaration: _Optional[_Union[Declaration, _Mapping]] = ..., status_json: _Optional[str] = ..., ephemeral: _Optional[bool] = ..., evaluates_where: _Optional[bool] = ..., holds_calls: _Optional[bool] = ..., boot_id: _Optional[str] = ..., open_call_ids: _Optional[_Iterable[str]] = ..., guest: _Optional[bool] = ..., resends: _Optional[bool] = ..., lanes: _Optional[bool] = ..., guards: _Optional[bool] = ..., kept_stops: _Optional[_Union[KeptStops, _Mapping]] = ..., offline: _Optional[bool] = ..., takes_labels: _Optional[bool] = ...) -> None: ...

class KeptStops(_message.Message):
    __slots__ = ("ids", "confirmed_ids")
    IDS_FIELD_NUMBER: _ClassVar[int]
    CONFIRMED_IDS_FIELD_NUMBER: _ClassVar[int]
    ids: _containers.RepeatedScalarFieldContainer[str]
    confirmed_ids: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, ids: _Optional[_Iterable[str]] = ..., confirmed_ids: _Optional[_Iterable[str]] = ...) -> None: ...

class StopChange(_message.Message):
    __slots__ = ("id", "released", "message")
    ID_FIELD_NUMBER: _ClassVar[int]
    RELEASED_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    id: str
    released: bool
    message: str
    def __init__(self, id: _Optional[str] = ..., released: _Optional[bool] = ..., message: _Optional[str] = ...) -> None: ...

class Welcome(_message.Message):
    __slots__ = ("heartbeat_interval_ms", "silence_limit_ms", "sent_at_ms", "limits", "lanes")
    class LimitsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    HEARTBEAT_INTERVAL_MS_FIELD_NUMBER: _ClassVar[int]
    SILENCE_LIMIT_MS_FIELD_NUMBER: _ClassVar[int]
    SENT_AT_MS_FIELD_NUMBER: _ClassVar[int]
    LIMITS_FIELD_NUMBER: _ClassVar[int]
    LANES_FIELD_NUMBER: _ClassVar[int]
    heartbeat_interval_ms: float
    silence_limit_ms: float
    sent_at_ms: float
    limits: _containers.ScalarMap[str, float]
    lanes: bool
    def __init__(self, heartbeat_interval_ms: _Optional[float] = ..., silence_limit_ms: _Optional[float] = ..., sent_at_ms: _Optional[float] = ..., limits: _Optional[_Mapping[str, float]] = ..., lanes: _Optional[bool] = ...) -> None: ...

class Heartbeat(_message.Message):
    __slots__ = ("echo", "clock")
    ECHO_FIELD_NUMBER: _ClassVar[int]
    CLOCK_FIELD_NUMBER: _ClassVar[int]
    echo: float
    clock: _common_pb2.ClockOffset
    def __init__(self, echo: _Optional[float] = ..., clock: _Optional[_Union[_common_pb2.ClockOffset, _Mapping]] = ...) -> None: ...

class HeartbeatReply(_message.Message):
    __slots__ = ("echo", "sent_at_ms", "confirmation")
    ECHO_FIELD_NUMBER: _ClassVar[int]
    SENT_AT_MS_FIELD_NUMBER: _ClassVar[int]
    CONFIRMATION_FIELD_NUMBER: _ClassVar[int]
    echo: float
    sent_at_ms: float
    confirmation: Confirmation
    def __init__(self, echo: _Optional[float] = ..., sent_at_ms: _Optional[float] = ..., confirmation: _Optional[_Union[Confirmation, _Mapping]] = ...) -> None: ...

class Confirmation(_message.Message):
    __slots__ = ("answers", "emissions")
    ANSWERS_FIELD_NUMBER: _ClassVar[int]
    EMISSIONS_FIELD_NUMBER: _ClassVar[int]
    answers: float
    emissions: float
    def __init__(self, answers: _Optional[float] = ..., emissions: _Optional[float] = ...) -> None: ...

class Resend(_message.Message):
    __slots__ = ("call_ids", "from_sequence")
    CALL_IDS_FIELD_NUMBER: _ClassVar[int]
    FROM_SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    call_ids: _containers.RepeatedScalarFieldContainer[str]
    from_sequence: float
    def __init__(self, call_ids: _Optional[_Iterable[str]] = ..., from_sequence: _Optional[float] = ...) -> None: ...

class Caller(_message.Message):
    __slots__ = ("name", "role", "tenant", "depth")
    NAME_FIELD_NUMBER: _ClassVar[int]
    ROLE_FIELD_NUMBER: _ClassVar[int]
    TENANT_FIELD_NUMBER: _ClassVar[int]
    DEPTH_FIELD_NUMBER: _ClassVar[int]
    name: str
    role: str
    tenant: str
    depth: int
    def __init__(self, name: _Optional[str] = ..., role: _Optional[str] = ..., tenant: _Optional[str] = ..., depth: _Optional[int] = ...) -> None: ...

class Call(_message.Message):
    __slots__ = ("call_id", "function", "params_json", "caller", "correlation_id", "deadline_ms", "where", "bindings_json", "fire_at_ms", "late_tolerance_ms", "resent", "traceparent", "listener", "rules", "labels_json")
    CALL_ID_FIELD_NUMBER: _ClassVar[int]
    FUNCTION_FIELD_NUMBER: _ClassVar[int]
    PARAMS_JSON_FIELD_NUMBER: _ClassVar[int]
    CALLER_FIELD_NUMBER: _ClassVar[int]
    CORRELATION_ID_FIELD_NUMBER: _ClassVar[int]
    DEADLINE_MS_FIELD_NUMBER: _ClassVar[int]
    WHERE_FIELD_NUMBER: _ClassVar[int]
    BINDINGS_JSON_FIELD_NUMBER: _ClassVar[int]
    FIRE_AT_MS_FIELD_NUMBER: _ClassVar[int]
    LATE_TOLERANCE_MS_FIELD_NUMBER: _ClassVar[int]
    RESENT_FIELD_NUMBER: _ClassVar[int]
    TRACEPARENT_FIELD_NUMBER: _ClassVar[int]
    LISTENER_FIELD_NUMBER: _ClassVar[int]
    RULES_FIELD_NUMBER: _ClassVar[int]
    LABELS_JSON_FIELD_NUMBER: _ClassVar[int]
    call_id: str
    function: str
    params_json: str
    caller: Caller
    correlation_id: str
    deadline_ms: float
    where: str
    bindings_json: str
    fire_at_ms: float
    late_tolerance_ms: float
    resent: bool
    traceparent: str
    listener: Listener
    rules: RuleChecks
    labels_json: str
    def __init__(self, call_id: _Optional[str] = ..., function: _Optional[str] = ..., params_json: _Optional[str] = ..., caller: _Optional[_Union[Caller, _Mapping]] = ..., correlation_id: _Optional[str] = ..., deadline_ms: _Optional[float] = ..., where: _Optional[str] = ..., bindings_json: _Optional[str] = ..., fire_at_ms: _Optional[float] = ..., late_tolerance_ms: _Optional[float] = ..., resent: _Optional[bool] = ..., traceparent: _Optional[str] = ..., listener: _Optional[_Union[Listener, _Mapping]] = ..., rules: _Optional[_Union[RuleChecks, _Mapping]] = ..., labels_json: _Optional[str] = ...) -> None: ...

class RuleChecks(_message.Message):
    __slots__ = ("targets", "checks")
    TARGETS_FIELD_NUMBER: _ClassVar[int]
    CHECKS_FIELD_NUMBER: _ClassVar[int]
    targets: int
    checks: _containers.RepeatedCompositeFieldContainer[RuleCheck]
    def __init__(self, targets: _Optional[int] = ..., checks: _Optional[_Iterable[_Union[RuleCheck, _Mapping]]] = ...) -> None: ...

class RuleCheck(_message.Message):
    __slots__ = ("when", "message")
    WHEN_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    when: str
    message: str
    def __init__(self, when: _Optional[str] = ..., message: _Optional[str] = ...) -> None: ...

class Listener(_message.Message):
    __slots__ = ("outlived",)
    OUTLIVED_FIELD_NUMBER: _ClassVar[int]
    outlived: bool
    def __init__(self, outlived: _Optional[bool] = ...) -> None: ...

class Chunk(_message.Message):
    __slots__ = ("call_id", "sequence", "json")
    CALL_ID_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    JSON_FIELD_NUMBER: _ClassVar[int]
    call_id: str
    sequence: int
    json: str
    def __init__(self, call_id: _Optional[str] = ..., sequence: _Optional[int] = ..., json: _Optional[str] = ...) -> None: ...

class Credit(_message.Message):
    __slots__ = ("call_id", "received", "taken", "gone")
    CALL_ID_FIELD_NUMBER: _ClassVar[int]
    RECEIVED_FIELD_NUMBER: _ClassVar[int]
    TAKEN_FIELD_NUMBER: _ClassVar[int]
    GONE_FIELD_NUMBER: _ClassVar[int]
    call_id: str
    received: int
    taken: int
    gone: bool
    def __init__(self, call_id: _Optional[str] = ..., received: _Optional[int] = ..., taken: _Optional[int] = ..., gone: _Optional[bool] = ...) -> None: ...

class ResultPart(_message.Message):
    __slots__ = ("json",)
    JSON_FIELD_NUMBER: _ClassVar[int]
    json: bytes
    def __init__(self, json: _Optional[bytes] = ...) -> None: ...

class Fragment(_message.Message):
    __slots__ = ("lane", "data", "first", "last")
    LANE_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    FIRST_FIELD_NUMBER: _ClassVar[int]
    LAST_FIELD_NUMBER: _ClassVar[int]
    lane: int
    data: bytes
    first: bool
    last: bool
    def __init__(self, lane: _Optional[int] = ..., data: _Optional[bytes] = ..., first: _Optional[bool] = ..., last: _Optional[bool] = ...) -> None: ...

class Multiplexed(_message.Message):
    __slots__ = ("frames",)
    FRAMES_FIELD_NUMBER: _ClassVar[int]
    frames: _containers.RepeatedCompositeFieldContainer[ChannelFrame]
    def __init__(self, frames: _Optional[_Iterable[_Union[ChannelFrame, _Mapping]]] = ...) -> None: ...

class ChannelFrame(_message.Message):
    __slots__ = ("channel", "data", "end")
    CHANNEL_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    END_FIELD_NUMBER: _ClassVar[int]
    channel: int
    data: bytes
    end: bool
    def __init__(self, channel: _Optional[int] = ..., data: _Optional[bytes] = ..., end: _Optional[bool] = ...) -> None: ...

class Receipt(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Answer(_message.Message):
    __slots__ = ("call_id", "outcome", "result_json", "error", "fired_at_ms", "result_in_parts", "fired_uncertainty_ms")
    CALL_ID_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    RESULT_JSON_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    FIRED_AT_MS_FIELD_NUMBER: _ClassVar[int]
    RESULT_IN_PARTS_FIELD_NUMBER: _ClassVar[int]
    FIRED_UNCERTAINTY_MS_FIELD_NUMBER: _ClassVar[int]
    call_id: str
    outcome: _common_pb2.Outcome
    result_json: str
    error: _common_pb2.Error
    fired_at_ms: float
    result_in_parts: bool
    fired_uncertainty_ms: float
    def __init__(self, call_id: _Optional[str] = ..., outcome: _Optional[_Union[_common_pb2.Outcome, str]] = ..., result_json: _Optional[str] = ..., error: _Optional[_Union[_common_pb2.Error, _Mapping]] = ..., fired_at_ms: _Optional[float] = ..., result_in_parts: _Optional[bool] = ..., fired_uncertainty_ms: _Optional[float] = ...) -> None: ...

class CancelCall(_message.Message):
    __slots__ = ("call_id", "reason")
    CALL_ID_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    call_id: str
    reason: str
    def __init__(self, call_id: _Optional[str] = ..., reason: _Optional[str] = ...) -> None: ...

class Emission(_message.Message):
    __slots__ = ("name", "payload_json", "emitted_at_ms", "sequence", "resent", "missed_before")
    NAME_FIELD_NUMBER: _ClassVar[int]
    PAYLOAD_JSON_FIELD_NUMBER: _ClassVar[int]
    EMITTED_AT_MS_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    RESENT_FIELD_NUMBER: _ClassVar[int]
    MISSED_BEFORE_FIELD_NUMBER: _ClassVar[int]
    name: str
    payload_json: str
    emitted_at_ms: float
    sequence: float
    resent: bool
    missed_before: int
    def __init__(self, name: _Optional[str] = ..., payload_json: _Optional[str] = ..., emitted_at_ms: _Optional[float] = ..., sequence: _Optional[float] = ..., resent: _Optional[bool] = ..., missed_before: _Optional[int] = ...) -> None: ...

class StatusChange(_message.Message):
    __slots__ = ("status_json",)
    STATUS_JSON_FIELD_NUMBER: _ClassVar[int]
    status_json: str
    def __init__(self, status_json: _Optional[str] = ...) -> None: ...

class Move(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Goodbye(_message.Message):
    __slots__ = ("error", "reconnect")
    ERROR_FIELD_NUMBER: _ClassVar[int]
    RECONNECT_FIELD_NUMBER: _ClassVar[int]
    error: _common_pb2.Error
    reconnect: bool
    def __init__(self, error: _Optional[_Union[_common_pb2.Error, _Mapping]] = ..., reconnect: _Optional[bool] = ...) -> None: ...
