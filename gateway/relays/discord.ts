import { pause, systemClock } from "../../core/clock.ts";
import { chatParts } from "./chat-text.ts";
import type { Destination } from "./items.ts";
import { type Answered, type Post, type Poster, waitMsOf } from "./poster.ts";

const CONTENT_CHARS = 2000;
const SUPPRESS_EMBEDS = 4;

function judge({ status, body }: Answered): ReturnType<Post["judge"]> {
  if (status === 429) return { retryAfterS: body.retry_after };
  // Discord blocks an address that goes on after these.
  return [400, 401, 403, 404].includes(status) ? { fatal: "Discord refuses this webhook. Check its URL" } : undefined;
}

export function discord(poster: Poster, webhookUrl: string): Destination {
  const url = new URL(webhookUrl);
  // Without this, a message that Discord does not save gives no error.
  url.searchParams.set("wait", "true");
  let freeAtMs = 0;
  const pace = async (): Promise<void> => {
    if (freeAtMs > systemClock.monotonic()) await pause(systemClock, freeAtMs - systemClock.monotonic(), poster.signal);
  };
  return {
    async deliver({ text }) {
      for (const part of chatParts(text, CONTENT_CHARS)) {
        const content = `\`\`\`\n${part}\n\`\`\``;
        const body = JSON.stringify({ content, allowed_mentions: { parse: [] }, flags: SUPPRESS_EMBEDS });
        const { headers } = await poster.post({ url: url.href, request: () => ({ body }), judge, pace });
        if (headers.get("x-ratelimit-remaining") === "0")
          freeAtMs = systemClock.monotonic() + (waitMsOf(headers.get("x-ratelimit-reset-after")) ?? 0);
      }
    },
  };
}
