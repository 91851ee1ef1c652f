"""Reads a docstring in Google's, NumPy's or Sphinx's style."""

import inspect
import re

_HEADINGS = "Args|Arguments|Parameters|Params|Attributes"
_SECTION = re.compile(rf"^(?:(?:{_HEADINGS}|Returns?|Yields?|Raises|Examples?)(?::|\n-+)$|:\w)", re.MULTILINE)
_GOOGLE = re.compile(rf"^(?:{_HEADINGS}):\n((?:[ \t]+.*\n|\n)+)", re.MULTILINE)
_NUMPY = re.compile(rf"^(?:{_HEADINGS})\n-+\n((?:(?!.+\n-+$).*\n)+)", re.MULTILINE)
_CONTINUED = r"(?:\n[ \t]+.*)*"


def read_docstring(docstring: str | None) -> tuple[str, dict[str, str]]:
    """Gives the description, and the description of each parameter."""
    text = inspect.cleandoc(docstring or "") + "\n"
    entries = re.findall(rf"^:param (?:[^:\n]* )?(\w+):(.*{_CONTINUED})", text, re.MULTILINE)
    if section := _GOOGLE.search(text):
        body = inspect.cleandoc("\n" + section[1])
        entries += re.findall(rf"^(\w+)(?: \(.*?\))?:(.*{_CONTINUED})", body, re.MULTILINE)
    if section := _NUMPY.search(text):
        entries += re.findall(rf"^(\w+)(?: ?:.*)?({_CONTINUED})", section[1], re.MULTILINE)
    return _SECTION.split(text, 1)[0].strip(), {name: " ".join(about.split()) for name, about in entries}
