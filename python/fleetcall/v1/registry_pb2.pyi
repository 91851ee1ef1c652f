from fleetcall.v1 import common_pb2 as _common_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class DiscoverRequest(_message.Message):
    __slots__ = ("selector", "where", "bindings_json", "include_offline", "offset", "limit", "include_schemas", "include_status")
    SELECTOR_FIELD_NUMBER: _ClassVar[int]
    WHERE_FIELD_NUMBER: _ClassVar[int]
    BINDINGS_JSON_FIELD_NUMBER: _ClassVar[int]
    INCLUDE_OFFLINE_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    INCLUDE_SCHEMAS_FIELD_NUMBER: _ClassVar[int]
    INCLUDE_STATUS_FIELD_NUMBER: _ClassVar[int]
    selector: str
    where: str
    bindings_json: str
    include_offline: bool
    offset: int
    limit: int
    include_schemas: bool
    include_status: bool
    def __init__(self, selector: _Optional[str] = ..., where: _Optional[str] = ..., bindings_json: _Optional[str] = ..., include_offline: _Optional[bool] = ..., offset: _Optional[int] = ..., limit: _Optional[int] = ..., include_schemas: _Optional[bool] = ..., include_status: _Optional[bool] = ...) -> None: ...

class DiscoverResponse(_message.Message):
    __slots__ = ("scope", "matched", "next_offset", "devices", "capabilities", "with_schemas", "label_histogram", "predicate_errors", "hint", "conflicts", "more_keys")
    SCOPE_FIELD_NUMBER: _ClassVar[int]
    MATCHED_FIELD_NUMBER: _ClassVar[int]
    NEXT_OFFSET_FIELD_NUMBER: _ClassVar[int]
    DEVICES_FIELD_NUMBER: _ClassVar[int]
    CAPABILITIES_FIELD_NUMBER: _ClassVar[int]
    WITH_SCHEMAS_FIELD_NUMBER: _ClassVar[int]
    LABEL_HISTOGRAM_FIELD_NUMBER: _ClassVar[int]
    PREDICATE_ERRORS_FIELD_NUMBER: _ClassVar[int]
    HINT_FIELD_NUMBER: _ClassVar[int]
    CONFLICTS_FIELD_NUMBER: _ClassVar[int]
    MORE_KEYS_FIELD_NUMBER: _ClassVar[int]
    scope: str
    matched: int
    next_offset: int
    devices: _containers.RepeatedCompositeFieldContainer[DeviceRow]
    capabilities: _containers.RepeatedCompositeFieldContainer[CapabilityRow]
    with_schemas: bool
    label_histogram: _containers.RepeatedCompositeFieldContainer[LabelCounts]
    predicate_errors: int
    hint: str
    conflicts: _containers.RepeatedScalarFieldContainer[str]
    more_keys: bool
    def __init__(self, scope: _Optional[str] = ..., matched: _Optional[int] = ..., next_offset: _Optional[int] = ..., devices: _Optional[_Iterable[_Union[DeviceRow, _Mapping]]] = ..., capabilities: _Optional[_Iterable[_Union[CapabilityRow, _Mapping]]] = ..., with_schemas: _Optional[bool] = ..., label_histogram: _Optional[_Iterable[_Union[LabelCounts, _Mapping]]] = ..., predicate_errors: _Optional[int] = ..., hint: _Optional[str] = ..., conflicts: _Optional[_Iterable[str]] = ..., more_keys: _Optional[bool] = ...) -> None: ...

class DeviceRow(_message.Message):
    __slots__ = ("device_id", "device_type", "location", "availability", "labels_json", "function_names", "functions", "online", "status_json", "conflict", "stopped", "claimed_by")
    DEVICE_ID_FIELD_NUMBER: _ClassVar[int]
    DEVICE_TYPE_FIELD_NUMBER: _ClassVar[int]
    LOCATION_FIELD_NUMBER: _ClassVar[int]
    AVAILABILITY_FIELD_NUMBER: _ClassVar[int]
    LABELS_JSON_FIELD_NUMBER: _ClassVar[int]
    FUNCTION_NAMES_FIELD_NUMBER: _ClassVar[int]
    FUNCTIONS_FIELD_NUMBER: _ClassVar[int]
    ONLINE_FIELD_NUMBER: _ClassVar[int]
    STATUS_JSON_FIELD_NUMBER: _ClassVar[int]
    CONFLICT_FIELD_NUMBER: _ClassVar[int]
    STOPPED_FIELD_NUMBER: _ClassVar[int]
    CLAIMED_BY_FIELD_NUMBER: _ClassVar[int]
    device_id: str
    device_type: str
    location: str
    availability: str
    labels_json: str
    function_names: _containers.RepeatedScalarFieldContainer[str]
    functions: _containers.RepeatedCompositeFieldContainer[_common_pb2.Capability]
    online: bool
    status_json: str
    conflict: _common_pb2.IdConflict
    stopped: bool
    claimed_by: str
    def __init__(self, device_id: _Optional[str] = ..., device_type: _Optional[str] = ..., location: _Optional[str] = ..., availability: _Optional[str] = ..., labels_json: _Optional[str] = ..., function_names: _Optional[_Iterable[str]] = ..., functions: _Optional[_Iterable[_Union[_common_pb2.Capability, _Mapping]]] = ..., online: _Optional[bool] = ..., status_json: _Optional[str] = ..., conflict: _Optional[_Union[_common_pb2.IdConflict, _Mapping]] = ..., stopped: _Optional[bool] = ..., claimed_by: _Optional[str] = ...) -> None: ...

class CapabilityRow(_message.Message):
    __slots__ = ("device_id", "capability", "online")
    DEVICE_ID_FIELD_NUMBER: _ClassVar[int]
    CAPABILITY_FIELD_NUMBER: _ClassVar[int]
    ONLINE_FIELD_NUMBER: _ClassVar[int]
    device_id: str
    capability: _common_pb2.Capability
    online: bool
    def __init__(self, device_id: _Optional[str] = ..., capability: _Optional[_Union[_common_pb2.Capability, _Mapping]] = ..., online: _Optional[bool] = ...) -> None: ...

class ValueCount(_message.Message):
    __slots__ = ("value", "count")
    VALUE_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    value: str
    count: int
    def __init__(self, value: _Optional[str] = ..., count: _Optional[int] = ...) -> None: ...

class LabelCounts(_message.Message):
    __slots__ = ("key", "values", "more", "multivalued", "unique_devices")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    MORE_FIELD_NUMBER: _ClassVar[int]
    MULTIVALUED_FIELD_NUMBER: _ClassVar[int]
    UNIQUE_DEVICES_FIELD_NUMBER: _ClassVar[int]
    key: str
    values: _containers.RepeatedCompositeFieldContainer[ValueCount]
    more: int
    multivalued: bool
    unique_devices: int
    def __init__(self, key: _Optional[str] = ..., values: _Optional[_Iterable[_Union[ValueCount, _Mapping]]] = ..., more: _Optional[int] = ..., multivalued: _Optional[bool] = ..., unique_devices: _Optional[int] = ...) -> None: ...

class DiscoverLabelsRequest(_message.Message):
    __slots__ = ("key", "offset", "limit")
    KEY_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    key: str
    offset: int
    limit: int
    def __init__(self, key: _Optional[str] = ..., offset: _Optional[int] = ..., limit: _Optional[int] = ...) -> None: ...

class DiscoverLabelsResponse(_message.Message):
    __slots__ = ("overview", "values")
    OVERVIEW_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    overview: LabelOverview
    values: LabelValues
    def __init__(self, overview: _Optional[_Union[LabelOverview, _Mapping]] = ..., values: _Optional[_Union[LabelValues, _Mapping]] = ...) -> None: ...

class LabelOverview(_message.Message):
    __slots__ = ("total_devices", "total_functions", "total_events", "device_keys", "function_keys", "event_keys", "status_keys", "more_keys")
    TOTAL_DEVICES_FIELD_NUMBER: _ClassVar[int]
    TOTAL_FUNCTIONS_FIELD_NUMBER: _ClassVar[int]
    TOTAL_EVENTS_FIELD_NUMBER: _ClassVar[int]
    DEVICE_KEYS_FIELD_NUMBER: _ClassVar[int]
    FUNCTION_KEYS_FIELD_NUMBER: _ClassVar[int]
    EVENT_KEYS_FIELD_NUMBER: _ClassVar[int]
    STATUS_KEYS_FIELD_NUMBER: _ClassVar[int]
    MORE_KEYS_FIELD_NUMBER: _ClassVar[int]
    total_devices: int
    total_functions: int
    total_events: int
    device_keys: _containers.RepeatedCompositeFieldContainer[LabelCounts]
    function_keys: _containers.RepeatedCompositeFieldContainer[LabelCounts]
    event_keys: _containers.RepeatedCompositeFieldContainer[LabelCounts]
    status_keys: _containers.RepeatedCompositeFieldContainer[FieldSummary]
    more_keys: bool
    def __init__(self, total_devices: _Optional[int] = ..., total_functions: _Optional[int] = ..., total_events: _Optional[int] = ..., device_keys: _Optional[_Iterable[_Union[LabelCounts, _Mapping]]] = ..., function_keys: _Optional[_Iterable[_Union[LabelCounts, _Mapping]]] = ..., event_keys: _Optional[_Iterable[_Union[LabelCounts, _Mapping]]] = ..., status_keys: _Optional[_Iterable[_Union[FieldSummary, _Mapping]]] = ..., more_keys: _Optional[bool] = ...) -> None: ...

class FieldSummary(_message.Message):
    __slots__ = ("key", "type", "count", "min", "max", "mean", "values", "others")
    KEY_FIELD_NUMBER: _ClassVar[int]
    TYPE_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    MIN_FIELD_NUMBER: _ClassVar[int]
    MAX_FIELD_NUMBER: _ClassVar[int]
    MEAN_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    OTHERS_FIELD_NUMBER: _ClassVar[int]
    key: str
    type: str
    count: int
    min: float
    max: float
    mean: float
    values: _containers.RepeatedCompositeFieldContainer[ValueCount]
    others: int
    def __init__(self, key: _Optional[str] = ..., type: _Optional[str] = ..., count: _Optional[int] = ..., min: _Optional[float] = ..., max: _Optional[float] = ..., mean: _Optional[float] = ..., values: _Optional[_Iterable[_Union[ValueCount, _Mapping]]] = ..., others: _Optional[int] = ...) -> None: ...

class LabelValues(_message.Message):
    __slots__ = ("axis", "key", "matched", "next_offset", "values", "axis_total", "multivalued")
    AXIS_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    MATCHED_FIELD_NUMBER: _ClassVar[int]
    NEXT_OFFSET_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    AXIS_TOTAL_FIELD_NUMBER: _ClassVar[int]
    MULTIVALUED_FIELD_NUMBER: _ClassVar[int]
    axis: str
    key: str
    matched: int
    next_offset: int
    values: _containers.RepeatedCompositeFieldContainer[ValueCount]
    axis_total: int
    multivalued: bool
    def __init__(self, axis: _Optional[str] = ..., key: _Optional[str] = ..., matched: _Optional[int] = ..., next_offset: _Optional[int] = ..., values: _Optional[_Iterable[_Union[ValueCount, _Mapping]]] = ..., axis_total: _Optional[int] = ..., multivalued: _Optional[bool] = ...) -> None: ...

class GetDeviceStatusRequest(_message.Message):
    __slots__ = ("device_id",)
    DEVICE_ID_FIELD_NUMBER: _ClassVar[int]
    device_id: str
    def __init__(self, device_id: _Optional[str] = ...) -> None: ...

class GetDeviceStatusResponse(_message.Message):
    __slots__ = ("device", "identity_json", "status_json", "event_names", "last_seen_at_ms", "clock", "operator_labels_json")
    DEVICE_FIELD_NUMBER: _ClassVar[int]
    IDENTITY_JSON_FIELD_NUMBER: _ClassVar[int]
    STATUS_JSON_FIELD_NUMBER: _ClassVar[int]
    EVENT_NAMES_FIELD_NUMBER: _ClassVar[int]
    LAST_SEEN_AT_MS_FIELD_NUMBER: _ClassVar[int]
    CLOCK_FIELD_NUMBER: _ClassVar[int]
    OPERATOR_LABELS_JSON_FIELD_NUMBER: _ClassVar[int]
    device: DeviceRow
    identity_json: str
    status_json: str
    event_names: _containers.RepeatedScalarFieldContainer[str]
    last_seen_at_ms: float
    clock: _common_pb2.ClockOffset
    operator_labels_json: str
    def __init__(self, device: _Optional[_Union[DeviceRow, _Mapping]] = ..., identity_json: _Optional[str] = ..., status_json: _Optional[str] = ..., event_names: _Optional[_Iterable[str]] = ..., last_seen_at_ms: _Optional[float] = ..., clock: _Optional[_Union[_common_pb2.ClockOffset, _Mapping]] = ..., operator_labels_json: _Optional[str] = ...) -> None: ...

class ForgetDeviceRequest(_message.Message):
    __slots__ = ("device_id",)
    DEVICE_ID_FIELD_NUMBER: _ClassVar[int]
    device_id: str
    def __init__(self, device_id: _Optional[str] = ...) -> None: ...

class ForgetDeviceResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class LabelDevicesRequest(_message.Message):
    __slots__ = ("selector", "set", "remove", "dry_run", "llm_reasoning")
    SELECTOR_FIELD_NUMBER: _ClassVar[int]
    SET_FIELD_NUMBER: _ClassVar[int]
    REMOVE_FIELD_NUMBER: _ClassVar[int]
    DRY_RUN_FIELD_NUMBER: _ClassVar[int]
    LLM_REASONING_FIELD_NUMBER: _ClassVar[int]
    selector: str
    set: _containers.RepeatedCompositeFieldContainer[_common_pb2.Label]
    remove: _containers.RepeatedScalarFieldContainer[str]
    dry_run: bool
    llm_reasoning: str
    def __init__(self, selector: _Optional[str] = ..., set: _Optional[_Iterable[_Union[_common_pb2.Label, _Mapping]]] = ..., remove: _Optional[_Iterable[str]] = ..., dry_run: _Optional[bool] = ..., llm_reasoning: _Optional[str] = ...) -> None: ...

class LabelDevicesResponse(_message.Message):
    __slots__ = ("matched", "offline", "changed", "changed_devices", "own_keys", "remaining", "status_keys")
    MATCHED_FIELD_NUMBER: _ClassVar[int]
    OFFLINE_FIELD_NUMBER: _ClassVar[int]
    CHANGED_FIELD_NUMBER: _ClassVar[int]
    CHANGED_DEVICES_FIELD_NUMBER: _ClassVar[int]
    OWN_KEYS_FIELD_NUMBER: _ClassVar[int]
    REMAINING_FIELD_NUMBER: _ClassVar[int]
    STATUS_KEYS_FIELD_NUMBER: _ClassVar[int]
    matched: int
    offline: int
    changed: int
    changed_devices: _containers.RepeatedScalarFieldContainer[str]
    own_keys: _containers.RepeatedScalarFieldContainer[str]
    remaining: int
    status_keys: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, matched: _Optional[int] = ..., offline: _Optional[int] = ..., changed: _Optional[int] = ..., changed_devices: _Optional[_Iterable[str]] = ..., own_keys: _Optional[_Iterable[str]] = ..., remaining: _Optional[int] = ..., status_keys: _Optional[_Iterable[str]] = ...) -> None: ...
