"""The home folder, which this package shares with the `fleetcall` command."""

import json
import os
import re
import socket
import tempfile
from collections.abc import Callable
from pathlib import Path

from fleetcall._core.failures import error_for, invalid
from fleetcall.errors import FleetError

FORMAT = 1
CLIENT_FILE = "client.json"
JOINED_FILE = "joined.json"
LOCAL_SYSTEM_FILE = "local.json"
_DEFAULT_CONTEXT = "default"

# By home. A running program stays with its fleet when the operator switches.
_current_at_first_use: dict[Path, str] = {}


def home_folder() -> Path:
    return Path(os.environ.get("FLEETCALL_HOME") or Path.home() / ".fleetcall").absolute()


def unusable_home(path: Path, cause: OSError) -> FleetError:
    return invalid(f"Cannot use {path} ({cause.strerror}). Set FLEETCALL_HOME to a folder that you can read and write.")


def read_home_file(
    path: Path, *keys: str, advice: str = "Restore it, or delete it and join again."
) -> dict[str, str] | None:
    """Reads these texts from a file of the home. Gives None if there is no such file."""
    try:
        stored = json.loads(path.read_text("utf-8-sig"))
    except FileNotFoundError:
        return None
    except OSError as cause:
        raise unusable_home(path, cause) from cause
    except ValueError:
        stored = None
    version = stored.get("format") if isinstance(stored, dict) else None
    if isinstance(version, int | float) and version > FORMAT:
        cure = "Upgrade fleetcall, or set FLEETCALL_HOME to another folder."
        raise error_for("conflict", f"{path} has format {version}, and this fleetcall reads up to {FORMAT}. {cure}")
    if not isinstance(version, int | float) or not all(isinstance(stored.get(key), str) for key in keys):
        needed = ", ".join(["format", *keys])
        raise invalid(f"{path} is damaged: it must be JSON with {needed}. {advice}")
    return {key: stored[key] for key in keys}


def _make_private_folder(folder: Path) -> None:
    """`mkdir` by itself would give the mode to the last folder only."""
    if folder.parent != folder and not folder.parent.exists():
        _make_private_folder(folder.parent)
    folder.mkdir(mode=0o700, exist_ok=True)


def write_home_file(path: Path, publish: Callable[[str, Path], None] = os.replace, /, **fields: str) -> None:
    """Only its owner can read the file, and it appears whole or not at all.

    `publish` gives the finished draft its name: `os.link` refuses to replace a file.
    """
    try:
        _make_private_folder(path.parent)
        descriptor, draft = tempfile.mkstemp(".tmp", path.name, path.parent)
        try:
            with open(descriptor, "w", encoding="utf-8") as file:
                file.write(json.dumps({"format": FORMAT, **fields}, indent=2) + "\n")
                file.flush()
                os.fsync(descriptor)
            publish(draft, path)
        finally:
            Path(draft).unlink(missing_ok=True)
    except OSError as cause:
        raise unusable_home(path, cause) from cause


def context_variable() -> str:
    return os.environ.get("FLEETCALL_CONTEXT", "").strip()


def context_folder() -> Path:
    """The folder of the context that FLEETCALL_CONTEXT names, or else of the current one. It may not exist."""
    home, name = home_folder(), context_variable()
    if not name:
        if home not in _current_at_first_use:
            path = home / "context.json"
            kept = read_home_file(path, "current") if os.access(path, os.F_OK) else None
            _current_at_first_use[home] = kept["current"] if kept else _DEFAULT_CONTEXT
        name = _current_at_first_use[home]
    if not re.fullmatch("[a-z0-9][a-z0-9._-]{0,62}", name):
        raise invalid(f'{name[:80]!r} cannot be the name of a context. See "fleetcall context list".')
    return home if name == _DEFAULT_CONTEXT else home / "contexts" / name


def existing_context_folder() -> Path:
    folder = context_folder()
    if folder != home_folder() and not (folder / CLIENT_FILE).exists():
        raise invalid(f'There is no context {folder.name!r}. See "fleetcall context list".')
    return folder


def keys_folder_of(context: Path) -> Path:
    """Where the context in this folder keeps its keys. They outlast it, since a key cannot be made again."""
    home = home_folder()
    return home / "keys" / (_DEFAULT_CONTEXT if context == home else context.name)


def host_name() -> str:
    """This machine's name, with only the characters that an id can have."""
    return re.sub(r"[^\w.-]+", "-", socket.gethostname(), flags=re.ASCII).strip("-._")[:64] or "device"


def own_name() -> str:
    """The name that the selected context joined with, or else this machine's."""
    joined = read_home_file(context_folder() / JOINED_FILE, "name")
    return joined["name"] if joined else host_name()
