import { z } from "zod";
import { pause, systemClock } from "../../core/clock.ts";
import { isMailRefusal, type Relay } from "./relay.ts";
import type { Telegram } from "./telegram.ts";

/** For a server that answers a poll at once. */
const LEAST_POLL_MS = 250;

const UPDATE = z.object({ update_id: z.int() });
const WRITTEN = z.object({
  message: z.object({
    from: z.object({ id: z.int() }),
    chat: z.object({ id: z.int(), username: z.string().optional() }),
    text: z.string(),
    // Someone else's words, even if a listed person passed them on.
    forward_origin: z.undefined().optional(),
  }),
});
/** Telegram announces a migration twice: in the old chat with `to`, and in the new one with `from`. */
const MIGRATED = z.object({
  message: z.object({
    chat: z.object({ id: z.int() }),
    migrate_to_chat_id: z.int().optional(),
    migrate_from_chat_id: z.int().optional(),
  }),
});

function followMigration({ chatId }: Telegram, update: unknown): void {
  const message = MIGRATED.safeParse(update).data?.message;
  if (!message) return;
  const { chat, migrate_from_chat_id: from = chat.id, migrate_to_chat_id: to = chat.id } = message;
  chatId.migrate(String(from), String(to));
}

/** Lets the listed people write to an agent with `@name text`. Its reply comes to the relay's inbox, and so to the chat. */
export async function hearTelegram(
  relay: Relay,
  telegram: Telegram,
  botId: string,
  allowed: readonly string[],
): Promise<void> {
  const { fleet, cursors, log, signal } = relay;
  const source = `telegram ${botId}`;

  const pass = async (updateId: number, update: unknown): Promise<void> => {
    const { from, chat, text } = WRITTEN.safeParse(update).data?.message ?? {};
    const [, name, body] = /^@([A-Za-z0-9](?:[\w.-]*\w)?)[:,]?\s+(\S.*)$/s.exec(text ?? "") ?? [];
    if (!from || !chat || !name || !body) return;
    const isListed = allowed.includes(String(from.id));
    // The announcement of a migration can have been missed: Telegram keeps updates for only a day.
    if (isListed && chat.id < 0 && !telegram.chatId.matches(chat)) await telegram.checkForMigration();
    if (!isListed || !telegram.chatId.matches(chat))
      return log.info({ user: from.id, chat: chat.id }, "ignored a message from a person or a chat that is not listed");
    try {
      await fleet.messages.send(name, body, {
        relayedFor: `telegram:${from.id}`,
        idempotencyKey: `${source} ${updateId}`,
        signal,
      });
    } catch (error) {
      if (!isMailRefusal(error)) throw error;
      await telegram.deliver({ text: `Not sent: ${error.message}` });
    }
  };

  while (!signal.aborted) {
    const saved = cursors.read(source);
    const updates = await telegram.updates(saved ? Number(saved.cursor) : undefined);
    for (const update of updates) {
      const id = UPDATE.safeParse(update).data?.update_id;
      if (id === undefined) continue;
      followMigration(telegram, update);
      await pass(id, update);
      // Not the highest so far: after a quiet week, Telegram starts again at a random id.
      cursors.write(source, { cursor: String(id + 1) });
    }
    if (updates.length === 0) await pause(systemClock, LEAST_POLL_MS, signal);
  }
}
