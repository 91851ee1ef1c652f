"""Opens the WebSocket that carries a device's stream, and says why one ended."""

import base64
from collections.abc import Callable
from typing import cast

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidProxyStatus, InvalidStatus
from websockets.frames import DATA_OPCODES, Frame
from websockets.protocol import Event, State
from websockets.typing import Subprotocol

from fleetcall._core.endpoint import Endpoint
from fleetcall._core.failures import describe_network_error, error_for
from fleetcall._core.proxies import advice_for, proxy_for
from fleetcall._core.tls import ssl_context
from fleetcall.errors import FleetError

LARGEST_FRAME_BYTES = 64 * 2**20
_PATH = "/fleetcall.v1.DeviceService/Attach"
_REFUSALS = {4401: "unauthenticated", 4403: "permission_denied"}


class _ConnectWithoutRedirects(connect):
    def process_redirect(self, exc: Exception) -> Exception:
        # A redirect would take the token to another address.
        return exc


class Socket(ClientConnection):
    """Hands each message over as it is parsed, and writes at once. `recv` and `send` would cost a task each."""

    on_bytes: Callable[[], None] | None = None
    on_message: Callable[[bytes], None] | None = None
    _message = b""

    def write(self, message: bytes) -> None:
        if self.protocol.state is State.OPEN and not self.transport.is_closing():
            self.protocol.send_binary(message)
            self.send_data()

    def data_received(self, data: bytes) -> None:
        if self.on_bytes:
            self.on_bytes()
        super().data_received(data)

    def process_event(self, event: Event) -> None:
        if not (isinstance(event, Frame) and event.opcode in DATA_OPCODES and self.on_message):
            return super().process_event(event)
        self._message += event.data
        if event.fin:
            message, self._message = self._message, b""
            self.on_message(message)


async def open_websocket(url: str, endpoint: Endpoint) -> Socket:
    # With the token in a subprotocol, the dispatcher refuses by a close code. So any HTTP status is a proxy's.
    token = base64.urlsafe_b64encode(endpoint.token.encode()).decode().rstrip("=")
    socket = await _ConnectWithoutRedirects(
        f"ws{url.removeprefix('http')}{_PATH}",
        subprotocols=[Subprotocol("fleetcall.v1.proto"), Subprotocol(f"fleetcall.token.{token}")],
        ssl=ssl_context(endpoint.tls) if url.startswith("https:") else None,
        proxy=proxy_for(url),
        compression=None,
        ping_interval=None,
        max_size=LARGEST_FRAME_BYTES,
        create_connection=Socket,
    )
    return cast(Socket, socket)


def explain_end(url: str, error: Exception) -> FleetError:
    """Whatever a proxy answers is an outage. Only the dispatcher can refuse a device."""
    if isinstance(error, FleetError):
        return error
    reason, advice = describe_network_error(error), ""
    if isinstance(error, ConnectionClosed):
        if error.rcvd and error.rcvd.code in _REFUSALS:
            return error_for(_REFUSALS[error.rcvd.code], error.rcvd.reason)
        reason = (error.rcvd.reason if error.rcvd else "") or "the connection closed"
    elif isinstance(error, InvalidStatus | InvalidProxyStatus):
        reason, advice = f"HTTP {error.response.status_code}", f" {advice_for(error.response.status_code)}"
    return error_for("connection_error", f"No connection to the control plane at {url} ({reason}).{advice}")
