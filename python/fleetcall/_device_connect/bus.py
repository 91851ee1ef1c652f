"""Device Connect's messages on Zenoh, with no router.

This uses Zenoh directly. Their own client sends a command again when it times out, which can run it twice.
"""

import asyncio
import contextlib
import json
from collections.abc import Callable, Sequence
from typing import Any

import zenoh

from fleetcall._core.failures import describe, invalid

Body = dict[str, Any]


def _body_in(sample: zenoh.Sample) -> Body | None:
    try:
        body = json.loads(sample.payload.to_bytes())
    except (ValueError, RecursionError):
        return None
    return body if isinstance(body, dict) else None


class Bus:
    def __init__(self, tenant: str, peers: Sequence[str], on_message: Callable[[str, Body], None]) -> None:
        """`on_message` gets each key without the tenant's prefix."""
        self._prefix = f"device-connect/{tenant}/"
        self._loop = asyncio.get_running_loop()
        settings = {"mode": "peer", "connect": {"endpoints": list(peers), "exit_on_failure": False}}
        try:
            self._session = zenoh.open(zenoh.Config.from_json5(json.dumps(settings)))
        except zenoh.ZError as error:
            raise invalid(f"Zenoh cannot start: {describe(error)}") from error

        def on_sample(sample: zenoh.Sample) -> None:
            if body := _body_in(sample):
                self._hand_over(on_message, str(sample.key_expr).removeprefix(self._prefix), body)

        self._subscriber = self._session.declare_subscriber(f"{self._prefix}**", on_sample)

    def publish(self, key: str, body: Body) -> None:
        self._session.put(self._prefix + key, json.dumps(body))

    def commands_of(self, device_id: str) -> zenoh.Querier:
        """Its `matching_status` tells whether the device is listening."""
        return self._session.declare_querier(self._command_key(device_id))

    def command(self, device_id: str, body: Body, seconds: float, on_reply: Callable[[Body | None], None]) -> None:
        """Sends a command once. `on_reply` gets the reply, and then None when no more can come."""

        def on_sample(reply: zenoh.Reply) -> None:
            self._hand_over(on_reply, _body_in(reply.ok) if reply.ok else None)

        handler = zenoh.handlers.Callback(on_sample, lambda: self._hand_over(on_reply, None))
        options: dict[str, Any] = {"consolidation": zenoh.ConsolidationMode.NONE, "timeout": seconds}
        self._session.get(self._command_key(device_id), handler, payload=json.dumps(body), **options)

    def close(self) -> None:
        self._session.close()  # type: ignore[no-untyped-call]

    def _command_key(self, device_id: str) -> str:
        return f"{self._prefix}{device_id.replace('.', '/')}/cmd"

    def _hand_over(self, take: Callable[..., None], *args: object) -> None:
        """Zenoh calls back on threads of its own, even after the loop has closed."""
        with contextlib.suppress(RuntimeError):
            self._loop.call_soon_threadsafe(take, *args)
