"""Reads the fields of a response into a result."""

from collections.abc import MutableSequence
from typing import Any

from google.protobuf.message import Message

from fleetcall._core.values import from_printable_json

Result = dict[str, Any]


def _entry(message: Message, field: str) -> tuple[str, Any]:
    """`NAME_json` is parsed, and `NAME_at_ms` becomes `NAME_at` in seconds. `KEY=FIELD` gives a key another name."""
    key, _, name = field.rpartition("=")
    value = getattr(message, name)
    if name.endswith("_json"):
        return key or name.removesuffix("_json"), from_printable_json(value)
    if name.endswith("_at_ms"):
        return key or name.removesuffix("_ms"), value / 1000
    return key or name, list(value) if isinstance(value, MutableSequence) else value


def always(message: Message, *fields: str) -> Result:
    return dict(_entry(message, field) for field in fields)


def if_set(message: Message, *fields: str) -> Result:
    """Leaves out the fields that are absent, empty, zero or false."""
    present = {field.name for field, _value in message.ListFields()}
    return dict(_entry(message, field) for field in fields if field.rpartition("=")[2] in present)


def or_none(message: Message, *fields: str) -> Result:
    return dict.fromkeys(always(message, *fields)) | if_set(message, *fields)
