from fleetcall.v1 import messages_pb2 as _messages_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class SignedMessage(_message.Message):
    __slots__ = ("message", "signature")
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    SIGNATURE_FIELD_NUMBER: _ClassVar[int]
    message: bytes
    signature: bytes
    def __init__(self, message: _Optional[bytes] = ..., signature: _Optional[bytes] = ...) -> None: ...

class SealedMessage(_message.Message):
    __slots__ = ("format", "message_id", "thread_id", "sender", "sender_key", "to", "room", "recipients", "content", "sealed_at_ms")
    FORMAT_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_ID_FIELD_NUMBER: _ClassVar[int]
    THREAD_ID_FIELD_NUMBER: _ClassVar[int]
    SENDER_FIELD_NUMBER: _ClassVar[int]
    SENDER_KEY_FIELD_NUMBER: _ClassVar[int]
    TO_FIELD_NUMBER: _ClassVar[int]
    ROOM_FIELD_NUMBER: _ClassVar[int]
    RECIPIENTS_FIELD_NUMBER: _ClassVar[int]
    CONTENT_FIELD_NUMBER: _ClassVar[int]
    SEALED_AT_MS_FIELD_NUMBER: _ClassVar[int]
    format: int
    message_id: str
    thread_id: str
    sender: str
    sender_key: _messages_pb2.PublicKey
    to: _containers.RepeatedScalarFieldContainer[str]
    room: str
    recipients: _containers.RepeatedScalarFieldContainer[str]
    content: _messages_pb2.MessageContent
    sealed_at_ms: float
    def __init__(self, format: _Optional[int] = ..., message_id: _Optional[str] = ..., thread_id: _Optional[str] = ..., sender: _Optional[str] = ..., sender_key: _Optional[_Union[_messages_pb2.PublicKey, _Mapping]] = ..., to: _Optional[_Iterable[str]] = ..., room: _Optional[str] = ..., recipients: _Optional[_Iterable[str]] = ..., content: _Optional[_Union[_messages_pb2.MessageContent, _Mapping]] = ..., sealed_at_ms: _Optional[float] = ...) -> None: ...
