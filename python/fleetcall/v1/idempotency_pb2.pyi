from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Optional as _Optional

DESCRIPTOR: _descriptor.FileDescriptor

class HoldKeyRequest(_message.Message):
    __slots__ = ("fingerprint", "key", "selector")
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    SELECTOR_FIELD_NUMBER: _ClassVar[int]
    fingerprint: str
    key: str
    selector: str
    def __init__(self, fingerprint: _Optional[str] = ..., key: _Optional[str] = ..., selector: _Optional[str] = ...) -> None: ...

class HoldKeyResponse(_message.Message):
    __slots__ = ("key",)
    KEY_FIELD_NUMBER: _ClassVar[int]
    key: str
    def __init__(self, key: _Optional[str] = ...) -> None: ...

class ReleaseKeyRequest(_message.Message):
    __slots__ = ("fingerprint", "key")
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    fingerprint: str
    key: str
    def __init__(self, fingerprint: _Optional[str] = ..., key: _Optional[str] = ...) -> None: ...

class ReleaseKeyResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...
