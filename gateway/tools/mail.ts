// The tools of a host that is itself on the fleet.
import { z } from "zod";
import type { Message } from "../../client/index.ts";
import { FleetError } from "../../core/errors.ts";
import { PRIORITIES } from "../../core/mail/content.ts";
import { jsonObject, positiveCount, reasonField, text, textOffsetField, toMs, waitSeconds } from "./fields.ts";
import { clip, DATA_TOKENS, mostThatFit, textPiece, tokensOf } from "./size.ts";
import { answered, defineTool } from "./tool.ts";
import { onAbort, unlessAborted } from "../../client/connection/signals.ts";

const WHOLE_MESSAGE = "For a whole message, call message_history with its id as thread, and text_offset 0.";
const RECEIPTS_SHOWN = 50;
/** Ten such bodies fit in an answer, with their envelopes. */
const RANKED_BODY_TOKENS = Math.floor(DATA_TOKENS / 25);

function refuse(message: string): never {
  throw new FleetError("invalid_argument", message);
}

/** The first or the last messages that fit. One that does not fit alone is cut. */
function fitting(messages: Message[], end: "first" | "last"): { messages: Message[]; cut?: string } {
  const some = (count: number): Message[] => (end === "first" ? messages.slice(0, count) : messages.slice(-count));
  const kept = some(Math.max(1, mostThatFit(messages.length, DATA_TOKENS, some)));
  if (tokensOf(kept) <= DATA_TOKENS) return { messages: kept };
  return { messages: [clip(kept[0], DATA_TOKENS) as Message], cut: WHOLE_MESSAGE };
}

/** Long bodies are shortened first, so that one message does not crowd out the rest of a ranking. */
function bestFitting(ranked: Message[]): { messages: Message[]; cut?: string } {
  if (tokensOf(ranked) <= DATA_TOKENS) return { messages: ranked };
  const shortened = ranked.map(({ text, data, ...rest }) => ({
    ...rest,
    ...(text === undefined ? { data: clip(data, RANKED_BODY_TOKENS) } : { text: clip(text, RANKED_BODY_TOKENS) }),
  }));
  const { messages } = fitting(shortened as Message[], "first");
  const worse = ranked.length - messages.length;
  return { messages, cut: `${worse > 0 ? `${worse} more with lower scores did not fit. ` : ""}${WHOLE_MESSAGE}` };
}

export const sendMessage = defineTool({
  name: "send_message",
  description: "Send mail to agents, people or devices. It is kept until it is read. To ask something, give wait.",
  effect: "writes",
  destructive: false,
  input: z.strictObject({
    to: z.array(text).optional().describe("Names, device(…) selectors or one #room. A reply needs none"),
    text: z.string().optional(),
    data: jsonObject.optional().describe("JSON, in place of text"),
    reply_to: text.optional().describe("The message_id that it answers"),
    wait: waitSeconds.optional().describe("Seconds to wait for the reply"),
    kind: text.optional().describe("One word, e.g. task"),
    priority: z.enum(PRIORITIES).optional().describe("now interrupts a busy agent"),
    sealed: z.boolean().optional().describe("Encrypt text or data for the recipients alone"),
    expires_in: z.number().positive().optional(),
    idempotency_key: text.optional(),
    ...reasonField,
  }),
  refusal: "send_message",
  rest: WHOLE_MESSAGE,
  repeat: () => ({}),
  async handle(
    { to = [], text, data, reply_to, wait, kind, priority, sealed, expires_in, idempotency_key, llm_reasoning },
    run,
  ) {
    if ((text === undefined) === (data === undefined)) refuse("Give either text or data. Nothing was sent.");
    const host = await run.host?.();
    let asked = "";
    // The reply is marked as read when it comes, so the wait for it must not outlast the host.
    const waiting = new AbortController();
    const forget = [onAbort(run.signal, () => waiting.abort())];
    const sending = run.fleet.messages.send(to, text ?? data!, {
      replyTo: reply_to,
      kind,
      priority,
      sealed,
      expiresInMs: toMs(expires_in),
      idempotencyKey: idempotency_key ?? run.heldKey,
      llmReasoning: llm_reasoning,
      signal: waiting.signal,
      ...(wait && {
        waitMs: Math.min(wait * 1000, run.leftMs()),
        onSent({ message_id }) {
          host?.awaited.add((asked = message_id));
          forget.push(onAbort(run.hostGone, () => waiting.abort()));
        },
      }),
    });
    const sent = await sending.finally(() => {
      host?.awaited.delete(asked);
      forget.forEach((each) => each());
    });
    const next = "No reply has come yet. Do not send it again: wait on with read_inbox.";
    const receipts = sent.receipts.slice(0, RECEIPTS_SHOWN);
    return answered({ ...sent, receipts, ...(sent.reply === null && { timed_out: true, next }) });
  },
});

export const readInbox = defineTool({
  name: "read_inbox",
  description: "Get your unread mail, oldest first, and mark it as read.",
  effect: "own",
  destructive: false,
  input: z.strictObject({
    peek: z.boolean().optional().describe("Leave it unread"),
    wait: waitSeconds.optional().describe("Seconds to wait if there is none"),
    limit: positiveCount.optional(),
  }),
  refusal: "read_messages",
  async handle({ peek, wait = 0, limit }, run) {
    const { messages: mail } = run.fleet;
    const { signal } = run;
    await run.host?.();
    const page = await mail.inbox({ limit, waitMs: Math.min(wait * 1000, run.leftMs()), signal });
    const shown = fitting(page.messages, "first");
    const ids = shown.messages.map(({ message_id }) => message_id);
    // Mail that is shown and stays unread only comes again. The other way round it would be lost.
    const staysUnread = peek || ids.length === 0 || run.hostGone?.aborted;
    const marked = staysUnread ? page : await mail.acknowledge(ids, { signal }).catch(() => page);
    return answered({
      inbox: page.inbox,
      unread: marked.unread,
      more: page.more || ids.length < page.messages.length,
      ...shown,
    });
  },
});

export const messageHistory = defineTool({
  name: "message_history",
  description:
    "Read or search mail again, with the receipts of what you sent. With no thread, room or with: all yours.",
  effect: "reads",
  input: z.strictObject({
    thread: text.optional().describe("Any message_id of a thread"),
    room: text.optional(),
    with: text.optional().describe("A name"),
    search: text.optional().describe("Words"),
    about: text.optional().describe("A subject. Ranks by meaning, best first"),
    limit: positiveCount.optional(),
    before: text.optional().describe("An earlier_cursor"),
    since: text.optional().describe("A next_cursor"),
    ...textOffsetField,
  }),
  refusal: "read_messages",
  async handle({ text_offset, about, ...query }, { fleet, host, model, signal }) {
    await host?.();
    if (about !== undefined) {
      if (query.since !== undefined || text_offset !== undefined)
        refuse("about cannot go with since or text_offset. For older messages, give before.");
      const { rankHistory } = await import("../meaning/ranking.ts");
      const ranking = await rankHistory(fleet, await model?.(), { ...query, about, signal });
      return answered({ ...ranking, ...bestFitting(ranking.messages) });
    }
    if (text_offset !== undefined) {
      const id = query.thread ?? refuse("With text_offset, give the message's id as thread.");
      for (let since = "ml-0", more = true; more;) {
        const page = await fleet.messages.history({ thread: id, since, signal });
        const message = page.messages.find(({ message_id }) => message_id === id);
        if (message) return answered(textPiece(message.text ?? message.data, text_offset));
        ({ next_cursor: since, more } = page);
      }
      throw new FleetError("not_found", "That message is no longer kept.");
    }
    const page = await fleet.messages.history({ ...query, signal });
    const shown = fitting(page.messages, query.since ? "first" : "last");
    const left = page.messages.length - shown.messages.length;
    if (left === 0) return answered({ ...page, ...shown });
    const cursors = query.since
      ? { next_cursor: page.messages[shown.messages.length - 1]!.cursor, more: true }
      : { earlier_cursor: page.messages[left - 1]!.cursor };
    return answered({ ...page, ...cursors, ...shown });
  },
});

export const room = defineTool({
  name: "room",
  description:
    "Rooms: what is sent to #room reaches each member's inbox. Joining makes one, and shows its recent history.",
  effect: "writes",
  destructive: false,
  input: z.strictObject({ action: z.enum(["join", "leave", "list", "members"]), room: text.optional() }),
  refusal: "other",
  rest: "message_history has the room's messages.",
  async handle({ action, room }, run) {
    const { rooms } = run.fleet;
    const { signal } = run;
    await run.host?.();
    if (action === "list") return answered(await rooms.list({ signal }));
    const name = room ?? refuse(`room is needed for ${action}.`);
    if (action !== "join") return answered(await rooms[action](name, { signal }));
    const joined = await rooms.join(name, { signal });
    return answered({ ...joined, history: fitting(joined.history, "last").messages });
  },
});

export const setPresence = defineTool({
  name: "set_presence",
  description:
    "Tell others what you are doing. working and dnd hold back pushes below priority now, until you are idle.",
  effect: "own",
  destructive: false,
  input: z.strictObject({
    state: z.enum(["idle", "working", "dnd"]).optional(),
    summary: z.string().max(1000).optional(),
  }),
  refusal: "other",
  async handle(changes, { host, signal }) {
    const setting = host!().then((seat) => seat.setPresence(changes));
    const late = new FleetError(
      "cancelled",
      "The presence is set, and others will see it once the fleet can be reached.",
    );
    return answered(
      await unlessAborted(signal, setting).catch((error: unknown) =>
        Promise.reject(signal.aborted ? late : (error as Error)),
      ),
    );
  },
});
