import type { DescService } from "@bufbuild/protobuf";
import { type CallOptions, type Client, createClient } from "@connectrpc/connect";
import { Backoff } from "../../core/backoff.ts";
import type { Clock } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import { REPEAT_HEADER } from "../../core/rpc.ts";
import type { Channel, Connector } from "./connector.ts";
import {
  afterUnsureAttempt,
  cancelledError,
  connectionError,
  down,
  type Failure,
  lost,
  type Recovery,
  stalled,
} from "./failures.ts";
import { onAbort } from "./signals.ts";

/** How long the control plane has for an answer that waits for no device. */
export const ANSWER_LIMIT_MS = 15_000;
/** How long after a call's own time-out the control plane counts as stalled. */
export const GRACE_MS = 3000;
const RETRY_WINDOW_MS = 5000;
const LONGEST_PAUSE_MS = 2000;
/** How long a dispatcher has to connect before the next one is tried beside it. */
const HEAD_START_MS = 1500;

/** How to make one call. A stream changes its plan as it learns more. */
export interface Plan extends Recovery {
  signal?: AbortSignal;
  /** Whether the request makes devices do something. */
  acts: boolean;
  /** Whether it is safe to send again after it may have arrived. */
  repeatable: boolean;
  /** How long an attempt may take until it calls `heard`. */
  limitMs: number;
  /** Takes the place of `limitMs` when no other dispatcher is left to ask. */
  lastLimitMs?: number;
}

/** One try of a call, on one connection. */
export interface Attempt {
  readonly url: string;
  client<Service extends DescService>(service: Service): Client<Service>;
  readonly options: CallOptions & { signal: AbortSignal };
  /** A stream has made progress. It may now be silent for `silenceMs`; if it breaks, it is retried for `retryMs`. */
  heard(silenceMs: number, retryMs: number): void;
}

interface Opened {
  readonly url: string;
  readonly channel: Channel;
}

/** What one call has been through. */
interface History {
  readonly backoff: Backoff;
  readonly beganAtMs: number;
  /** Whether any dispatcher was ever connected. */
  reached: boolean;
  sent: boolean;
  /** Whether an attempt that may have arrived has failed. */
  repeated?: boolean;
  retryMs: number;
  failingSince?: number;
  correlationId?: string | undefined;
}

/** Makes calls: finds a dispatcher that is up, watches for stalls, and tries again where that is safe. */
export class Caller {
  private readonly closing = new AbortController();
  private readonly clients = new WeakMap<Channel, Map<DescService, unknown>>();
  /** The dispatcher that failed or was too slow last, after which the next round begins. */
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
    const history: History = {
      backoff,
      beganAtMs: this.clock.monotonic(),
      reached: false,
      sent: false,
      retryMs: RETRY_WINDOW_MS,
    };
    const recovery = (): Recovery | undefined =>
      plan.acts && history.sent ? { ...plan, correlationId: plan.correlationId ?? history.correlationId } : undefined;
    const checkWanted = (): void => {
      if (this.isWanted(plan)) return;
      const why = plan.signal?.aborted ? "The call was aborted." : "The client is closed.";
      throw cancelledError(why, recovery(), plan.signal?.reason);
    };
    try {
      for (;;) {
        const searching = this.connector.search?.();
        if (searching) await searching;
        checkWanted();
        const failures: Failure[] = [];
        for (const untried = this.round(history, failures); untried.length > 0;) {
          const ready = this.connector.ready?.(untried[0]!);
          const opened = ready
            ? { url: untried.shift()!, channel: ready }
            : await this.openAny(untried, failures, plan);
          checkWanted();
          if (!opened) break;
          const limitMs = untried.length === 0 ? (plan.lastLimitMs ?? plan.limitMs) : plan.limitMs;
          const outcome = await this.attempt(opened, limitMs, plan, history, work);
          if ("value" in outcome) return outcome.value;
          history.sent ||= outcome.sent;
          history.repeated ||= outcome.sent;
          history.correlationId ??= outcome.correlationId;
          checkWanted();
          this.lastFailed = opened.url;
          failures.push(outcome);
          if (history.sent && !plan.repeatable) throw connectionError(failures, recovery());
        }
        if (!this.worthAnotherRound(history, failures)) throw connectionError(failures, recovery());
        const pause = new AbortController();
        const forget = this.onUnwanted(plan, () => pause.abort());
        await backoff.wait(pause.signal);
        forget();
      }
    } catch (error) {
      // A repeat that is refused says nothing about the attempt before it, which may have started the operation.
      const isRefusal = error instanceof FleetError && error.details.sent === undefined;
      if (!isRefusal || !history.sent || plan.correlationId) throw error;
      if (!plan.idempotencyKey) throw history.repeated && plan.acts ? afterUnsureAttempt(error, plan) : error;
      throw connectionError([{ kind: "lost", sent: true, message: error.message, cause: error }], recovery());
    }
  }

  close(): void {
    this.closing.abort();
    this.connector.close();
  }

  private isWanted({ signal }: Plan): boolean {
    return !signal?.aborted && !this.closed.aborted;
  }

  /** Runs `task` when the call is aborted or the client is closed. Returns a function that calls that off. */
  private onUnwanted({ signal }: Plan, task: () => void): () => void {
    const [forgetOwn, forgetClosing] = [onAbort(signal, task), onAbort(this.closed, task)];
    return () => {
      forgetOwn();
      forgetClosing();
    };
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
    if (!history.sent && failures.every(({ refusal }) => refusal)) return false;
    history.failingSince ??= this.clock.monotonic();
    return this.clock.monotonic() - history.failingSince < history.retryMs;
  }

  /**
   * Connects to the first of `untried` that answers, and takes it and those that failed out of the list. Connecting
   * sends no request, so one that is slow need not be waited for.
   */
  private openAny(untried: string[], failures: Failure[], plan: Plan): Promise<Opened | undefined> {
    const waiting = [...untried];
    return new Promise((resolve) => {
      let [over, cancelTimer, forget] = [false, (): void => {}, (): void => {}];
      const end = (opened?: Opened): void => {
        over = true;
        cancelTimer();
        forget();
        resolve(opened);
      };
      const settle = (url: string, outcome: Opened | Failure): void => {
        if (over) return;
        const at = untried.indexOf(url);
        untried.splice(at, 1);
        if ("channel" in outcome) {
          this.lastFailed = untried[at - 1] ?? this.lastFailed;
          return end(outcome);
        }
        this.lastFailed = url;
        failures.push(outcome);
        if (untried.length === 0) end();
        else startNext();
      };
      const startNext = (): void => {
        cancelTimer();
        const url = over ? undefined : waiting.shift();
        if (url === undefined) return;
        if (waiting.length > 0) cancelTimer = this.clock.after(HEAD_START_MS, startNext);
        this.connector.open(url).then(
          (channel) => settle(url, { url, channel }),
          (cause) => settle(url, down(url, cause)),
        );
      };
      forget = this.onUnwanted(plan, end);
      startNext();
    });
  }

  private async attempt<Value>(
    { url, channel }: Opened,
    firstLimitMs: number,
    plan: Plan,
    history: History,
    work: (attempt: Attempt) => Promise<Value>,
  ): Promise<{ value: Value } | Failure> {
    history.reached = true;
    const request = new AbortController();
    const abort = (): void => request.abort();
    let stopWatching = (): void => {};
    const watch = (limitMs: number, leftMs = limitMs): void => {
      if (leftMs <= 0) return abort();
      if (limitMs === Infinity) return;
      // A large request or answer that is still moving is no stall, however slow its link.
      const movedAtMs = (): number => channel.movedAtMs?.(request.signal) ?? -Infinity;
      stopWatching = this.clock.after(leftMs, () => watch(limitMs, movedAtMs() + limitMs - this.clock.monotonic()));
    };
    const forget = this.onUnwanted(plan, abort);
    watch(firstLimitMs);
    const heard = (silenceMs: number, retryMs: number): void => {
      stopWatching();
      watch(silenceMs);
      history.sent = true;
      history.retryMs = Math.max(retryMs, RETRY_WINDOW_MS);
      history.failingSince = undefined;
      history.backoff.reset();
    };
    try {
      const headers =
        history.sent && plan.idempotencyKey
          ? { ...channel.headers, [REPEAT_HEADER]: String(Math.ceil(this.clock.monotonic() - history.beganAtMs)) }
          : channel.headers;
      const options = { signal: request.signal, headers };
      return { value: await work({ url, client: (service) => this.client(channel, service), options, heard }) };
    } catch (cause) {
      const gaveUp = request.signal.aborted;
      // Leaving a response stream does not cancel it.
      abort();
      if (!gaveUp) return lost(url, channel, cause);
      if (this.isWanted(plan)) channel.retire();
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
