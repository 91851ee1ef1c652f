"""The keys in a home, in the same files as the TypeScript client's.

Each name has a folder. It holds `key.json`, the name's own key pair, or `pin.json`, the public key that this home
trusts for it. A key that is replaced stays beside it as `key-TIME.json` or `pin-TIME.json`, for earlier messages.
"""

import contextlib
import dataclasses
import hashlib
import math
import os
import re
import time
from pathlib import Path
from typing import Literal

from fleetcall._client.sealing.cipher import KeyPair, from_base64url, is_same_key, to_base64url
from fleetcall._core.failures import invalid
from fleetcall._core.home import read_home_file, unusable_home, write_home_file
from fleetcall._core.names import DEVICE_ID, check_name
from fleetcall.v1.messages_pb2 import PublicKey

_Kind = Literal["key", "pin"]

_PIN = ("age_recipient", "ed25519_public")
_PAIR = (*_PIN, "age_identity", "ed25519_private")
_PIN_ADVICE = 'Restore it, or delete it and compare the fingerprints with "fleetcall keys".'
_PAIR_ADVICE = 'Restore it, or move it away and run "fleetcall keys reset".'
_LONGEST_FILE_NAME = 200
_ED25519 = re.compile("[A-Za-z0-9_-]{43}")


def _link_unless_there(draft: str, path: Path) -> None:
    """If two processes make the same file at once, the first one's stays."""
    with contextlib.suppress(FileExistsError):
        os.link(draft, path)


def _entries_of(folder: Path) -> list[Path]:
    try:
        return list(folder.iterdir()) if os.path.exists(folder) else []
    except OSError as cause:
        raise unusable_home(folder, cause) from cause


def _read(path: Path, keys: tuple[str, ...], advice: str) -> dict[str, str] | None:
    stored = read_home_file(path, "name", *keys, advice=advice)
    if stored is None:
        return None
    if not all(_ED25519.fullmatch(stored[key]) for key in keys if key.startswith("ed25519")):
        raise invalid(f"{path} is damaged: an Ed25519 key must be 32 bytes in base64url. {advice}")
    return {key: stored[key] for key in keys}


def _read_pair(path: Path) -> KeyPair | None:
    stored = _read(path, _PAIR, _PAIR_ADVICE)
    return KeyPair(**stored) if stored else None


def _read_pin(path: Path) -> PublicKey | None:
    if stored := _read(path, _PIN, _PIN_ADVICE):
        return PublicKey(age_recipient=stored["age_recipient"], ed25519=from_base64url(stored["ed25519_public"]))
    return None


def _fields_of(key: KeyPair | PublicKey) -> dict[str, str]:
    if isinstance(key, KeyPair):
        return dataclasses.asdict(key)
    return {"age_recipient": key.age_recipient, "ed25519_public": to_base64url(key.ed25519)}


class KeyFiles:
    """Nothing is cached, since other processes change the files too. The methods block, so call them in a thread."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def path_of_pair(self, name: str) -> Path:
        return self._folder_of(name) / "key.json"

    def pair(self, name: str) -> KeyPair | None:
        return _read_pair(self.path_of_pair(name))

    def all_pairs(self, name: str) -> list[KeyPair]:
        """The present one first."""
        paths = [self.path_of_pair(name), *(path for _until_ms, path in self._replaced(name, "key"))]
        return [pair for path in paths if (pair := _read_pair(path))]

    def add_pair(self, name: str, pair: KeyPair) -> KeyPair:
        """Gives the pair that the name has afterwards."""
        write_home_file(self.path_of_pair(name), _link_unless_there, name=name, **_fields_of(pair))
        return self.pair(name) or pair

    def replace_pair(self, name: str, pair: KeyPair) -> None:
        self._replace(name, "key", self.pair(name), pair)

    def pinned(self, name: str) -> PublicKey | None:
        return _read_pin(self._folder_of(name) / "pin.json")

    def pin(self, name: str, key: PublicKey) -> PublicKey:
        """Gives the key that is pinned afterwards: an earlier pin stays."""
        if earlier := self.pinned(name):
            return earlier
        write_home_file(self._folder_of(name) / "pin.json", _link_unless_there, name=name, **_fields_of(key))
        return self.pinned(name) or key

    def replace_pin(self, name: str, key: PublicKey) -> None:
        if not is_same_key(earlier := self.pinned(name), key):
            self._replace(name, "pin", earlier, key)

    def was_pinned_at(self, name: str, key: PublicKey, at_ms: float) -> bool:
        """Whether this key was pinned for the name, and was replaced only after that time."""
        replaced = self._replaced(name, "pin")
        return any(at_ms <= until_ms and is_same_key(key, _read_pin(path)) for until_ms, path in replaced)

    def pinned_names(self) -> list[str]:
        paths = [path for entry in _entries_of(self._folder) if os.path.exists(path := entry / "pin.json")]
        return [pin["name"] for path in paths if (pin := read_home_file(path, "name", advice=_PIN_ADVICE))]

    def _folder_of(self, name: str) -> Path:
        # Names come from the control plane, and must not lead out of the folder.
        check_name(name, DEVICE_ID, "the name of an inbox")
        # Names differ by case where file names may not.
        plain = re.sub("[A-Z]", r"+\g<0>", name)
        fits = len(plain) <= _LONGEST_FILE_NAME
        return self._folder / (plain if fits else f"~{hashlib.sha256(name.encode()).hexdigest()}")

    def _replaced(self, name: str, kind: _Kind) -> list[tuple[int, Path]]:
        """Each file with the time of its replacement, the latest first."""
        pattern, paths = re.compile(rf"{kind}-([0-9]+)\.json"), _entries_of(self._folder_of(name))
        return sorted(
            ((int(found[1]), path) for path in paths if (found := pattern.fullmatch(path.name))), reverse=True
        )

    def _replace(self, name: str, kind: _Kind, earlier: KeyPair | PublicKey | None, key: KeyPair | PublicKey) -> None:
        folder = self._folder_of(name)
        if earlier:
            until_ms = max([math.ceil(time.time() * 1000), *(at + 1 for at, _path in self._replaced(name, kind))])
            write_home_file(folder / f"{kind}-{until_ms}.json", os.link, name=name, **_fields_of(earlier))
        write_home_file(folder / f"{kind}.json", os.replace, name=name, **_fields_of(key))
