"""What ids, names and labels may look like."""

import re
from collections.abc import Mapping, Sequence

from fleetcall._core.failures import invalid
from fleetcall.v1.common_pb2 import Label

LabelMap = Mapping[str, str | Sequence[str]]

DEVICE_ID = re.compile(r"[A-Za-z0-9][\w.-]{0,254}", re.ASCII)
MEMBER_NAME = re.compile(r"\w[\w.-]{0,254}", re.ASCII)
LABEL_KEY = re.compile(r"[\w.-]{1,255}", re.ASCII)


def check_name(name: object, pattern: re.Pattern[str], what: str) -> str:
    if not isinstance(name, str) or not pattern.fullmatch(name):
        rule = 'up to 255 letters, digits, "_", "." and "-", starting with a letter or a digit'
        raise invalid(f"{name!r} cannot be {what}. Use {rule}.")
    return name


def wire_labels(labels: LabelMap, owner: str) -> list[Label]:
    if not isinstance(labels, Mapping):
        raise invalid(f"The labels of {owner} must be a dict.")
    written = []
    for key, value in labels.items():
        check_name(key, LABEL_KEY, f"a label of {owner}")
        if isinstance(value, str):
            written.append(Label(key=key, value=value))
        elif isinstance(value, list | tuple) and all(isinstance(member, str) for member in value):
            written.append(Label(key=key, values=value))
        else:
            raise invalid(f"The label {key!r} of {owner} must be a string or a list of strings.")
    return written
