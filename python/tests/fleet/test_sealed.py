"""Sealed mail between Python clients. test/python/sealed.test.ts has what involves TypeScript."""

import asyncio
import stat
import sys

import pytest

import fleetcall
from fleetcall._client.sealing import cipher, sender
from fleetcall._client.sealing.key_files import KeyFiles
from fleetcall._client.transport import Transport
from fleetcall.v1.sealed_pb2 import SealedMessage, SignedMessage


@pytest.fixture
def fleet(address, tmp_path):
    with fleetcall.connect(**address, keys_folder=tmp_path / "keys") as client:
        yield client


@pytest.fixture
def names(fleet, pumps):
    """Three inboxes, of which the last has no key."""
    for pump in pumps[:2]:
        assert fleet.keys.publish(inbox=pump.id)["status"] == "own"
    return [pump.id for pump in pumps]


@pytest.fixture
def altered(fleet, monkeypatch):
    """Reads the first message of an inbox, after a change to the page that the control plane gave."""
    honest = Transport.last_response

    def read(inbox, change):
        async def last_response(*arguments):
            page = await honest(*arguments)
            change(page, page.messages[0])
            return page

        with monkeypatch.context() as patch:
            patch.setattr(Transport, "last_response", last_response)
            return fleet.messages.inbox(inbox=inbox)["messages"][0]

    return read


def assert_refused(message, why, code="invalid"):
    assert (message["sealed"], message["text"], message["unreadable"]["code"]) == (True, "[sealed message]", code)
    assert why in message["unreadable"]["message"]


def test_the_reader_refuses_what_the_control_plane_changed(fleet, names, altered):
    ann, bob, cat = names
    fleet.messages.send(bob, "open the valve", inbox=ann, sealed=True)
    assert altered(bob, lambda _page, _message: None)["text"] == "open the valve"

    def change_byte(_page, message):
        sealed = message.content.sealed
        message.content.sealed = sealed[:-1] + bytes([sealed[-1] ^ 1])

    def make_clear(_page, message):
        message.content.sealed, message.content.text = b"", "close the valve"

    def changing(field, value):
        return lambda _page, message: setattr(message, field, value)

    assert_refused(altered(bob, change_byte), "cannot be decrypted")
    assert_refused(altered(bob, make_clear), "cannot be decrypted")
    assert_refused(altered(bob, changing("device_id", cat)), "another sender")
    assert_refused(altered(bob, changing("message_id", "msg-sealed-" + "0" * 24)), "copy of another message")
    assert_refused(altered(bob, changing("thread_id", "msg-" + "0" * 24)), "another thread")
    assert_refused(altered(bob, changing("room", "#hall")), "another room")
    # The sender can decrypt it, and must not take it for mail that it got.
    assert_refused(altered(bob, lambda page, _message: setattr(page, "inbox", ann)), "written to others")
    assert altered(bob, lambda _page, message: setattr(message.content, "priority", "now"))["priority"] == "normal"


def test_the_reader_refuses_what_a_recipient_sealed_anew(fleet, names, altered, tmp_path):
    ann, bob, cat = names
    fleet.keys.publish(inbox=cat)
    fleet.messages.send(bob, "open the valve", inbox=ann, sealed=True)
    pairs = {name: KeyFiles(tmp_path / "keys").pair(name) for name in names}

    def resealed(reader, signer=None, **fields):
        def change(page, message):
            envelope = SignedMessage.FromString(cipher.decrypt(message.content.sealed, [pairs[bob]]))
            if fields:
                envelope.message += SealedMessage(**fields).SerializeToString()
            if signer:
                envelope.signature = cipher.signature_of(envelope.message, pairs[signer])
            page.inbox = reader
            message.content.sealed = cipher.encrypt(envelope.SerializeToString(), [pairs[reader].public])

        return altered(bob, change)

    assert resealed(bob)["text"] == "open the valve"
    assert_refused(resealed(cat), "written to others")
    assert_refused(resealed(cat, recipients=[cat]), "signature is wrong")
    assert_refused(resealed(cat, bob, recipients=[cat], sender_key=pairs[bob].public), "has changed", "key_changed")
    assert_refused(resealed(bob, ann, format=2), "Upgrade", "newer_format")
    assert_refused(resealed(bob, ann, content={"kind": '"><order'}), "cannot be decrypted and read")


def test_a_header_that_would_take_long_is_not_parsed():
    pair = cipher.make_key_pair()
    version, stanza, body, rest = cipher.encrypt(b"hello", [pair.public]).split(b"\n", 3)
    for stanzas in [(stanza + b"\n" + body + b"\n") * 1002, b"-> a\n" + (b"A" * 64 + b"\n") * 8000 + b"\n"]:
        with pytest.raises(ValueError, match="too many recipients"):
            cipher.decrypt(version + b"\n" + stanzas + rest, [pair])


def test_a_key_of_low_order_is_an_ordinary_error():
    zero = cipher.PublicKey(age_recipient="age1" + "q" * 52 + "5cu47z")
    with pytest.raises(ValueError):
        cipher.encrypt(b"hello", [zero])


def test_nothing_is_sent_if_it_cannot_be_sealed_for_all(fleet, names, address, tmp_path):
    ann, bob, cat = names
    with pytest.raises(fleetcall.NotFoundError, match=f"no key for {cat}"):
        fleet.messages.send([bob, cat], "hello", inbox=ann, sealed=True)
    for body, options in [("", {}), ("hello", {"kind": "two words"}), ("hello", {"sealed": "yes"})]:
        with pytest.raises(fleetcall.InvalidRequestError):
            fleet.messages.send(bob, body, inbox=ann, **{"sealed": True, **options})
    for folder, why in [(False, "holds no keys"), (tmp_path / "other", "Copy that file")]:
        with fleetcall.connect(**address, keys_folder=folder) as other, pytest.raises(fleetcall.FleetError, match=why):
            other.messages.send(bob, "hello", inbox=ann, sealed=True)
    # A look into another's inbox makes no key for it.
    assert [fleet.messages.inbox(inbox=name)["unread"] for name in (bob, cat)] == [0, 0]
    assert fleet.keys.list(inbox=cat)["own"]["status"] == "none"


def test_a_member_who_joins_during_the_sealing_can_read_it(fleet, names, group, address, monkeypatch, tmp_path):
    ann, bob, cat = names
    fleet.keys.publish(inbox=cat)
    for name in (ann, bob):
        fleet.rooms.join(group, inbox=name)
    seal_now = sender._sealed_request

    def join_and_seal(*arguments):
        fleet.rooms.join(group, inbox=cat)
        return seal_now(*arguments)

    async def send():
        async with fleetcall.connect_async(**address, keys_folder=tmp_path / "keys") as client:
            assert (await client.keys.list(inbox=ann))["own"]["status"] == "own"
            return await client.messages.send(f"#{group}", "hello", inbox=ann, sealed=True)

    monkeypatch.setattr(sender, "_sealed_request", join_and_seal)
    assert asyncio.run(send())["recipients"] == 2
    with fleet.messages.follow(inbox=cat) as mail:
        assert next(mail)["text"] == "hello"
    modes = {stat.S_IMODE(path.stat().st_mode) for path in [tmp_path / "keys", *(tmp_path / "keys").rglob("*")]}
    assert modes == {0o600, 0o700}


@pytest.mark.parametrize("missing", ["pyrage", "cryptography"])
def test_without_the_extra_only_ordinary_mail_works(fleet, names, monkeypatch, tmp_path, missing):
    ann, bob, cat = names
    sent = fleet.messages.send(bob, "secret", inbox=ann, sealed=True)
    monkeypatch.setitem(sys.modules, missing, None)
    fleet.messages.send(bob, "clear", inbox=ann)
    sealed, clear = fleet.messages.inbox(inbox=bob)["messages"]
    assert_refused(sealed, "pip install", "no_key")
    assert clear["text"] == "clear" and "sealed" not in clear
    for call in [
        lambda: fleet.messages.send(ann, "secret", inbox=bob, sealed=True),
        lambda: fleet.messages.reply(sent["message_id"], "secret", inbox=bob),
        lambda: fleet.keys.publish(inbox=cat),
        lambda: fleet.keys.reset(inbox=cat),
    ]:
        with pytest.raises(fleetcall.InvalidRequestError, match='the extra "sealed"') as refusal:
            call()
        assert refusal.value.details == {"sent": False}
    fleet.messages.follow(inbox=cat, publish_key=True).close()
    assert fleet.keys.list(inbox=cat)["own"]["status"] == "none" and not (tmp_path / "keys" / cat).exists()
    assert fleet.messages.inbox(inbox=ann)["unread"] == 0
