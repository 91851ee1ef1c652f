"""All that a device is and does, in the form that the agent runs."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, Literal

from fleetcall._core.names import MEMBER_NAME, LabelMap, check_name, wire_labels
from fleetcall._edge.definition.signatures import Signature
from fleetcall.v1.common_pb2 import Capability, Label
from fleetcall.v1.device_pb2 import Declaration

Effect = Literal["stops", "reads", "acts"]
Hook = Callable[..., Any]

FAILSAFE_EVENT = "failsafe_triggered"


def _has_label(capability: Capability, key: str, value: str) -> bool:
    return any(label.key == key and value in (label.value, *label.values) for label in capability.labels)


class Function:
    def __init__(self, name: str, handler: Hook, signature: Signature, labels: LabelMap, streams: bool = False) -> None:
        self.handler = handler
        kinds = (inspect.iscoroutinefunction, inspect.isasyncgenfunction, inspect.isgeneratorfunction)
        self.is_deferred = any(is_kind(handler) for is_kind in kinds)
        """Whether calling the handler only makes a coroutine or a generator, and so needs no thread."""
        self.signature = signature
        self.capability = declared = capability_of(name, signature.description, signature.schema_json, labels)
        declared.streams = streams
        is_stop = name == "estop" or _has_label(declared, "safety", "stop")
        is_read = _has_label(declared, "direction", "read") and not _has_label(declared, "direction", "write")
        self.effect: Effect = "stops" if is_stop else "reads" if is_read else "acts"


def capability_of(name: str, description: str, schema_json: str, labels: LabelMap) -> Capability:
    check_name(name, MEMBER_NAME, "the name of a function or an event")
    return Capability(name=name, description=description, schema_json=schema_json, labels=wire_labels(labels, name))


@dataclasses.dataclass(kw_only=True)
class Profile:
    id: str
    labels: list[Label]
    identity_json: str
    functions: dict[str, Function]
    events: dict[str, Capability]
    status: Hook | None = None
    periodic: dict[str, tuple[float, Hook]] = dataclasses.field(default_factory=dict)
    listeners: list[tuple[str, Hook]] = dataclasses.field(default_factory=list)
    on_message: Hook | None = None
    connect: Hook | None = None
    disconnect: Hook | None = None
    failsafe: float | None = None
    ephemeral: bool = False
    guest: bool = False
    """A bridge speaks for it, so it cannot take the id of any other device."""

    def effect_of(self, name: str) -> Effect:
        """A function that the device does not have counts as one that acts."""
        return self.functions[name].effect if name in self.functions else "acts"

    def declaration(self) -> Declaration:
        return Declaration(
            labels=self.labels,
            identity_json=self.identity_json,
            functions=[function.capability for function in self.functions.values()],
            events=self.events.values(),
        )

    def stop_warnings(self) -> list[str]:
        """What would otherwise show only in an emergency."""
        stops = {name: each.signature.required for name, each in self.functions.items() if each.effect == "stops"}
        if self.failsafe and not stops:
            return ['It has a failsafe but no stop function. Name one "estop", or label it safety:stop.']
        return [
            f"The stop function {name} needs the param {required[0]}, and a stop passes none. Give it a default."
            for name, required in stops.items()
            if required
        ]
