import { Allowance } from "../../core/allowance.ts";
import { pause, systemClock } from "../../core/clock.ts";
import { isJsonObject, type JsonValue } from "../../core/json.ts";
import { Turns } from "../../core/turns.ts";
import { chatParts } from "./chat-text.ts";
import type { Destination } from "./items.ts";
import type { Answered, Post, Poster } from "./poster.ts";

const TEXT_CHARS = 4096;
const POLL_S = 25;

const REFUSALS: Partial<Record<number, string>> = {
  400: "Telegram refuses the request. Check --chat",
  401: "Telegram refuses the bot's token",
  403: "The bot may not write to this chat",
  404: "Telegram does not know the bot. Check its token",
  409: "Another program reads this bot's updates, or it has a webhook. Telegram allows only one",
};

/** One bot in one chat. */
export class Telegram implements Destination {
  private readonly turns = new Turns();
  private readonly eachSecond = new Allowance(1, 1000, systemClock);
  private readonly eachMinute = new Allowance(20, 60_000, systemClock);

  constructor(
    private readonly poster: Poster,
    /** With the bot's token in it. */
    private readonly botUrl: string,
    /** Changes when a group becomes a supergroup. */
    public chat: string,
  ) {}

  deliver({ text }: { text: string }): Promise<void> {
    return this.turns.take("", async () => {
      for (const part of chatParts(text, TEXT_CHARS)) {
        // With no parse mode nothing is markup, and in a `pre` entity nothing becomes a mention, a command or a link.
        const fields = {
          text: part,
          entities: [{ type: "pre", offset: 0, length: part.length }],
          link_preview_options: { is_disabled: true },
        };
        await this.call("sendMessage", () => ({ chat_id: this.chat, ...fields }), { pace: () => this.pace() });
      }
    });
  }

  /** Waits for updates. Asking from an offset tells Telegram that all before it are dealt with. */
  async updates(offset: number | undefined): Promise<JsonValue[]> {
    const fields = { offset, timeout: POLL_S, allowed_updates: ["message"] };
    const { result } = (await this.call("getUpdates", () => fields, { poll: true })).body;
    return Array.isArray(result) ? result : [];
  }

  private call(method: string, fields: () => object, more: Pick<Post, "pace" | "poll">): Promise<Answered> {
    const request = (): { body: string } => ({ body: JSON.stringify(fields()) });
    return this.poster.post({
      url: `${this.botUrl}/${method}`,
      request,
      judge: (answer) => this.judge(answer),
      ...more,
    });
  }

  private judge({ status, body }: Answered): ReturnType<Post["judge"]> {
    const { retry_after, migrate_to_chat_id: moved } = isJsonObject(body.parameters) ? body.parameters : {};
    if (typeof moved === "number") return void (this.chat = String(moved));
    const fatal = REFUSALS[status];
    return fatal ? { fatal } : { retryAfterS: retry_after };
  }

  /** Groups and channels have ids below zero, or names, and a lower rate. */
  private async pace(): Promise<void> {
    for (const allowance of /^\d/.test(this.chat) ? [this.eachSecond] : [this.eachMinute, this.eachSecond]) {
      while (!allowance.take() && !this.poster.signal.aborted)
        await pause(systemClock, allowance.waitMs, this.poster.signal);
    }
  }
}
