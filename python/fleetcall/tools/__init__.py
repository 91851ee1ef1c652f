"""The fleet's tools as plain functions, for any agent framework.

Their names, descriptions and arguments come from the catalogue of the MCP server.
"""

import importlib.resources
import inspect
import json
import keyword
from typing import Any, Literal, Protocol

from fleetcall._client.blocking import Fleet, connect
from fleetcall._client.fleet import AsyncFleet
from fleetcall._client.loop_thread import wait_for
from fleetcall.tools._running import run_tool

__all__ = ["Tool", "fleet_tools", "instructions"]

_CATALOG = json.loads(importlib.resources.files(__name__).joinpath("catalog.json").read_text("utf-8"))
_TYPES: dict[str, Any] = {
    "string": str,
    "number": float,
    "integer": int,
    "boolean": bool,
    "object": dict[str, Any],
    "array": list[str],
}

instructions: str = _CATALOG["instructions"]
"""For a system prompt. It teaches selectors and outcomes."""


class Tool(Protocol):
    """A plain function, with its JSON Schema for frameworks that do not read signatures."""

    __name__: str
    input_schema: dict[str, Any]

    def __call__(self, *args: Any, **kwargs: Any) -> Any: ...


def _python_name(name: str) -> str:
    return f"{name}_" if keyword.iskeyword(name) else name


def _signature_of(schema: dict[str, Any]) -> inspect.Signature:
    needed, optional = [], []
    for name, about in schema["properties"].items():
        hint: Any = Literal[tuple(about["enum"])] if "enum" in about else _TYPES[about["type"]]
        parameter = inspect.Parameter(_python_name(name), inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=hint)
        if name in schema.get("required", []):
            needed.append(parameter)
        else:
            optional.append(parameter.replace(default=None, annotation=hint | None))
    return inspect.Signature(needed + optional, return_annotation=dict[str, Any])


def _function_for(tool: dict[str, Any], fleet: Fleet | AsyncFleet) -> Tool:
    schema, client = tool["inputSchema"], fleet._async if isinstance(fleet, Fleet) else fleet
    signature, own_names = _signature_of(schema), {_python_name(name): name for name in schema["properties"]}

    async def awaited(*args: Any, **kwargs: Any) -> dict[str, Any]:
        given = signature.bind_partial(*args).arguments | kwargs
        return await run_tool(tool["name"], schema, client, {own_names.get(key, key): given[key] for key in given})

    def blocking(*args: Any, **kwargs: Any) -> dict[str, Any]:
        return wait_for(awaited(*args, **kwargs))

    function: Any = blocking if isinstance(fleet, Fleet) else awaited
    about = [
        f"    {python}: {schema['properties'][name].get('description') or name.replace('_', ' ').capitalize()}"
        for python, name in own_names.items()
    ]
    function.__name__ = function.__qualname__ = tool["name"]
    function.__doc__ = "\n".join([tool["description"], "", "Args:", *about])
    function.__signature__ = signature
    function.__annotations__ = {name: each.annotation for name, each in signature.parameters.items()}
    function.__annotations__["return"] = signature.return_annotation
    function.input_schema = schema
    made: Tool = function
    return made


def fleet_tools(fleet: Fleet | AsyncFleet | None = None) -> list[Tool]:
    """Gives one function for each tool, with type hints and a docstring. With an `AsyncFleet`, they are async.

    A tool does not raise a refusal. It returns one, as a dict with `error`. With no `fleet`, this uses `connect()`.
    """
    client = fleet or connect()
    return [_function_for(tool, client) for tool in _CATALOG["tools"]]
