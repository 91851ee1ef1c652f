"""What a device does unasked: periodic work, and listening to events and mail."""

import asyncio
import functools
import logging
import math
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Any

from fleetcall._core.backoff import Backoff
from fleetcall._core.failures import invalid
from fleetcall._core.threads import run_user_code
from fleetcall._edge.definition.profile import Hook, Profile
from fleetcall._edge.link.clock import elapsed
from fleetcall.errors import FleetConnectionError, FleetError
from fleetcall.results import Message

if TYPE_CHECKING:
    from fleetcall._client.fleet import AsyncFleet
    from fleetcall._client.subscription import AsyncSubscription

log = logging.getLogger("fleetcall")


class BackgroundWork:
    def __init__(self, profile: Profile, fleet: Callable[[], "AsyncFleet"]) -> None:
        self._profile = profile
        self._fleet = fleet
        self._tasks: list[asyncio.Task[None]] = []
        self._working: set[asyncio.Future[Any]] = set()

    async def start(self) -> None:
        """Returns when every subscription is in place, and raises if one is refused."""
        for selector, listener in self._profile.listeners:
            subscribe = functools.partial(self._fleet().subscribe, selector)
            await self._listen(f"The listener of {selector}", subscribe, functools.partial(run_user_code, listener))
        if self._profile.on_message:
            follow = functools.partial(self._fleet().messages.follow, inbox=self._profile.id, publish_key=True)
            await self._listen("on_message", follow, functools.partial(self._take_message, self._profile.on_message))
        for name, (interval, work) in self._profile.periodic.items():
            self._tasks.append(asyncio.create_task(self._repeat(name, interval, work)))

    async def stop(self, grace: float) -> None:
        """Work that is under way gets some seconds to end, so that the hardware is not closed beneath it."""
        for task in self._tasks:
            task.cancel()
        if self._tasks:
            await asyncio.wait([*self._tasks, *self._working], timeout=grace)
        for work in list(self._working):
            work.cancel()

    async def _listen(
        self, name: str, subscribe: Callable[..., "AsyncSubscription[Any]"], take: Callable[[Any], Awaitable[object]]
    ) -> None:
        ready: asyncio.Future[None] = asyncio.get_running_loop().create_future()

        async def follow() -> None:
            since, backoff = None, Backoff()
            while True:
                # Should the cursor be what is refused, the next attempt starts from the present.
                subscription, since = subscribe(since=since), None
                try:
                    async with subscription:
                        since = subscription.cursor or None
                        if not ready.done():
                            ready.set_result(None)
                        async for item in subscription:
                            since = item["cursor"]
                            backoff.reset()
                            await self._guarded(name, take(item))
                except FleetConnectionError:
                    since = subscription.cursor or None
                except FleetError as error:
                    if not ready.done():
                        return ready.set_exception(error)
                    since = error.details.get("cursor", since)
                    log.error("%s: %s was interrupted: %s", self._profile.id, name, error)
                await backoff.wait()

        self._tasks.append(asyncio.create_task(follow()))
        await ready

    async def _take_message(self, handler: Hook, message: Message) -> None:
        messages, inbox, message_id = self._fleet().messages, self._profile.id, message["message_id"]
        # The handler must not take the text that stands in for the body as an order.
        if unreadable := message.get("unreadable"):
            raise invalid(f"{message_id} is sealed, and stays unread. {unreadable['message']}")
        answer = await run_user_code(handler, message)
        # Two devices that both answer would otherwise never stop.
        if answer is None or answer == "" or message.get("automatic"):
            await messages.acknowledge(message_id, inbox=inbox)
        else:
            key = f"{inbox} {message_id}"
            await messages.reply(message_id, answer, inbox=inbox, automatic=True, idempotency_key=key)

    async def _repeat(self, name: str, interval: float, work: Hook) -> None:
        """Keeps to the beat that the first run set, and leaves out the beats that a long run covered."""
        due_at = elapsed()
        while True:
            await self._guarded(name, run_user_code(work))
            due_at += interval * max(1, math.ceil((elapsed() - due_at) / interval))
            await asyncio.sleep(due_at - elapsed())

    async def _guarded(self, name: str, work: Awaitable[object]) -> None:
        self._working.add(running := asyncio.ensure_future(work))
        running.add_done_callback(self._working.discard)
        await asyncio.wait([running])
        if running.cancelled() or running.exception():
            cause = None if running.cancelled() else running.exception()
            log.error("%s: %s did not finish.", self._profile.id, name, exc_info=cause)
