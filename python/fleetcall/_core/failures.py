"""Makes the errors that this package raises, and describes those of other code."""

from typing import Any

from fleetcall import errors
from fleetcall.errors import FleetError

LONGEST_MESSAGE = 4096
_CLASSES: dict[str, type[FleetError]] = {
    "selector_parse_error": errors.InvalidRequestError,
    "key_not_axis_qualified": errors.InvalidRequestError,
    "unknown_axis": errors.InvalidRequestError,
    "no_match": errors.NoMatchError,
    "ambiguous_match": errors.AmbiguousMatchError,
    "ambiguous_function": errors.AmbiguousMatchError,
    "device_offline": errors.DeviceOfflineError,
    "not_found": errors.NotFoundError,
    "conflict": errors.ConflictError,
    "limit_exceeded": errors.LimitExceededError,
    "unauthenticated": errors.UnauthenticatedError,
    "permission_denied": errors.PermissionDeniedError,
    "connection_error": errors.FleetConnectionError,
}


def error_for(code: str, message: str, details: dict[str, Any] | None = None) -> FleetError:
    kind = errors.InvalidRequestError if code.startswith("invalid_") else _CLASSES.get(code, FleetError)
    return kind(code, message, details)


def invalid(message: str) -> FleetError:
    return error_for("invalid_argument", message)


def describe(error: BaseException) -> str:
    """An exception as text that can be sent, whatever its `__str__` does."""
    try:
        text = str(error)
    except Exception:
        text = ""
    if not text or isinstance(error, KeyError | SystemExit):
        text = f"{type(error).__name__} {text}".strip()
    shown = text if len(text) <= LONGEST_MESSAGE else f"{text[:LONGEST_MESSAGE]}…"
    return shown.encode(errors="replace").decode()


def describe_network_error(error: BaseException) -> str:
    """HTTP libraries wrap the error that says what happened, often in one with no text."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, ConnectionRefusedError):
            return "connection refused"
        if isinstance(cause, OSError) and str(cause):
            error = cause
        cause = cause.exceptions[0] if isinstance(cause, BaseExceptionGroup) else cause.__cause__ or cause.__context__
    return describe(error).rstrip(".")
