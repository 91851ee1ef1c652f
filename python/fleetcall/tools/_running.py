"""Runs one tool: reads what the model sent, and makes the answer fit."""

import contextlib
import json
import math
from typing import Any

from fleetcall._client.fleet import AsyncFleet
from fleetcall._core.failures import invalid
from fleetcall.errors import FleetConnectionError, FleetError
from fleetcall.tools._handlers import HANDLERS
from fleetcall.tools._size import fit, text_piece

_KINDS: dict[str, tuple[type, ...]] = {
    "string": (str,),
    "number": (int, float),
    "integer": (int,),
    "boolean": (bool,),
    "object": (dict,),
    "array": (list,),
}


def _as_declared(name: str, value: Any, about: dict[str, Any]) -> Any:
    """Converts a value only where it can mean one thing."""
    kind = about["type"]
    if kind == "string" and type(value) in (int, float):
        value = str(value)
    elif kind == "array" and isinstance(value, str) and not value.lstrip().startswith("["):
        value = [value]
    elif kind != "string" and isinstance(value, str):
        with contextlib.suppress(ValueError):
            value = json.loads(value.lower() if kind == "boolean" else value)
    if kind == "integer" and isinstance(value, float) and value.is_integer():
        value = int(value)
    is_bad_number = type(value) in (int, float) and not 0 <= value < math.inf
    if type(value) not in _KINDS[kind] or is_bad_number or value not in about.get("enum", [value]):
        raise invalid(f"{name} is not valid. It must be {' or '.join(about.get('enum', [f'of type {kind}']))}.")
    return value


def _read_arguments(given: dict[str, Any], schema: dict[str, Any]) -> dict[str, Any]:
    """Forgives an empty option. Refuses an unknown name, since a misspelt `where` must not widen a call."""
    properties = schema["properties"]
    if unknown := [name for name in given if name not in properties]:
        raise invalid(f"There is no argument {unknown[0]!r}. The tool takes {', '.join(properties)}.")
    if empty := [name for name in ("among", "among_where") if given.get(name) == ""]:
        raise invalid(f"{empty[0]} is empty. Give a value, or leave it out.")
    present = {name: value for name, value in given.items() if value is not None and value != ""}
    if missing := [name for name in schema.get("required", []) if name not in present]:
        raise invalid(f"{missing[0]} is needed, and is missing or empty.")
    return {name: _as_declared(name, value, properties[name]) for name, value in present.items()}


def _refusal(error: FleetError) -> dict[str, Any]:
    answer = {**error.details, "error": {"code": error.code, "message": error.message}}
    if isinstance(error, FleetConnectionError) and error.sent:
        answer["next"] = "The call may have run. Do not repeat it before you have checked."
    return answer


async def run_tool(name: str, schema: dict[str, Any], fleet: AsyncFleet, given: dict[str, Any]) -> dict[str, Any]:
    try:
        arguments = _read_arguments(given, schema)
        text_offset = arguments.pop("text_offset", None)
        answer = dict(await HANDLERS[name](fleet, arguments))
    except FleetError as error:
        return fit(_refusal(error), 0, "")
    if text_offset is not None:
        return text_piece(answer, text_offset)
    if "text_offset" in schema["properties"]:
        rest = "Repeat this call with text_offset 0 for the whole text."
    else:
        rest = "await_replies or query with the correlation_id gives the rest." if answer.get("correlation_id") else ""
    return fit(answer, arguments.get("offset", 0), rest)
