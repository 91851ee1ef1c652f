import type { MessageInitShape } from "@bufbuild/protobuf";
import { Backoff } from "../../core/backoff.ts";
import type { Clock } from "../../core/clock.ts";
import { type ErrorCode, FleetError, messageOf } from "../../core/errors.ts";
import { formatSize } from "../../core/size.ts";
import type {
  Call,
  CancelCall,
  Confirmation,
  Credit,
  Resend,
  StopChange,
  HelloSchema,
  Welcome,
} from "../../proto/gen/fleetcall/v1/device_pb.ts";
import type { Platform } from "../options.ts";
import type { IncomingFrame, Link, LinkListener } from "./link.ts";
import { IdleLimit } from "./idle-limit.ts";
import { Stream, type StreamEnd, type StreamListener } from "./stream.ts";
import { BODY_LIMIT_ADVICE, BodyLimit } from "./stream-quota.ts";
import { turnstileFor } from "./turnstile.ts";
import type { Uplink } from "./uplink.ts";
import type { Endpoint } from "../../client/endpoint/endpoint.ts";

/** A stream that lasted this long was a success, and the pauses start short again. */
const STEADY_MS = 1000;
/** A failsafe outlasts this many heartbeats, so that a late answer or two do not set it off. */
const FAILSAFE_BEATS = 4;
/** Before the first welcome, these are mistakes to be told of. Later they may be a control plane that is being mended. */
const REFUSALS: readonly ErrorCode[] = ["unauthenticated", "permission_denied", "invalid_argument", "limit_exceeded"];

export interface ConnectionListener {
  /** Is told whenever the control plane is heard, which it must be several times within `afterMs`. */
  readonly failsafe: { readonly afterMs: number; heard(): void } | undefined;
  hello(): MessageInitShape<typeof HelloSchema>;
  /** The uplink has a new stream. */
  onOnline(url: string): void;
  /** A stream ended or an attempt failed, and no other stream serves. */
  onOffline(error: FleetError): void;
  /** The device goes on, but its owner should change something. */
  onWarning(error: FleetError): void;
  /** Dialling again cannot help. */
  onRefused(error: FleetError): void;
  onCall(call: Call, stream: Stream): void;
  onCancel(cancel: CancelCall): void;
  onStopChange(change: StopChange, stream: Stream): void;
  onConfirmation(confirmation: Confirmation): void;
  onResend(resend: Resend): void;
  onCredit(credit: Credit): void;
  onPartTaken(): void;
  onDeclared(): void;
}

/** Keeps a device attached to some dispatcher, for ever. */
export class Connection implements StreamListener {
  private readonly backoff: Backoff;
  /** For waiting while another machine has the id. */
  private conflictBackoff: Backoff | undefined;
  /** The stream whose end calls for another. The uplink's differs from it while the device moves. */
  private newest: Stream | undefined;
  private readonly leaving = new Set<Stream>();
  private turn = Math.floor(Math.random() * 2 ** 16);
  private welcomedAtMs: number | undefined;
  private pausing: AbortController | undefined;
  private giveUpTurn: (() => void) | undefined;
  private closed = false;
  /** By URL, once a stream has ended there in a way that a proxy's limit could explain. */
  private proxies: Map<string, { body: BodyLimit; idle: IdleLimit }> | undefined;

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
    this.uplink.stream?.sender.flush();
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
    this.conflictBackoff = undefined;
    this.uplink.adopt(stream, welcome);
    this.onHeard(stream);
    this.listener.onOnline(stream.url);
  }

  onHeard(stream: Stream): void {
    if (stream === this.uplink.stream) this.listener.failsafe?.heard();
  }

  onFrame(stream: Stream, frame: IncomingFrame): void {
    const serving = stream === this.uplink.stream;
    switch (frame.case) {
      case "call":
        // Its twin may have overtaken it on the new stream.
        if (this.leaving.has(stream)) frame.value.resent = true;
        return this.listener.onCall(frame.value, stream);
      case "cancel":
        return this.listener.onCancel(frame.value);
      case "stopChange":
        return this.listener.onStopChange(frame.value, stream);
      case "heartbeatReply":
        if (serving && frame.value.confirmation) this.listener.onConfirmation(frame.value.confirmation);
        return;
      case "confirmation":
        if (serving) this.listener.onConfirmation(frame.value);
        return;
      case "resend":
        if (serving) this.listener.onResend(frame.value);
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
        return this.onMove(stream);
    }
  }

  /** Attaches anew, and keeps the old stream until that has worked. */
  onMove(stream: Stream): void {
    if (stream !== this.uplink.stream || stream !== this.newest) return;
    this.newest = undefined;
    this.dial();
  }

  onEnd(stream: Stream, end: StreamEnd): void {
    const served = stream === this.uplink.stream;
    this.learnFrom(stream.url, end);
    if (served) this.uplink.stream = undefined;
    if (served && this.clock.monotonic() - this.welcomedAtMs! >= STEADY_MS) this.backoff.reset();
    // The end of a stream that the device is moving away from is expected, and so is its goodbye.
    if (stream === this.newest) this.retry(end);
  }

  private learnFrom(url: string, { cut, silenceMs }: StreamEnd): void {
    const known = this.proxies?.get(url);
    if (!known && !cut && silenceMs === undefined) return;
    const proxy = known ?? { body: new BodyLimit(this.clock), idle: new IdleLimit() };
    (this.proxies ??= new Map()).set(url, proxy);
    const warn = (text: string): void =>
      this.listener.onWarning(new FleetError("limit_exceeded", `A proxy at ${url} ${text}`));
    if (proxy.idle.note(silenceMs)) {
      const advice =
        "Raise it above the heartbeat (nginx: proxy_read_timeout or grpc_read_timeout; HAProxy: timeout tunnel).";
      warn(
        `has an idle time-out of about ${(silenceMs! / 1000).toFixed(1)} s, so the device now beats faster. ${advice}`,
      );
    } else if (cut && proxy.body.note(cut))
      warn(
        `ends each stream after about ${formatSize(cut.writtenBytes)}, so nothing larger can be sent. ${BODY_LIMIT_ADVICE}`,
      );
  }

  private attach(url: string, { token, ...route }: Endpoint): void {
    const hello = { case: "hello", value: this.listener.hello() } as const;
    const proxy = this.proxies?.get(url);
    const beatMs = Math.min(
      proxy?.idle.beatMs ?? Infinity,
      (this.listener.failsafe?.afterMs ?? Infinity) / FAILSAFE_BEATS,
    );
    const limits = { quota: proxy?.body.quotaForNewStream(), beatMs };
    const open = (listener: LinkListener): Link => this.platform.openLink(url, token, listener, route);
    this.newest = new Stream(this.clock, url, open, hello, limits, this);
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
    const backoff =
      error.code === "conflict" ? (this.conflictBackoff ??= new Backoff(this.clock, 1000, 30_000)) : this.backoff;
    void backoff.wait(this.pausing.signal).then(() => this.dial());
  }
}
