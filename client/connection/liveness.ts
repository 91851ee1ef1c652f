import { Changes } from "../../core/changes.ts";
import type { Clock } from "../../core/clock.ts";
import { timeLimit, withTimeLimit } from "../../core/time-limit.ts";

/** Silence is counted in ticks, so that a process which was itself frozen does not blame its connections. */
const TICK_MS = 1000;
/** When to ask for a sign of life: soon after a request, and otherwise later than a stream's own keep-alives. */
const PROBE_AFTER_TICKS = { request: 1, waiting: 6 };
const VERIFY_LIMIT_MS = 2000;

export interface Patience {
  /** A connection that has been quiet for this long is probed before it is given a call. */
  readonly trustedMs: number;
  /** How long a probe may go unanswered, with no other bytes either. */
  readonly probeTicks: number;
}

/** With nowhere else to go, giving up early gains nothing. */
export const PATIENT: Patience = { trustedMs: 10_000, probeTicks: 20 };
export const HASTY: Patience = { trustedMs: 2000, probeTicks: 4 };

export interface Watched {
  /** Grows whenever anything arrives. */
  readonly bytesRead: number;
  readonly patience: Patience;
  /** Asks the other end for any answer. Resolves when it has come, or never will. */
  probe(): Promise<unknown>;
  onDead(error: Error): void;
}

/** Notices a connection whose other end has gone without a word. Any bytes that arrive are a sign of life. */
export class Liveness {
  private heardAtMs: number;
  private heardBytes: number;
  private silentTicks = 0;
  private probedAtTick: number | undefined;
  private probing = false;
  private asked = false;
  private cancelTick: (() => void) | undefined;
  private readonly news = new Changes();

  constructor(
    private readonly clock: Clock,
    private readonly watched: Watched,
  ) {
    this.heardAtMs = clock.monotonic();
    this.heardBytes = watched.bytesRead;
  }

  get trusted(): boolean {
    return this.clock.monotonic() - this.heardAtMs < this.watched.patience.trustedMs;
  }

  /** Resolves to whether the other end has shown that it is there. */
  async verify(): Promise<boolean> {
    // These bytes may be old.
    this.heardBytes = this.watched.bytesRead;
    this.probe();
    await withTimeLimit(timeLimit(this.clock, VERIFY_LIMIT_MS), (signal) =>
      this.news.until(() => this.trusted || !this.probing, signal),
    );
    this.listen();
    return this.trusted;
  }

  /** A request has been sent. */
  expect(): void {
    this.asked = true;
    this.cancelTick ??= this.clock.after(TICK_MS, () => this.tick());
  }

  /** No request is open any more. */
  rest(): void {
    this.listen();
    this.cancelTick?.();
    this.cancelTick = undefined;
  }

  /** Returns whether anything has arrived since it was last called. */
  listen(): boolean {
    const { bytesRead } = this.watched;
    if (bytesRead === this.heardBytes) return false;
    this.heardBytes = bytesRead;
    this.heardAtMs = this.clock.monotonic();
    this.silentTicks = 0;
    this.probedAtTick = undefined;
    this.asked = false;
    this.news.notify();
    return true;
  }

  private probe(): void {
    if (this.probing) return;
    this.probing = true;
    void this.watched.probe().then(() => {
      this.probing = false;
      if (!this.listen()) this.news.notify();
    });
  }

  private tick(): void {
    this.cancelTick = this.clock.after(TICK_MS, () => this.tick());
    if (this.listen() || ++this.silentTicks < PROBE_AFTER_TICKS[this.asked ? "request" : "waiting"]) return;
    this.probedAtTick ??= this.silentTicks;
    if (this.silentTicks - this.probedAtTick < this.watched.patience.probeTicks) return this.probe();
    this.watched.onDead(new Error(`it has been silent for ${this.silentTicks} s`));
  }
}
