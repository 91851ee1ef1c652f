"""The reader's side. It trusts nothing that the control plane says about a message unless the sender signed it too."""

import dataclasses
import math

from fleetcall._client.sealing import cipher
from fleetcall._client.sealing.cipher import KeyPair, fingerprint_of, is_same_key
from fleetcall._client.sealing.content import check_content
from fleetcall._client.sealing.key_files import KeyFiles
from fleetcall._core.failures import describe
from fleetcall.errors import FleetError
from fleetcall.results import Unreadable
from fleetcall.v1.messages_pb2 import Message, PublicKey
from fleetcall.v1.sealed_pb2 import SealedMessage, SignedMessage

FORMAT = 1
SEALED_ID_PREFIX = "msg-sealed-"
SEALED_TEXT = "[sealed message]"

Opened = SealedMessage | Unreadable


@dataclasses.dataclass(frozen=True)
class Reader:
    """The inbox that a message is read as. In a history it may also be the sender."""

    name: str
    is_recipient: bool


def is_sealed_id(message_id: str) -> bool:
    return message_id.startswith(SEALED_ID_PREFIX)


def is_sealed(message: Message) -> bool:
    """The ids decide too, so that a clear message cannot pass for a sealed one or for the reply to one."""
    return is_sealed_id(message.message_id) or is_sealed_id(message.content.reply_to) or bool(message.content.sealed)


def key_change(name: str, pinned: PublicKey, found: PublicKey) -> str:
    return (
        f"The key of {name} has changed: this home pinned {fingerprint_of(pinned)}, and this is "
        f'{fingerprint_of(found)}. Compare it with what "fleetcall keys" shows for {name} in its own home. '
        f'If they match, run "fleetcall keys trust {name}".'
    )


def _invalid(why: str) -> Unreadable:
    return {"code": "invalid", "message": f"This message is damaged or forged: {why}."}


def _no_key(message: str) -> Unreadable:
    return {"code": "no_key", "message": message}


def _mismatch_in(carried: Message, signed: SealedMessage, reader: Reader) -> str | None:
    """What the control plane says about a message that its sender did not sign."""
    if signed.sender != (carried.device_id or getattr(carried, "from")):
        return "it was signed by another sender"
    if signed.message_id != carried.message_id:
        return "it is a copy of another message"
    if signed.thread_id != carried.thread_id or signed.content.reply_to != carried.content.reply_to:
        return "it was written in another thread"
    if signed.room != carried.room:
        return "it was written for another room"
    if reader.name not in signed.recipients and (reader.is_recipient or signed.sender != reader.name):
        return "it was written to others"
    return None


def _unseal(file: bytes, pairs: list[KeyPair]) -> Opened:
    """Raises if it is not a message."""
    plain = cipher.decrypt(file, pairs)
    if plain is None:
        return _no_key("This message is sealed for keys that this home does not have.")
    envelope = SignedMessage.FromString(plain)
    signed = SealedMessage.FromString(envelope.message)
    if signed.format > FORMAT:
        message = f"This message is sealed in format {signed.format}. Upgrade fleetcall to read it."
        return {"code": "newer_format", "message": message}
    key = signed.sender_key
    if not cipher.is_well_formed(key) or not cipher.is_signed_by(envelope.message, envelope.signature, key):
        return _invalid("its signature is wrong")
    if bool(signed.content.text) == bool(signed.content.data_json):
        return _invalid("it is empty")
    check_content(signed.content)
    return signed if math.isfinite(signed.sealed_at_ms) else _invalid("it has no time")


def _check_signer(files: KeyFiles, signed: SealedMessage, stored_at_ms: float, own: list[KeyPair]) -> Opened:
    """Pins the key of a sender that is new."""
    name, key = signed.sender, signed.sender_key
    if any(is_same_key(pair.public, key) for pair in own):
        return signed
    pinned = own[0].public if own else files.pin(name, key)
    if is_same_key(pinned, key) or files.was_pinned_at(name, key, stored_at_ms):
        return signed
    lacking = f"This message was signed as {name} with a key that this home lacks."
    return {"code": "key_changed", "message": lacking if own else key_change(name, pinned, key)}


def _open(files: KeyFiles, carried: Message, reader: Reader) -> Opened:
    pairs = files.all_pairs(reader.name)
    if not pairs:
        advice = 'Only the sender and the recipients can read this. If you are one, see "fleetcall keys".'
        return _no_key(f"This home has no key for {reader.name}. {advice}")
    try:
        signed = _unseal(carried.content.sealed, pairs)
    except ImportError:
        return _no_key(cipher.INSTALL_ADVICE)
    except Exception:
        return _invalid("it cannot be decrypted and read")
    if not isinstance(signed, SealedMessage):
        return signed
    if mismatch := _mismatch_in(carried, signed, reader):
        return _invalid(mismatch)
    return _check_signer(files, signed, carried.sent_at_ms, pairs if signed.sender == reader.name else [])


def open_message(files: KeyFiles, carried: Message, reader: Reader) -> Opened:
    """It never raises, so that one message cannot keep the others from being read. Call it in a thread."""
    try:
        return _open(files, carried, reader) if cipher.has_extra() else _no_key(cipher.INSTALL_ADVICE)
    except FleetError as error:
        return _no_key(error.message)
    except Exception as error:
        return _no_key(f"The keys cannot be read: {describe(error)}")
