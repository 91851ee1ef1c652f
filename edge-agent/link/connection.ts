import type { MessageInitShape } from "@bufbuild/protobuf";
import { Backoff } from "../../core/backoff.ts";
import type { Clock } from "../../core/clock.ts";
import { type ErrorCode, FleetError, messageOf } from "../../core/errors.ts";
import type { Call, Confirmation, Credit, HelloSchema, Welcome } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import type { Platform } from "../options.ts";
import type { IncomingFrame } from "./link.ts";
import { Stream, type StreamEnd, type StreamListener } from "./stream.ts";
import { turnstileFor } from "./turnstile.ts";
import type { Uplink } from "./uplink.ts";
import type { Endpoint } from "../../client/endpoint.ts";

/** A stream that lasted this long was a success, and the pauses start short again. */
const STEADY_MS = 1000;
/** Before the first welcome, these are mistakes to be told of. Later they may be a control plane that is being mended. */
const REFUSALS: readonly ErrorCode[] = ["unauthenticated", "permission_denied", "invalid_argument", "limit_exceeded"];

export interface ConnectionListener {
  hello(): MessageInitShape<typeof HelloSchema>;
  /** The uplink has a new stream. */
  onOnline(url: string): void;
  /** A stream ended or an attempt failed, and no other stream serves. */
  onOffline(error: FleetError): void;
  /** Dialling again cannot help. */
  onRefused(error: FleetError): void;
  onCall(call: Call, stream: Stream): void;
  onCancel(callId: string): void;
  onConfirmation(confirmation: Confirmation): void;
  onCredit(credit: Credit): void;
  onPartTaken(): void;
  onDeclared(): void;
}

/** Keeps a device attached to some dispatcher, for ever. */
export class Connection implements StreamListener {
  private readonly backoff: Backoff;
  /** The stream whose end calls for another. The uplink's differs from it while the device moves. */
  private newest: Stream | undefined;
  private readonly leaving = new Set<Stream>();
  private turn = Math.floor(Math.random() * 2 ** 16);
  private welcomedAtMs: number | undefined;
  private pausing: AbortController | undefined;
  private giveUpTurn: (() => void) | undefined;
  private closed = false;

  constructor(
    private readonly clock: Clock,
    private readonly platform: Platform,
    private readonly uplink: Uplink,
    private readonly listener: ConnectionListener,
  ) {
    this.backoff = new Backoff(clock);
  }

  dial(): void {
    const searching = this.closed ? undefined : this.platform.endpoint.search?.();
    if (searching) void searching.then(() => this.dialKnown());
    else this.dialKnown();
  }

  private dialKnown(): void {
    this.attempt(() => {
      const endpoint = this.platform.endpoint();
      const url = endpoint.urls[this.turn++ % endpoint.urls.length]!;
      this.giveUpTurn = turnstileFor(this.clock, url).enter(() => this.attempt(() => this.attach(url, endpoint)));
    });
  }

  /** Stops dialling, and resolves when the dispatcher has seen the device leave. */
  async close(): Promise<void> {
    this.closed = true;
    this.pausing?.abort();
    this.giveUpTurn?.();
    const streams = new Set([this.newest, this.uplink.stream]);
    this.newest = this.uplink.stream = undefined;
    for (const stream of this.leaving) stream.cut();
    await Promise.all([...streams].map(async (stream) => stream?.leave()));
  }

  onReady(stream: Stream, welcome: Welcome): void {
    if (stream !== this.newest) return;
    this.giveUpTurn?.();
    const old = this.uplink.stream;
    if (old && old !== stream) {
      this.leaving.add(old);
      void old.leave().then(() => this.leaving.delete(old));
    }
    this.welcomedAtMs = this.clock.monotonic();
    this.uplink.adopt(stream, welcome);
    this.listener.onOnline(stream.url);
  }

  onFrame(stream: Stream, frame: IncomingFrame): void {
    const serving = stream === this.uplink.stream;
    switch (frame.case) {
      case "call":
        // Its twin may have overtaken it on the new stream.
        if (this.leaving.has(stream)) frame.value.resent = true;
        return this.listener.onCall(frame.value, stream);
      case "cancel":
        return this.listener.onCancel(frame.value.callId);
      case "heartbeatReply":
        if (serving && frame.value.confirmation) this.listener.onConfirmation(frame.value.confirmation);
        return;
      case "confirmation":
        if (serving) this.listener.onConfirmation(frame.value);
        return;
      case "credit":
        return this.listener.onCredit(frame.value);
      case "partTaken":
        if (serving) this.listener.onPartTaken();
        return;
      case "declared":
        if (serving) this.listener.onDeclared();
        return;
      case "move":
        if (!serving || stream !== this.newest) return;
        this.newest = undefined;
        return this.dial();
    }
  }

  onEnd(stream: Stream, end: StreamEnd): void {
    const served = stream === this.uplink.stream;
    if (served) this.uplink.stream = undefined;
    if (served && this.clock.monotonic() - this.welcomedAtMs! >= STEADY_MS) this.backoff.reset();
    // The end of a stream that the device is moving away from is expected, and so is its goodbye.
    if (stream === this.newest) this.retry(end);
  }

  private attach(url: string, { token, tls }: Endpoint): void {
    const hello = { case: "hello", value: this.listener.hello() } as const;
    this.newest = new Stream(this.clock, url, (stream) => this.platform.openLink(url, token, stream, tls), hello, this);
  }

  private attempt(step: () => void): void {
    try {
      if (!this.closed) step();
    } catch (cause) {
      const error =
        cause instanceof FleetError ? cause : new FleetError("invalid_argument", messageOf(cause), {}, { cause });
      this.retry({ error, final: false });
    }
  }

  private retry({ error, final }: StreamEnd): void {
    this.giveUpTurn?.();
    this.newest = undefined;
    if (final || (this.welcomedAtMs === undefined && REFUSALS.includes(error.code)))
      return this.listener.onRefused(error);
    if (!this.uplink.online) this.listener.onOffline(error);
    if (this.closed) return;
    this.pausing = new AbortController();
    void this.backoff.wait(this.pausing.signal).then(() => this.dial());
  }
}
