"""The sender's side. The control plane says who the recipients are, so its answer is checked against what was asked."""

import hashlib
import time

from fleetcall._client.sealing import cipher
from fleetcall._client.sealing.cipher import KeyPair
from fleetcall._client.sealing.content import check_content
from fleetcall._client.sealing.key_files import KeyFiles
from fleetcall._client.sealing.keys import Keyring
from fleetcall._client.sealing.opening import FORMAT, SEALED_ID_PREFIX, Reader, is_sealed_id, key_change, open_message
from fleetcall._client.transport import Transport
from fleetcall._core.failures import error_for
from fleetcall._core.threads import in_thread
from fleetcall.errors import FleetError
from fleetcall.v1 import messages_pb2 as wire
from fleetcall.v1.sealed_pb2 import SealedMessage, SignedMessage

_ADDRESSES_KEPT = 100


def _refusal(code: str, cause: str) -> FleetError:
    return error_for(code, f"{cause} Nothing was sent.", {"sent": False})


def _id_of(token_name: str, idempotency_key: str) -> str:
    """The sender works it out itself, so that the control plane cannot give two messages one id."""
    return SEALED_ID_PREFIX + hashlib.sha256(cipher.compact_json(token_name, idempotency_key)).hexdigest()[:24]


def _check_recipients(to: list[str], resolved: wire.ResolveRecipientsResponse) -> None:
    """Who is in a room or matches a selector is the control plane's word. Names are not."""
    room = to[0] if to and to[0].startswith("#") else ""
    is_open = bool(room) or any("(" in address for address in to)
    if resolved.room != room or not (is_open or set(to) == {each.name for each in resolved.recipients}):
        raise _refusal("conflict", "The control plane named other recipients than this message is for.")


def _answered(files: KeyFiles, reply_to: str, resolved: wire.ResolveRecipientsResponse) -> SealedMessage:
    why = "It is no longer stored."
    if resolved.answered.message_id == reply_to:
        opened = open_message(files, resolved.answered, Reader(resolved.sender.name, is_recipient=False))
        if isinstance(opened, SealedMessage):
            return opened
        why = opened["message"]
    raise _refusal("conflict", f"{reply_to!r} cannot be read here, so it is not known whom a reply is for. {why}")


def _addresses_of(
    files: KeyFiles, clear: wire.SendMessageRequest, resolved: wire.ResolveRecipientsResponse
) -> tuple[list[str], str]:
    """The addresses and the thread. For a reply to a sealed message, both come from what its sender signed."""
    reply_to = clear.content.reply_to
    if not reply_to:
        return list(clear.to), ""
    if not is_sealed_id(reply_to):
        return [resolved.room] if resolved.room else [each.name for each in resolved.recipients], resolved.thread_id
    signed = _answered(files, reply_to, resolved)
    partners = list(signed.recipients) if signed.sender == resolved.sender.name else [signed.sender]
    return [signed.room] if signed.room else partners, signed.thread_id


def _unusable_key(name: str) -> FleetError:
    return _refusal("invalid_argument", f'The key of {name!r} is not valid. Its owner must run "fleetcall keys reset".')


def _is_usable(key: wire.PublicKey) -> bool:
    """age does not say which key it could not encrypt for."""
    try:
        cipher.encrypt(b"", [key])
    except ValueError:
        return False
    return True


def _trusted_key_of(files: KeyFiles, recipient: wire.PublishedKey) -> wire.PublicKey:
    """Pins a key that is new."""
    name, key = recipient.name, recipient.key
    if not cipher.is_well_formed(key):
        raise _unusable_key(name)
    if not cipher.is_same_key(pinned := files.pin(name, key), key):
        raise _refusal("conflict", key_change(name, pinned, key))
    return key


def _sealed_request(
    files: KeyFiles, pair: KeyPair, clear: wire.SendMessageRequest, resolved: wire.ResolveRecipientsResponse
) -> wire.SendMessageRequest:
    sender, message_id = resolved.sender.name, _id_of(getattr(resolved, "from"), clear.idempotency_key)
    # A repeat stores nothing, so it needs nobody's key, and is encrypted for the sender alone.
    to, thread_id = ([], "") if resolved.already_sent else _addresses_of(files, clear, resolved)
    recipients = [] if resolved.already_sent else list(resolved.recipients)
    if not resolved.already_sent:
        _check_recipients(to, resolved)
    if len(recipients) > cipher.MOST_RECIPIENTS:
        limit = f"The limit for a sealed message is {cipher.MOST_RECIPIENTS} recipients"
        raise _refusal("limit_exceeded", f"{limit}, and this has {len(recipients)}.")
    names = [each.name for each in recipients]
    keys = [_trusted_key_of(files, each) for each in recipients if each.name != sender]
    message = SealedMessage(
        format=FORMAT,
        message_id=message_id,
        thread_id=thread_id or message_id,
        sender=sender,
        sender_key=pair.public,
        to=to[:_ADDRESSES_KEPT],
        room=resolved.room,
        recipients=names,
        content=clear.content,
        sealed_at_ms=time.time() * 1000,
    ).SerializeToString()
    signed = SignedMessage(message=message, signature=cipher.signature_of(message, pair)).SerializeToString()
    sealed = wire.SendMessageRequest()
    sealed.CopyFrom(clear)
    try:
        sealed.content.sealed = cipher.encrypt(signed, [*keys, pair.public])
    except ValueError as cause:
        raise _unusable_key(next((each.name for each in recipients if not _is_usable(each.key)), sender)) from cause
    sealed.content.text = sealed.content.data_json = ""
    sealed.sealed_for.extend(names)
    sealed.body_digest = cipher.body_digest_of(message_id, clear.content.text, clear.content.data_json, pair)
    return sealed


async def _own_pair(keyring: Keyring, sender: wire.PublishedKey, inbox: str | None) -> KeyPair:
    try:
        pair = await keyring.pair_for(sender, inbox)
    except FleetError as error:
        # Whatever became of the key, the message has not left.
        if error.details.get("sent"):
            error.details["sent"] = False
        raise
    if pair is None:
        path = keyring.required_files().path_of_pair(sender.name)
        advice = 'Copy that file from the home that has it, or replace it with "fleetcall keys reset".'
        raise _refusal("conflict", f"The key that is published for {sender.name} is not in {path}. {advice}")
    return pair


async def seal(transport: Transport, keyring: Keyring, clear: wire.SendMessageRequest) -> wire.SendMessageRequest:
    """Turns a clear request into a sealed one. A reply has no addresses of its own."""
    files, inbox = keyring.required_files(), clear.inbox or None
    clear.content.priority = clear.content.priority or "normal"
    await in_thread(cipher.require_extra)
    await in_thread(lambda: check_content(clear.content))
    asked = wire.ResolveRecipientsRequest(
        to=clear.to, reply_to=clear.content.reply_to, idempotency_key=clear.idempotency_key, inbox=inbox
    )
    resolved = await transport.unary("MessageService/ResolveRecipients", asked, wire.ResolveRecipientsResponse)
    if inbox and resolved.sender.name != inbox:
        # A home can hold the keys of several names, and the control plane must not choose which of them signs.
        raise _refusal("conflict", "The control plane named another sender than this message is from.")
    pair = await _own_pair(keyring, resolved.sender, inbox)
    return await in_thread(lambda: _sealed_request(files, pair, clear, resolved))
