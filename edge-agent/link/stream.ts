import { type Clock, within } from "../../core/clock.ts";
import { type ErrorCode, FleetError } from "../../core/errors.ts";
import { Reassembler } from "../../core/link/reassembler.ts";
import { decode } from "../../core/wire.ts";
import {
  AttachResponseSchema,
  type Fragment,
  type Goodbye,
  type Welcome,
} from "../../proto/gen/fleetcall/v1/device_pb.ts";
import { type TimeBase, timeBaseFor } from "../time/time-base.ts";
import { type IncomingFrame, LARGEST_FRAME_BYTES, type Link, type LinkListener, type OutgoingFrame } from "./link.ts";
import { Sender } from "./sender.ts";
import type { Cut, StreamQuota } from "./stream-quota.ts";

/** Until `welcome` says otherwise. */
const DEFAULT_PACE = { heartbeatIntervalMs: 2500, silenceLimitMs: 10_000 };
/** How many round trips in a row measure the clock. */
const BURST = 12;
const SLOTS = 20;
/** An idle time-out that is too short ends a stream before this many heartbeats. */
const YOUNG_BEATS = 2;
/** How long the dispatcher may take to end its side. */
const END_WAIT_MS = 3000;

const MARK_SEEN: OutgoingFrame = { case: "markSeen", value: {} };

export interface StreamEnd {
  readonly error: FleetError;
  /** Whether the dispatcher said not to dial again. */
  readonly final: boolean;
  /** Set if a proxy may have ended it for its length. */
  readonly cut?: Cut | undefined;
  /** Set if a proxy may have ended it for being idle: for how long it was. */
  readonly silenceMs?: number | undefined;
}

/** What earlier streams have shown of a proxy on the way. A failsafe also shortens `beatMs`. */
export interface ProxyLimits {
  readonly quota?: StreamQuota | undefined;
  readonly beatMs?: number | undefined;
}

export interface StreamListener {
  /** The device was welcomed, and the control plane's time is known. */
  onReady(stream: Stream, welcome: Welcome): void;
  onFrame(stream: Stream, frame: IncomingFrame): void;
  onHeard(stream: Stream): void;
  /** It needs a successor, since it has carried as much as a proxy lets one stream carry. */
  onMove(stream: Stream): void;
  onEnd(stream: Stream, end: StreamEnd): void;
}

/** One attachment to one dispatcher: its greeting, its heartbeats and its end. */
export class Stream implements LinkListener {
  readonly time: TimeBase;
  readonly sender: Sender;
  private readonly link: Link;
  private reassembler: Reassembler | undefined;
  private pace = DEFAULT_PACE;
  private unannounced: Welcome | undefined;
  private heardAtMs: number;
  private unansweredBeats = 0;
  private beats = 0;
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
    private readonly proxy: ProxyLimits,
    private readonly listener: StreamListener,
  ) {
    this.time = timeBaseFor(clock, url);
    this.link = dial(this);
    this.sender = new Sender(clock, this.link, proxy.quota, () => listener.onMove(this));
    this.heardAtMs = clock.monotonic();
    this.link.send(hello);
    this.heartbeat();
    this.cancelTimer = clock.after(this.pace.heartbeatIntervalMs, () => this.beat());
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
    this.sender.stop();
    this.link.end();
    await within(this.clock, END_WAIT_MS, new Promise<void>((resolve) => (this.onEnded = resolve)));
    this.cut();
  }

  /** Ends the stream at once, and does not tell the listener. */
  cut(): void {
    this.ended = true;
    this.cancelTimer();
    this.sender.stop();
    this.link.destroy();
    this.onEnded?.();
  }

  onBytes(): void {
    this.heardAtMs = this.clock.monotonic();
    this.unansweredBeats = 0;
    this.listener.onHeard(this);
  }

  onFrame(frame: IncomingFrame): void {
    this.onBytes();
    this.reached = true;
    if (frame.case === "fragment") return this.onFragment(frame.value);
    if (frame.case === "mark") return this.link.send(MARK_SEEN);
    if (frame.case === "markSeen") return this.sender.markSeen();
    if (frame.case === "goodbye") return this.onGoodbye(frame.value);
    if (frame.case === "welcome") this.onWelcome(frame.value);
    if (frame.case === "heartbeatReply") this.onReply(frame.value.echo, frame.value.sentAtMs);
    if (this.unannounced && this.time.known) this.announce(this.unannounced);
    this.listener.onFrame(this, frame);
  }

  onClose(error: FleetError): void {
    const cut = this.link.wasReset && this.reached ? this.sender.cut : undefined;
    const silenceMs = this.reached && this.beats < YOUNG_BEATS ? this.clock.monotonic() - this.heardAtMs : undefined;
    this.end({ error, final: false, cut, silenceMs });
  }

  private end(end: StreamEnd): void {
    if (this.ended) return;
    this.cut();
    this.listener.onEnd(this, end);
  }

  private onFragment(fragment: Fragment): void {
    const whole = (this.reassembler ??= new Reassembler(LARGEST_FRAME_BYTES)).add(fragment);
    if (whole) this.onFrame(decode(AttachResponseSchema, whole).frame);
  }

  private onGoodbye({ error, reconnect }: Goodbye): void {
    const code = (error?.code || "connection_error") as ErrorCode;
    this.end({
      error: new FleetError(code, error?.message || `${this.url} ended the device's stream.`),
      final: !reconnect,
    });
  }

  private onWelcome(welcome: Welcome): void {
    this.unannounced = welcome;
    this.sender.start(welcome.lanes);
    const { heartbeatIntervalMs, silenceLimitMs } = welcome;
    if (heartbeatIntervalMs > 0 && silenceLimitMs > 0)
      this.pace = { heartbeatIntervalMs: Math.min(heartbeatIntervalMs, this.proxy.beatMs ?? Infinity), silenceLimitMs };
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
      return this.end({ error: new FleetError("connection_error", message), final: false });
    }
    this.beats++;
    this.heartbeat();
    this.sender.checkQuota();
    this.beatAfter(this.pace.heartbeatIntervalMs);
  }

  /** The beats of a process's devices fall on a few common instants, so that it wakes less often. */
  private beatAfter(delayMs: number): void {
    const slotMs = this.pace.heartbeatIntervalMs / SLOTS;
    const offSlotMs = ((this.clock.monotonic() + delayMs + slotMs / 2) % slotMs) - slotMs / 2;
    this.cancelTimer = this.clock.after(delayMs - offSlotMs, () => this.beat());
  }
}
