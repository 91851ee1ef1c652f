"""The decorators that mark a device's methods."""

import dataclasses
import functools
import inspect
import math
import re
from collections.abc import Callable
from typing import Any, Literal, TypeVar, cast, overload

from fleetcall._core.failures import invalid
from fleetcall._core.names import LabelMap

Method = TypeVar("Method", bound=Callable[..., Any])

MARKS = "_fleetcall_marks"


@dataclasses.dataclass(frozen=True)
class Mark:
    kind: Literal["rpc", "emit", "periodic", "on_event"]
    name: str | None = None
    description: str | None = None
    labels: LabelMap | None = None
    interval: float = 0
    selector: str = ""
    timeout: float | None = None


def _is_span(seconds: object) -> bool:
    return isinstance(seconds, int | float) and 0 < seconds < math.inf


def _marked(method: Method, mark: Mark) -> Method:
    if not inspect.isfunction(method):
        raise invalid(f"@{mark.kind} goes directly on a method, and its options are given by name.")
    setattr(method, MARKS, (*getattr(method, MARKS, ()), mark))
    return method


@overload
def rpc(method: Method, /) -> Method: ...
@overload
def rpc(
    *,
    name: str | None = None,
    description: str | None = None,
    labels: LabelMap | None = None,
    timeout: float | None = None,
) -> Callable[[Method], Method]: ...
def rpc(
    method: Any = None,
    /,
    *,
    name: str | None = None,
    description: str | None = None,
    labels: LabelMap | None = None,
    timeout: float | None = None,
) -> Any:
    """Offers a method to the fleet. Its type hints, defaults and docstring make its schema.

    `timeout` is the number of seconds that its calls get if they give none.
    """
    if timeout is not None and not _is_span(timeout):
        raise invalid("The timeout of @rpc must be a number of seconds above 0.")
    decorate = functools.partial(_marked, mark=Mark("rpc", name, description, labels, timeout=timeout))
    return decorate if method is None else decorate(method)


def _emitting(method: Method, mark: Mark) -> Method:
    _marked(method, mark)
    signature, event = inspect.signature(method), mark.name or method.__name__

    def send(args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        bound = signature.bind(*args, **kwargs)
        bound.apply_defaults()
        (_, device), *given = bound.arguments.items()
        payload: dict[str, Any] = {}
        for key, value in given:
            payload |= value if signature.parameters[key].kind is inspect.Parameter.VAR_KEYWORD else {key: value}
        device._emit(event, payload)

    @functools.wraps(method)
    async def awaited(*args: Any, **kwargs: Any) -> Any:
        result = await method(*args, **kwargs)
        send(args, kwargs)
        return result

    @functools.wraps(method)
    def plain(*args: Any, **kwargs: Any) -> Any:
        result = method(*args, **kwargs)
        send(args, kwargs)
        return result

    return cast(Method, awaited if inspect.iscoroutinefunction(method) else plain)


@overload
def emit(method: Method, /) -> Method: ...
@overload
def emit(
    *, name: str | None = None, description: str | None = None, labels: LabelMap | None = None
) -> Callable[[Method], Method]: ...
def emit(
    method: Any = None, /, *, name: str | None = None, description: str | None = None, labels: LabelMap | None = None
) -> Any:
    """Declares an event. Calling the method, from any thread, sends its arguments as the payload."""
    decorate = functools.partial(_emitting, mark=Mark("emit", name, description, labels))
    return decorate if method is None else decorate(method)


def periodic(interval: float) -> Callable[[Method], Method]:
    """Runs a method every `interval` seconds. A run never overlaps the one before it."""
    if not _is_span(interval):
        raise invalid("@periodic needs a number of seconds above 0, as in @periodic(5).")
    return lambda method: _marked(method, Mark("periodic", interval=interval))


def on_event(selector: str) -> Callable[[Method], Method]:
    """Gives a method the events that a selector matches, in order and one at a time."""
    if not isinstance(selector, str) or not re.search(r"\bevent\s*\(", selector):
        raise invalid('@on_event needs a selector of events, as in @on_event("device(cam-*).event(motion)").')
    return lambda method: _marked(method, Mark("on_event", selector=selector))
