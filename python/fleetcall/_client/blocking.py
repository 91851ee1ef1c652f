"""The blocking client. It runs the async one on an event loop in a thread, so there is one implementation."""

import asyncio
import functools
from collections.abc import Callable, Coroutine, Iterator, Sequence
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar

from fleetcall import results
from fleetcall._client.direct import DirectTransport, run_here
from fleetcall._client.fleet import AsyncFleet, KeysFolder
from fleetcall._client.guards import AsyncApprovals, AsyncGuards
from fleetcall._client.loop_thread import shared_loop, wait_for
from fleetcall._client.mail import AsyncMessages, AsyncRooms
from fleetcall._client.schedules import AsyncSchedules
from fleetcall._client.sealing.keys import AsyncKeys
from fleetcall._client.subscription import AsyncCallStream, AsyncSubscription
from fleetcall._client.transport import Transport
from fleetcall._core.endpoint import EndpointFinder
from fleetcall._core.tls import Tls

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

_END: Any = object()


def _blocking(
    method: Callable[Concatenate[Any, Arguments], Coroutine[Any, Any, Value]],
) -> Callable[Concatenate[Any, Arguments], Value]:
    @functools.wraps(method)
    def call(self: Any, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        return wait_for(method(self._async, *args, **kwargs))

    return call


def _direct(
    method: Callable[Concatenate[Any, Arguments], Coroutine[Any, Any, Value]],
) -> Callable[Concatenate[Any, Arguments], Value]:
    @functools.wraps(method)
    def call(self: Any, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        return run_here(method(self._direct, *args, **kwargs))

    return call


class Subscription(Generic[Value]):
    """Read it with `for`. It is in place when you get it, and reads on from its cursor after any loss of connection."""

    def __init__(self, source: AsyncSubscription[Value]) -> None:
        self._async = wait_for(source.__aenter__())

    @property
    def cursor(self) -> str:
        """Pass it as `since` to read on after what you have been given."""
        return self._async.cursor

    def get(self, timeout: float | None = None) -> Value | None:
        """Gives the next item. Gives None if none comes within `timeout` seconds, or the stream is over."""
        return wait_for(self._async.get(timeout))

    def close(self) -> None:
        wait_for(self._async.close())

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Value:
        async def take() -> Value:
            return await anext(self._async, _END)

        if (item := wait_for(take())) is _END:
            raise StopIteration
        return item

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()


class CallStream:
    """A call's chunks, to read once with `for`. Leaving the loop early cancels the call."""

    def __init__(self, source: AsyncCallStream) -> None:
        self._async = source
        self._chunks = Subscription(source._chunks)

    result = _blocking(AsyncCallStream.result)
    close = _blocking(AsyncCallStream.close)

    def __iter__(self) -> Iterator[Any]:
        try:
            while (chunk := next(self._chunks, _END)) is not _END:
                yield chunk
        finally:
            # The garbage collector may run this on any thread, so it must not wait.
            asyncio.run_coroutine_threadsafe(self._async.close(), shared_loop())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()


def _wrapping(
    method: Callable[Concatenate[Any, Arguments], Any], wrap: Callable[[Any], Value]
) -> Callable[Concatenate[Any, Arguments], Value]:
    @functools.wraps(method, assigned=("__name__", "__doc__"))
    def call(self: Any, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        return wrap(method(self._async, *args, **kwargs))

    return call


class _Group:
    def __init__(self, source: object) -> None:
        self._async = source


class Guards(_Group):
    list = _blocking(AsyncGuards.list)
    claim = _blocking(AsyncGuards.claim)
    add_rule = _blocking(AsyncGuards.add_rule)
    release = _blocking(AsyncGuards.release)


class Approvals(_Group):
    list = _blocking(AsyncApprovals.list)
    approve = _blocking(AsyncApprovals.approve)
    reject = _blocking(AsyncApprovals.reject)


class Schedules(_Group):
    create = _blocking(AsyncSchedules.create)
    list = _blocking(AsyncSchedules.list)
    get = _blocking(AsyncSchedules.get)
    cancel = _blocking(AsyncSchedules.cancel)


class Messages(_Group):
    send = _blocking(AsyncMessages.send)
    reply = _blocking(AsyncMessages.reply)
    inbox = _blocking(AsyncMessages.inbox)
    follow = _wrapping(AsyncMessages.follow, Subscription[results.Message])
    acknowledge = _blocking(AsyncMessages.acknowledge)
    receipts = _blocking(AsyncMessages.receipts)
    history = _blocking(AsyncMessages.history)


class Rooms(_Group):
    join = _blocking(AsyncRooms.join)
    leave = _blocking(AsyncRooms.leave)
    list = _blocking(AsyncRooms.list)
    members = _blocking(AsyncRooms.members)


class Keys(_Group):
    list = _blocking(AsyncKeys.list)
    publish = _blocking(AsyncKeys.publish)
    trust = _blocking(AsyncKeys.trust)
    reset = _blocking(AsyncKeys.reset)


class Fleet:
    """A client of the control plane, for any number of threads. A request that is refused raises a `FleetError`."""

    def __init__(self, finder: EndpointFinder, keys_folder: KeysFolder = None) -> None:
        self._async = source = AsyncFleet(Transport(finder), keys_folder)
        self._direct = AsyncFleet(DirectTransport(source._transport))
        self.guards = Guards(source.guards)
        self.approvals = Approvals(source.approvals)
        self.schedules = Schedules(source.schedules)
        self.messages = Messages(source.messages)
        self.rooms = Rooms(source.rooms)
        self.keys = Keys(source.keys)

    discover = _blocking(AsyncFleet.discover)
    discover_labels = _blocking(AsyncFleet.discover_labels)
    get_device_status = _blocking(AsyncFleet.get_device_status)
    label = _blocking(AsyncFleet.label)
    forget_device = _blocking(AsyncFleet.forget_device)
    query = _blocking(AsyncFleet.query)
    invoke = _direct(AsyncFleet.invoke)
    stream = _wrapping(AsyncFleet.stream, CallStream)
    invoke_device_with_fallback = _blocking(AsyncFleet.invoke_device_with_fallback)
    invoke_many = _blocking(AsyncFleet.invoke_many)
    retry = _blocking(AsyncFleet.retry)
    broadcast = _blocking(AsyncFleet.broadcast)
    estop = _blocking(AsyncFleet.estop)
    await_replies = _blocking(AsyncFleet.await_replies)
    cancel = _blocking(AsyncFleet.cancel)
    get_operation = _blocking(AsyncFleet.get_operation)
    operations = _blocking(AsyncFleet.operations)
    subscribe = _wrapping(AsyncFleet.subscribe, Subscription[results.FleetEvent])
    follow_replies = _wrapping(AsyncFleet.follow_replies, Subscription[results.Reply])

    def close(self) -> None:
        """Drops the connections, which ends the subscriptions."""
        run_here(self._direct.close())
        wait_for(self._async.close())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()


def connect(
    url: str | Sequence[str] | None = None,
    token: str | None = None,
    *,
    tls: Tls | None = None,
    keys_folder: KeysFolder = None,
) -> Fleet:
    """Makes a client, which connects at its first call.

    Left out, the URL and the token come from FLEETCALL_URL and FLEETCALL_TOKEN, and then from the home folder.
    The keys of sealed messages are kept in `keys_folder`, or else in the home. With False, the client holds none.
    """
    return Fleet(EndpointFinder(url, token, tls), keys_folder)
