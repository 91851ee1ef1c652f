"""Mail between agents, people and devices, and its rooms."""

import collections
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
from fleetcall._client.subscription import AsyncSubscription, Batch, subscribe_to
from fleetcall._client.transport import Plan, Transport, random_key, repeatable_change
from fleetcall._core.failures import error_for, invalid
from fleetcall.errors import FleetError
from fleetcall.v1 import messages_pb2 as wire

_RECENT_IN_ROOM = 20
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
    llm_reasoning: str | None


def _receipt_list(receipts: Iterable[wire.MessageReceipt]) -> list[Result]:
    return [{"to": each.to, "status": _STATUSES.get(each.status, "queued")} for each in receipts]


def _receipts(message_id: str, given: Iterable[wire.MessageReceipt]) -> Result:
    receipts = _receipt_list(given)
    counts = dict(collections.Counter(each["status"] for each in receipts))
    return {"message_id": message_id, "recipients": len(receipts), "counts": counts, "receipts": receipts}


def _message(message: wire.Message) -> results.Message:
    content = message.content
    found = always(message, "message_id", "thread_id", "from", "to", "ts=sent_at_ms", "expires_at_ms", "cursor")
    found |= if_set(message, "device_id", "room") | always(content, "data_json" if content.data_json else "text")
    found |= always(content, "priority") | if_set(content, "relayed_for", "reply_to", "kind", "automatic", "depth")
    return cast(results.Message, found | ({"receipts": _receipt_list(message.receipts)} if message.receipts else {}))


def _room(room: wire.Room) -> results.Room:
    return cast(results.Room, always(room, "room", "members", "joined", "unread"))


class AsyncMessages:
    """Durable mail. Every token's name and every device's id is an address."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport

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
        page = await self._page(wait, inbox=inbox, cursor=since, limit=limit)
        found = always(page, "inbox", "unread", "more", "next_cursor=cursor")
        if ack and page.messages:
            found |= await self.acknowledge([message.message_id for message in page.messages], inbox=inbox)
        return cast(results.InboxResult, found | {"messages": [_message(each) for each in page.messages]})

    def follow(self, *, inbox: str | None = None, since: str | None = None) -> AsyncSubscription[results.Message]:
        """Streams the unread messages, and then each new one. It acknowledges none."""

        def begin(attempt: Attempt, cursor: str) -> AsyncGenerator[wire.ReadInboxResponse, None]:
            asked = request(wire.ReadInboxRequest, inbox=inbox, cursor=cursor, follow=True)
            return attempt.stream("MessageService/ReadInbox", asked, wire.ReadInboxResponse)

        def read(page: wire.ReadInboxResponse) -> Batch[results.Message]:
            return Batch([_message(each) for each in page.messages], page.cursor, not page.more)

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
        return cast(results.HistoryResult, found | {"messages": [_message(each) for each in page.messages]})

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
        plan = Plan(acts=True, advice=f"It may have been sent: to be sure, repeat it with the idempotency key {key!r}.")
        answer = await self._transport.unary("MessageService/SendMessage", asked, wire.SendMessageResponse, plan)
        sent = _receipts(answer.message_id, answer.receipts) | always(answer, "thread_id", "ts=sent_at_ms")
        try:
            return cast(results.SendResult, sent if wait is None else sent | await self._await_reply(sent, inbox, wait))
        except FleetError as error:
            message = f"{answer.message_id} was sent, and a reply will go to the inbox. The wait failed: {error}"
            raise error_for(error.code, message, {"sent": True}) from error

    async def _await_reply(self, sent: Result, inbox: str | None, wait: float) -> Result:
        page = await self._page(wait, inbox=inbox, limit=1, reply_to=sent["message_id"])
        reply = _message(page.messages[0]) if page.messages else None
        receipts = await self.receipts(sent["message_id"], inbox=inbox)
        if reply:
            await self.acknowledge(reply["message_id"], inbox=inbox)
        return {**receipts, "reply": reply}


class AsyncRooms:
    """What is sent to a room goes to the inbox of each member. A room exists for as long as it has one."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    async def join(self, room: str, *, inbox: str | None = None) -> results.Room:
        """Also gives the room's latest messages, as `history`."""
        asked, plan = request(wire.JoinRoomRequest, room=room, inbox=inbox), repeatable_change()
        answer = await self._transport.unary("MessageService/JoinRoom", asked, wire.JoinRoomResponse, plan)
        recent = await AsyncMessages(self._transport).history(room=room, inbox=inbox, limit=_RECENT_IN_ROOM)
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
