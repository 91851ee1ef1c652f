"""Reads a device's class into a profile, and refuses the mistakes that would otherwise show in an emergency."""

import dataclasses
import inspect
import math
from typing import Any

from fleetcall._core.failures import invalid
from fleetcall._core.names import wire_labels
from fleetcall._core.values import to_object_json
from fleetcall._edge.definition.decorators import MARKS, Mark
from fleetcall._edge.definition.profile import FAILSAFE_EVENT, Function, Hook, Profile, capability_of
from fleetcall._edge.definition.signatures import Signature, signature_of

_SHORTEST_FAILSAFE = 0.1


def check_nothing_is_hidden(device_class: type, base: type) -> None:
    """A vendor's class often has a `stop` or a `connect`. Behind `base`, those would silently not run."""
    order, name = device_class.__mro__, device_class.__name__
    methods = [key for key, member in vars(base).items() if inspect.isfunction(member) and not key.startswith("_")]
    for later in order[order.index(base) + 1 :]:
        if hidden := [key for key in methods if key in vars(later) and getattr(device_class, key) is vars(base)[key]]:
            advice = f"List {later.__name__} before Device among the bases of {name}."
            raise invalid(f"Device.{hidden[0]} hides {later.__name__}.{hidden[0]}. {advice}")
    if hasattr(inspect.getattr_static(device_class, "run"), MARKS):
        raise invalid(f'{name}.run would hide Device.run. Rename the method, and offer it with @rpc(name="run").')


def _inheriting(mark: Mark, inherited: tuple[Mark, ...]) -> Mark:
    earlier = next((each for each in inherited if each.kind == mark.kind), mark)
    labels = {**(earlier.labels or {}), **(mark.labels or {})} if earlier is not mark else mark.labels
    return dataclasses.replace(mark, name=mark.name or earlier.name, labels=labels)


def _marks_of(device_class: type) -> dict[str, tuple[Mark, ...]]:
    """An override keeps the name and the labels of its function, so that a subclass cannot lose a stop by accident."""
    found: dict[str, tuple[Mark, ...]] = {}
    for base in reversed(device_class.__mro__):
        for name, member in vars(base).items():
            inner = member.__func__ if isinstance(member, staticmethod | classmethod) else member
            inherited = found.get(name, ())
            own = tuple(_inheriting(mark, inherited) for mark in inspect.getattr_static(inner, MARKS, ()))
            kept = tuple(mark for mark in inherited if mark.kind not in ("emit", *(each.kind for each in own)))
            found[name] = own + kept
    return found


def _method(device: object, name: str) -> Hook:
    method: Hook = getattr(device, name)
    if not callable(method):
        raise invalid(f"{type(device).__name__}.{name} is both a method and a value. Rename one of them.")
    return method


def _hook(device: Any, base: type, name: str) -> Hook | None:
    found = inspect.getattr_static(device, name)
    if found is vars(base)[name]:
        return None
    # A status may also be a property, or a dict that the device changes.
    return (lambda: device.status) if name == "status" and not callable(found) else _method(device, name)


def _is_generator(method: Hook) -> bool:
    inner = inspect.unwrap(method)
    return inspect.isgeneratorfunction(inner) or inspect.isasyncgenfunction(inner)


def _add(profile: Profile, payloads: dict[str, Signature], method: Hook, attribute: str, mark: Mark) -> None:
    name, labels = mark.name or attribute, mark.labels or {}
    if mark.kind != "rpc" and _is_generator(method):
        raise invalid(f"{attribute} is a generator, which only an @rpc method can be.")
    if mark.kind == "periodic":
        profile.periodic[name] = (mark.interval, method)
    elif mark.kind == "on_event":
        profile.listeners.append((mark.selector, method))
    elif name in (profile.functions if mark.kind == "rpc" else profile.events):
        raise invalid(f"The device has two @{mark.kind} methods called {name}.")
    else:
        signature = signature_of(method, attribute)
        if mark.kind == "rpc":
            profile.functions[name] = Function(name, method, signature, labels, _is_generator(method))
            declared = profile.functions[name].capability
            if mark.timeout is not None:
                declared.timeout_ms = mark.timeout * 1000
        else:
            payloads[name] = signature
            declared = profile.events[name] = capability_of(name, "", signature.schema_json, labels)
        declared.description = mark.description or signature.description


def read_device(device: Any, base: type) -> tuple[Profile, dict[str, Signature]]:
    """Gives the profile, and the signature of each event. `base` has the hooks that do nothing."""
    seconds = device.failsafe
    if seconds is not None and (type(seconds) not in (int, float) or not _SHORTEST_FAILSAFE <= seconds < math.inf):
        raise invalid(f"failsafe must be a number of seconds, {_SHORTEST_FAILSAFE} or more.")
    profile = Profile(
        id=device.id,
        labels=wire_labels(device.labels, "the device"),
        identity_json=to_object_json(device.identity, "The identity"),
        functions={},
        events={},
        status=_hook(device, base, "status"),
        connect=_hook(device, base, "connect"),
        disconnect=_hook(device, base, "disconnect"),
        on_message=_hook(device, base, "on_message"),
        failsafe=seconds,
        ephemeral=bool(device.ephemeral),
    )
    payloads: dict[str, Signature] = {}
    for attribute, marks in _marks_of(type(device)).items():
        for mark in marks:
            _add(profile, payloads, _method(device, attribute), attribute, mark)
    has_stop = any(function.effect == "stops" for function in profile.functions.values())
    if not has_stop and callable(inspect.getattr_static(device, "estop", None)):
        raise invalid("estop is not offered, so no stop would reach it. Put @rpc on it, above any other decorator.")
    if seconds:
        about = "It lost the control plane for too long, and stopped itself."
        profile.events[FAILSAFE_EVENT] = capability_of(FAILSAFE_EVENT, about, "", {})
    return profile, payloads
