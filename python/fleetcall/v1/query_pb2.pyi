from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class QueryRequest(_message.Message):
    __slots__ = ("selector", "of", "where", "bindings_json", "select", "group_by", "order_by", "since", "until", "offset", "limit")
    FROM_FIELD_NUMBER: _ClassVar[int]
    SELECTOR_FIELD_NUMBER: _ClassVar[int]
    OF_FIELD_NUMBER: _ClassVar[int]
    WHERE_FIELD_NUMBER: _ClassVar[int]
    BINDINGS_JSON_FIELD_NUMBER: _ClassVar[int]
    SELECT_FIELD_NUMBER: _ClassVar[int]
    GROUP_BY_FIELD_NUMBER: _ClassVar[int]
    ORDER_BY_FIELD_NUMBER: _ClassVar[int]
    SINCE_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    selector: str
    of: str
    where: str
    bindings_json: str
    select: _containers.RepeatedScalarFieldContainer[str]
    group_by: _containers.RepeatedScalarFieldContainer[str]
    order_by: _containers.RepeatedScalarFieldContainer[str]
    since: str
    until: str
    offset: int
    limit: int
    def __init__(self, selector: _Optional[str] = ..., of: _Optional[str] = ..., where: _Optional[str] = ..., bindings_json: _Optional[str] = ..., select: _Optional[_Iterable[str]] = ..., group_by: _Optional[_Iterable[str]] = ..., order_by: _Optional[_Iterable[str]] = ..., since: _Optional[str] = ..., until: _Optional[str] = ..., offset: _Optional[int] = ..., limit: _Optional[int] = ..., **kwargs) -> None: ...

class QueryResponse(_message.Message):
    __slots__ = ("answer",)
    ANSWER_FIELD_NUMBER: _ClassVar[int]
    answer: QueryAnswer
    def __init__(self, answer: _Optional[_Union[QueryAnswer, _Mapping]] = ...) -> None: ...

class QueryAnswer(_message.Message):
    __slots__ = ("columns", "rows_json", "next_offset", "matched", "skipped", "sample_error", "offline", "unanswered", "groups", "since_at_ms", "until_at_ms", "kept_since_at_ms", "warnings", "hint", "time_columns")
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    ROWS_JSON_FIELD_NUMBER: _ClassVar[int]
    NEXT_OFFSET_FIELD_NUMBER: _ClassVar[int]
    MATCHED_FIELD_NUMBER: _ClassVar[int]
    SKIPPED_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_ERROR_FIELD_NUMBER: _ClassVar[int]
    OFFLINE_FIELD_NUMBER: _ClassVar[int]
    UNANSWERED_FIELD_NUMBER: _ClassVar[int]
    GROUPS_FIELD_NUMBER: _ClassVar[int]
    SINCE_AT_MS_FIELD_NUMBER: _ClassVar[int]
    UNTIL_AT_MS_FIELD_NUMBER: _ClassVar[int]
    KEPT_SINCE_AT_MS_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    HINT_FIELD_NUMBER: _ClassVar[int]
    TIME_COLUMNS_FIELD_NUMBER: _ClassVar[int]
    columns: _containers.RepeatedScalarFieldContainer[str]
    rows_json: _containers.RepeatedScalarFieldContainer[str]
    next_offset: int
    matched: float
    skipped: float
    sample_error: str
    offline: int
    unanswered: int
    groups: int
    since_at_ms: float
    until_at_ms: float
    kept_since_at_ms: float
    warnings: _containers.RepeatedScalarFieldContainer[str]
    hint: str
    time_columns: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, columns: _Optional[_Iterable[str]] = ..., rows_json: _Optional[_Iterable[str]] = ..., next_offset: _Optional[int] = ..., matched: _Optional[float] = ..., skipped: _Optional[float] = ..., sample_error: _Optional[str] = ..., offline: _Optional[int] = ..., unanswered: _Optional[int] = ..., groups: _Optional[int] = ..., since_at_ms: _Optional[float] = ..., until_at_ms: _Optional[float] = ..., kept_since_at_ms: _Optional[float] = ..., warnings: _Optional[_Iterable[str]] = ..., hint: _Optional[str] = ..., time_columns: _Optional[_Iterable[str]] = ...) -> None: ...
