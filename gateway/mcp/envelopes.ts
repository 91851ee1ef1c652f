// What a push looks like. A host puts `content` inside a tag, and each key of `meta` on that tag as an attribute.
import type { FleetEvent, Message } from "../../client/index.ts";
import { stringifyJson } from "../../core/json.ts";

export interface Push {
  content: string;
  meta: Record<string, string>;
}

const LONGEST_CONTENT = 4000;
const MARKUP: Record<string, string> = { "<": "&lt;", ">": "&gt;" };

/** With no angle bracket, a body can neither close its tag nor open one from another sender. */
function push(body: string, meta: Record<string, string | undefined>, rest: string): Push {
  const cut = body.length > LONGEST_CONTENT ? `${body.slice(0, LONGEST_CONTENT)}… [cut: ${rest}]` : body;
  const content = cut.replace(/[<>]/g, (char) => MARKUP[char]!).replace(/(?![\n\t])[\p{Cc}\p{Cs}]/gu, " ");
  const given = Object.entries(meta).filter((entry): entry is [string, string] => entry[1] !== undefined);
  return { content, meta: Object.fromEntries(given.map(([key, value]) => [key, value.replace(/[^\w.:@#-]/g, "_")])) };
}

export function messagePush(message: Message): Push {
  const { message_id, thread_id, from, device_id, relayed_for, room, reply_to, kind, priority } = message;
  const meta = { type: "message", from, device_id, relayed_for, room, message_id, thread_id, reply_to, kind, priority };
  const { sealed, unreadable, text, data } = message;
  const seal = { sealed: sealed && "true", unreadable: unreadable?.code };
  return push(unreadable?.message ?? text ?? stringifyJson(data), { ...meta, ...seal }, "read_inbox has more");
}

export function eventPush({ device_id, event, payload }: FleetEvent): Push {
  return push(stringifyJson(payload), { type: "event", device_id, event }, "wait_for_event has more");
}

/** Adds how many room messages were passed over. A host may not show `meta` to its model, so the text says it too. */
export function withWaiting({ content, meta }: Push, count: number | undefined): Push {
  if (count === 0) return { content, meta };
  const waiting =
    count === undefined
      ? "Room messages that were not pushed may be waiting. Get them"
      : count === 1
        ? "1 room message that was not pushed is waiting. Get it"
        : `${count} room messages that were not pushed are waiting. Get them`;
  return {
    content: `${content}\n\n[fleetcall: ${waiting} with read_inbox.]`,
    meta: { ...meta, waiting: String(count ?? "unknown") },
  };
}

export function noticePush(text: string): Push {
  return push(text, { type: "notice" }, "");
}
