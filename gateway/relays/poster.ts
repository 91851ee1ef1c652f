import type { Logger } from "pino";
import { proxiedFetch } from "../../client/endpoint/forward-proxy.ts";
import { Backoff } from "../../core/backoff.ts";
import { type Clock, pause, systemClock } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import { isJsonObject, type JsonObject } from "../../core/json.ts";
import { timeLimit, withTimeLimit } from "../../core/time-limit.ts";

const ANSWER_MS = 30_000;
/** A request that is under way when the relay stops has this long, so that it need not be sent again. */
const LAST_ANSWER_MS = 2000;
const LONGEST_BACKOFF_MS = 60_000;
const LONGEST_WAIT_MS = 3_600_000;
const MOST_BYTES_READ = 4 * 2 ** 20;

export interface Answered {
  status: number;
  headers: Headers;
  /** Empty unless it is a JSON object. */
  body: JsonObject;
}

export interface Outcome extends Answered {
  /** Why this request will never be taken. Absent if it was. */
  refused?: string;
}

/**
 * What to do about an answer that is not a success. `refused` gives up this request, `fatal` stops the relay, and nothing
 * means to try again after a back-off. Both reasons are in our own words, since a service's may quote the text or the URL.
 */
export type Verdict = { retryAfterS: unknown } | { refused: string } | { fatal: string } | undefined;

export interface Post {
  url: string;
  /** Asked for each attempt. */
  request(): { body: string; headers?: Record<string, string> };
  judge(answer: Answered): Verdict;
  /** Awaited before each attempt. */
  pace?(): Promise<void>;
  /** For a request that changes nothing: it is dropped at once when the relay stops. */
  poll?: boolean;
}

async function bodyOf({ body }: Response): Promise<JsonObject> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  try {
    for await (const chunk of (body ?? []) as AsyncIterable<Uint8Array>) {
      if ((bytes += chunk.length) > MOST_BYTES_READ) return {};
      chunks.push(chunk);
    }
    const value: unknown = JSON.parse(Buffer.concat(chunks).toString());
    return isJsonObject(value) ? value : {};
  } catch {
    return {};
  }
}

/** Seconds, or a date, as in `Retry-After`. */
export function waitMsOf(given: unknown): number | undefined {
  if (typeof given !== "number" && typeof given !== "string") return undefined;
  const waitMs = Number.isNaN(Number(given)) ? Date.parse(String(given)) - Date.now() : Number(given) * 1000;
  return waitMs > 0 ? Math.min(waitMs, LONGEST_WAIT_MS) : undefined;
}

export const relayRefused = (reason: string, status: number): FleetError =>
  new FleetError("conflict", `${reason} (HTTP ${status}). The relay has kept its place.`);

/** Posts JSON until it is taken or refused. A URL can be a secret, so neither it nor anything that may quote it is logged. */
export class Poster {
  private readonly abandoned = new AbortController();

  constructor(
    readonly log: Logger,
    readonly signal: AbortSignal,
    /** For the pauses between requests. */
    readonly clock: Clock = systemClock,
  ) {
    signal.addEventListener("abort", () => setTimeout(() => this.abandoned.abort(), LAST_ANSWER_MS).unref());
  }

  async post(post: Post): Promise<Outcome> {
    for (const backoff = new Backoff(this.clock, 500, LONGEST_BACKOFF_MS); ;) {
      await post.pace?.();
      this.signal.throwIfAborted();
      const answer = await this.attempt(post);
      if (answer && answer.status >= 200 && answer.status < 300) return answer;
      const verdict = answer && post.judge(answer);
      if (verdict && "fatal" in verdict) throw relayRefused(verdict.fatal, answer.status);
      if (verdict && "refused" in verdict) return { ...answer, ...verdict };
      const waitMs = waitMsOf(verdict?.retryAfterS) ?? waitMsOf(answer?.headers.get("retry-after"));
      if (answer) this.log.warn({ status: answer.status, waitMs }, "a request was not taken, and will be made again");
      await (waitMs === undefined ? backoff.wait(this.signal) : pause(this.clock, waitMs, this.signal));
    }
  }

  private async attempt(post: Post): Promise<Answered | undefined> {
    const { body, headers } = post.request();
    const init = {
      method: "POST",
      body,
      redirect: "manual",
      headers: { "content-type": "application/json", ...headers },
    } as const;
    const limit = timeLimit(systemClock, ANSWER_MS, post.poll ? this.signal : this.abandoned.signal);
    try {
      return await withTimeLimit(limit, async (signal) => {
        const response = await proxiedFetch(post.url, { ...init, signal });
        return { status: response.status, headers: response.headers, body: await bodyOf(response) };
      });
    } catch (error) {
      const reason = (error as { cause?: { code?: unknown } }).cause?.code ?? "no answer";
      if (!this.signal.aborted) this.log.warn({ reason }, "a request failed, and will be made again");
      return undefined;
    }
  }
}
