from fleetcall.v1 import access_pb2 as _access_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class GrantTerms(_message.Message):
    __slots__ = ("resource", "redirect_uri", "code_challenge")
    RESOURCE_FIELD_NUMBER: _ClassVar[int]
    REDIRECT_URI_FIELD_NUMBER: _ClassVar[int]
    CODE_CHALLENGE_FIELD_NUMBER: _ClassVar[int]
    resource: str
    redirect_uri: str
    code_challenge: str
    def __init__(self, resource: _Optional[str] = ..., redirect_uri: _Optional[str] = ..., code_challenge: _Optional[str] = ...) -> None: ...

class AuthorizeClientRequest(_message.Message):
    __slots__ = ("name", "role", "allow", "expires_in_ms", "client_id", "client_name", "terms", "replace")
    NAME_FIELD_NUMBER: _ClassVar[int]
    ROLE_FIELD_NUMBER: _ClassVar[int]
    ALLOW_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_IN_MS_FIELD_NUMBER: _ClassVar[int]
    CLIENT_ID_FIELD_NUMBER: _ClassVar[int]
    CLIENT_NAME_FIELD_NUMBER: _ClassVar[int]
    TERMS_FIELD_NUMBER: _ClassVar[int]
    REPLACE_FIELD_NUMBER: _ClassVar[int]
    name: str
    role: str
    allow: _containers.RepeatedScalarFieldContainer[str]
    expires_in_ms: float
    client_id: str
    client_name: str
    terms: GrantTerms
    replace: bool
    def __init__(self, name: _Optional[str] = ..., role: _Optional[str] = ..., allow: _Optional[_Iterable[str]] = ..., expires_in_ms: _Optional[float] = ..., client_id: _Optional[str] = ..., client_name: _Optional[str] = ..., terms: _Optional[_Union[GrantTerms, _Mapping]] = ..., replace: _Optional[bool] = ...) -> None: ...

class AuthorizeClientResponse(_message.Message):
    __slots__ = ("token", "code")
    TOKEN_FIELD_NUMBER: _ClassVar[int]
    CODE_FIELD_NUMBER: _ClassVar[int]
    token: _access_pb2.Token
    code: str
    def __init__(self, token: _Optional[_Union[_access_pb2.Token, _Mapping]] = ..., code: _Optional[str] = ...) -> None: ...

class GetGrantRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class GetGrantResponse(_message.Message):
    __slots__ = ("client_id", "terms")
    CLIENT_ID_FIELD_NUMBER: _ClassVar[int]
    TERMS_FIELD_NUMBER: _ClassVar[int]
    client_id: str
    terms: GrantTerms
    def __init__(self, client_id: _Optional[str] = ..., terms: _Optional[_Union[GrantTerms, _Mapping]] = ...) -> None: ...

class ExchangeGrantRequest(_message.Message):
    __slots__ = ("code_verifier",)
    CODE_VERIFIER_FIELD_NUMBER: _ClassVar[int]
    code_verifier: str
    def __init__(self, code_verifier: _Optional[str] = ...) -> None: ...

class ExchangeGrantResponse(_message.Message):
    __slots__ = ("access_token", "expires_in_ms", "refresh_token")
    ACCESS_TOKEN_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_IN_MS_FIELD_NUMBER: _ClassVar[int]
    REFRESH_TOKEN_FIELD_NUMBER: _ClassVar[int]
    access_token: str
    expires_in_ms: float
    refresh_token: str
    def __init__(self, access_token: _Optional[str] = ..., expires_in_ms: _Optional[float] = ..., refresh_token: _Optional[str] = ...) -> None: ...
