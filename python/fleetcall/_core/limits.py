"""Checks JSON against the control plane's limits. Sending something past them would cost the device its stream."""

import itertools
import re
from collections.abc import Mapping

from fleetcall._core.failures import error_for

Limits = Mapping[str, float]

DEFAULT_LIMITS: Limits = {
    "resultBytes": 8 * 2**20,
    "eventBytes": 2**19,
    "declarationBytes": 2**18,
    "jsonDepth": 64,
    "labels": 64,
}
"""These hold until a dispatcher has told its own."""

_SUBJECTS = {"resultBytes": "one result", "eventBytes": "an event or a chunk", "declarationBytes": "a status"}
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"')
_BRACKET = re.compile(r"[\[\]{}]")
_BASE64 = re.compile(r'"base64":"([A-Za-z0-9+/=]*+)')


def _depth(text: str) -> int:
    steps = (1 if bracket in "[{" else -1 for bracket in _BRACKET.findall(_STRING.sub("", text)))
    return max(itertools.accumulate(steps), default=0)


def check_sendable(text: str, limit: str, limits: Limits) -> None:
    size = len(text) if text.isascii() else len(text.encode())
    if limit == "resultBytes" and size > limits[limit]:
        # Binary data counts by its own size, and not by that of its base64.
        size -= sum((found.end(1) - found.start(1)) // 4 for found in _BASE64.finditer(text))
    if size > limits[limit]:
        message = f"The limit for {_SUBJECTS[limit]} is {limits[limit]:.0f} bytes, and this has {size}."
        raise error_for("limit_exceeded", message)
    check_nesting(text, limits)


def check_nesting(text: str, limits: Limits) -> None:
    deepest = limits["jsonDepth"]
    if text.count("[") + text.count("{") > deepest and _depth(text) > deepest:
        raise error_for("limit_exceeded", f"The limit for JSON nesting is {deepest:.0f} levels, and this has more.")
