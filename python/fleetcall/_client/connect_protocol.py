"""One request in the Connect protocol, with binary messages over HTTP/1.1."""

import base64
import contextlib
import dataclasses
import json
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from typing import Any, TypeVar

import httpx
from google.protobuf.message import DecodeError, Message

from fleetcall._core.failures import describe_network_error, error_for
from fleetcall._core.proxies import advice_for
from fleetcall.v1.common_pb2 import ErrorDetail

Response = TypeVar("Response", bound=Message)

_END_OF_STREAM = 0b10
_BARE_REFUSALS = {
    "unauthenticated": "unauthenticated",
    "permission_denied": "permission_denied",
    "resource_exhausted": "limit_exceeded",
    "unimplemented": "not_found",
}
_PROXY_REFUSALS = {401: "unauthenticated", 403: "permission_denied", 413: "limit_exceeded"}


class AttemptError(Exception):
    """An attempt failed for want of a working control plane, so another might succeed."""

    def __init__(
        self,
        message: str,
        *,
        sent: bool,
        was_reached: bool = True,
        is_stall: bool = False,
        code: str = "",
        correlation_id: str = "",
    ):
        super().__init__(message)
        self.sent = sent
        """Whether the request may have been taken up."""
        self.was_reached = was_reached
        self.is_stall = is_stall
        self.code = code
        """Set if a proxy turned the request away: the code to give the caller."""
        self.correlation_id = correlation_id


def _details_of(detail: ErrorDetail) -> dict[str, Any]:
    details: dict[str, Any] = {field.name: value for field, value in detail.ListFields() if field.name != "code"}
    if detail.candidates:
        details["candidates"] = [{"device_id": each.device_id, "function": each.function} for each in detail.candidates]
    if detail.offline_devices:
        details["offline_devices"] = list(detail.offline_devices)
    return details


def _error_in(url: str, error: dict[str, Any]) -> Exception:
    message = str(error.get("message") or error.get("code"))
    for each in error.get("details", []):
        if each.get("type") == ErrorDetail.DESCRIPTOR.full_name:
            detail = ErrorDetail.FromString(base64.b64decode(each["value"] + "=="))
            if detail.code != "connection_error":
                return error_for(detail.code, message, _details_of(detail))
            sent = detail.sent or not detail.HasField("sent")
            return AttemptError(message, sent=sent, correlation_id=detail.correlation_id)
    if code := _BARE_REFUSALS.get(str(error.get("code"))):
        return error_for(code, f"{url} refused the request ({message}).")
    return AttemptError(f"The connection to the control plane at {url} failed ({message}).", sent=True)


@dataclasses.dataclass
class Attempt:
    """One try of a call, at one dispatcher."""

    url: str
    headers: dict[str, str]
    timeouts: dict[str, float]
    """In seconds, for `connect`, `read` and `write`."""
    pool: Callable[[], httpx.AsyncHTTPTransport]

    async def unary(self, method: str, request: Message, kind: type[Response]) -> Response:
        async with self._post(method, "application/proto", request.SerializeToString()) as response:
            return kind.FromString(await response.aread())

    async def stream(self, method: str, request: Message, kind: type[Response]) -> AsyncGenerator[Response, None]:
        body = request.SerializeToString()
        async with self._post(method, "application/connect+proto", b"\0" + len(body).to_bytes(4) + body) as response:
            buffer, end = bytearray(), None
            async for piece in response.aiter_raw():
                buffer += piece
                while len(buffer) >= 5 and len(buffer) >= (size := 5 + int.from_bytes(buffer[1:5])):
                    flags, message = buffer[0], bytes(buffer[5:size])
                    del buffer[:size]
                    if flags & _END_OF_STREAM:
                        end = json.loads(message)
                    else:
                        yield kind.FromString(message)
            if end is None:
                raise self.ended_early()
            if end.get("error"):
                raise _error_in(self.url, end["error"])

    def ended_early(self) -> AttemptError:
        return AttemptError(f"The control plane at {self.url} ended its answer early.", sent=True)

    def unreached(self, error: Exception) -> AttemptError:
        is_silent = isinstance(error, httpx.ConnectTimeout | TimeoutError)
        reason = "no answer" if is_silent else describe_network_error(error)
        return AttemptError(f"Cannot reach the control plane at {self.url} ({reason}).", sent=False, was_reached=False)

    def broken(self, error: Exception) -> AttemptError:
        reason = describe_network_error(error)
        return AttemptError(f"The connection to the control plane at {self.url} failed ({reason}).", sent=True)

    def stalled(self) -> AttemptError:
        return AttemptError(f"The control plane at {self.url} did not answer in time.", sent=True, is_stall=True)

    @contextlib.asynccontextmanager
    async def _post(self, method: str, content_type: str, body: bytes) -> AsyncIterator[httpx.Response]:
        headers = {**self.headers, "content-type": content_type, "connect-protocol-version": "1"}
        address, extensions = f"{self.url}/fleetcall.v1.{method}", {"timeout": self.timeouts}
        try:
            request = httpx.Request("POST", address, headers=headers, content=body, extensions=extensions)
            async with contextlib.aclosing(await self.pool().handle_async_request(request)) as response:
                if response.status_code != 200 or response.headers.get("content-type") != content_type:
                    raise self.refusal(response.status_code, await response.aread())
                yield response
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError) as error:
            raise self.unreached(error) from error
        except httpx.TimeoutException as error:
            raise self.stalled() from error
        except (httpx.HTTPError, OSError, DecodeError, json.JSONDecodeError) as error:
            raise self.broken(error) from error

    def refusal(self, status: int, body: bytes) -> Exception:
        with contextlib.suppress(ValueError, TypeError, AttributeError, KeyError):
            if isinstance((error := json.loads(body))["code"], str):
                return _error_in(self.url, error)
        was_turned_away = 300 <= status < 500 and status != 408
        code = _PROXY_REFUSALS.get(status, "connection_error") if was_turned_away else ""
        return AttemptError(f"{self.url} answered HTTP {status}. {advice_for(status)}", sent=not code, code=code)
