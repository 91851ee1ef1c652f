from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class GetStorageUsageRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class GetStorageUsageResponse(_message.Message):
    __slots__ = ("installation_id", "epoch", "size_bytes", "streams", "disk_shortfall_bytes")
    INSTALLATION_ID_FIELD_NUMBER: _ClassVar[int]
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    SIZE_BYTES_FIELD_NUMBER: _ClassVar[int]
    STREAMS_FIELD_NUMBER: _ClassVar[int]
    DISK_SHORTFALL_BYTES_FIELD_NUMBER: _ClassVar[int]
    installation_id: str
    epoch: str
    size_bytes: float
    streams: _containers.RepeatedCompositeFieldContainer[StreamUsage]
    disk_shortfall_bytes: float
    def __init__(self, installation_id: _Optional[str] = ..., epoch: _Optional[str] = ..., size_bytes: _Optional[float] = ..., streams: _Optional[_Iterable[_Union[StreamUsage, _Mapping]]] = ..., disk_shortfall_bytes: _Optional[float] = ...) -> None: ...

class StreamUsage(_message.Message):
    __slots__ = ("name", "bytes", "budget_bytes", "keep_ms", "drops_oldest", "cure")
    NAME_FIELD_NUMBER: _ClassVar[int]
    BYTES_FIELD_NUMBER: _ClassVar[int]
    BUDGET_BYTES_FIELD_NUMBER: _ClassVar[int]
    KEEP_MS_FIELD_NUMBER: _ClassVar[int]
    DROPS_OLDEST_FIELD_NUMBER: _ClassVar[int]
    CURE_FIELD_NUMBER: _ClassVar[int]
    name: str
    bytes: float
    budget_bytes: float
    keep_ms: float
    drops_oldest: bool
    cure: str
    def __init__(self, name: _Optional[str] = ..., bytes: _Optional[float] = ..., budget_bytes: _Optional[float] = ..., keep_ms: _Optional[float] = ..., drops_oldest: _Optional[bool] = ..., cure: _Optional[str] = ...) -> None: ...

class TrimStorageRequest(_message.Message):
    __slots__ = ("name", "older_than_ms", "tenant")
    NAME_FIELD_NUMBER: _ClassVar[int]
    OLDER_THAN_MS_FIELD_NUMBER: _ClassVar[int]
    TENANT_FIELD_NUMBER: _ClassVar[int]
    name: str
    older_than_ms: float
    tenant: str
    def __init__(self, name: _Optional[str] = ..., older_than_ms: _Optional[float] = ..., tenant: _Optional[str] = ...) -> None: ...

class TrimStorageResponse(_message.Message):
    __slots__ = ("freed_bytes", "unfinished_correlation_id")
    FREED_BYTES_FIELD_NUMBER: _ClassVar[int]
    UNFINISHED_CORRELATION_ID_FIELD_NUMBER: _ClassVar[int]
    freed_bytes: float
    unfinished_correlation_id: str
    def __init__(self, freed_bytes: _Optional[float] = ..., unfinished_correlation_id: _Optional[str] = ...) -> None: ...
