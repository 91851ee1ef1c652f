"""Put Python devices on a fleetcall fleet, and call fleets from Python."""

import importlib
from typing import TYPE_CHECKING

from fleetcall._core.tls import Tls
from fleetcall._core.values import Binary
from fleetcall._edge.calls.context import Call, Caller
from fleetcall._edge.definition.decorators import emit, on_event, periodic, rpc
from fleetcall._edge.definition.shapes import Range
from fleetcall._edge.device import Device
from fleetcall.errors import (
    AmbiguousMatchError,
    ConflictError,
    DeviceOfflineError,
    FleetConnectionError,
    FleetError,
    InvalidRequestError,
    LimitExceededError,
    NoMatchError,
    NotFoundError,
    PermissionDeniedError,
    UnauthenticatedError,
)

if TYPE_CHECKING:
    from fleetcall._client.blocking import CallStream, Fleet, Subscription, connect
    from fleetcall._client.fleet import AsyncFleet, connect_async
    from fleetcall._client.join import join
    from fleetcall._client.subscription import AsyncCallStream, AsyncSubscription
else:
    # Most devices never use the client, and so should not pay for loading httpx.
    _CLIENT_MODULES = {
        **dict.fromkeys(["CallStream", "Fleet", "Subscription", "connect"], "blocking"),
        **dict.fromkeys(["AsyncFleet", "connect_async"], "fleet"),
        **dict.fromkeys(["AsyncCallStream", "AsyncSubscription"], "subscription"),
        "join": "join",
    }

    def __getattr__(name: str) -> object:
        if name not in _CLIENT_MODULES:
            raise AttributeError(f"module 'fleetcall' has no attribute {name!r}")
        return getattr(importlib.import_module(f"fleetcall._client.{_CLIENT_MODULES[name]}"), name)


__all__ = [
    "AmbiguousMatchError",
    "AsyncCallStream",
    "AsyncFleet",
    "AsyncSubscription",
    "Binary",
    "Call",
    "CallStream",
    "Caller",
    "ConflictError",
    "Device",
    "DeviceOfflineError",
    "Fleet",
    "FleetConnectionError",
    "FleetError",
    "InvalidRequestError",
    "LimitExceededError",
    "NoMatchError",
    "NotFoundError",
    "PermissionDeniedError",
    "Range",
    "Subscription",
    "Tls",
    "UnauthenticatedError",
    "connect",
    "connect_async",
    "emit",
    "join",
    "on_event",
    "periodic",
    "rpc",
]
