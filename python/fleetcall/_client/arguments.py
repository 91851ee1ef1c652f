"""Turns the client's arguments into requests."""

import datetime
import math
import numbers
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict, TypeVar

from google.protobuf.message import Message

from fleetcall._core.failures import invalid
from fleetcall._core.values import to_json, to_object_json
from fleetcall.v1.operation_pb2 import Among, OperationSpec

Request = TypeVar("Request", bound=Message)
Params = Mapping[str, Any] | None
Instant = datetime.datetime | float
"""A datetime, or seconds since the epoch."""

DEFAULT_TIMEOUT = 30


class CallOptions(TypedDict, total=False):
    timeout: float | None
    """How many seconds each device has to answer. Left out, the function's own time-out, or else 30."""
    idempotency_key: str | None
    """Makes a repeat safe: the same key gives the first call's outcome, and runs nothing again."""
    llm_reasoning: str | None
    """Why the call is made. It goes to the audit log and the history of calls."""


class InvokeOptions(CallOptions, total=False):
    among: str | None
    """Narrows the selector to the devices of the operation with this correlation id."""
    among_where: str | None
    """Narrows it further, by a predicate over that operation's results."""


class PacingOptions(CallOptions, total=False):
    dry_run: bool | None
    min_targets: int | None
    max_targets: int | None
    queue_for: float | None
    """Offline devices get the call if they return within this many seconds."""
    max_concurrency: int | str | None
    """How many targets may run at once: a number, or a share such as "25%"."""
    max_failures: int | None


class OperationOptions(InvokeOptions, PacingOptions, total=False):
    where: str | None
    bindings: Params
    fire_at: Instant | None
    fire_in: float | None
    on_late: Literal["skip", "fire"] | None
    late_tolerance: float | None


def check_options(options: Mapping[str, object], allowed: Any) -> None:
    """A misspelt `where` must not widen a call."""
    known = sorted(allowed.__optional_keys__)
    if unknown := [name for name in options if name not in known]:
        raise invalid(f"There is no option {unknown[0]!r}. The call takes {', '.join(known)}.")


def request(kind: type[Request], /, **fields: Any) -> Request:
    """Leaves out the fields that are None. Unlike protobuf's own error, this one names the field."""
    try:
        return kind(**fields)
    except (TypeError, ValueError) as error:
        for name, value in fields.items():
            try:
                kind(**{name: value})
            except (TypeError, ValueError):
                raise invalid(f"{name} cannot be {repr(value)[:80]}.") from error
        raise


def text(value: object, name: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise invalid(f"{name} must be a string that is not blank.")
    return value


def optional_text(value: object, name: str) -> str | None:
    return None if value is None else text(value, name)


def milliseconds(seconds: object, name: str) -> float | None:
    if seconds is None:
        return None
    if isinstance(seconds, bool) or not isinstance(seconds, numbers.Real) or not 0 <= float(seconds) < math.inf:
        raise invalid(f"{name} must be a number of seconds, 0 or more.")
    return float(seconds) * 1000


def instant_ms(instant: object, name: str) -> float | None:
    if isinstance(instant, datetime.datetime):
        return instant.timestamp() * 1000
    if instant is not None and not (isinstance(instant, int | float) and 0 <= instant < 1e11):
        raise invalid(f"{name} must be a datetime, or seconds since the epoch.")
    return milliseconds(instant, name)


def payload(value: object, name: str, *, must_be_dict: bool = True) -> str | None:
    if value is None:
        return None
    written = (to_object_json if must_be_dict else to_json)(value, name, non_finite := list[str]())
    if non_finite:
        raise invalid(f"{name} cannot be sent: {non_finite[0]}, and JSON has no such number.")
    return written


def own_depth() -> int:
    """How many workers' jobs led to this process."""
    given = os.environ.get("FLEETCALL_DEPTH", "")
    return int(given) if re.fullmatch("[0-9]{1,6}", given) else 0


def call_fields(selector: str, params: Params, options: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that every acting call has."""
    among, among_where = optional_text(options.get("among"), "among"), options.get("among_where")
    if not isinstance(selector, str):
        raise invalid('The selector must be a string, such as "device(lamp-1).function(set_light)".')
    if among is None and among_where is not None:
        raise invalid('among_where needs among: the correlation id of an operation, or "last".')
    return {
        # With `among` the selector travels inside it. A control plane that does not know `among` then calls nothing.
        "selector": None if among else selector,
        "among": request(Among, selector=selector, correlation_id=among.strip(), where=among_where) if among else None,
        "params_json": payload(params, "params"),
        "timeout_ms": milliseconds(options.get("timeout"), "timeout"),
        "idempotency_key": optional_text(options.get("idempotency_key"), "idempotency_key"),
        "llm_reasoning": options.get("llm_reasoning"),
        "depth": own_depth(),
    }


def _concurrency(cap: object) -> dict[str, Any]:
    if not isinstance(cap, str):
        return {"max_concurrency": cap}
    if not re.fullmatch(r"[0-9]+(\.[0-9]+)?%", cap):
        raise invalid('max_concurrency must be a number, or a share such as "25%".')
    return {"max_concurrency_percent": float(cap[:-1])}


def operation_spec(selector: str, params: Params, options: Mapping[str, Any]) -> OperationSpec:
    if options.get("fire_at") is not None and options.get("fire_in") is not None:
        raise invalid("Give fire_at or fire_in, not both.")
    same = ("where", "on_late", "dry_run", "min_targets", "max_targets", "max_failures")
    spans = ("fire_in", "late_tolerance", "queue_for")
    return request(
        OperationSpec,
        **call_fields(selector, params, options),
        **{name: options.get(name) for name in same},
        **{f"{name}_ms": milliseconds(options.get(name), name) for name in spans},
        **_concurrency(options.get("max_concurrency")),
        fire_at_ms=instant_ms(options.get("fire_at"), "fire_at"),
        bindings_json=payload(options.get("bindings"), "bindings"),
    )


def listed(given: str | Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)
