from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class ReceiptStatus(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    RECEIPT_STATUS_UNSPECIFIED: _ClassVar[ReceiptStatus]
    RECEIPT_STATUS_QUEUED: _ClassVar[ReceiptStatus]
    RECEIPT_STATUS_PUSHED: _ClassVar[ReceiptStatus]
    RECEIPT_STATUS_READ: _ClassVar[ReceiptStatus]
    RECEIPT_STATUS_EXPIRED: _ClassVar[ReceiptStatus]
RECEIPT_STATUS_UNSPECIFIED: ReceiptStatus
RECEIPT_STATUS_QUEUED: ReceiptStatus
RECEIPT_STATUS_PUSHED: ReceiptStatus
RECEIPT_STATUS_READ: ReceiptStatus
RECEIPT_STATUS_EXPIRED: ReceiptStatus

class MessageReceipt(_message.Message):
    __slots__ = ("to", "status")
    TO_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    to: str
    status: ReceiptStatus
    def __init__(self, to: _Optional[str] = ..., status: _Optional[_Union[ReceiptStatus, str]] = ...) -> None: ...

class MessageContent(_message.Message):
    __slots__ = ("text", "data_json", "kind", "priority", "reply_to", "automatic", "relayed_for", "depth", "sealed")
    TEXT_FIELD_NUMBER: _ClassVar[int]
    DATA_JSON_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    PRIORITY_FIELD_NUMBER: _ClassVar[int]
    REPLY_TO_FIELD_NUMBER: _ClassVar[int]
    AUTOMATIC_FIELD_NUMBER: _ClassVar[int]
    RELAYED_FOR_FIELD_NUMBER: _ClassVar[int]
    DEPTH_FIELD_NUMBER: _ClassVar[int]
    SEALED_FIELD_NUMBER: _ClassVar[int]
    text: str
    data_json: str
    kind: str
    priority: str
    reply_to: str
    automatic: bool
    relayed_for: str
    depth: int
    sealed: bytes
    def __init__(self, text: _Optional[str] = ..., data_json: _Optional[str] = ..., kind: _Optional[str] = ..., priority: _Optional[str] = ..., reply_to: _Optional[str] = ..., automatic: _Optional[bool] = ..., relayed_for: _Optional[str] = ..., depth: _Optional[int] = ..., sealed: _Optional[bytes] = ...) -> None: ...

class PublicKey(_message.Message):
    __slots__ = ("age_recipient", "ed25519")
    AGE_RECIPIENT_FIELD_NUMBER: _ClassVar[int]
    ED25519_FIELD_NUMBER: _ClassVar[int]
    age_recipient: str
    ed25519: bytes
    def __init__(self, age_recipient: _Optional[str] = ..., ed25519: _Optional[bytes] = ...) -> None: ...

class PublishedKey(_message.Message):
    __slots__ = ("name", "key")
    NAME_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    name: str
    key: PublicKey
    def __init__(self, name: _Optional[str] = ..., key: _Optional[_Union[PublicKey, _Mapping]] = ...) -> None: ...

class Message(_message.Message):
    __slots__ = ("message_id", "thread_id", "device_id", "to", "room", "content", "sent_at_ms", "expires_at_ms", "cursor", "receipts")
    MESSAGE_ID_FIELD_NUMBER: _ClassVar[int]
    THREAD_ID_FIELD_NUMBER: _ClassVar[int]
    FROM_FIELD_NUMBER: _ClassVar[int]
    DEVICE_ID_FIELD_NUMBER: _ClassVar[int]
    TO_FIELD_NUMBER: _ClassVar[int]
    ROOM_FIELD_NUMBER: _ClassVar[int]
    CONTENT_FIELD_NUMBER: _ClassVar[int]
    SENT_AT_MS_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_AT_MS_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    RECEIPTS_FIELD_NUMBER: _ClassVar[int]
    message_id: str
    thread_id: str
    device_id: str
    to: _containers.RepeatedScalarFieldContainer[str]
    room: str
    content: MessageContent
    sent_at_ms: float
    expires_at_ms: float
    cursor: str
    receipts: _containers.RepeatedCompositeFieldContainer[MessageReceipt]
    def __init__(self, message_id: _Optional[str] = ..., thread_id: _Optional[str] = ..., device_id: _Optional[str] = ..., to: _Optional[_Iterable[str]] = ..., room: _Optional[str] = ..., content: _Optional[_Union[MessageContent, _Mapping]] = ..., sent_at_ms: _Optional[float] = ..., expires_at_ms: _Optional[float] = ..., cursor: _Optional[str] = ..., receipts: _Optional[_Iterable[_Union[MessageReceipt, _Mapping]]] = ..., **kwargs) -> None: ...

class SendMessageRequest(_message.Message):
    __slots__ = ("to", "content", "expires_in_ms", "idempotency_key", "inbox", "llm_reasoning", "sealed_for", "body_digest")
    TO_FIELD_NUMBER: _ClassVar[int]
    CONTENT_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_IN_MS_FIELD_NUMBER: _ClassVar[int]
    IDEMPOTENCY_KEY_FIELD_NUMBER: _ClassVar[int]
    INBOX_FIELD_NUMBER: _ClassVar[int]
    LLM_REASONING_FIELD_NUMBER: _ClassVar[int]
    SEALED_FOR_FIELD_NUMBER: _ClassVar[int]
    BODY_DIGEST_FIELD_NUMBER: _ClassVar[int]
    to: _containers.RepeatedScalarFieldContainer[str]
    content: MessageContent
    expires_in_ms: float
    idempotency_key: str
    inbox: str
    llm_reasoning: str
    sealed_for: _containers.RepeatedScalarFieldContainer[str]
    body_digest: bytes
    def __init__(self, to: _Optional[_Iterable[str]] = ..., content: _Optional[_Union[MessageContent, _Mapping]] = ..., expires_in_ms: _Optional[float] = ..., idempotency_key: _Optional[str] = ..., inbox: _Optional[str] = ..., llm_reasoning: _Optional[str] = ..., sealed_for: _Optional[_Iterable[str]] = ..., body_digest: _Optional[bytes] = ...) -> None: ...

class ResolveRecipientsRequest(_message.Message):
    __slots__ = ("to", "reply_to", "idempotency_key", "inbox")
    TO_FIELD_NUMBER: _ClassVar[int]
    REPLY_TO_FIELD_NUMBER: _ClassVar[int]
    IDEMPOTENCY_KEY_FIELD_NUMBER: _ClassVar[int]
    INBOX_FIELD_NUMBER: _ClassVar[int]
    to: _containers.RepeatedScalarFieldContainer[str]
    reply_to: str
    idempotency_key: str
    inbox: str
    def __init__(self, to: _Optional[_Iterable[str]] = ..., reply_to: _Optional[str] = ..., idempotency_key: _Optional[str] = ..., inbox: _Optional[str] = ...) -> None: ...

class ResolveRecipientsResponse(_message.Message):
    __slots__ = ("sender", "room", "recipients", "answered", "thread_id", "already_sent")
    FROM_FIELD_NUMBER: _ClassVar[int]
    SENDER_FIELD_NUMBER: _ClassVar[int]
    ROOM_FIELD_NUMBER: _ClassVar[int]
    RECIPIENTS_FIELD_NUMBER: _ClassVar[int]
    ANSWERED_FIELD_NUMBER: _ClassVar[int]
    THREAD_ID_FIELD_NUMBER: _ClassVar[int]
    ALREADY_SENT_FIELD_NUMBER: _ClassVar[int]
    sender: PublishedKey
    room: str
    recipients: _containers.RepeatedCompositeFieldContainer[PublishedKey]
    answered: Message
    thread_id: str
    already_sent: bool
    def __init__(self, sender: _Optional[_Union[PublishedKey, _Mapping]] = ..., room: _Optional[str] = ..., recipients: _Optional[_Iterable[_Union[PublishedKey, _Mapping]]] = ..., answered: _Optional[_Union[Message, _Mapping]] = ..., thread_id: _Optional[str] = ..., already_sent: _Optional[bool] = ..., **kwargs) -> None: ...

class PublishKeyRequest(_message.Message):
    __slots__ = ("inbox", "key", "replaces")
    INBOX_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    REPLACES_FIELD_NUMBER: _ClassVar[int]
    inbox: str
    key: PublicKey
    replaces: PublicKey
    def __init__(self, inbox: _Optional[str] = ..., key: _Optional[_Union[PublicKey, _Mapping]] = ..., replaces: _Optional[_Union[PublicKey, _Mapping]] = ...) -> None: ...

class PublishKeyResponse(_message.Message):
    __slots__ = ("key",)
    KEY_FIELD_NUMBER: _ClassVar[int]
    key: PublicKey
    def __init__(self, key: _Optional[_Union[PublicKey, _Mapping]] = ...) -> None: ...

class GetKeysRequest(_message.Message):
    __slots__ = ("inbox", "names")
    INBOX_FIELD_NUMBER: _ClassVar[int]
    NAMES_FIELD_NUMBER: _ClassVar[int]
    inbox: str
    names: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, inbox: _Optional[str] = ..., names: _Optional[_Iterable[str]] = ...) -> None: ...

class GetKeysResponse(_message.Message):
    __slots__ = ("own", "keys")
    OWN_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    own: PublishedKey
    keys: _containers.RepeatedCompositeFieldContainer[PublishedKey]
    def __init__(self, own: _Optional[_Union[PublishedKey, _Mapping]] = ..., keys: _Optional[_Iterable[_Union[PublishedKey, _Mapping]]] = ...) -> None: ...

class SendMessageResponse(_message.Message):
    __slots__ = ("message_id", "thread_id", "sent_at_ms", "receipts")
    MESSAGE_ID_FIELD_NUMBER: _ClassVar[int]
    THREAD_ID_FIELD_NUMBER: _ClassVar[int]
    SENT_AT_MS_FIELD_NUMBER: _ClassVar[int]
    RECEIPTS_FIELD_NUMBER: _ClassVar[int]
    message_id: str
    thread_id: str
    sent_at_ms: float
    receipts: _containers.RepeatedCompositeFieldContainer[MessageReceipt]
    def __init__(self, message_id: _Optional[str] = ..., thread_id: _Optional[str] = ..., sent_at_ms: _Optional[float] = ..., receipts: _Optional[_Iterable[_Union[MessageReceipt, _Mapping]]] = ...) -> None: ...

class ReadInboxRequest(_message.Message):
    __slots__ = ("inbox", "cursor", "limit", "wait_ms", "follow", "reply_to")
    INBOX_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    WAIT_MS_FIELD_NUMBER: _ClassVar[int]
    FOLLOW_FIELD_NUMBER: _ClassVar[int]
    REPLY_TO_FIELD_NUMBER: _ClassVar[int]
    inbox: str
    cursor: str
    limit: int
    wait_ms: float
    follow: bool
    reply_to: str
    def __init__(self, inbox: _Optional[str] = ..., cursor: _Optional[str] = ..., limit: _Optional[int] = ..., wait_ms: _Optional[float] = ..., follow: _Optional[bool] = ..., reply_to: _Optional[str] = ...) -> None: ...

class ReadInboxResponse(_message.Message):
    __slots__ = ("inbox", "messages", "unread", "cursor", "more", "last")
    INBOX_FIELD_NUMBER: _ClassVar[int]
    MESSAGES_FIELD_NUMBER: _ClassVar[int]
    UNREAD_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    MORE_FIELD_NUMBER: _ClassVar[int]
    LAST_FIELD_NUMBER: _ClassVar[int]
    inbox: str
    messages: _containers.RepeatedCompositeFieldContainer[Message]
    unread: int
    cursor: str
    more: bool
    last: bool
    def __init__(self, inbox: _Optional[str] = ..., messages: _Optional[_Iterable[_Union[Message, _Mapping]]] = ..., unread: _Optional[int] = ..., cursor: _Optional[str] = ..., more: _Optional[bool] = ..., last: _Optional[bool] = ...) -> None: ...

class AcknowledgeMessagesRequest(_message.Message):
    __slots__ = ("inbox", "message_ids", "pushed")
    INBOX_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_IDS_FIELD_NUMBER: _ClassVar[int]
    PUSHED_FIELD_NUMBER: _ClassVar[int]
    inbox: str
    message_ids: _containers.RepeatedScalarFieldContainer[str]
    pushed: bool
    def __init__(self, inbox: _Optional[str] = ..., message_ids: _Optional[_Iterable[str]] = ..., pushed: _Optional[bool] = ...) -> None: ...

class AcknowledgeMessagesResponse(_message.Message):
    __slots__ = ("unread",)
    UNREAD_FIELD_NUMBER: _ClassVar[int]
    unread: int
    def __init__(self, unread: _Optional[int] = ...) -> None: ...

class GetReceiptsRequest(_message.Message):
    __slots__ = ("message_id", "inbox")
    MESSAGE_ID_FIELD_NUMBER: _ClassVar[int]
    INBOX_FIELD_NUMBER: _ClassVar[int]
    message_id: str
    inbox: str
    def __init__(self, message_id: _Optional[str] = ..., inbox: _Optional[str] = ...) -> None: ...

class GetReceiptsResponse(_message.Message):
    __slots__ = ("receipts",)
    RECEIPTS_FIELD_NUMBER: _ClassVar[int]
    receipts: _containers.RepeatedCompositeFieldContainer[MessageReceipt]
    def __init__(self, receipts: _Optional[_Iterable[_Union[MessageReceipt, _Mapping]]] = ...) -> None: ...

class ReadHistoryRequest(_message.Message):
    __slots__ = ("inbox", "thread", "room", "search", "limit", "since", "before", "follow")
    INBOX_FIELD_NUMBER: _ClassVar[int]
    THREAD_FIELD_NUMBER: _ClassVar[int]
    ROOM_FIELD_NUMBER: _ClassVar[int]
    WITH_FIELD_NUMBER: _ClassVar[int]
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    SINCE_FIELD_NUMBER: _ClassVar[int]
    BEFORE_FIELD_NUMBER: _ClassVar[int]
    FOLLOW_FIELD_NUMBER: _ClassVar[int]
    inbox: str
    thread: str
    room: str
    search: str
    limit: int
    since: str
    before: str
    follow: bool
    def __init__(self, inbox: _Optional[str] = ..., thread: _Optional[str] = ..., room: _Optional[str] = ..., search: _Optional[str] = ..., limit: _Optional[int] = ..., since: _Optional[str] = ..., before: _Optional[str] = ..., follow: _Optional[bool] = ..., **kwargs) -> None: ...

class ReadHistoryResponse(_message.Message):
    __slots__ = ("messages", "cursor", "more", "earlier_cursor", "inbox")
    MESSAGES_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    MORE_FIELD_NUMBER: _ClassVar[int]
    EARLIER_CURSOR_FIELD_NUMBER: _ClassVar[int]
    INBOX_FIELD_NUMBER: _ClassVar[int]
    messages: _containers.RepeatedCompositeFieldContainer[Message]
    cursor: str
    more: bool
    earlier_cursor: str
    inbox: str
    def __init__(self, messages: _Optional[_Iterable[_Union[Message, _Mapping]]] = ..., cursor: _Optional[str] = ..., more: _Optional[bool] = ..., earlier_cursor: _Optional[str] = ..., inbox: _Optional[str] = ...) -> None: ...

class Room(_message.Message):
    __slots__ = ("room", "members", "joined", "unread")
    ROOM_FIELD_NUMBER: _ClassVar[int]
    MEMBERS_FIELD_NUMBER: _ClassVar[int]
    JOINED_FIELD_NUMBER: _ClassVar[int]
    UNREAD_FIELD_NUMBER: _ClassVar[int]
    room: str
    members: int
    joined: bool
    unread: int
    def __init__(self, room: _Optional[str] = ..., members: _Optional[int] = ..., joined: _Optional[bool] = ..., unread: _Optional[int] = ...) -> None: ...

class Member(_message.Message):
    __slots__ = ("name", "online", "joined_at_ms", "unread", "cursor")
    NAME_FIELD_NUMBER: _ClassVar[int]
    ONLINE_FIELD_NUMBER: _ClassVar[int]
    JOINED_AT_MS_FIELD_NUMBER: _ClassVar[int]
    UNREAD_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    name: str
    online: bool
    joined_at_ms: float
    unread: int
    cursor: str
    def __init__(self, name: _Optional[str] = ..., online: _Optional[bool] = ..., joined_at_ms: _Optional[float] = ..., unread: _Optional[int] = ..., cursor: _Optional[str] = ...) -> None: ...

class JoinRoomRequest(_message.Message):
    __slots__ = ("room", "inbox")
    ROOM_FIELD_NUMBER: _ClassVar[int]
    INBOX_FIELD_NUMBER: _ClassVar[int]
    room: str
    inbox: str
    def __init__(self, room: _Optional[str] = ..., inbox: _Optional[str] = ...) -> None: ...

class JoinRoomResponse(_message.Message):
    __slots__ = ("room",)
    ROOM_FIELD_NUMBER: _ClassVar[int]
    room: Room
    def __init__(self, room: _Optional[_Union[Room, _Mapping]] = ...) -> None: ...

class LeaveRoomRequest(_message.Message):
    __slots__ = ("room", "inbox")
    ROOM_FIELD_NUMBER: _ClassVar[int]
    INBOX_FIELD_NUMBER: _ClassVar[int]
    room: str
    inbox: str
    def __init__(self, room: _Optional[str] = ..., inbox: _Optional[str] = ...) -> None: ...

class LeaveRoomResponse(_message.Message):
    __slots__ = ("room",)
    ROOM_FIELD_NUMBER: _ClassVar[int]
    room: Room
    def __init__(self, room: _Optional[_Union[Room, _Mapping]] = ...) -> None: ...

class ListRoomsRequest(_message.Message):
    __slots__ = ("inbox",)
    INBOX_FIELD_NUMBER: _ClassVar[int]
    inbox: str
    def __init__(self, inbox: _Optional[str] = ...) -> None: ...

class ListRoomsResponse(_message.Message):
    __slots__ = ("rooms",)
    ROOMS_FIELD_NUMBER: _ClassVar[int]
    rooms: _containers.RepeatedCompositeFieldContainer[Room]
    def __init__(self, rooms: _Optional[_Iterable[_Union[Room, _Mapping]]] = ...) -> None: ...

class ListMembersRequest(_message.Message):
    __slots__ = ("room", "inbox")
    ROOM_FIELD_NUMBER: _ClassVar[int]
    INBOX_FIELD_NUMBER: _ClassVar[int]
    room: str
    inbox: str
    def __init__(self, room: _Optional[str] = ..., inbox: _Optional[str] = ...) -> None: ...

class ListMembersResponse(_message.Message):
    __slots__ = ("room", "members")
    ROOM_FIELD_NUMBER: _ClassVar[int]
    MEMBERS_FIELD_NUMBER: _ClassVar[int]
    room: str
    members: _containers.RepeatedCompositeFieldContainer[Member]
    def __init__(self, room: _Optional[str] = ..., members: _Optional[_Iterable[_Union[Member, _Mapping]]] = ...) -> None: ...
