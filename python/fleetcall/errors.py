"""Why a request was refused. Branch on the class or on `code`, never on the message."""

from typing import Any


class FleetError(Exception):
    """A refused request. A handler can raise one too, to fail with a code of its own."""

    def __init__(self, code: str, message: str, details: dict[str, Any] | None = None) -> None:
        super().__init__(code, message, details)
        self.code = code
        self.message = message
        self.details = details or {}
        """Facts that go with the error, such as `position`, `hint`, `candidates` or `offline_devices`."""

    def __str__(self) -> str:
        return self.message


class InvalidRequestError(FleetError):
    """A selector, a predicate, an argument or a device's definition is wrong."""


class NoMatchError(FleetError):
    """The selector matches nothing."""


class AmbiguousMatchError(FleetError):
    """The selector matches several targets or functions, and the call takes one."""


class DeviceOfflineError(FleetError):
    """Every device that matches is offline."""


class NotFoundError(FleetError):
    """There is no such device, operation, guard, message or cursor."""


class ConflictError(FleetError):
    """The request contradicts something that exists, such as another's claim."""


class LimitExceededError(FleetError):
    """The request is past one of the control plane's limits."""


class UnauthenticatedError(FleetError):
    """The token is missing, unknown, expired or revoked."""


class PermissionDeniedError(FleetError):
    """The token does not allow this."""


class FleetConnectionError(FleetError):
    """The control plane could not be reached, or did not answer."""

    @property
    def sent(self) -> bool:
        """Whether the call may have reached a device. If not, it is safe to repeat."""
        return bool(self.details.get("sent"))

    @property
    def correlation_id(self) -> str | None:
        """The operation that may have started, if that is known."""
        return self.details.get("correlation_id")
