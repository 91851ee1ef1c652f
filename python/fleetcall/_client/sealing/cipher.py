"""The cryptography of sealed messages: an Ed25519 signature, and age around the signed bytes.

The packages of the extra are imported where they are used. What uses them is slow, so call it in a thread.
"""

import base64
import dataclasses
import hashlib
import hmac
import importlib.util
import io
import json
import re
from collections.abc import Iterable

from fleetcall._core.failures import error_for
from fleetcall.v1.messages_pb2 import PublicKey

MOST_RECIPIENTS = 1000
INSTALL_ADVICE = 'Sealed messages need the extra "sealed". Get it with: pip install "pyrage>=1.4,<2" "cryptography>=43"'

_SIGNATURE_CONTEXT = b"fleetcall sealed message\0"
"""So that a signature for a message is never one for anything else."""
_AGE_RECIPIENT = re.compile("age1[02-9ac-hj-np-z]{58}")
_AGE_HEADER = re.compile(
    rb"age-encryption\.org/v1\n"
    rb"(?:-> X25519 [A-Za-z0-9+/]{43}\n[A-Za-z0-9+/]{43}\n){1,%d}+"
    # pyrage adds one short stanza of random content, which readers ignore.
    rb"(?:-> [ -~]{1,128}\n(?:[A-Za-z0-9+/]{0,64}\n){1,4})?"
    rb"--- [A-Za-z0-9+/]{43}\n" % (MOST_RECIPIENTS + 1)
)
"""pyrage parses a header anew after each line, so only a header of this shape and size gets that far."""


@dataclasses.dataclass(frozen=True)
class KeyPair:
    """As it is kept in a file. The Ed25519 halves are 32 bytes each, in base64url."""

    age_identity: str = dataclasses.field(repr=False)
    age_recipient: str
    ed25519_private: str = dataclasses.field(repr=False)
    ed25519_public: str

    @property
    def public(self) -> PublicKey:
        return PublicKey(age_recipient=self.age_recipient, ed25519=from_base64url(self.ed25519_public))


def to_base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def from_base64url(text: str) -> bytes:
    return base64.urlsafe_b64decode(text + "==")


def has_extra() -> bool:
    return all(importlib.util.find_spec(name) for name in ("pyrage", "cryptography"))


def require_extra() -> None:
    if not has_extra():
        raise error_for("invalid_argument", f"Nothing was sent. {INSTALL_ADVICE}", {"sent": False})


def is_well_formed(key: PublicKey) -> bool:
    return bool(_AGE_RECIPIENT.fullmatch(key.age_recipient)) and len(key.ed25519) == 32


def is_same_key(one: PublicKey | None, other: PublicKey | None) -> bool:
    """Unlike `==`, this ignores the fields that a later release may add."""
    if one is None or other is None:
        return False
    return (one.age_recipient, one.ed25519) == (other.age_recipient, other.ed25519)


def fingerprint_of(key: PublicKey) -> str:
    """The first 160 bits of the SHA-256 of both public keys, in groups that people can read out."""
    digits = hashlib.sha256(key.age_recipient.encode() + key.ed25519).hexdigest()
    return "-".join(digits[at : at + 5] for at in range(0, 40, 5))


def compact_json(*texts: str) -> bytes:
    """The bytes that `JSON.stringify` gives for this list, so that both clients get the same hashes."""
    return json.dumps(texts, separators=(",", ":"), ensure_ascii=False).encode()


def body_digest_of(message_id: str, text: str, data_json: str, pair: KeyPair) -> bytes:
    """Keyed with the sender's secret, so that nobody else can test a guess at the body."""
    return hmac.digest(pair.age_identity.encode(), compact_json(message_id, text, data_json), "sha256")


def make_key_pair() -> KeyPair:
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
    from pyrage import x25519

    identity, signer = x25519.Identity.generate(), Ed25519PrivateKey.generate()
    return KeyPair(
        age_identity=str(identity),
        age_recipient=str(identity.to_public()),
        ed25519_private=to_base64url(signer.private_bytes_raw()),
        ed25519_public=to_base64url(signer.public_key().public_bytes_raw()),
    )


def signature_of(data: bytes, pair: KeyPair) -> bytes:
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

    return Ed25519PrivateKey.from_private_bytes(from_base64url(pair.ed25519_private)).sign(_SIGNATURE_CONTEXT + data)


def is_signed_by(data: bytes, signature: bytes, signer: PublicKey) -> bool:
    from cryptography.exceptions import InvalidSignature
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

    try:
        Ed25519PublicKey.from_public_bytes(signer.ed25519).verify(signature, _SIGNATURE_CONTEXT + data)
    except InvalidSignature:
        return False
    return True


def encrypt(data: bytes, keys: Iterable[PublicKey]) -> bytes:
    """Raises `ValueError` if one of the keys is no key."""
    import pyrage

    recipients = dict.fromkeys(key.age_recipient for key in keys)
    try:
        return bytes(pyrage.encrypt(data, [pyrage.x25519.Recipient.from_str(each) for each in recipients]))
    except BaseException as error:
        # A point of low order makes pyrage panic, and its panic is no `Exception`.
        if isinstance(error, Exception) or type(error).__name__ == "PanicException":
            raise ValueError(str(error)) from error
        raise


class _SmallReads(io.BytesIO):
    """pyrage holds the interpreter's lock. Each call of this method lets the event loop's thread have a turn."""

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(256 if size is None or size < 0 else min(size, 256))


def decrypt(file: bytes, pairs: Iterable[KeyPair]) -> bytes | None:
    """Gives None if it is encrypted for none of these keys. Raises if it is damaged."""
    import pyrage

    if not _AGE_HEADER.match(file):
        raise ValueError("Its header is damaged, or it has too many recipients.")
    identities, plain = [pyrage.x25519.Identity.from_str(pair.age_identity) for pair in pairs], io.BytesIO()
    try:
        # `pyrage.decrypt` parses the header anew after each byte, which takes many seconds for a large room.
        pyrage.decrypt_io(_SmallReads(file), plain, identities)
    except pyrage.DecryptError as error:
        if "No matching keys" in str(error):
            return None
        raise
    return plain.getvalue()
