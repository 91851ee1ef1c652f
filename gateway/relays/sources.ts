// Each source forwards from its saved place, and moves that only past what has arrived or is skipped.
// It is run again after an outage.
import type { Message } from "../../client/index.ts";
import { Changes } from "../../core/changes.ts";
import { systemClock } from "../../core/clock.ts";
import { FleetError, messageOf } from "../../core/errors.ts";
import { eventItem, messageItem, operationItem, type Skipped } from "./items.ts";
import { isMailRefusal, type Relay, type Source } from "./relay.ts";

/** A cursor ages even while nothing happens. */
const SAVE_IDLE_MS = 60_000;
const MOST_OPEN_OPERATIONS = 500;

const hasCode = (error: unknown, code: string): boolean => error instanceof FleetError && error.code === code;

function unlessNotFound(error: unknown): undefined {
  if (!hasCode(error, "not_found")) throw error;
}

/** Says what is missing, and gives the cursor to go on from. Throws any other error. */
function pastGap({ log }: Relay, source: string, error: unknown): string {
  const cursor = error instanceof FleetError ? error.details.cursor : undefined;
  if (cursor === undefined) throw error;
  log.warn({ source, reason: messageOf(error) }, "some items are no longer stored, so they may be missing");
  return cursor;
}

export function eventSource(selector: string, where: string | undefined): Source {
  const source = `events ${selector}`;
  return async (relay, onReady) => {
    const { fleet, cursors, log, signal, forward } = relay;
    let savedAtMs = -Infinity;
    const save = (cursor: string): void => {
      cursors.write(source, { cursor });
      savedAtMs = systemClock.monotonic();
    };
    const onCaughtUp = (): void => void (systemClock.monotonic() - savedAtMs > SAVE_IDLE_MS && save(events.cursor));
    const events = fleet.subscribe(selector, { where, since: cursors.read(source)?.cursor, signal, onCaughtUp });
    let began = false;
    try {
      await events.ready;
      began = true;
      if (events.cursor) save(events.cursor);
      onReady();
      for await (const event of events) {
        await forward(eventItem(event));
        save(event.cursor);
      }
    } catch (error) {
      if (began && hasCode(error, "limit_exceeded"))
        log.warn({ selector, reason: messageOf(error) }, "reading on from storage");
      else save(pastGap(relay, source, error));
    }
  };
}

/** The receipt of a skipped message says `read` like any other, so its sender is told. */
async function tellSender({ fleet, log, signal }: Relay, message: Message, skipped: Skipped): Promise<void> {
  const { message_id, from, device_id, room, automatic, sealed } = message;
  // Two programs must not answer each other for ever.
  if (automatic) return;
  try {
    await fleet.messages.send(device_id ?? from, `${skipped} (${message_id})`, {
      // Whoever waits for a room's answer must not get this instead, and a relay cannot seal a reply.
      replyTo: room || sealed ? undefined : message_id,
      automatic: true,
      idempotencyKey: `skipped ${message_id}`,
      signal,
    });
  } catch (error) {
    if (!isMailRefusal(error)) throw error;
    log.warn({ message_id, reason: error.message }, "could not tell the sender that its message was skipped");
  }
}

/** The inbox is the cursor: a message is acknowledged once it has arrived or is skipped. */
export function mailSource(rooms: readonly string[]): Source {
  let joined = false;
  let last: { id: string; skipped: Skipped | undefined } | undefined;
  return async (relay, onReady) => {
    const { fleet, signal, forward } = relay;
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
    try {
      for await (const message of mail) {
        const id = message.message_id;
        if (last?.id !== id) last = { id, skipped: await forward(messageItem(message)) };
        if (last.skipped) await tellSender(relay, message, last.skipped);
        // A message that the store has lost since cannot be acknowledged.
        await fleet.messages.acknowledge(id).catch(unlessNotFound);
      }
    } catch (error) {
      pastGap(relay, "mail", error);
    }
  };
}

async function forwardEnd({ fleet, log, signal, forward }: Relay, id: string, onlyFailed: boolean): Promise<void> {
  const result = await fleet.awaitReplies(id, { timeoutMs: Infinity, signal }).catch(unlessNotFound);
  if (!result) return log.warn({ correlation_id: id }, "an operation is no longer stored, so it is not forwarded");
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
    let cursor: string | undefined;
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
    try {
      await starts.ready;
      saved?.open?.forEach(follow);
      save();
      onReady();
      for await (const { correlation_id: id } of starts) {
        if (!open.has(id)) follow(id);
        save();
        await endings.until(() => open.size < MOST_OPEN_OPERATIONS, signal);
      }
      failed.signal.throwIfAborted();
    } catch (error) {
      cursor = pastGap(relay, source, error);
    } finally {
      failed.abort();
      await Promise.all(open.values());
    }
    if (cursor) cursors.write(source, { cursor, open: cursors.read(source)?.open });
  };
}
