import { pause } from "../../core/clock.ts";
import { type Chat, deliverInParts } from "./chat.ts";
import type { Destination } from "./items.ts";
import { type Answered, type Poster, type Verdict, waitMsOf } from "./poster.ts";

const CONTENT_CHARS = 2000;
const SUPPRESS_EMBEDS = 4;

/** By Discord's error code, which says more than the status. */
const VERDICTS: Partial<Record<number, Verdict>> = {
  10_003: { fatal: "Discord does not know the channel or the thread. Check the URL" },
  160_005: { fatal: "The Discord thread is locked" },
  200_000: { refused: "AutoMod blocked it" },
  220_001: { fatal: "A Discord forum channel needs a thread. Add ?thread_id=ID to the URL" },
  240_000: { refused: "it has a blocked link" },
};

function judge({ status, body }: Answered): Verdict {
  if (status === 429) return { retryAfterS: body.retry_after };
  if (![400, 401, 403, 404, 413].includes(status)) return undefined;
  const code = typeof body.code === "number" ? body.code : undefined;
  const known = code === undefined ? undefined : VERDICTS[code];
  if (known) return known;
  if (status === 413) return { refused: "it is too large" };
  if (status === 400) return { refused: code === undefined ? "bad request" : `error ${code}` };
  // Discord blocks an address that goes on after these.
  return { fatal: "Discord refuses this webhook. Check its URL" };
}

export function discord(poster: Poster, webhookUrl: string): Destination {
  const { clock, log, signal } = poster;
  const url = new URL(webhookUrl);
  // Without this, a message that Discord does not save gives no error.
  url.searchParams.set("wait", "true");
  let freeAtMs = 0;
  const pace = async (): Promise<void> => {
    if (freeAtMs > clock.monotonic()) await pause(clock, freeAtMs - clock.monotonic(), signal);
  };
  const channel: Chat = {
    service: "Discord",
    limit: CONTENT_CHARS,
    async send(text) {
      const content = `\`\`\`\n${text}\n\`\`\``;
      const body = JSON.stringify({ content, allowed_mentions: { parse: [] }, flags: SUPPRESS_EMBEDS });
      const outcome = await poster.post({ url: url.href, request: () => ({ body }), judge, pace });
      if (outcome.headers.get("x-ratelimit-remaining") === "0")
        freeAtMs = clock.monotonic() + (waitMsOf(outcome.headers.get("x-ratelimit-reset-after")) ?? 0);
      return outcome;
    },
  };
  return { deliver: (item) => deliverInParts(channel, item, log) };
}
