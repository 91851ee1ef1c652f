"""Makes the errors that this package raises, and describes those of other code."""

from fleetcall.errors import FleetError, _error_for

error_for = _error_for

LONGEST_MESSAGE = 4096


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
