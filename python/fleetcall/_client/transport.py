"""Makes calls: finds a dispatcher that is up, and tries again where that is safe."""

import asyncio
import contextlib
import dataclasses
import math
import os
import secrets
import time
from collections.abc import AsyncGenerator, Callable, Hashable

import httpx
from google.protobuf.message import Message

from fleetcall._client.connect_protocol import Attempt, AttemptError, Response
from fleetcall._core.backoff import Backoff
from fleetcall._core.endpoint import Endpoint, EndpointFinder
from fleetcall._core.failures import error_for
from fleetcall._core.proxies import proxy_for
from fleetcall._core.tls import ssl_context
from fleetcall.errors import FleetError

GRACE_SECONDS = 3
"""How long after a call's own time-out the control plane counts as stalled."""
_RETRY_SECONDS = 5
_CONNECT_SECONDS = 10
_CONNECT_SECONDS_WITH_OTHERS_LEFT = 2
IDLE_SECONDS = 3
"""An idle connection is dropped before a server or a proxy would drop it, which could lose a call."""
_POOL = httpx.Limits(max_connections=None, max_keepalive_connections=64, keepalive_expiry=IDLE_SECONDS)
"""A stop never waits for a connection."""


def random_key() -> str:
    return secrets.token_urlsafe(16)


@dataclasses.dataclass(kw_only=True)
class Plan:
    """How to make one call. A stream changes its plan as it learns more."""

    acts: bool = False
    """Whether the request changes anything."""
    is_repeatable: bool = True
    """Whether it is safe to send again after it may have arrived."""
    silence: float = 15
    """For how many seconds the control plane may say nothing. A stream says something every 5 s."""
    first_response: float | None = None
    """For a stream: a tighter limit for its first response."""
    retry_for: float = _RETRY_SECONDS
    idempotency_key: str | None = None
    correlation_id: str = ""
    advice: str = ""
    """What to do if it is not known whether the request arrived."""

    def advice_after_sending(self, correlation_id: str) -> str:
        if self.advice:
            return self.advice
        if correlation_id:
            return f'The call may have run: read its outcomes with await_replies("{correlation_id}").'
        if self.idempotency_key:
            return f"The call may have run: repeat it with the idempotency key {self.idempotency_key!r} to learn that."
        return "The call may have run: check the devices before you repeat it."


def repeatable_change() -> Plan:
    return Plan(acts=True, advice="The change may have been made. It is safe to repeat.")


def single_change() -> Plan:
    return Plan(acts=True, is_repeatable=False, advice="The change may have been made: check before you repeat it.")


class Transport:
    def __init__(self, finder: EndpointFinder) -> None:
        self.finder = finder
        self.is_closed = False
        self.last_failed_url = ""
        self._pools: dict[asyncio.AbstractEventLoop, dict[Hashable, httpx.AsyncHTTPTransport]] = {}

    async def unary(self, method: str, request: Message, kind: type[Response], plan: Plan | None = None) -> Response:
        retries = _Retries(self, plan or Plan())
        while True:
            attempt = await retries.next_attempt()
            with retries:
                return await attempt.unary(method, request, kind)

    async def stream(
        self, plan: Plan, begin: Callable[[Attempt], AsyncGenerator[Response, None]], is_complete: Callable[[], bool]
    ) -> AsyncGenerator[Response, None]:
        """Yields the responses of one attempt after another. `begin` must ask for what has not been read yet."""
        retries = _Retries(self, plan)
        while True:
            attempt = await retries.next_attempt()
            with retries:
                async with contextlib.aclosing(begin(attempt)) as responses:
                    try:
                        response = await asyncio.wait_for(anext(responses, None), plan.first_response)
                    except TimeoutError:
                        raise attempt.stalled() from None
                    while response is not None:
                        retries.note_progress()
                        yield response
                        response = await anext(responses, None)
                if is_complete():
                    return
                raise attempt.ended_early()

    async def last_response(
        self, method: str, request: Callable[[], Message], kind: type[Response], is_last: Callable[[Response], bool]
    ) -> Response:
        """For a stream that sends only signs of life before its answer."""
        found: list[Response] = []
        responses = self.stream(Plan(), lambda attempt: attempt.stream(method, request(), kind), lambda: bool(found))
        async with contextlib.aclosing(responses):
            async for response in responses:
                if is_last(response):
                    found.append(response)
        return found[-1]

    async def close(self) -> None:
        self.is_closed = True
        for pool in self._pools.pop(asyncio.get_running_loop(), {}).values():
            await pool.aclose()

    def attempt(self, url: str, endpoint: Endpoint, headers: dict[str, str], timeouts: dict[str, float]) -> Attempt:
        return Attempt(url, headers, timeouts, lambda: self.pool_for(url, endpoint))

    async def pause(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    def pool_for(self, url: str, endpoint: Endpoint) -> httpx.AsyncHTTPTransport:
        """Connections belong to one event loop. Certificate files can be renewed in place."""
        loop, tls = asyncio.get_running_loop(), endpoint.tls
        if loop not in self._pools:
            self._pools = {each: pools for each, pools in self._pools.items() if not each.is_closed()} | {loop: {}}
        files = [name for name in (tls.ca_file, tls.cert_file, tls.key_file) if name and os.path.exists(name)]
        key = (url, tls, *map(os.path.getmtime, files))
        if key not in self._pools[loop]:
            verify = ssl_context(tls) if url.startswith("https:") else False
            self._pools[loop][key] = httpx.AsyncHTTPTransport(verify=verify, proxy=proxy_for(url), limits=_POOL)
        return self._pools[loop][key]


class _Retries:
    """What one call has been through. As a context manager, it takes in the failure of an attempt."""

    def __init__(self, transport: Transport, plan: Plan) -> None:
        self._transport = transport
        self._plan = plan
        self._backoff = Backoff(0.05, 2)
        self._began_at = time.monotonic()
        self._failing_since: float | None = None
        self._endpoint: Endpoint | None = None
        self._untried: list[str] = []
        self._url = ""
        self._failures: list[AttemptError] = []
        """Those of the present round of the URLs."""
        self._was_sent = False
        self._was_reached = False
        self._correlation_id = ""

    def note_progress(self) -> None:
        self._was_sent = self._was_reached = True
        self._failing_since = None
        self._failures.clear()
        self._backoff.reset()

    async def next_attempt(self) -> Attempt:
        if self._was_sent and not self._plan.is_repeatable:
            raise self._give_up()
        while not self._untried or self._endpoint is None:
            await self._begin_round()
        if self._transport.is_closed:
            raise error_for("cancelled", "The client is closed.", {"sent": self._plan.acts and self._was_sent})
        self._url = self._untried.pop(0)
        headers = {"authorization": f"Bearer {self._endpoint.token}"}
        if self._was_sent and self._plan.idempotency_key:
            headers["fleetcall-repeat-after-ms"] = str(math.ceil((time.monotonic() - self._began_at) * 1000))
        silence = min(self._plan.silence, 2**31)
        connect = _CONNECT_SECONDS_WITH_OTHERS_LEFT if self._untried else _CONNECT_SECONDS
        timeouts = {"connect": connect, "read": silence, "write": silence}
        return self._transport.attempt(self._url, self._endpoint, headers, timeouts)

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> bool:
        if isinstance(error, AttemptError):
            self._failures.append(error)
            self._was_sent |= error.sent
            self._was_reached |= error.was_reached
            self._correlation_id = self._correlation_id or error.correlation_id
            self._transport.last_failed_url = self._url
            return True
        if isinstance(error, FleetError) and self._plan.acts and self._was_sent:
            # A refusal to repeat a call, or to read on, must not pass for a refusal of the call.
            self._failures.append(
                AttemptError(f"The call was sent, and its answer was then refused: {error}", sent=True)
            )
            raise self._give_up() from error
        return False

    async def _begin_round(self) -> None:
        if self._endpoint is not None:
            if not self._is_worth_another_round():
                raise self._give_up()
            await self._transport.pause(self._backoff.next_pause())
        try:
            self._endpoint = self._transport.finder.find()
        except FleetError:
            # A home that is gone in the middle of a call may be back in a moment.
            if self._endpoint is None:
                raise
        urls, failed = list(self._endpoint.urls), self._transport.last_failed_url
        first = urls.index(failed) + 1 if failed in urls else 0
        self._untried, self._failures = urls[first:] + urls[:first], []

    def _is_worth_another_round(self) -> bool:
        if self._plan.retry_for == math.inf:
            return True
        if not self._was_reached or any(failure.is_stall for failure in self._failures):
            return False
        if not self._was_sent and all(failure.code for failure in self._failures):
            return False
        self._failing_since = self._failing_since or time.monotonic()
        return time.monotonic() - self._failing_since < max(_RETRY_SECONDS, self._plan.retry_for)

    def _give_up(self) -> FleetError:
        sentences = list(dict.fromkeys(map(str, self._failures)))
        if self._plan.acts and self._was_sent:
            correlation_id = self._plan.correlation_id or self._correlation_id
            details = {"sent": True, **({"correlation_id": correlation_id} if correlation_id else {})}
            advice = self._plan.advice_after_sending(correlation_id)
            return error_for("connection_error", " ".join([*sentences, advice]), details)
        codes = {failure.code for failure in self._failures}
        code = (codes.pop() if len(codes) == 1 else "") or "connection_error"
        return error_for(
            code, " ".join(sentences if self._was_sent else [*sentences, "Nothing was sent."]), {"sent": False}
        )
