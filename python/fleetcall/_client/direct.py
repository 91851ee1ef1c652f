"""Makes a blocking `invoke` on the caller's own thread.

The hop to the event loop and httpx together take several times as long as the call itself. The retries and the
results are still those of the async client, whose coroutine never has to wait here.
"""

import dataclasses
import http.client
import os
import selectors
import time
from collections.abc import Coroutine
from typing import Any, TypeVar
from urllib.parse import urlsplit

from google.protobuf.message import DecodeError, Message

from fleetcall._client.connect_protocol import Attempt, Response
from fleetcall._client.loop_thread import wait_for
from fleetcall._client.transport import IDLE_SECONDS, Transport
from fleetcall._core.endpoint import Endpoint
from fleetcall._core.proxies import proxy_for
from fleetcall._core.tls import Tls, ssl_context

Value = TypeVar("Value")

_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)


def run_here(work: Coroutine[Any, Any, Value]) -> Value:
    try:
        work.send(None)
    except StopIteration as end:
        value: Value = end.value
        return value
    raise RuntimeError("A direct call tried to use an event loop.")


def _was_closed(connection: http.client.HTTPConnection) -> bool:
    """An idle connection has nothing to read, unless the other end has closed it."""
    with _Selector() as selector:
        selector.register(connection.sock, selectors.EVENT_READ)
        return bool(selector.select(0))


class _Route:
    """The idle connections to one dispatcher."""

    def __init__(self, url: str, tls: Tls) -> None:
        self.address = urlsplit(url)
        self.is_proxied = proxy_for(url) is not None
        self._tls = tls
        self._idle: list[tuple[http.client.HTTPConnection, float]] = []

    def take(self, connect_timeout: float) -> http.client.HTTPConnection:
        while idle := self._pop():
            connection, idle_since = idle
            if time.monotonic() - idle_since < IDLE_SECONDS and not _was_closed(connection):
                return connection
            connection.close()
        host = self.address.netloc
        if self.address.scheme == "https":
            connection = http.client.HTTPSConnection(host, timeout=connect_timeout, context=ssl_context(self._tls))
        else:
            connection = http.client.HTTPConnection(host, timeout=connect_timeout)
        try:
            connection.connect()
        except BaseException:
            connection.close()
            raise
        return connection

    def give_back(self, connection: http.client.HTTPConnection) -> None:
        if connection.sock:
            self._idle.append((connection, time.monotonic()))

    def close(self) -> None:
        while idle := self._pop():
            idle[0].close()

    def _pop(self) -> tuple[http.client.HTTPConnection, float] | None:
        """Other threads take connections too."""
        try:
            return self._idle.pop()
        except IndexError:
            return None


@dataclasses.dataclass
class _DirectAttempt(Attempt):
    route: _Route

    async def unary(self, method: str, request: Message, kind: type[Response]) -> Response:
        if self.route.is_proxied:
            return wait_for(super().unary(method, request, kind))
        try:
            connection = self.route.take(self.timeouts["connect"])
        except OSError as error:
            raise self.unreached(error) from error
        try:
            answer = kind.FromString(self._exchange(connection, method, request.SerializeToString()))
        except BaseException as error:
            connection.close()
            if isinstance(error, OSError | http.client.HTTPException | DecodeError):
                raise (self.stalled() if isinstance(error, TimeoutError) else self.broken(error)) from error
            raise
        self.route.give_back(connection)
        return answer

    def _exchange(self, connection: http.client.HTTPConnection, method: str, body: bytes) -> bytes:
        if connection.sock.gettimeout() != self.timeouts["read"]:
            connection.sock.settimeout(self.timeouts["read"])
        path = f"{self.route.address.path}/fleetcall.v1.{method}"
        connection.request("POST", path, body, {**self.headers, "content-type": "application/proto"})
        with connection.getresponse() as response:
            if response.status != 200 or response.headers["content-type"] != "application/proto":
                raise self.refusal(response.status, response.read())
            return response.read()


class DirectTransport(Transport):
    def __init__(self, through_loop: Transport) -> None:
        """`through_loop` carries the calls that go through a forward proxy."""
        super().__init__(through_loop.finder)
        self._through_loop = through_loop
        self._routes: dict[tuple[int, str, Tls], _Route] = {}

    def attempt(self, url: str, endpoint: Endpoint, headers: dict[str, str], timeouts: dict[str, float]) -> Attempt:
        # A forked process must not share its parent's connections.
        key = (os.getpid(), url, endpoint.tls)
        route = self._routes.get(key) or self._routes.setdefault(key, _Route(url, endpoint.tls))
        return _DirectAttempt(url, headers, timeouts, lambda: self._through_loop.pool_for(url, endpoint), route)

    async def pause(self, seconds: float) -> None:
        time.sleep(seconds)

    async def close(self) -> None:
        self.is_closed = True
        for route in list(self._routes.values()):
            route.close()
