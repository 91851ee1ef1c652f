import type { DescService } from "@bufbuild/protobuf";
import { type CallOptions, type Client, createClient } from "@connectrpc/connect";
import { Backoff } from "../core/backoff.ts";
import type { Clock } from "../core/clock.ts";
import type { Channel, Connector } from "./connector.ts";
import { cancelledError, connectionError, down, type Failure, lost, type Recovery, stalled } from "./failures.ts";
import { onAbort, unlessAborted } from "./signals.ts";

/** How long the control plane has for an answer that waits for no device. */
export const ANSWER_LIMIT_MS = 15_000;
/** How long after a call's own time-out the control plane counts as stalled. */
export const GRACE_MS = 3000;
/** A device's time to answer, unless the call gives another. */
export const DEFAULT_TIMEOUT_MS = 30_000;
const RETRY_WINDOW_MS = 5000;
const LONGEST_PAUSE_MS = 2000;

/** How to make one call. A stream changes its plan as it learns more. */
export interface Plan extends Recovery {
  signal?: AbortSignal;
  /** Whether the request makes devices do something. */
  acts: boolean;
  /** Whether it is safe to send again after it may have arrived. */
  repeatable: boolean;
  /** How long an attempt may take until it calls `heard`. */
  limitMs: number;
}

/** One try of a call, on one connection. */
export interface Attempt {
  readonly url: string;
  client<Service extends DescService>(service: Service): Client<Service>;
  readonly options: CallOptions & { signal: AbortSignal };
  /** A stream has made progress. It may now be silent for `silenceMs`; if it breaks, it is retried for `retryMs`. */
  heard(silenceMs: number, retryMs: number): void;
}

/** What one call has been through. */
interface History {
  readonly backoff: Backoff;
  /** Whether any dispatcher was ever connected. */
  reached: boolean;
  sent: boolean;
  retryMs: number;
  failingSince?: number;
}

/** Makes calls: finds a dispatcher that is up, watches for stalls, and tries again where that is safe. */
export class Caller {
  private readonly closing = new AbortController();
  private readonly clients = new WeakMap<Channel, Map<DescService, unknown>>();
  /** The dispatcher that failed last, after which the next round begins. */
  private lastFailed?: string;

  constructor(
    private readonly connector: Connector,
    readonly clock: Clock,
  ) {}

  /** Aborts when the client is closed. */
  get closed(): AbortSignal {
    return this.closing.signal;
  }

  async run<Value>(plan: Plan, work: (attempt: Attempt) => Promise<Value>): Promise<Value> {
    const backoff = new Backoff(this.clock, 50, LONGEST_PAUSE_MS);
    const history: History = { backoff, reached: false, sent: false, retryMs: RETRY_WINDOW_MS };
    const recovery = (): Recovery | undefined => (plan.acts && history.sent ? plan : undefined);
    const call = new AbortController();
    const forget = [plan.signal, this.closed].map((signal) => onAbort(signal, () => call.abort()));
    const checkWanted = (): void => {
      if (!call.signal.aborted) return;
      const why = plan.signal?.aborted ? "The call was aborted." : "The client is closed.";
      throw cancelledError(why, recovery(), plan.signal?.reason);
    };
    try {
      for (;;) {
        const searching = this.connector.search?.();
        if (searching) await searching;
        checkWanted();
        const failures: Failure[] = [];
        for (const url of this.round(history, failures)) {
          const outcome = await this.attempt(url, plan, history, call.signal, work);
          if ("value" in outcome) return outcome.value;
          history.sent ||= outcome.sent;
          checkWanted();
          this.lastFailed = url;
          failures.push(outcome);
          if (history.sent && !plan.repeatable) throw connectionError(failures, recovery());
        }
        if (!this.worthAnotherRound(history, failures)) throw connectionError(failures, recovery());
        await backoff.wait(call.signal);
      }
    } finally {
      forget.forEach((each) => each());
    }
  }

  close(): void {
    this.closing.abort();
    this.connector.close();
  }

  private round(history: History, failures: Failure[]): string[] {
    try {
      const urls = this.connector.urls();
      const first = urls.indexOf(this.lastFailed ?? "") + 1;
      return [...urls.slice(first), ...urls.slice(0, first)];
    } catch (cause) {
      // A home that is gone in the middle of a call may be back in a moment.
      if (!history.reached) throw cause;
      failures.push(down("its last address", cause));
      return [];
    }
  }

  private worthAnotherRound(history: History, failures: Failure[]): boolean {
    if (history.retryMs === Infinity) return true;
    if (!history.reached || failures.some(({ kind }) => kind === "stalled")) return false;
    history.failingSince ??= this.clock.monotonic();
    return this.clock.monotonic() - history.failingSince < history.retryMs;
  }

  private async attempt<Value>(
    url: string,
    plan: Plan,
    history: History,
    signal: AbortSignal,
    work: (attempt: Attempt) => Promise<Value>,
  ): Promise<{ value: Value } | Failure> {
    let channel: Channel;
    try {
      channel = await unlessAborted(signal, this.connector.open(url));
    } catch (cause) {
      return down(url, cause);
    }
    history.reached = true;
    const request = new AbortController();
    const abort = (): void => request.abort();
    const watch = (limitMs: number): (() => void) =>
      limitMs === Infinity ? () => {} : this.clock.after(limitMs, abort);
    const forget = onAbort(signal, abort);
    let stopWatching = watch(plan.limitMs);
    const heard = (silenceMs: number, retryMs: number): void => {
      stopWatching();
      stopWatching = watch(silenceMs);
      history.sent = true;
      history.retryMs = Math.max(retryMs, RETRY_WINDOW_MS);
      history.failingSince = undefined;
      history.backoff.reset();
    };
    try {
      const options = { signal: request.signal, headers: channel.headers };
      return { value: await work({ url, client: (service) => this.client(channel, service), options, heard }) };
    } catch (cause) {
      const gaveUp = request.signal.aborted;
      // Leaving a response stream does not cancel it.
      abort();
      if (!gaveUp) return lost(url, channel, cause);
      if (!signal.aborted) channel.retire();
      return stalled(url);
    } finally {
      stopWatching();
      forget();
    }
  }

  private client<Service extends DescService>(channel: Channel, service: Service): Client<Service> {
    const clients = this.clients.get(channel) ?? new Map<DescService, unknown>();
    if (!clients.has(service))
      this.clients.set(channel, clients.set(service, createClient(service, channel.transport)));
    return clients.get(service) as Client<Service>;
  }
}
