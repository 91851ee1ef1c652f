import { Allowance } from "../../core/allowance.ts";
import { pause } from "../../core/clock.ts";
import { isJsonObject, type JsonObject, type JsonValue } from "../../core/json.ts";
import { Turns } from "../../core/turns.ts";
import { type Chat, deliverInParts } from "./chat.ts";
import type { ChatItem, Destination, Skipped } from "./items.ts";
import type { Answered, Outcome, Post, Poster, Verdict } from "./poster.ts";
import type { TelegramChatId } from "./telegram-chat-id.ts";

const TEXT_CHARS = 4096;
const POLL_S = 25;

const REFUSALS: Partial<Record<number, string>> = {
  400: "Telegram refuses the request. Check --chat",
  401: "Telegram refuses the bot's token",
  403: "The bot may not write to this chat",
  404: "Telegram does not know the bot. Check its token",
  409: "Another program reads this bot's updates, or it has a webhook. Telegram allows only one",
};

/** Telegram gives a 400 for faults of the chat and of the text alike. Only its description tells them apart. */
const BAD_REQUESTS: [description: RegExp, verdict: Verdict][] = [
  [/chat not found|PEER_ID_INVALID|deactivated|upgraded/, { fatal: "Telegram does not know the chat. Check --chat" }],
  [/ rights|CHAT_\w*FORBIDDEN|CHAT_RESTRICTED|TOPIC_CLOSED/, { fatal: "The bot may not write to this chat" }],
  [/too.long/i, { refused: "it is too long" }],
  [/(text|message) (is |must be non-)empty/, { refused: "it counts as empty" }],
];

const parametersOf = ({ body }: Answered): JsonObject => (isJsonObject(body.parameters) ? body.parameters : {});

function judgeRequest(answer: Answered): Verdict {
  const fatal = REFUSALS[answer.status];
  return fatal ? { fatal } : { retryAfterS: parametersOf(answer).retry_after };
}

function judgeMessage(answer: Answered): Verdict {
  if (answer.status === 413) return { refused: "it is too large" };
  if (answer.status !== 400) return judgeRequest(answer);
  const description = typeof answer.body.description === "string" ? answer.body.description : "";
  const known = BAD_REQUESTS.find(([pattern]) => pattern.test(description));
  // A constant such as ENTITY_BOUNDS_INVALID is safe to repeat. Other descriptions can quote the text.
  return known?.[1] ?? { refused: /^Bad Request: ([A-Z_]{1,64})$/.exec(description)?.[1] ?? "bad request" };
}

/** One bot in one chat. */
export class Telegram implements Destination {
  private readonly turns = new Turns();
  private readonly eachSecond: Allowance;
  private readonly eachMinute: Allowance;

  constructor(
    private readonly poster: Poster,
    /** With the bot's token in it. */
    private readonly botUrl: string,
    readonly chatId: TelegramChatId,
  ) {
    this.eachSecond = new Allowance(1, 1000, poster.clock);
    this.eachMinute = new Allowance(20, 60_000, poster.clock);
  }

  deliver(item: ChatItem): Promise<Skipped | undefined> {
    const chat: Chat = { service: "Telegram", limit: TEXT_CHARS, send: (text) => this.send(text) };
    return this.turns.take("", () => deliverInParts(chat, item, this.poster.log));
  }

  /** Waits for updates. Asking from an offset tells Telegram that all before it are dealt with. */
  async updates(offset: number | undefined): Promise<JsonValue[]> {
    const fields = { offset, timeout: POLL_S, allowed_updates: ["message"] };
    const { result } = (await this.call("getUpdates", () => fields, { judge: judgeRequest, poll: true })).body;
    return Array.isArray(result) ? result : [];
  }

  /** Finds out whether the group has become a supergroup, by a request that leaves nothing in the chat. */
  async checkForMigration(): Promise<void> {
    if (!this.chatId.mayMigrate) return;
    const { current } = this.chatId;
    const answer = await this.call("sendChatAction", () => ({ chat_id: current, action: "typing" }), {
      // A refusal is left for the next message to meet, so that this question cannot stop the relay.
      judge: (answer) => (REFUSALS[answer.status] ? { refused: "not allowed" } : judgeRequest(answer)),
    });
    this.followMigration(current, answer);
  }

  private send(text: string): Promise<Outcome> {
    // With no parse mode nothing is markup, and in a `pre` entity nothing becomes a mention, a command or a link.
    const fields = {
      text,
      entities: [{ type: "pre", offset: 0, length: text.length }],
      link_preview_options: { is_disabled: true },
    };
    // An update can change the id while a request is under way.
    let sentTo: string;
    return this.call("sendMessage", () => ({ chat_id: (sentTo = this.chatId.current), ...fields }), {
      pace: () => this.pace(),
      judge: (answer) => {
        this.followMigration(sentTo, answer);
        return sentTo === this.chatId.current ? judgeMessage(answer) : undefined;
      },
    });
  }

  private followMigration(from: string, answer: Answered): void {
    const { migrate_to_chat_id: to } = parametersOf(answer);
    if (typeof to === "number") this.chatId.migrate(from, String(to));
  }

  private call(method: string, fields: () => object, more: Omit<Post, "url" | "request">): Promise<Outcome> {
    const request = (): { body: string } => ({ body: JSON.stringify(fields()) });
    return this.poster.post({ url: `${this.botUrl}/${method}`, request, ...more });
  }

  /** Groups and channels have ids below zero, or names, and a lower rate. */
  private async pace(): Promise<void> {
    const { clock, signal } = this.poster;
    for (const allowance of /^\d/.test(this.chatId.current) ? [this.eachSecond] : [this.eachMinute, this.eachSecond]) {
      while (!allowance.take() && !signal.aborted) await pause(clock, allowance.waitMs, signal);
    }
  }
}
