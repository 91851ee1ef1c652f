import { type Clock, within } from "../../core/clock.ts";
import { type ErrorCode, FleetError } from "../../core/errors.ts";
import type { Goodbye, Welcome } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import { type TimeBase, timeBaseFor } from "../time/time-base.ts";
import type { IncomingFrame, Link, LinkListener, OutgoingFrame } from "./link.ts";

/** Until `welcome` says otherwise. */
const DEFAULT_PACE = { heartbeatIntervalMs: 2500, silenceLimitMs: 10_000 };
/** How many round trips in a row measure the clock. */
const BURST = 12;
const SLOTS = 20;
/** How long the dispatcher may take to end its side. */
const END_WAIT_MS = 3000;

export interface StreamEnd {
  readonly error: FleetError;
  /** Whether the dispatcher said not to dial again. */
  readonly final: boolean;
}

export interface StreamListener {
  /** The device was welcomed, and the control plane's time is known. */
  onReady(stream: Stream, welcome: Welcome): void;
  onFrame(stream: Stream, frame: IncomingFrame): void;
  onEnd(stream: Stream, end: StreamEnd): void;
}

/** One attachment to one dispatcher: its greeting, its heartbeats and its end. */
export class Stream implements LinkListener {
  readonly time: TimeBase;
  private readonly link: Link;
  private pace = DEFAULT_PACE;
  private unannounced: Welcome | undefined;
  private heardAtMs: number;
  private unansweredBeats = 0;
  private burstLeft = 0;
  private reportedClock = false;
  private cancelTimer: () => void;
  private reached = false;
  private ended = false;
  private onEnded: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    readonly url: string,
    dial: (listener: LinkListener) => Link,
    hello: OutgoingFrame,
    private readonly listener: StreamListener,
  ) {
    this.time = timeBaseFor(clock, url);
    this.link = dial(this);
    this.heardAtMs = clock.monotonic();
    this.link.send(hello);
    this.heartbeat();
    this.cancelTimer = clock.after(this.pace.heartbeatIntervalMs, () => this.beat());
  }

  send(frame: OutgoingFrame): void {
    this.link.send(frame);
  }

  /** Measures the clock several times in a row, unless some device of this process just has. */
  measureClock(): void {
    if (this.burstLeft > 0 || !this.time.claimBurst()) return;
    this.burstLeft = BURST;
    this.heartbeat();
  }

  /** Ends this side, and resolves when the dispatcher has ended the other or has had its time. */
  async leave(): Promise<void> {
    if (this.ended || !this.reached) return this.cut();
    this.cancelTimer();
    this.link.end();
    await within(this.clock, END_WAIT_MS, new Promise<void>((resolve) => (this.onEnded = resolve)));
    this.cut();
  }

  /** Ends the stream at once, and does not tell the listener. */
  cut(): void {
    this.ended = true;
    this.cancelTimer();
    this.link.destroy();
    this.onEnded?.();
  }

  onFrame(frame: IncomingFrame): void {
    this.heardAtMs = this.clock.monotonic();
    this.reached = true;
    this.unansweredBeats = 0;
    if (frame.case === "goodbye") return this.onGoodbye(frame.value);
    if (frame.case === "welcome") this.onWelcome(frame.value);
    if (frame.case === "heartbeatReply") this.onReply(frame.value.echo, frame.value.sentAtMs);
    if (this.unannounced && this.time.known) this.announce(this.unannounced);
    this.listener.onFrame(this, frame);
  }

  onClose(error: FleetError, final = false): void {
    if (this.ended) return;
    this.cut();
    this.listener.onEnd(this, { error, final });
  }

  private onGoodbye({ error, reconnect }: Goodbye): void {
    const code = (error?.code || "connection_error") as ErrorCode;
    this.onClose(new FleetError(code, error?.message || `${this.url} ended the device's stream.`), !reconnect);
  }

  private onWelcome(welcome: Welcome): void {
    this.unannounced = welcome;
    const { heartbeatIntervalMs, silenceLimitMs } = welcome;
    if (heartbeatIntervalMs > 0 && silenceLimitMs > 0) this.pace = { heartbeatIntervalMs, silenceLimitMs };
    this.cancelTimer();
    // Devices that attach together should not beat together.
    this.beatAfter(this.pace.heartbeatIntervalMs * (1 - Math.random() * 0.8));
  }

  private announce(welcome: Welcome): void {
    this.unannounced = undefined;
    if (!this.reportedClock) this.heartbeat();
    this.listener.onReady(this, welcome);
  }

  private onReply(echo: number, sentAtMs: number): void {
    const first = this.time.stale();
    this.time.measure(echo, sentAtMs);
    if (this.burstLeft > 0 && --this.burstLeft > 0) this.heartbeat();
    else if (first) this.measureClock();
  }

  private heartbeat(): void {
    const clock = this.time.report();
    this.reportedClock ||= clock !== undefined;
    this.link.send({ case: "heartbeat", value: { echo: this.clock.monotonic(), clock } });
  }

  private beat(): void {
    const silentMs = this.clock.monotonic() - this.heardAtMs;
    // Beats are counted too, since a process that was itself frozen has neither asked nor listened.
    if (++this.unansweredBeats > 2 && silentMs >= this.pace.silenceLimitMs) {
      const message = `The control plane at ${this.url} has been silent for ${Math.round(silentMs / 1000)} s.`;
      return this.onClose(new FleetError("connection_error", message));
    }
    this.heartbeat();
    this.beatAfter(this.pace.heartbeatIntervalMs);
  }

  /** The beats of a process's devices fall on a few common instants, so that it wakes less often. */
  private beatAfter(delayMs: number): void {
    const slotMs = this.pace.heartbeatIntervalMs / SLOTS;
    const offSlotMs = ((this.clock.monotonic() + delayMs + slotMs / 2) % slotMs) - slotMs / 2;
    this.cancelTimer = this.clock.after(delayMs - offSlotMs, () => this.beat());
  }
}
