"""Keeps a home's keys in step with those that the control plane publishes."""

import re
from collections.abc import Sequence

from fleetcall import results
from fleetcall._client.arguments import listed, optional_text, request, text
from fleetcall._client.sealing import cipher
from fleetcall._client.sealing.cipher import KeyPair, fingerprint_of, is_same_key
from fleetcall._client.sealing.key_files import KeyFiles
from fleetcall._client.transport import Transport, repeatable_change
from fleetcall._core.failures import error_for, invalid
from fleetcall._core.threads import in_thread
from fleetcall.errors import FleetError
from fleetcall.v1 import messages_pb2 as wire

WHERE_KEYS_ARE = 'Use the fleetcall command, an SDK or "fleetcall mcp --as NAME" on the machine that has the key.'


def _key_in(published: wire.PublishedKey) -> wire.PublicKey | None:
    return published.key if published.HasField("key") else None


def _digits_in(fingerprint: str) -> str:
    return re.sub(r"[\s:-]", "", fingerprint.lower())


def _info(
    name: str, status: results.KeyStatus, here: wire.PublicKey | None, published: wire.PublicKey | None
) -> results.KeyInfo:
    return {
        "name": name,
        "status": status if published else "none",
        "fingerprint": fingerprint_of(here) if here else None,
        "published_fingerprint": fingerprint_of(published) if published else None,
    }


def _own_info(files: KeyFiles, own: wire.PublishedKey) -> results.KeyInfo:
    pair, key = files.pair(own.name), _key_in(own)
    here = pair.public if pair else None
    return _info(own.name, "own" if is_same_key(here, key) else "elsewhere", here, key)


def _other_info(files: KeyFiles, name: str, key: wire.PublicKey | None) -> results.KeyInfo:
    pinned = files.pinned(name)
    return _info(name, "new" if not pinned else "pinned" if is_same_key(pinned, key) else "changed", pinned, key)


class Keyring:
    """What mail and `AsyncKeys` share: a client's key files, if it has any, and the published keys."""

    def __init__(self, transport: Transport, files: KeyFiles | None) -> None:
        self.files = files
        self._transport = transport
        self._offered: set[str | None] = set()

    def required_files(self) -> KeyFiles:
        if self.files is None:
            cause = "This client holds no keys, so it cannot seal a message or reply to a sealed one."
            raise error_for("invalid_argument", f"{cause} {WHERE_KEYS_ARE}", {"sent": False})
        return self.files

    async def offer(self, inbox: str | None) -> None:
        """Publishes a key for an inbox that has none, once. It never raises: ordinary mail works without a key."""
        if self.files is None or inbox in self._offered:
            return
        try:
            if await in_thread(cipher.has_extra):
                own, _keys = await self.published([], inbox)
                await self.pair_for(own, inbox)
        except Exception as error:
            # A home that cannot be written, or a control plane without keys, is not tried again.
            if isinstance(error, FleetError) and error.code in ("connection_error", "cancelled"):
                return
        self._offered.add(inbox)

    async def pair_for(self, own: wire.PublishedKey, inbox: str | None) -> KeyPair | None:
        """The pair whose public half is published for this inbox, made and published now if there is none.

        Gives None if another home has published the key, which only `reset` replaces. It updates `own.key`.
        """
        files, key = self.required_files(), _key_in(own)

        def find() -> KeyPair | None:
            if key is None:
                return files.pair(own.name) or files.add_pair(own.name, cipher.make_key_pair())
            is_ours = any(is_same_key(pair.public, key) for pair in files.all_pairs(own.name))
            return files.pair(own.name) if is_ours else None

        pair = await in_thread(find)
        # An earlier key of this home is published after a restore, or after a reset that was cut off.
        if pair and not is_same_key(pair.public, key):
            await self.publish(pair, own, inbox)
        return pair if pair and is_same_key(pair.public, own.key) else None

    async def published(
        self, names: list[str], inbox: str | None
    ) -> tuple[wire.PublishedKey, dict[str, wire.PublicKey]]:
        """The inbox's own key, and the keys of those names that have one."""
        keys: dict[str, wire.PublicKey] = {}
        for at in range(0, len(names) or 1, cipher.MOST_RECIPIENTS):
            asked = request(wire.GetKeysRequest, inbox=inbox, names=names[at : at + cipher.MOST_RECIPIENTS])
            answer = await self._transport.unary("MessageService/GetKeys", asked, wire.GetKeysResponse)
            keys |= {each.name: each.key for each in answer.keys if each.HasField("key")}
        return answer.own, keys

    async def publish(self, pair: KeyPair, own: wire.PublishedKey, inbox: str | None) -> None:
        """Offers the pair in place of `own.key`, and sets that to the key that is published afterwards."""
        asked = request(wire.PublishKeyRequest, inbox=inbox, key=pair.public, replaces=_key_in(own))
        method, kind = "MessageService/PublishKey", wire.PublishKeyResponse
        own.key.CopyFrom((await self._transport.unary(method, asked, kind, repeatable_change())).key)


class AsyncKeys:
    """The keys of sealed messages."""

    def __init__(self, keyring: Keyring) -> None:
        self._keyring = keyring

    async def publish(self, *, inbox: str | None = None) -> results.KeyInfo:
        """Makes and publishes a key for the inbox, unless one is published."""
        files = self._keyring.required_files()
        await in_thread(cipher.require_extra)
        own, _keys = await self._keyring.published([], inbox)
        await self._keyring.pair_for(own, inbox)
        return await in_thread(lambda: _own_info(files, own))

    async def list(self, *, names: str | Sequence[str] | None = None, inbox: str | None = None) -> results.KeyList:
        """Compares this home's keys with the published ones, and changes nothing. By default, those that it pinned."""
        files = self._keyring.required_files()
        given = await in_thread(files.pinned_names) if names is None else listed(names)
        asked = sorted({text(name, "Each of names") for name in given})
        own, keys = await self._keyring.published(asked, inbox)

        def compare() -> results.KeyList:
            others = [_other_info(files, name, keys.get(name)) for name in asked if name != own.name]
            return {"own": _own_info(files, own), "keys": others}

        return await in_thread(compare)

    async def trust(self, name: str, *, fingerprint: str | None = None, inbox: str | None = None) -> results.KeyInfo:
        """Pins the key that is published for a name now. With `fingerprint`, only if the key has that one."""
        files = self._keyring.required_files()
        optional_text(fingerprint, "fingerprint")
        _own, keys = await self._keyring.published([text(name, "name")], inbox)
        if (key := keys.get(name)) is None:
            raise error_for("not_found", f"No key is published for {name!r}, or this token may not see it.")
        if not cipher.is_well_formed(key):
            raise invalid(f"The key of {name!r} is not valid. Nothing was changed.")
        if fingerprint is not None and _digits_in(fingerprint) != _digits_in(fingerprint_of(key)):
            found = f"The key that is published for {name} has the fingerprint {fingerprint_of(key)}"
            raise error_for("conflict", f"{found}, not {fingerprint!r}. Nothing was changed.")
        await in_thread(lambda: files.replace_pin(name, key))
        return await in_thread(lambda: _other_info(files, name, key))

    async def reset(self, *, inbox: str | None = None) -> results.KeyInfo:
        """Makes a new key for the inbox and publishes it. Those who pinned the old one must trust the new one."""
        files = self._keyring.required_files()
        await in_thread(cipher.require_extra)
        own, _keys = await self._keyring.published([], inbox)
        pair = await in_thread(cipher.make_key_pair)
        # The file comes first: a key that is published and then lost would make messages unreadable.
        await in_thread(lambda: files.replace_pair(own.name, pair))
        await self._keyring.publish(pair, own, inbox)
        return await in_thread(lambda: _own_info(files, own))
