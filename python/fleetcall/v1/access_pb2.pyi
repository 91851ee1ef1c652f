from fleetcall.v1 import common_pb2 as _common_pb2
from fleetcall.v1 import operation_pb2 as _operation_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Rate(_message.Message):
    __slots__ = ("calls", "period_ms")
    CALLS_FIELD_NUMBER: _ClassVar[int]
    PERIOD_MS_FIELD_NUMBER: _ClassVar[int]
    calls: int
    period_ms: float
    def __init__(self, calls: _Optional[int] = ..., period_ms: _Optional[float] = ...) -> None: ...

class Permissions(_message.Message):
    __slots__ = ("role", "allow", "ids", "labels", "max_targets", "rate")
    ROLE_FIELD_NUMBER: _ClassVar[int]
    ALLOW_FIELD_NUMBER: _ClassVar[int]
    IDS_FIELD_NUMBER: _ClassVar[int]
    LABELS_FIELD_NUMBER: _ClassVar[int]
    MAX_TARGETS_FIELD_NUMBER: _ClassVar[int]
    RATE_FIELD_NUMBER: _ClassVar[int]
    role: str
    allow: _containers.RepeatedScalarFieldContainer[str]
    ids: _containers.RepeatedScalarFieldContainer[str]
    labels: _containers.RepeatedCompositeFieldContainer[_common_pb2.Label]
    max_targets: int
    rate: Rate
    def __init__(self, role: _Optional[str] = ..., allow: _Optional[_Iterable[str]] = ..., ids: _Optional[_Iterable[str]] = ..., labels: _Optional[_Iterable[_Union[_common_pb2.Label, _Mapping]]] = ..., max_targets: _Optional[int] = ..., rate: _Optional[_Union[Rate, _Mapping]] = ...) -> None: ...

class InviteTerms(_message.Message):
    __slots__ = ("uses", "used", "token_name", "token_lifetime_ms")
    USES_FIELD_NUMBER: _ClassVar[int]
    USED_FIELD_NUMBER: _ClassVar[int]
    TOKEN_NAME_FIELD_NUMBER: _ClassVar[int]
    TOKEN_LIFETIME_MS_FIELD_NUMBER: _ClassVar[int]
    uses: int
    used: int
    token_name: str
    token_lifetime_ms: float
    def __init__(self, uses: _Optional[int] = ..., used: _Optional[int] = ..., token_name: _Optional[str] = ..., token_lifetime_ms: _Optional[float] = ...) -> None: ...

class OAuthClient(_message.Message):
    __slots__ = ("id", "name", "bound_to_role")
    ID_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    BOUND_TO_ROLE_FIELD_NUMBER: _ClassVar[int]
    id: str
    name: str
    bound_to_role: str
    def __init__(self, id: _Optional[str] = ..., name: _Optional[str] = ..., bound_to_role: _Optional[str] = ...) -> None: ...

class Token(_message.Message):
    __slots__ = ("name", "tenant", "permissions", "created_at_ms", "created_by", "expires_at_ms", "revoked_at_ms", "invite", "oauth_client")
    NAME_FIELD_NUMBER: _ClassVar[int]
    TENANT_FIELD_NUMBER: _ClassVar[int]
    PERMISSIONS_FIELD_NUMBER: _ClassVar[int]
    CREATED_AT_MS_FIELD_NUMBER: _ClassVar[int]
    CREATED_BY_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_AT_MS_FIELD_NUMBER: _ClassVar[int]
    REVOKED_AT_MS_FIELD_NUMBER: _ClassVar[int]
    INVITE_FIELD_NUMBER: _ClassVar[int]
    OAUTH_CLIENT_FIELD_NUMBER: _ClassVar[int]
    name: str
    tenant: str
    permissions: Permissions
    created_at_ms: float
    created_by: str
    expires_at_ms: float
    revoked_at_ms: float
    invite: InviteTerms
    oauth_client: OAuthClient
    def __init__(self, name: _Optional[str] = ..., tenant: _Optional[str] = ..., permissions: _Optional[_Union[Permissions, _Mapping]] = ..., created_at_ms: _Optional[float] = ..., created_by: _Optional[str] = ..., expires_at_ms: _Optional[float] = ..., revoked_at_ms: _Optional[float] = ..., invite: _Optional[_Union[InviteTerms, _Mapping]] = ..., oauth_client: _Optional[_Union[OAuthClient, _Mapping]] = ...) -> None: ...

class WhoAmIRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class WhoAmIResponse(_message.Message):
    __slots__ = ("token",)
    TOKEN_FIELD_NUMBER: _ClassVar[int]
    token: Token
    def __init__(self, token: _Optional[_Union[Token, _Mapping]] = ...) -> None: ...

class CreateTokenRequest(_message.Message):
    __slots__ = ("name", "tenant", "permissions", "expires_in_ms")
    NAME_FIELD_NUMBER: _ClassVar[int]
    TENANT_FIELD_NUMBER: _ClassVar[int]
    PERMISSIONS_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_IN_MS_FIELD_NUMBER: _ClassVar[int]
    name: str
    tenant: str
    permissions: Permissions
    expires_in_ms: float
    def __init__(self, name: _Optional[str] = ..., tenant: _Optional[str] = ..., permissions: _Optional[_Union[Permissions, _Mapping]] = ..., expires_in_ms: _Optional[float] = ...) -> None: ...

class CreateTokenResponse(_message.Message):
    __slots__ = ("token", "secret")
    TOKEN_FIELD_NUMBER: _ClassVar[int]
    SECRET_FIELD_NUMBER: _ClassVar[int]
    token: Token
    secret: str
    def __init__(self, token: _Optional[_Union[Token, _Mapping]] = ..., secret: _Optional[str] = ...) -> None: ...

class ListTokensRequest(_message.Message):
    __slots__ = ("tenant", "include_ended", "page_token")
    TENANT_FIELD_NUMBER: _ClassVar[int]
    INCLUDE_ENDED_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    tenant: str
    include_ended: bool
    page_token: str
    def __init__(self, tenant: _Optional[str] = ..., include_ended: _Optional[bool] = ..., page_token: _Optional[str] = ...) -> None: ...

class ListTokensResponse(_message.Message):
    __slots__ = ("tokens", "next_page_token", "listed_at_ms")
    TOKENS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    LISTED_AT_MS_FIELD_NUMBER: _ClassVar[int]
    tokens: _containers.RepeatedCompositeFieldContainer[Token]
    next_page_token: str
    listed_at_ms: float
    def __init__(self, tokens: _Optional[_Iterable[_Union[Token, _Mapping]]] = ..., next_page_token: _Optional[str] = ..., listed_at_ms: _Optional[float] = ...) -> None: ...

class RevokeTokenRequest(_message.Message):
    __slots__ = ("name", "tenant")
    NAME_FIELD_NUMBER: _ClassVar[int]
    TENANT_FIELD_NUMBER: _ClassVar[int]
    name: str
    tenant: str
    def __init__(self, name: _Optional[str] = ..., tenant: _Optional[str] = ...) -> None: ...

class RevokeTokenResponse(_message.Message):
    __slots__ = ("token",)
    TOKEN_FIELD_NUMBER: _ClassVar[int]
    token: Token
    def __init__(self, token: _Optional[_Union[Token, _Mapping]] = ...) -> None: ...

class CreateInviteRequest(_message.Message):
    __slots__ = ("tenant", "permissions", "expires_in_ms", "uses", "token_name", "token_lifetime_ms")
    TENANT_FIELD_NUMBER: _ClassVar[int]
    PERMISSIONS_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_IN_MS_FIELD_NUMBER: _ClassVar[int]
    USES_FIELD_NUMBER: _ClassVar[int]
    TOKEN_NAME_FIELD_NUMBER: _ClassVar[int]
    TOKEN_LIFETIME_MS_FIELD_NUMBER: _ClassVar[int]
    tenant: str
    permissions: Permissions
    expires_in_ms: float
    uses: int
    token_name: str
    token_lifetime_ms: float
    def __init__(self, tenant: _Optional[str] = ..., permissions: _Optional[_Union[Permissions, _Mapping]] = ..., expires_in_ms: _Optional[float] = ..., uses: _Optional[int] = ..., token_name: _Optional[str] = ..., token_lifetime_ms: _Optional[float] = ...) -> None: ...

class CreateInviteResponse(_message.Message):
    __slots__ = ("token", "secret", "url", "gateway_url")
    TOKEN_FIELD_NUMBER: _ClassVar[int]
    SECRET_FIELD_NUMBER: _ClassVar[int]
    URL_FIELD_NUMBER: _ClassVar[int]
    GATEWAY_URL_FIELD_NUMBER: _ClassVar[int]
    token: Token
    secret: str
    url: str
    gateway_url: str
    def __init__(self, token: _Optional[_Union[Token, _Mapping]] = ..., secret: _Optional[str] = ..., url: _Optional[str] = ..., gateway_url: _Optional[str] = ...) -> None: ...

class JoinRequest(_message.Message):
    __slots__ = ("name", "suggested_name")
    NAME_FIELD_NUMBER: _ClassVar[int]
    SUGGESTED_NAME_FIELD_NUMBER: _ClassVar[int]
    name: str
    suggested_name: str
    def __init__(self, name: _Optional[str] = ..., suggested_name: _Optional[str] = ...) -> None: ...

class JoinResponse(_message.Message):
    __slots__ = ("token", "secret", "uses", "used")
    TOKEN_FIELD_NUMBER: _ClassVar[int]
    SECRET_FIELD_NUMBER: _ClassVar[int]
    USES_FIELD_NUMBER: _ClassVar[int]
    USED_FIELD_NUMBER: _ClassVar[int]
    token: Token
    secret: str
    uses: int
    used: int
    def __init__(self, token: _Optional[_Union[Token, _Mapping]] = ..., secret: _Optional[str] = ..., uses: _Optional[int] = ..., used: _Optional[int] = ...) -> None: ...

class AuditRecord(_message.Message):
    __slots__ = ("at_ms", "caller", "role", "action", "refused", "selector", "function", "targets", "denied", "correlation_id", "llm_reasoning", "subject", "permissions", "address", "times", "missed_before", "cursor", "where", "call_id", "counts")
    AT_MS_FIELD_NUMBER: _ClassVar[int]
    CALLER_FIELD_NUMBER: _ClassVar[int]
    ROLE_FIELD_NUMBER: _ClassVar[int]
    ACTION_FIELD_NUMBER: _ClassVar[int]
    REFUSED_FIELD_NUMBER: _ClassVar[int]
    SELECTOR_FIELD_NUMBER: _ClassVar[int]
    FUNCTION_FIELD_NUMBER: _ClassVar[int]
    TARGETS_FIELD_NUMBER: _ClassVar[int]
    DENIED_FIELD_NUMBER: _ClassVar[int]
    CORRELATION_ID_FIELD_NUMBER: _ClassVar[int]
    LLM_REASONING_FIELD_NUMBER: _ClassVar[int]
    SUBJECT_FIELD_NUMBER: _ClassVar[int]
    PERMISSIONS_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    TIMES_FIELD_NUMBER: _ClassVar[int]
    MISSED_BEFORE_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    WHERE_FIELD_NUMBER: _ClassVar[int]
    CALL_ID_FIELD_NUMBER: _ClassVar[int]
    COUNTS_FIELD_NUMBER: _ClassVar[int]
    at_ms: float
    caller: str
    role: str
    action: str
    refused: str
    selector: str
    function: str
    targets: int
    denied: int
    correlation_id: str
    llm_reasoning: str
    subject: str
    permissions: Permissions
    address: str
    times: int
    missed_before: int
    cursor: str
    where: str
    call_id: str
    counts: _containers.RepeatedCompositeFieldContainer[_operation_pb2.OutcomeCount]
    def __init__(self, at_ms: _Optional[float] = ..., caller: _Optional[str] = ..., role: _Optional[str] = ..., action: _Optional[str] = ..., refused: _Optional[str] = ..., selector: _Optional[str] = ..., function: _Optional[str] = ..., targets: _Optional[int] = ..., denied: _Optional[int] = ..., correlation_id: _Optional[str] = ..., llm_reasoning: _Optional[str] = ..., subject: _Optional[str] = ..., permissions: _Optional[_Union[Permissions, _Mapping]] = ..., address: _Optional[str] = ..., times: _Optional[int] = ..., missed_before: _Optional[int] = ..., cursor: _Optional[str] = ..., where: _Optional[str] = ..., call_id: _Optional[str] = ..., counts: _Optional[_Iterable[_Union[_operation_pb2.OutcomeCount, _Mapping]]] = ...) -> None: ...

class ReadAuditRequest(_message.Message):
    __slots__ = ("tenant", "caller", "action", "correlation_id", "refused_only", "cursor", "since_at_ms", "limit", "follow", "since_ago_ms", "include_outcomes")
    TENANT_FIELD_NUMBER: _ClassVar[int]
    CALLER_FIELD_NUMBER: _ClassVar[int]
    ACTION_FIELD_NUMBER: _ClassVar[int]
    CORRELATION_ID_FIELD_NUMBER: _ClassVar[int]
    REFUSED_ONLY_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    SINCE_AT_MS_FIELD_NUMBER: _ClassVar[int]
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    FOLLOW_FIELD_NUMBER: _ClassVar[int]
    SINCE_AGO_MS_FIELD_NUMBER: _ClassVar[int]
    INCLUDE_OUTCOMES_FIELD_NUMBER: _ClassVar[int]
    tenant: str
    caller: str
    action: str
    correlation_id: str
    refused_only: bool
    cursor: str
    since_at_ms: float
    limit: int
    follow: bool
    since_ago_ms: float
    include_outcomes: bool
    def __init__(self, tenant: _Optional[str] = ..., caller: _Optional[str] = ..., action: _Optional[str] = ..., correlation_id: _Optional[str] = ..., refused_only: _Optional[bool] = ..., cursor: _Optional[str] = ..., since_at_ms: _Optional[float] = ..., limit: _Optional[int] = ..., follow: _Optional[bool] = ..., since_ago_ms: _Optional[float] = ..., include_outcomes: _Optional[bool] = ...) -> None: ...

class ReadAuditResponse(_message.Message):
    __slots__ = ("records", "cursor", "caught_up")
    RECORDS_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    CAUGHT_UP_FIELD_NUMBER: _ClassVar[int]
    records: _containers.RepeatedCompositeFieldContainer[AuditRecord]
    cursor: str
    caught_up: bool
    def __init__(self, records: _Optional[_Iterable[_Union[AuditRecord, _Mapping]]] = ..., cursor: _Optional[str] = ..., caught_up: _Optional[bool] = ...) -> None: ...
