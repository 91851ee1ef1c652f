// Each source forwards from its saved place, and moves that only past what has arrived. It is run again after an outage.
import { Changes } from "../../core/changes.ts";
import { systemClock } from "../../core/clock.ts";
import { FleetError, messageOf } from "../../core/errors.ts";
import { eventItem, messageItem, operationItem } from "./items.ts";
import type { Relay, Source } from "./relay.ts";

/** A cursor ages even while nothing happens. */
const SAVE_IDLE_MS = 60_000;
const MOST_OPEN_OPERATIONS = 500;
const ALL_THAT_IS_KEPT = new Date(1);

const hasCode = (error: unknown, code: string): boolean => error instanceof FleetError && error.code === code;

export function eventSource(selector: string, where: string | undefined): Source {
  const source = `events ${selector}`;
  return async ({ fleet, cursors, log, signal, forward }, onReady) => {
    let savedAtMs = -Infinity;
    const save = (cursor: string): void => {
      cursors.write(source, { cursor });
      savedAtMs = systemClock.monotonic();
    };
    const onCaughtUp = (): void => void (systemClock.monotonic() - savedAtMs > SAVE_IDLE_MS && save(events.cursor));
    let events = fleet.subscribe(selector, { where, since: cursors.read(source)?.cursor, signal, onCaughtUp });
    await events.ready.catch((error: unknown) => {
      if (!hasCode(error, "not_found")) throw error;
      log.warn({ selector }, "the relay was away for longer than events are kept, so some may be missing");
      return (events = fleet.subscribe(selector, { where, since: ALL_THAT_IS_KEPT, signal, onCaughtUp })).ready;
    });
    if (events.cursor) save(events.cursor);
    onReady();
    try {
      for await (const event of events) {
        await forward(eventItem(event));
        save(event.cursor);
      }
    } catch (error) {
      if (!hasCode(error, "limit_exceeded")) throw error;
      log.warn({ selector, reason: messageOf(error) }, "reading on from storage");
    }
  };
}

/** The inbox is the cursor: a message is acknowledged once it has arrived. */
export function mailSource(rooms: readonly string[]): Source {
  let joined = false;
  let forwarded = "";
  return async ({ fleet, signal, forward }, onReady) => {
    if (!joined) {
      const wanted = await Promise.all(rooms.map(async (room) => (await fleet.rooms.join(room, { signal })).room));
      const stale = (await fleet.rooms.list({ signal })).rooms.filter(
        (each) => each.joined && !wanted.includes(each.room),
      );
      for (const { room } of stale) await fleet.rooms.leave(room, { signal });
      joined = true;
    }
    const mail = fleet.messages.follow({ signal });
    await mail.ready;
    onReady();
    for await (const message of mail) {
      if (message.message_id !== forwarded) await forward(messageItem(message));
      await fleet.messages.acknowledge((forwarded = message.message_id));
    }
  };
}

async function forwardEnd({ fleet, signal, forward }: Relay, id: string, onlyFailed: boolean): Promise<void> {
  const result = await fleet.awaitReplies(id, { timeoutMs: Infinity, signal }).catch((error: unknown) => {
    if (!hasCode(error, "not_found")) throw error;
  });
  if (!result) return;
  const { succeeded = 0, declined = 0 } = result.counts;
  if (onlyFailed && succeeded + declined === result.candidates && result.offline === 0) return;
  await forward(operationItem(result, systemClock.now() / 1000));
}

/** Operations end in another order than they start, so those that are still open are saved beside the cursor. */
export function operationSource(onlyFailed: boolean): Source {
  const source = "operations";
  return async (relay, onReady) => {
    const { fleet, cursors } = relay;
    const saved = cursors.read(source);
    const [open, endings, failed] = [new Map<string, Promise<void>>(), new Changes(), new AbortController()];
    const signal = AbortSignal.any([relay.signal, failed.signal]);
    const starts = fleet.followOperations({ since: saved?.cursor, signal });
    const save = (): void => cursors.write(source, { cursor: starts.cursor, open: [...open.keys()] });
    const follow = (id: string): void => {
      const following = forwardEnd({ ...relay, signal }, id, onlyFailed).then(() => {
        open.delete(id);
        save();
        endings.notify();
      });
      open.set(
        id,
        following.catch((error: unknown) => failed.abort(error)),
      );
    };
    await starts.ready;
    try {
      saved?.open?.forEach(follow);
      save();
      onReady();
      for await (const { correlation_id: id } of starts) {
        if (!open.has(id)) follow(id);
        save();
        await endings.until(() => open.size < MOST_OPEN_OPERATIONS, signal);
      }
      failed.signal.throwIfAborted();
    } finally {
      failed.abort();
      await Promise.all(open.values());
    }
  };
}
