"""The checks that the control plane makes on a clear message. It cannot see into a sealed one, so both ends do."""

import json
import re
from typing import NoReturn

from fleetcall._core.failures import error_for, invalid
from fleetcall._core.limits import DEFAULT_LIMITS, check_nesting
from fleetcall.v1.messages_pb2 import MessageContent

_PRIORITIES = ("low", "normal", "high", "now")
_WORD = re.compile(r"[\w.-]{1,64}", re.ASCII)
_RELAYED_FOR = re.compile(r"[\w.:@-]{0,128}", re.ASCII)
_MOST_BODY_BYTES = DEFAULT_LIMITS["resultBytes"]
"""The control plane has the last word on size. Nothing is encrypted that it could not take with any setting."""


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"JSON has no {name}")


def _check_data(text: str) -> None:
    try:
        json.loads(text, parse_int=str, parse_constant=_refuse_constant)
    except (ValueError, RecursionError) as cause:
        raise invalid(f"The message's data is not valid JSON: {cause}.") from cause
    # Only valid JSON is quick to measure.
    check_nesting(text, DEFAULT_LIMITS)


def check_content(content: MessageContent) -> None:
    if bool(content.text) == bool(content.data_json) or content.sealed:
        raise invalid("A message needs either text or data, and not both.")
    if (size := len((content.text or content.data_json).encode())) > _MOST_BODY_BYTES:
        limit = f"The limit for a message is {_MOST_BODY_BYTES:.0f} bytes"
        raise error_for("limit_exceeded", f"{limit}, and this has {size}.")
    if content.data_json:
        _check_data(content.data_json)
    if content.kind and not _WORD.fullmatch(content.kind):
        raise invalid(f'{content.kind[:80]!r} is not a kind. Use up to 64 letters, digits, ".", "_" and "-".')
    if content.priority not in _PRIORITIES:
        raise invalid(f"{content.priority[:80]!r} is not a priority. The priorities are {', '.join(_PRIORITIES)}.")
    if not _RELAYED_FOR.fullmatch(content.relayed_for):
        raise invalid('relayed_for takes up to 128 letters, digits, ".", "_", "-", ":" and "@".')
