"""Writes Python values as JSON, including those that `json` refuses."""

import base64
import dataclasses
import datetime
import decimal
import enum
import io
import json
import math
import os
import re
import uuid
from collections.abc import Mapping, Set
from typing import Any, Self

from fleetcall._core.failures import describe, invalid

_SIGNATURES = {b"\x89PNG": "image/png", b"\xff\xd8\xff": "image/jpeg", b"GIF8": "image/gif"}
_MEDIA_TYPE = re.compile(r"[\w.+-]+/[\w.+-]+(;[ -~]*)?", re.ASCII)


@dataclasses.dataclass(frozen=True)
class Binary:
    """Bytes with their media type. Plain `bytes` can be sent too: PNG, JPEG and GIF are recognised."""

    data: bytes
    media_type: str = "application/octet-stream"

    def __post_init__(self) -> None:
        if not isinstance(self.data, bytes | bytearray | memoryview) or not _MEDIA_TYPE.fullmatch(self.media_type):
            raise invalid('Binary takes bytes and a media type, such as "image/png".')

    @classmethod
    def from_json(cls, value: Any) -> Self:
        """Decodes binary data in a result or an event."""
        try:
            return cls(base64.b64decode(value["base64"], validate=True), value["media_type"])
        except (KeyError, TypeError, ValueError):
            raise invalid('Binary data is an object with "media_type" and "base64".') from None


def _is_from(value: object, package: str) -> bool:
    """Recognises the types of an optional package without importing it."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(value).__mro__)


def _simpler(value: Any) -> Any:
    """Takes a value one step towards JSON."""
    if isinstance(value, Binary):
        return {"media_type": value.media_type, "base64": base64.b64encode(value.data).decode()}
    if isinstance(value, bytes | bytearray | memoryview):
        data = bytes(value)
        known = (kind for start, kind in _SIGNATURES.items() if data.startswith(start))
        return Binary(data, next(known, "application/octet-stream"))
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, datetime.datetime):
        # pandas has a datetime that stands for none. A time without a zone is taken as local.
        return None if value != value else (value if value.tzinfo else value.astimezone()).isoformat()
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if isinstance(value, decimal.Decimal):
        return float(value)
    if isinstance(value, uuid.UUID | os.PathLike):
        return str(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Set) or type(value).__name__ in ("deque", "range", "array"):
        return list(value)
    return _from_library(value)


def _from_library(value: Any) -> Any:
    if _is_from(value, "numpy") and hasattr(value, "dtype"):
        kind = value.dtype.kind
        if kind in "Mm":
            # With nanoseconds, `tolist` would give bare integers.
            return value.astype(f"{kind}8[us]").tolist()
        if kind == "f" and value.dtype.itemsize != 8:
            # By way of text, so that a float32 of 21.7 stays 21.7.
            return value.astype(str).astype("f8").tolist()
        if kind != "c":
            return value.tolist()
    if _is_from(value, "pydantic") and hasattr(value, "model_dump"):
        return value.model_dump(mode="json", by_alias=True)
    if _is_from(value, "PIL") and hasattr(value, "save"):
        file = io.BytesIO()
        value.save(file, "PNG")
        return Binary(file.getvalue(), "image/png")
    raise TypeError(f"{type(value).__name__} has no JSON form")


def _plain(value: Any, key: str, non_finite: list[str]) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        non_finite.append(f'"{key}" is {value}')
        return None
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, dict):
        return {_plain(name, key, non_finite): _plain(item, str(name), non_finite) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, key, non_finite) for item in value]
    return _plain(_simpler(value), key, non_finite)


_ENCODER = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False, allow_nan=False, default=_simpler)
_SURROGATE = re.compile("[\ud800-\udfff]")
_SURROGATE_ESCAPE = re.compile(r"\\u[dD][89a-fA-F]")


def to_json(value: object, what: str, non_finite: list[str] | None = None) -> str:
    """NaN and the infinities become null, and each is noted in `non_finite`. `what` names the value in an error."""
    try:
        try:
            text = _ENCODER.encode(value)
        except (TypeError, ValueError):
            text = _ENCODER.encode(_plain(value, "", [] if non_finite is None else non_finite))
    except RecursionError:
        raise invalid(f"{what} cannot be written as JSON: it contains itself, or is nested too deeply.") from None
    except Exception as error:
        raise invalid(f"{what} cannot be written as JSON: {describe(error)}.") from error
    # Half a surrogate pair has no UTF-8.
    return text if text.isascii() else _SURROGATE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def to_object_json(value: object, what: str, non_finite: list[str] | None = None) -> str:
    text = to_json(value, what, non_finite)
    if not text.startswith("{"):
        raise invalid(f"{what} must be a dict, not {type(value).__name__}.")
    return text


def from_json(text: str) -> Any:
    """Empty text means null, and text that is not JSON is given as it is."""
    try:
        return json.loads(text or "null")
    except ValueError:
        return text


def well_formed(text: str) -> str:
    """With U+FFFD for each half of a surrogate pair, which neither protobuf nor `print` can encode."""
    return _SURROGATE.sub("\ufffd", text)


def from_printable_json(text: str) -> Any:
    """Like `from_json`, for what a device sent: every text in the value is well formed."""
    value = from_json(text)
    if not _SURROGATE_ESCAPE.search(text):
        return value
    return from_json(well_formed(json.dumps(value, ensure_ascii=False)))
