"""The results of the client's calls. They are the JSON that the CLI prints. Times are seconds since the epoch."""

from typing import Any, Literal, NotRequired, TypedDict

Outcome = Literal[
    "succeeded",
    "failed",
    "rejected",
    "declined",
    "predicate_error",
    "late",
    "denied",
    "cancelled",
    "unreachable",
    "unknown",
    "pending",
]
Labels = dict[str, str | list[str]]


class ErrorInfo(TypedDict):
    code: str
    message: str


class Target(TypedDict):
    device_id: str
    function: str


class TargetResult(Target):
    result: Any


class TargetOutcome(Target):
    outcome: Outcome
    error: NotRequired[ErrorInfo]


class Reply(TargetOutcome):
    """A device's own answer. It has `result` if it succeeded, and `error` otherwise."""

    correlation_id: str
    success: bool
    result: NotRequired[Any]
    actually_fired_at: float | None
    fired_uncertainty_ms: NotRequired[float]


class AwaitedApproval(TypedDict):
    rule: str
    message: NotRequired[str]
    expires_at: float


class CallNotes(TypedDict, total=False):
    """What a call left out, or waits for."""

    without_function: int
    without_function_devices: list[str]
    ignored_params: list[str]
    awaiting_approval: AwaitedApproval


class InvokeResult(Target, CallNotes):
    """It has `result` if it succeeded, and `outcome` and `error` otherwise."""

    success: bool
    result: NotRequired[Any]
    outcome: NotRequired[Outcome]
    error: NotRequired[ErrorInfo]
    correlation_id: NotRequired[str]
    offline: NotRequired[int]
    offline_devices: NotRequired[list[str]]


class FallbackResult(InvokeResult):
    failed_devices: list[TargetOutcome]


class OperationFacts(CallNotes):
    """What every result says of its operation."""

    correlation_id: str
    candidates: int
    offline: int
    offline_devices: list[str]
    did_not_run: NotRequired[int]
    among: NotRequired[str]
    fire_at: NotRequired[float]
    spread_ms: NotRequired[float]
    spread_uncertainty_ms: NotRequired[float]
    halted: NotRequired[bool]
    cancelled: NotRequired[bool]
    dry_run: NotRequired[bool]
    targets: NotRequired[list[Target | TargetOutcome]]
    would_run: NotRequired[int]
    would_not_run: NotRequired[dict[Outcome, int]]
    warnings: NotRequired[list[str]]


class BroadcastResult(OperationFacts):
    selector: str
    function: str
    stored: NotRequired[bool]


class InvokeManyResult(OperationFacts):
    matched: int
    succeeded: int
    failed: int
    counts: dict[Outcome, int]
    stored: bool
    results: list[TargetResult]
    errors: list[TargetOutcome]


class EstopResult(InvokeManyResult):
    guard_id: str
    confirmed: bool
    """Whether it covers some device, and every one of them confirmed the stop."""
    still_running_devices: NotRequired[list[str]]
    hint: NotRequired[str]


class RepliesResult(OperationFacts):
    selector: str
    caller: str
    done: bool
    counts: dict[Outcome, int]
    replies: list[Reply]
    others: list[TargetOutcome]
    next_cursor: str


class OperationSummary(BroadcastResult):
    caller: str
    created_at: float
    done: bool
    counts: dict[Outcome, int]


class OperationDetails(OperationSummary):
    params: NotRequired[Any]
    where: NotRequired[str]
    bindings: NotRequired[Any]
    reason: NotRequired[str]
    timeout: float
    max_concurrency: NotRequired[int]
    max_failures: NotRequired[int]
    queue_until: NotRequired[float]


class OperationList(TypedDict):
    operations: list[OperationSummary]


class LabelCounts(TypedDict):
    values: dict[str, int]
    more: NotRequired[int]
    multivalued: NotRequired[bool]
    unique_devices: NotRequired[int]


class DiscoverRow(TypedDict, total=False):
    """A device has the first keys, and a function or an event those from `name` on."""

    device_id: str
    labels: Labels | None
    online: bool
    device_type: str | None
    location: str | None
    function_count: int
    function_names: list[str]
    functions: list[dict[str, Any]]
    status: str | None
    full_status: dict[str, Any]
    stopped: bool
    claimed_by: str
    conflict: dict[str, float]
    name: str
    description: str
    parameters: Any
    payload_schema: Any
    streams: bool
    timeout: float


class Page(TypedDict):
    matched: int
    returned: int
    offset: int
    next_offset: int | None


class DiscoverResult(Page):
    scope: str
    results: list[DiscoverRow]
    label_histogram: dict[str, LabelCounts]
    more_keys: NotRequired[bool]
    predicate_errors: NotRequired[int]
    conflicts: NotRequired[list[str]]
    hint: NotRequired[str]


class LabelsResult(TypedDict, total=False):
    """An overview has the first keys, and the values of one label those from `axis` on."""

    total_devices: int
    total_functions: int
    total_events: int
    device_keys: dict[str, LabelCounts]
    function_keys: dict[str, LabelCounts]
    event_keys: dict[str, LabelCounts]
    status_keys: dict[str, dict[str, Any]]
    more_keys: bool
    axis: str
    key: str
    values: dict[str, int]
    axis_total: int
    multivalued: bool
    matched: int
    returned: int
    offset: int
    next_offset: int | None


class LabelResult(TypedDict):
    matched: int
    offline: int
    changed: int
    changed_devices: list[str]
    own_keys: NotRequired[list[str]]
    status_keys: NotRequired[list[str]]
    dry_run: NotRequired[bool]


class DeviceStatus(TypedDict):
    device_id: str
    device_type: str | None
    location: str | None
    status: dict[str, Any]
    functions: list[str]
    events: list[str]
    identity: dict[str, Any]
    labels: Labels
    operator_labels: NotRequired[Labels]
    online: bool
    last_seen: float
    stopped: NotRequired[bool]
    claimed_by: NotRequired[str]
    conflict: NotRequired[dict[str, float]]
    clock: NotRequired[dict[str, float]]


class FleetEvent(TypedDict):
    device_id: str
    event: str
    payload: Any
    ts: float
    cursor: str
    missed_before: NotRequired[int]


class QueryResult(TypedDict):
    columns: list[str]
    rows: list[list[Any]]
    matched: int
    skipped: int
    offline: int
    unanswered: int
    next_offset: int | None
    sample_error: NotRequired[str]
    groups: NotRequired[int]
    since: NotRequired[float]
    until: NotRequired[float]
    kept_since: NotRequired[float]
    warnings: NotRequired[list[str]]
    hint: NotRequired[str]
    time_columns: NotRequired[list[str]]


class Guard(TypedDict):
    """A stop, a claim or a rule."""

    guard_id: str
    kind: Literal["stop", "claim", "rule"]
    selector: str
    by: str
    created_at: float
    devices: int
    device_ids: list[str]
    offline: int
    stored: bool
    reason: NotRequired[str]
    expires_at: NotRequired[float]
    effect: NotRequired[Literal["deny", "ask"]]
    when: NotRequired[str]
    message: NotRequired[str]
    expires_in: NotRequired[float]
    warnings: NotRequired[list[str]]
    released: NotRequired[bool]


class GuardList(TypedDict):
    guards: list[Guard]


class Approval(TypedDict):
    """A call that waits for approval."""

    correlation_id: str
    caller: str
    selector: str
    functions: list[str]
    params: Any
    candidates: int
    targets: list[Target]
    rule: str
    created_at: float
    expires_at: float
    effective_params: NotRequired[Any]
    where: NotRequired[str]
    bindings: NotRequired[Any]
    fire_at: NotRequired[float]
    reason: NotRequired[str]
    message: NotRequired[str]


class ApprovalList(TypedDict):
    approvals: list[Approval]
    more: NotRequired[int]


class Schedule(TypedDict):
    schedule_id: str
    caller: str
    created_at: float
    selector: str
    state: Literal["waiting", "active", "ended"]
    next_at: float | None
    runs: int
    skipped: int
    refused: int
    recent: list[dict[str, Any]]
    params: NotRequired[Any]
    where: NotRequired[str]
    every: NotRequired[float]
    cron: NotRequired[str]
    time_zone: NotRequired[str]
    start_at: NotRequired[float]
    after: NotRequired[str]
    until: NotRequired[float]
    count: NotRequired[int]
    until_where: NotRequired[str]
    end_reason: NotRequired[str]
    ended_at: NotRequired[float]
    last_error: NotRequired[ErrorInfo]
    warning: NotRequired[str]


class ScheduleList(TypedDict):
    schedules: list[Schedule]


class Receipt(TypedDict):
    to: str
    status: Literal["queued", "pushed", "read", "expired"]


# Python reserves the word "from", so this key cannot be written in a class.
_Sender = TypedDict("_Sender", {"from": str})


class Unreadable(TypedDict):
    """Why a sealed message cannot be read."""

    code: Literal["no_key", "key_changed", "invalid", "newer_format"]
    message: str


class Message(_Sender):
    """It has either `text` or `data`."""

    message_id: str
    thread_id: str
    to: list[str]
    priority: str
    ts: float
    expires_at: float
    cursor: str
    text: NotRequired[str]
    data: NotRequired[Any]
    device_id: NotRequired[str]
    relayed_for: NotRequired[str]
    room: NotRequired[str]
    reply_to: NotRequired[str]
    kind: NotRequired[str]
    automatic: NotRequired[bool]
    depth: NotRequired[int]
    receipts: NotRequired[list[Receipt]]
    sealed: NotRequired[bool]
    """It is encrypted for its recipients. Unless it is `unreadable`, its sender's signature has been checked."""
    sealed_at: NotRequired[float]
    """When it was signed, by its sender's clock."""
    unreadable: NotRequired[Unreadable]
    """It is sealed and could not be opened here. `text` is then "[sealed message]"."""


KeyStatus = Literal["own", "elsewhere", "pinned", "new", "changed", "none"]


class KeyInfo(TypedDict):
    name: str
    status: KeyStatus
    fingerprint: str | None
    """Of the key that this home holds or has pinned."""
    published_fingerprint: str | None


class KeyList(TypedDict):
    own: KeyInfo
    keys: list[KeyInfo]


class Receipts(TypedDict):
    message_id: str
    recipients: int
    counts: dict[str, int]
    receipts: list[Receipt]


class SendResult(Receipts):
    thread_id: str
    ts: float
    reply: NotRequired[Message | None]


class Unread(TypedDict):
    unread: int


class InboxResult(Unread):
    inbox: str
    messages: list[Message]
    more: bool
    next_cursor: str


class HistoryResult(TypedDict):
    messages: list[Message]
    next_cursor: str
    more: bool
    earlier_cursor: str | None


class Room(Unread):
    room: str
    members: int
    joined: bool
    history: NotRequired[list[Message]]


class RoomList(TypedDict):
    rooms: list[Room]


class RoomMember(Unread):
    name: str
    online: bool
    joined_at: float
    cursor: str


class RoomMembers(TypedDict):
    room: str
    members: list[RoomMember]


class Joined(TypedDict):
    url: str
    name: str
    tenant: str
    role: str
    ids: list[str]
    home: str
