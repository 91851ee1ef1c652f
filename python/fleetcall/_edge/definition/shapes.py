"""Turns a type hint into a JSON Schema, and into a reader that checks JSON against it and builds the Python value."""

import collections.abc
import dataclasses
import datetime
import decimal
import enum
import json
import math
import pathlib
import types
import typing
import uuid
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal

from fleetcall._core.failures import describe
from fleetcall._core.values import Binary, from_json, to_json
from fleetcall._edge.definition.docstrings import read_docstring
from fleetcall.errors import FleetError

Schema = dict[str, Any]
NO_DEFAULT: Any = dataclasses.MISSING


@dataclasses.dataclass(frozen=True)
class Range:
    """Limits a number, with both ends included: `Annotated[int, Range(0, 100)]`."""

    minimum: float | None = None
    maximum: float | None = None


class MismatchError(Exception):
    """A value does not fit its type."""


class UnsupportedHintError(Exception):
    """A type has no JSON form."""


@dataclasses.dataclass(frozen=True)
class Shape:
    schema: Schema
    read: Callable[[Any, str], Any]
    """Takes a JSON value, and its path for errors."""


@dataclasses.dataclass(frozen=True)
class Field:
    name: str
    hint: Any
    is_required: bool
    default: Any = NO_DEFAULT
    description: str = ""


def _scalar(schema: Schema, expected: str, fits: Callable[[Any], bool], build: Callable[[Any], Any]) -> Shape:
    def read(value: Any, path: str) -> Any:
        try:
            if fits(value):
                return build(value)
        except (ValueError, ArithmeticError, FleetError):
            pass
        raise MismatchError(f"{path} must be {expected}")

    return Shape(schema, read)


def _is_number(value: Any) -> bool:
    return type(value) is int or (type(value) is float and math.isfinite(value))


def _number(build: Callable[[Any], Any], **notes: str) -> Shape:
    return _scalar({"type": "number", **notes}, "a number", _is_number, build)


def _text(build: Callable[[str], Any], expected: str = "a string", **notes: str) -> Shape:
    return _scalar({"type": "string", **notes}, expected, lambda value: type(value) is str, build)


def _binary(build: Callable[[Any], Any]) -> Shape:
    keys = ["media_type", "base64"]
    schema = {"type": "object", "properties": {key: {"type": "string"} for key in keys}, "required": keys}
    return _scalar(schema, "an object with media_type and base64", lambda value: type(value) is dict, build)


_ANYTHING = Shape({}, lambda value, _path: value)
_SCALARS: dict[Any, Shape] = {
    Any: _ANYTHING,
    object: _ANYTHING,
    types.NoneType: _scalar({"type": "null"}, "null", lambda value: value is None, lambda _value: None),
    bool: _scalar({"type": "boolean"}, "true or false", lambda value: type(value) is bool, bool),
    int: _scalar({"type": "integer"}, "an integer", lambda value: _is_number(value) and value == int(value), int),
    float: _number(float),
    decimal.Decimal: _number(lambda value: decimal.Decimal(str(value))),
    datetime.timedelta: _number(lambda value: datetime.timedelta(seconds=value), description="Seconds"),
    str: _text(str),
    pathlib.Path: _text(pathlib.Path),
    uuid.UUID: _text(uuid.UUID, "a UUID", format="uuid"),
    datetime.datetime: _text(datetime.datetime.fromisoformat, "a time such as 2030-01-31T09:00Z", format="date-time"),
    datetime.date: _text(datetime.date.fromisoformat, "a date such as 2030-01-31", format="date"),
    datetime.time: _text(datetime.time.fromisoformat, "a time of day such as 09:30", format="time"),
    bytes: _binary(lambda value: Binary.from_json(value).data),
    Binary: _binary(Binary.from_json),
}
_JSON_TYPES = {str: "string", int: "integer", float: "number", bool: "boolean"}
_LISTS: dict[Any, Callable[[list[Any]], Any]] = {
    list: list,
    tuple: tuple,
    set: set,
    frozenset: frozenset,
    collections.abc.Sequence: list,
    collections.abc.Iterable: list,
}


def _choice(options: Sequence[Any]) -> Shape:
    values = [from_json(to_json(option, "A choice")) for option in options]
    kinds = {_JSON_TYPES.get(type(value)) for value in values}

    def read(given: Any, path: str) -> Any:
        for value, option in zip(values, options, strict=True):
            # To Python, True equals 1.
            if value == given and isinstance(value, bool) == isinstance(given, bool):
                return option
        raise MismatchError(f"{path} must be one of {json.dumps(values)}")

    return Shape({**({"type": kinds.pop()} if len(kinds) == 1 and None not in kinds else {}), "enum": values}, read)


def _union(members: list[Shape]) -> Shape:
    def read(value: Any, path: str) -> Any:
        problems = []
        for member in members:
            try:
                return member.read(value, path)
            except MismatchError as problem:
                problems.append(str(problem))
        raise MismatchError(", or ".join(problems))

    return Shape({"anyOf": [member.schema for member in members]}, read)


def _bounded(inner: Shape, bounds: Range) -> Shape:
    def read(value: Any, path: str) -> Any:
        built = inner.read(value, path)
        if _is_number(value) and bounds.minimum is not None and value < bounds.minimum:
            raise MismatchError(f"{path} must be at least {bounds.minimum}")
        if _is_number(value) and bounds.maximum is not None and value > bounds.maximum:
            raise MismatchError(f"{path} must be at most {bounds.maximum}")
        return built

    ends = {key: end for key, end in dataclasses.asdict(bounds).items() if end is not None}
    return Shape({**inner.schema, **ends}, read)


def _array(items: list[Shape], build: Callable[[list[Any]], Any], *, is_fixed: bool) -> Shape:
    def read(value: Any, path: str) -> Any:
        if type(value) is not list or (is_fixed and len(value) != len(items)):
            raise MismatchError(f"{path} must be a list" + (f" of {len(items)} items" if is_fixed else ""))
        return build([items[at if is_fixed else 0].read(item, f"{path}[{at}]") for at, item in enumerate(value)])

    if not is_fixed:
        return Shape({"type": "array", "items": items[0].schema}, read)
    length = {"minItems": len(items), "maxItems": len(items)}
    return Shape({"type": "array", "prefixItems": [item.schema for item in items], **length}, read)


def _mapping(values: Shape, keys: Shape) -> Shape:
    is_numbered = keys.schema.get("type") == "integer"

    def read(value: Any, path: str) -> Any:
        if type(value) is not dict:
            raise MismatchError(f"{path} must be an object")
        return {
            keys.read(from_json(key) if is_numbered else key, f"each key of {path}"): values.read(item, f"{path}.{key}")
            for key, item in value.items()
        }

    return Shape({"type": "object", **({"additionalProperties": values.schema} if values.schema else {})}, read)


def _needs_pydantic(value: Any) -> bool:
    package = type(value).__module__.partition(".")[0]
    return hasattr(value, "__get_pydantic_core_schema__") or package in ("pydantic", "annotated_types")


class ShapeBuilder:
    """Builds the shape of one function's params."""

    def __init__(self) -> None:
        self.definitions: Schema = {}
        """What pydantic's schemas refer to. It belongs at the root, as `$defs`."""
        self.uses_pydantic = False
        self._within: list[type] = []

    def record(self, fields: Sequence[Field], build: Callable[..., Any], *, keeps_others: bool = False) -> Shape:
        shapes = {field.name: self._of_field(field) for field in fields}
        required = [field.name for field in fields if field.is_required]

        def read(value: Any, path: str) -> Any:
            if type(value) is not dict:
                raise MismatchError(f"{path} must be an object")
            prefix = f"{path}." if path else ""
            if missing := [name for name in required if name not in value]:
                raise MismatchError(f"{prefix}{missing[0]} is required")
            known = {name: shape.read(value[name], prefix + name) for name, shape in shapes.items() if name in value}
            return build(**(value | known if keeps_others else known))

        properties = {name: shape.schema for name, shape in shapes.items()}
        others = {"additionalProperties": True} if keeps_others else {}
        return Shape({"type": "object", "properties": properties, "required": required, **others}, read)

    def _of_field(self, field: Field) -> Shape:
        shape = self._of(field.hint)
        if field.default is None and shape.schema and {"type": "null"} not in shape.schema.get("anyOf", []):
            shape = _union([shape, _SCALARS[types.NoneType]])
        schema = {**shape.schema, **({"description": field.description} if field.description else {})}
        if field.default is not NO_DEFAULT:
            try:
                schema["default"] = from_json(to_json(field.default, "A default"))
            except FleetError:
                schema.pop("default", None)
        return Shape(schema, shape.read)

    def _of(self, hint: Any) -> Shape:
        hint = types.NoneType if hint is None else hint
        origin, arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
        if origin is Annotated:
            return self._annotated(hint, arguments[0], arguments[1:])
        if origin is Literal:
            return _choice(arguments)
        if origin in (typing.Union, types.UnionType):
            return _union([self._of(member) for member in arguments])
        if origin in (typing.Required, typing.NotRequired):
            return self._of(arguments[0])
        if origin is tuple and arguments and arguments[-1] is not ...:
            return _array([self._of(item) for item in arguments], tuple, is_fixed=True)
        if not isinstance(origin, collections.abc.Hashable):
            raise UnsupportedHintError(f"{hint!r} is not a type")
        if origin in _LISTS:
            return _array([self._of(arguments[0] if arguments else Any)], _LISTS[origin], is_fixed=False)
        if origin in (dict, Mapping):
            key, value = arguments or (str, Any)
            return _mapping(self._of(value), self._of(key))
        return _SCALARS.get(origin) or self._of_own_type(hint)

    def _of_own_type(self, hint: Any) -> Shape:
        if isinstance(hint, typing.NewType) or type(hint).__name__ == "TypeAliasType":
            return self._of(getattr(hint, "__supertype__", None) or getattr(hint, "__value__", Any))
        if _needs_pydantic(hint) or hasattr(hint, "__pydantic_validator__"):
            return self._by_pydantic(hint)
        if isinstance(hint, enum.EnumType):
            return _choice(list(hint))
        if not isinstance(hint, type) or not (dataclasses.is_dataclass(hint) or typing.is_typeddict(hint)):
            raise UnsupportedHintError(f"{getattr(hint, '__name__', hint)} has no JSON form")
        if hint in self._within:
            raise UnsupportedHintError(f"{hint.__name__} contains itself, which only a pydantic model can")
        self._within.append(hint)
        try:
            return self.record(_fields_of(hint), hint)
        finally:
            self._within.pop()

    def _annotated(self, hint: Any, inner: Any, notes: Sequence[Any]) -> Shape:
        shape = self._by_pydantic(hint) if any(map(_needs_pydantic, notes)) else self._of(inner)
        for note in notes:
            if isinstance(note, Range):
                shape = _bounded(shape, note)
            elif isinstance(note, str):
                shape = Shape({**shape.schema, "description": note}, shape.read)
        return shape

    def _by_pydantic(self, hint: Any) -> Shape:
        try:
            import pydantic

            adapter = pydantic.TypeAdapter(hint)
            schema = adapter.json_schema()
        except Exception as error:
            raise UnsupportedHintError(f"pydantic 2 cannot describe {hint}: {describe(error)}") from error
        for name, definition in schema.pop("$defs", {}).items():
            if self.definitions.setdefault(name, definition) != definition:
                raise UnsupportedHintError(f"two different models are called {name}")
        self.uses_pydantic = True

        def read(value: Any, path: str) -> Any:
            try:
                # Strict, so that it accepts what its schema says and no more.
                return adapter.validate_json(json.dumps(value), strict=True)
            except pydantic.ValidationError as error:
                first = error.errors()[0]
                raise MismatchError(f"{'.'.join([path, *map(str, first['loc'])])}: {first['msg']}") from None

        return Shape(schema, read)


def _fields_of(record: Any) -> list[Field]:
    hints = typing.get_type_hints(record, include_extras=True)
    about = read_docstring(record.__doc__)[1]
    if typing.is_typeddict(record):
        optional = record.__optional_keys__ | {
            k for k, h in hints.items() if typing.get_origin(h) is typing.NotRequired
        }
        return [
            Field(name, hint, name not in optional, NO_DEFAULT, about.get(name, "")) for name, hint in hints.items()
        ]
    return [
        Field(
            field.name,
            hints[field.name],
            field.default is NO_DEFAULT and field.default_factory is NO_DEFAULT,
            field.default,
            about.get(field.name, ""),
        )
        for field in dataclasses.fields(record)
        if field.init
    ]
