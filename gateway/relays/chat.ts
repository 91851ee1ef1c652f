// What Discord and Telegram share: an item goes in parts, and a part that the service refuses is skipped.
import type { Logger } from "pino";
import { chatParts } from "./chat-text.ts";
import type { ChatItem, Skipped } from "./items.ts";
import { type Outcome, relayRefused } from "./poster.ts";

export interface Chat {
  service: "Discord" | "Telegram";
  /** The most characters in one message. */
  limit: number;
  send(text: string): Promise<Outcome>;
}

/**
 * The notice is also a test. It has none of the refused text, so a chat that refuses it too refuses everything, and
 * skipping would then throw away one item after another.
 */
async function leaveNotice(chat: Chat, skipped: Skipped, id: string | undefined): Promise<void> {
  // A filter can take an id for a secret, so the second notice has none.
  if (id && !(await chat.send(`${skipped} (${id})`)).refused) return;
  const { refused, status } = await chat.send("The relay skipped some text here. Its log says why.");
  if (refused) {
    const advice = "Check the chat's settings and filters";
    throw relayRefused(`${chat.service} refuses even a short notice: ${refused}. ${advice}`, status);
  }
}

export async function deliverInParts(chat: Chat, item: ChatItem, log: Logger): Promise<Skipped | undefined> {
  const parts = chatParts(item.text, chat.limit);
  const describe = (numbers: number[], reason: string): Skipped => {
    const which = `${numbers.length === 1 ? "part" : "parts"} ${numbers.join(", ")} of ${parts.length} of `;
    return `The relay skipped ${parts.length === 1 ? "" : which}a message that ${chat.service} refused: ${reason}.`;
  };
  const reasons = new Map<number, string>();
  for (const [at, text] of parts.entries()) {
    const { refused: reason, status } = await chat.send(text);
    if (!reason) continue;
    const part = at + 1;
    await leaveNotice(chat, describe([part], reason), item.id);
    log.warn({ ...item.origin, part, parts: parts.length, status, reason }, "skipped a text that the chat refuses");
    reasons.set(part, reason);
  }
  return reasons.size === 0 ? undefined : describe([...reasons.keys()], [...new Set(reasons.values())].join("; "));
}
