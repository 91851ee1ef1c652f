"""Mail between agents, people and devices, and its rooms."""

import asyncio
import collections
import functools
import time
from collections.abc import AsyncGenerator, Iterable, Sequence
from typing import Any, Literal, TypedDict, Unpack, cast

from fleetcall import results
from fleetcall._client.arguments import (
    check_options,
    listed,
    milliseconds,
    optional_text,
    own_depth,
    payload,
    request,
    text,
)
from fleetcall._client.connect_protocol import Attempt
from fleetcall._client.fields import Result, always, if_set, or_none
from fleetcall._client.sealing.keys import WHERE_KEYS_ARE, Keyring
from fleetcall._client.sealing.opening import SEALED_TEXT, Opened, Reader, is_sealed, is_sealed_id, open_message
from fleetcall._client.sealing.sender import seal
from fleetcall._client.subscription import AsyncSubscription, Batch, subscribe_to
from fleetcall._client.transport import Plan, Transport, random_key, repeatable_change
from fleetcall._core.failures import error_for, invalid
from fleetcall._core.threads import in_thread
from fleetcall.errors import ConflictError, FleetError
from fleetcall.v1 import messages_pb2 as wire
from fleetcall.v1.sealed_pb2 import SealedMessage

_RECENT_IN_ROOM = 20
_MOST_SEALINGS = 5
"""How often a message is sealed anew because its room or selector has other members by the time that it arrives."""
_STATUSES = {number: name.removeprefix("RECEIPT_STATUS_").lower() for name, number in wire.ReceiptStatus.items()}


class SendOptions(TypedDict, total=False):
    inbox: str | None
    """The inbox of a device that the token may attach as. Left out, the token's own."""
    kind: str | None
    priority: Literal["low", "normal", "high", "now"] | None
    expires_in: float | None
    wait: float | None
    """Waits this many seconds for the first reply, which the result then has as `reply`."""
    idempotency_key: str | None
    automatic: bool | None
    """Marks an answer by a program, which no program should answer in turn."""
    sealed: bool | None
    """Encrypts the body for the recipients, and signs it. A reply to a sealed message is always sealed."""
    llm_reasoning: str | None


def _receipt_list(receipts: Iterable[wire.MessageReceipt]) -> list[Result]:
    return [{"to": each.to, "status": _STATUSES.get(each.status, "queued")} for each in receipts]


def _receipts(message_id: str, given: Iterable[wire.MessageReceipt]) -> Result:
    receipts = _receipt_list(given)
    counts = dict(collections.Counter(each["status"] for each in receipts))
    return {"message_id": message_id, "recipients": len(receipts), "counts": counts, "receipts": receipts}


def _message(message: wire.Message, content: wire.MessageContent) -> results.Message:
    found = always(message, "message_id", "thread_id", "from", "to", "ts=sent_at_ms", "expires_at_ms", "cursor")
    found |= if_set(message, "device_id", "room") | always(content, "data_json" if content.data_json else "text")
    found |= always(content, "priority") | if_set(content, "relayed_for", "reply_to", "kind", "automatic", "depth")
    return cast(results.Message, found | ({"receipts": _receipt_list(message.receipts)} if message.receipts else {}))


def _sealed_message(message: wire.Message, opened: Opened) -> results.Message:
    """What the sender signed takes the place of what the control plane says."""
    if isinstance(opened, SealedMessage):
        signed = always(opened, "from=sender", "to", "sealed_at_ms")
        return cast(results.Message, {**_message(message, opened.content), **signed, "sealed": True})
    stand_in = wire.MessageContent()
    stand_in.CopyFrom(message.content)
    stand_in.text, stand_in.data_json = SEALED_TEXT, ""
    return {**_message(message, stand_in), "sealed": True, "unreadable": opened}


def _check_flag(value: object, name: str) -> None:
    if value is not None and not isinstance(value, bool):
        raise invalid(f"{name} must be True or False.")


def _room(room: wire.Room) -> results.Room:
    return cast(results.Room, always(room, "room", "members", "joined", "unread"))


class AsyncMessages:
    """Durable mail. Every token's name and every device's id is an address."""

    def __init__(self, transport: Transport, keyring: Keyring) -> None:
        self._transport = transport
        self._keyring = keyring

    async def send(self, to: str | Sequence[str], body: object, **options: Unpack[SendOptions]) -> results.SendResult:
        """Sends text or JSON data to names, selectors or one "#room". It is stored for all of them or for none."""
        return await self._send(listed(to), None, body, options)

    async def reply(self, message_id: str, body: object, **options: Unpack[SendOptions]) -> results.SendResult:
        """Answers the room or the sender of a message, and so marks it as read."""
        return await self._send([], text(message_id, "message_id"), body, options)

    async def inbox(
        self,
        *,
        inbox: str | None = None,
        since: str | None = None,
        limit: int | None = None,
        wait: float = 0,
        ack: bool = False,
    ) -> results.InboxResult:
        """Gives unread messages, oldest first. They stay unread until they are acknowledged, or with `ack`."""
        # An admin that looks into another's inbox must not make that inbox's key.
        offer = asyncio.ensure_future(self._keyring.offer(None)) if inbox is None and limit != 0 else None
        try:
            page = await self._page(wait, inbox=inbox, cursor=since, limit=limit)
            if offer:
                await offer
        finally:
            if offer:
                offer.cancel()
        messages = await self._results(page, is_recipient=True)
        found = always(page, "inbox", "unread", "more", "next_cursor=cursor")
        if ack and page.messages:
            found |= await self.acknowledge([message.message_id for message in page.messages], inbox=inbox)
        return cast(results.InboxResult, found | {"messages": messages})

    def follow(
        self, *, inbox: str | None = None, since: str | None = None, publish_key: bool | None = None
    ) -> AsyncSubscription[results.Message]:
        """Streams the unread messages, and then each new one. It acknowledges none.

        `publish_key` gives the inbox a key for sealed messages if it has none. Left out, only the token's own gets one.
        """
        _check_flag(publish_key, "publish_key")
        offers_key = inbox is None if publish_key is None else publish_key

        def begin(attempt: Attempt, cursor: str) -> AsyncGenerator[wire.ReadInboxResponse, None]:
            asked = request(wire.ReadInboxRequest, inbox=inbox, cursor=cursor, follow=True)
            return attempt.stream("MessageService/ReadInbox", asked, wire.ReadInboxResponse)

        async def read(page: wire.ReadInboxResponse) -> Batch[results.Message]:
            # Once the subscription is in place, others can seal for this inbox.
            if offers_key:
                await self._keyring.offer(inbox)
            return Batch(await self._results(page, is_recipient=True), page.cursor, not page.more)

        return subscribe_to(self._transport, since or "", begin, read)

    async def acknowledge(self, message_ids: str | Sequence[str], *, inbox: str | None = None) -> results.Unread:
        """Marks up to 1000 messages as read."""
        asked = request(wire.AcknowledgeMessagesRequest, message_ids=listed(message_ids), inbox=inbox)
        method, kind = "MessageService/AcknowledgeMessages", wire.AcknowledgeMessagesResponse
        return {"unread": (await self._transport.unary(method, asked, kind, repeatable_change())).unread}

    async def receipts(self, message_id: str, *, inbox: str | None = None) -> results.Receipts:
        """Says what has become of a message that this token sent."""
        asked = request(wire.GetReceiptsRequest, message_id=message_id, inbox=inbox)
        answer = await self._transport.unary("MessageService/GetReceipts", asked, wire.GetReceiptsResponse)
        return cast(results.Receipts, _receipts(message_id, answer.receipts))

    async def history(
        self,
        *,
        inbox: str | None = None,
        thread: str | None = None,
        room: str | None = None,
        with_: str | None = None,
        search: str | None = None,
        since: str | None = None,
        before: str | None = None,
        limit: int | None = None,
    ) -> results.HistoryResult:
        """Reads a thread, a room or the conversation with a name. With none of them, all that was sent or got."""
        scope, start = {"thread": thread, "room": room, "with": with_}, {"since": since, "before": before}
        for group in (scope, start):
            if sum(value is not None for value in group.values()) > 1:
                raise invalid(f"Give only one of {', '.join(group)}.")
        asked = request(wire.ReadHistoryRequest, inbox=inbox, search=search, limit=limit, **scope, **start)
        method, kind = "MessageService/ReadHistory", wire.ReadHistoryResponse
        page = await self._transport.last_response(method, lambda: asked, kind, lambda _page: True)
        found = always(page, "next_cursor=cursor", "more") | or_none(page, "earlier_cursor")
        return cast(results.HistoryResult, found | {"messages": await self._results(page, is_recipient=False)})

    async def _results(
        self, page: wire.ReadInboxResponse | wire.ReadHistoryResponse, *, is_recipient: bool
    ) -> list[results.Message]:
        reader = Reader(page.inbox, is_recipient)
        return [
            _sealed_message(each, await self._open(each, reader)) if is_sealed(each) else _message(each, each.content)
            for each in page.messages
        ]

    async def _open(self, message: wire.Message, reader: Reader) -> Opened:
        if self._keyring.files is None:
            return {"code": "no_key", "message": f"It cannot be read here. {WHERE_KEYS_ARE}"}
        return await in_thread(functools.partial(open_message, self._keyring.files, message, reader))

    async def _page(self, wait: float, **fields: Any) -> wire.ReadInboxResponse:
        ends_at_ms = time.monotonic() * 1000 + (milliseconds(wait, "wait") or 0)

        def asked() -> wire.ReadInboxRequest:
            return request(wire.ReadInboxRequest, wait_ms=max(0, ends_at_ms - time.monotonic() * 1000), **fields)

        method, kind = "MessageService/ReadInbox", wire.ReadInboxResponse
        return await self._transport.last_response(method, asked, kind, lambda page: page.last)

    async def _send(
        self, to: list[str], reply_to: str | None, body: object, options: SendOptions
    ) -> results.SendResult:
        check_options(options, SendOptions)
        inbox, wait = options.get("inbox"), options.get("wait")
        milliseconds(wait, "wait")
        _check_flag(options.get("sealed"), "sealed")
        key = optional_text(options.get("idempotency_key"), "idempotency_key") or random_key()
        said = {"text": body} if isinstance(body, str) else {"data_json": payload(body, "body", must_be_dict=False)}
        marks = {name: options.get(name) for name in ("kind", "priority", "automatic")}
        asked = request(
            wire.SendMessageRequest,
            to=to,
            content=request(wire.MessageContent, **said, **marks, reply_to=reply_to, depth=own_depth()),
            expires_in_ms=milliseconds(options.get("expires_in"), "expires_in"),
            idempotency_key=key,
            inbox=inbox,
            llm_reasoning=options.get("llm_reasoning"),
        )
        seals = options.get("sealed") or is_sealed_id(reply_to or "")
        answer = await (self._store_sealed(asked) if seals else self._store(asked))
        sent = _receipts(answer.message_id, answer.receipts) | always(answer, "thread_id", "ts=sent_at_ms")
        try:
            return cast(results.SendResult, sent if wait is None else sent | await self._await_reply(sent, inbox, wait))
        except FleetError as error:
            message = f"{answer.message_id} was sent, and a reply will go to the inbox. The wait failed: {error}"
            raise error_for(error.code, message, {"sent": True}) from error

    async def _store(self, asked: wire.SendMessageRequest) -> wire.SendMessageResponse:
        key = asked.idempotency_key
        plan = Plan(acts=True, advice=f"It may have been sent: to be sure, repeat it with the idempotency key {key!r}.")
        return await self._transport.unary("MessageService/SendMessage", asked, wire.SendMessageResponse, plan)

    async def _store_sealed(self, clear: wire.SendMessageRequest) -> wire.SendMessageResponse:
        sealed = await seal(self._transport, self._keyring, clear)
        for _ in range(_MOST_SEALINGS - 1):
            try:
                return await self._store(sealed)
            except ConflictError:
                refused_for, sealed = set(sealed.sealed_for), await seal(self._transport, self._keyring, clear)
                if refused_for == set(sealed.sealed_for):
                    raise
        return await self._store(sealed)

    async def _await_reply(self, sent: Result, inbox: str | None, wait: float) -> Result:
        page = await self._page(wait, inbox=inbox, limit=1, reply_to=sent["message_id"])
        reply = next(iter(await self._results(page, is_recipient=True)), None)
        if reply and reply.get("reply_to") != sent["message_id"]:
            raise error_for("internal", "The control plane gave a message that is no reply to it.")
        receipts = await self.receipts(sent["message_id"], inbox=inbox)
        if reply and "unreadable" not in reply:
            await self.acknowledge(reply["message_id"], inbox=inbox)
        return {**receipts, "reply": reply}


class AsyncRooms:
    """What is sent to a room goes to the inbox of each member. A room exists for as long as it has one."""

    def __init__(self, transport: Transport, keyring: Keyring) -> None:
        self._transport = transport
        self._keyring = keyring

    async def join(self, room: str, *, inbox: str | None = None) -> results.Room:
        """Also gives the room's latest messages, as `history`."""
        asked, plan = request(wire.JoinRoomRequest, room=room, inbox=inbox), repeatable_change()
        # A member without a key would stop every sealed message to the room.
        if inbox is None:
            await self._keyring.offer(None)
        answer = await self._transport.unary("MessageService/JoinRoom", asked, wire.JoinRoomResponse, plan)
        recent = await AsyncMessages(self._transport, self._keyring).history(
            room=room, inbox=inbox, limit=_RECENT_IN_ROOM
        )
        return {**_room(answer.room), "history": recent["messages"]}

    async def leave(self, room: str, *, inbox: str | None = None) -> results.Room:
        asked, plan = request(wire.LeaveRoomRequest, room=room, inbox=inbox), repeatable_change()
        return _room(
            (await self._transport.unary("MessageService/LeaveRoom", asked, wire.LeaveRoomResponse, plan)).room
        )

    async def list(self, *, inbox: str | None = None) -> results.RoomList:
        asked = request(wire.ListRoomsRequest, inbox=inbox)
        answer = await self._transport.unary("MessageService/ListRooms", asked, wire.ListRoomsResponse)
        return {"rooms": [_room(each) for each in answer.rooms]}

    async def members(self, room: str, *, inbox: str | None = None) -> results.RoomMembers:
        asked = request(wire.ListMembersRequest, room=room, inbox=inbox)
        answer = await self._transport.unary("MessageService/ListMembers", asked, wire.ListMembersResponse)
        members = [always(each, "name", "online", "joined_at_ms", "unread", "cursor") for each in answer.members]
        return cast(results.RoomMembers, {"room": answer.room, "members": members})
