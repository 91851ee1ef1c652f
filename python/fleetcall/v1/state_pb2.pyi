from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Lock(_message.Message):
    __slots__ = ("holder", "expires_at_ms")
    HOLDER_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_AT_MS_FIELD_NUMBER: _ClassVar[int]
    holder: str
    expires_at_ms: float
    def __init__(self, holder: _Optional[str] = ..., expires_at_ms: _Optional[float] = ...) -> None: ...

class StateEntry(_message.Message):
    __slots__ = ("key", "value_json", "revision", "updated_by", "updated_at_ms", "expires_at_ms", "lock")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VALUE_JSON_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    UPDATED_BY_FIELD_NUMBER: _ClassVar[int]
    UPDATED_AT_MS_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_AT_MS_FIELD_NUMBER: _ClassVar[int]
    LOCK_FIELD_NUMBER: _ClassVar[int]
    key: str
    value_json: str
    revision: float
    updated_by: str
    updated_at_ms: float
    expires_at_ms: float
    lock: Lock
    def __init__(self, key: _Optional[str] = ..., value_json: _Optional[str] = ..., revision: _Optional[float] = ..., updated_by: _Optional[str] = ..., updated_at_ms: _Optional[float] = ..., expires_at_ms: _Optional[float] = ..., lock: _Optional[_Union[Lock, _Mapping]] = ...) -> None: ...

class GetStateRequest(_message.Message):
    __slots__ = ("key",)
    KEY_FIELD_NUMBER: _ClassVar[int]
    key: str
    def __init__(self, key: _Optional[str] = ...) -> None: ...

class GetStateResponse(_message.Message):
    __slots__ = ("entry",)
    ENTRY_FIELD_NUMBER: _ClassVar[int]
    entry: StateEntry
    def __init__(self, entry: _Optional[_Union[StateEntry, _Mapping]] = ...) -> None: ...

class SetStateRequest(_message.Message):
    __slots__ = ("key", "value_json", "expires_in_ms", "if_revision", "llm_reasoning")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VALUE_JSON_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_IN_MS_FIELD_NUMBER: _ClassVar[int]
    IF_REVISION_FIELD_NUMBER: _ClassVar[int]
    LLM_REASONING_FIELD_NUMBER: _ClassVar[int]
    key: str
    value_json: str
    expires_in_ms: float
    if_revision: float
    llm_reasoning: str
    def __init__(self, key: _Optional[str] = ..., value_json: _Optional[str] = ..., expires_in_ms: _Optional[float] = ..., if_revision: _Optional[float] = ..., llm_reasoning: _Optional[str] = ...) -> None: ...

class SetStateResponse(_message.Message):
    __slots__ = ("entry",)
    ENTRY_FIELD_NUMBER: _ClassVar[int]
    entry: StateEntry
    def __init__(self, entry: _Optional[_Union[StateEntry, _Mapping]] = ...) -> None: ...

class DeleteStateRequest(_message.Message):
    __slots__ = ("key", "if_revision", "llm_reasoning")
    KEY_FIELD_NUMBER: _ClassVar[int]
    IF_REVISION_FIELD_NUMBER: _ClassVar[int]
    LLM_REASONING_FIELD_NUMBER: _ClassVar[int]
    key: str
    if_revision: float
    llm_reasoning: str
    def __init__(self, key: _Optional[str] = ..., if_revision: _Optional[float] = ..., llm_reasoning: _Optional[str] = ...) -> None: ...

class DeleteStateResponse(_message.Message):
    __slots__ = ("deleted",)
    DELETED_FIELD_NUMBER: _ClassVar[int]
    deleted: bool
    def __init__(self, deleted: _Optional[bool] = ...) -> None: ...

class ListStateRequest(_message.Message):
    __slots__ = ("prefix", "after", "limit")
    PREFIX_FIELD_NUMBER: _ClassVar[int]
    AFTER_FIELD_NUMBER: _ClassVar[int]
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    prefix: str
    after: str
    limit: int
    def __init__(self, prefix: _Optional[str] = ..., after: _Optional[str] = ..., limit: _Optional[int] = ...) -> None: ...

class ListStateResponse(_message.Message):
    __slots__ = ("entries", "next_after")
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    NEXT_AFTER_FIELD_NUMBER: _ClassVar[int]
    entries: _containers.RepeatedCompositeFieldContainer[StateEntry]
    next_after: str
    def __init__(self, entries: _Optional[_Iterable[_Union[StateEntry, _Mapping]]] = ..., next_after: _Optional[str] = ...) -> None: ...

class WaitForStateRequest(_message.Message):
    __slots__ = ("key", "timeout_ms", "after_revision", "unlocked")
    KEY_FIELD_NUMBER: _ClassVar[int]
    TIMEOUT_MS_FIELD_NUMBER: _ClassVar[int]
    AFTER_REVISION_FIELD_NUMBER: _ClassVar[int]
    UNLOCKED_FIELD_NUMBER: _ClassVar[int]
    key: str
    timeout_ms: float
    after_revision: float
    unlocked: bool
    def __init__(self, key: _Optional[str] = ..., timeout_ms: _Optional[float] = ..., after_revision: _Optional[float] = ..., unlocked: _Optional[bool] = ...) -> None: ...

class WaitForStateResponse(_message.Message):
    __slots__ = ("entry", "timed_out")
    ENTRY_FIELD_NUMBER: _ClassVar[int]
    TIMED_OUT_FIELD_NUMBER: _ClassVar[int]
    entry: StateEntry
    timed_out: bool
    def __init__(self, entry: _Optional[_Union[StateEntry, _Mapping]] = ..., timed_out: _Optional[bool] = ...) -> None: ...

class AcquireLockRequest(_message.Message):
    __slots__ = ("key", "lease_ms", "lease_id", "llm_reasoning")
    KEY_FIELD_NUMBER: _ClassVar[int]
    LEASE_MS_FIELD_NUMBER: _ClassVar[int]
    LEASE_ID_FIELD_NUMBER: _ClassVar[int]
    LLM_REASONING_FIELD_NUMBER: _ClassVar[int]
    key: str
    lease_ms: float
    lease_id: str
    llm_reasoning: str
    def __init__(self, key: _Optional[str] = ..., lease_ms: _Optional[float] = ..., lease_id: _Optional[str] = ..., llm_reasoning: _Optional[str] = ...) -> None: ...

class AcquireLockResponse(_message.Message):
    __slots__ = ("lock", "lease_id")
    LOCK_FIELD_NUMBER: _ClassVar[int]
    LEASE_ID_FIELD_NUMBER: _ClassVar[int]
    lock: Lock
    lease_id: str
    def __init__(self, lock: _Optional[_Union[Lock, _Mapping]] = ..., lease_id: _Optional[str] = ...) -> None: ...

class ReleaseLockRequest(_message.Message):
    __slots__ = ("key", "lease_id", "llm_reasoning")
    KEY_FIELD_NUMBER: _ClassVar[int]
    LEASE_ID_FIELD_NUMBER: _ClassVar[int]
    LLM_REASONING_FIELD_NUMBER: _ClassVar[int]
    key: str
    lease_id: str
    llm_reasoning: str
    def __init__(self, key: _Optional[str] = ..., lease_id: _Optional[str] = ..., llm_reasoning: _Optional[str] = ...) -> None: ...

class ReleaseLockResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...
