"""Reads what a method takes from its signature and its docstring."""

import dataclasses
import inspect
import json
import types
import typing
from collections.abc import Callable
from typing import Any

from fleetcall._core.failures import describe, invalid
from fleetcall._edge.calls.context import Call
from fleetcall._edge.definition.docstrings import read_docstring
from fleetcall._edge.definition.shapes import NO_DEFAULT, Field, ShapeBuilder, UnsupportedHintError


@dataclasses.dataclass(frozen=True)
class Signature:
    description: str
    schema_json: str
    read: Callable[[Any], dict[str, Any]]
    """Checks JSON params, and gives the method's arguments."""
    required: tuple[str, ...] = ()
    call_parameter: str | None = None
    """The parameter that takes the `Call`, if there is one."""
    may_transform: bool = False
    """Whether `read` can change values in ways that the schema does not show."""


def _hints_of(method: Callable[..., Any], parameters: list[inspect.Parameter]) -> dict[str, Any]:
    """Leaves the return type alone, which may name something that is imported only for type checkers."""
    written = {each.name: each.annotation for each in parameters if each.annotation is not each.empty}
    names = getattr(inspect.unwrap(method), "__globals__", {})
    return typing.get_type_hints(types.SimpleNamespace(__annotations__=written), names, include_extras=True)


def signature_of(method: Callable[..., Any], owner: str) -> Signature:
    """`method` is bound. `owner` names it in an error."""
    description, about = read_docstring(method.__doc__)
    builder = ShapeBuilder()
    try:
        parameters = list(inspect.signature(method).parameters.values())
        hints = _hints_of(method, parameters)
        if unnamed := [each for each in parameters if each.kind in (each.POSITIONAL_ONLY, each.VAR_POSITIONAL)]:
            raise UnsupportedHintError(f"params are passed by name, and {unnamed[0]} cannot be")
        call_parameter = next((name for name, hint in hints.items() if hint in (Call, Call | None)), None)
        fields = [
            Field(
                each.name,
                hints.get(each.name, Any),
                each.default is each.empty,
                NO_DEFAULT if each.default is each.empty else each.default,
                about.get(each.name, ""),
            )
            for each in parameters
            if each.name != call_parameter and each.kind is not each.VAR_KEYWORD
        ]
        if misplaced := [field.name for field in fields if type(field.default).__name__ == "FieldInfo"]:
            raise UnsupportedHintError(f"the Field of {misplaced[0]} must stand in Annotated[…], not as its default")
        shape = builder.record(fields, dict, keeps_others=any(each.kind is each.VAR_KEYWORD for each in parameters))
    except NameError as error:
        raise invalid(f"A type hint of {owner} cannot be read: {describe(error)}. Define it in the module.") from error
    except UnsupportedHintError as error:
        raise invalid(f"The params of {owner} cannot be described: {error}.") from error
    return Signature(
        description=description,
        schema_json=json.dumps({**shape.schema, **({"$defs": builder.definitions} if builder.definitions else {})}),
        read=lambda params: shape.read(params, ""),
        required=tuple(shape.schema["required"]),
        call_parameter=call_parameter,
        may_transform=builder.uses_pydantic,
    )
