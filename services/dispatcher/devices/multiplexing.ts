// A stream that several devices share. Each has a channel, which its session takes for a link of its own.
import { FleetError } from "../../../core/errors.ts";
import { ChannelWriter } from "../../../core/link/channel-writer.ts";
import type { AttachRequest, ChannelFrame } from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import type { Principal } from "../../access/principal.ts";
import type { Hub } from "./hub.ts";
import { type Encoding, type Link, type LinkReader, Outgoing, readFrame, unreadable } from "./link.ts";
import { largestFrameBytes, Session } from "./session.ts";

const MOST_CHANNELS = 1024;
/** How long a stream without a channel waits for a new one. */
const LINGER_MS = 5000;
/** Bytes are passed on to every session as a sign of life, but no more often than this. */
const SIGN_OF_LIFE_MS = 20;

class Channel implements Link {
  readonly session: Session;

  constructor(
    private readonly number: number,
    private readonly stream: SharedStream,
  ) {
    this.session = stream.hub.accept(this, stream.principal);
  }

  get encoding(): Encoding {
    return this.stream.link.encoding;
  }

  get writable(): boolean {
    return this.stream.link.writable && this.stream.channels.has(this.number);
  }

  get backlogBytes(): number {
    return this.stream.link.backlogBytes;
  }

  send(outgoing: Outgoing): boolean {
    if (!this.writable) return false;
    this.stream.writer.send(this.number, outgoing.bare(this.encoding));
    return true;
  }

  end(): void {
    this.stream.remove(this.number);
  }

  cut(): void {
    this.end();
  }
}

class SharedStream implements LinkReader {
  readonly channels = new Map<number, Channel>();
  readonly writer = new ChannelWriter((frame) => this.link.send(new Outgoing(frame)));
  private highest = 0;
  private unreported = { bytes: 0, sinceMs: -Infinity };
  private isClosed = false;
  private cancelLinger: () => void;

  constructor(
    readonly link: Link,
    readonly principal: Principal,
    readonly hub: Hub,
  ) {
    this.cancelLinger = this.linger();
  }

  get maxFrameBytes(): number {
    return largestFrameBytes(this.hub.limits);
  }

  heard(bytes: number): void {
    const [{ unreported }, nowMs] = [this, this.hub.clock.monotonic()];
    unreported.bytes += bytes;
    if (nowMs - unreported.sinceMs < SIGN_OF_LIFE_MS) return;
    for (const { session } of this.channels.values()) session.heard(unreported.bytes);
    this.unreported = { bytes: 0, sinceMs: nowMs };
  }

  receive({ frame }: AttachRequest): void {
    if (frame.case !== "multiplexed")
      throw new FleetError("invalid_argument", "On a shared stream, every frame must be in a channel.");
    for (const each of frame.value.frames) if (!this.isClosed) this.deliver(each);
  }

  fail({ code, message }: FleetError): void {
    this.writer.flush();
    this.link.send(new Outgoing({ case: "goodbye", value: { error: { code, message }, reconnect: true } }));
    this.link.end();
    this.closed();
  }

  closed(): void {
    this.isClosed = true;
    for (const { session } of this.channels.values()) session.closed();
    if (this.channels.size === 0) this.finish();
  }

  remove(number: number): void {
    if (!this.channels.delete(number)) return;
    this.writer.end(number);
    if (this.channels.size > 0) return;
    if (this.isClosed) this.finish();
    else this.cancelLinger = this.linger();
  }

  /** A frame that cannot be taken costs only its own channel. */
  private deliver({ channel, data, end }: ChannelFrame): void {
    const session = channel > this.highest ? this.open(channel) : this.channels.get(channel)?.session;
    if (end) return session?.closed();
    try {
      session?.receive(readFrame(data, this.link.encoding), data.length);
    } catch (error) {
      session?.fail(unreadable(error));
    }
  }

  private open(number: number): Session {
    if (this.channels.size >= MOST_CHANNELS)
      throw new FleetError("limit_exceeded", `The limit for one stream is ${MOST_CHANNELS} channels.`);
    this.highest = number;
    this.cancelLinger();
    const channel = new Channel(number, this);
    this.channels.set(number, channel);
    // The token was checked when the stream began, which may be long ago.
    if (this.principal.ending) channel.session.dismiss(this.principal.ending, false);
    return channel.session;
  }

  private linger(): () => void {
    return this.hub.clock.after(LINGER_MS, () => this.link.cut());
  }

  private finish(): void {
    this.cancelLinger();
    this.writer.flush();
    this.link.end();
  }
}

/** Reads a stream as one device's, unless its first frame shows that it is shared. */
export class StreamReader implements LinkReader {
  private reader: LinkReader;
  private isFirstFrame = true;

  constructor(
    private readonly link: Link,
    private readonly principal: Principal,
    private readonly hub: Hub,
  ) {
    this.reader = hub.accept(link, principal);
  }

  get maxFrameBytes(): number {
    return this.reader.maxFrameBytes;
  }

  heard(bytes: number): void {
    this.reader.heard(bytes);
  }

  receive(request: AttachRequest, bytes: number): void {
    if (this.isFirstFrame && request.frame.case === "multiplexed" && this.reader instanceof Session) {
      void this.hub.detach(this.reader);
      this.reader = new SharedStream(this.link, this.principal, this.hub);
    }
    this.isFirstFrame = false;
    this.reader.receive(request, bytes);
  }

  fail(error: FleetError): void {
    this.reader.fail(error);
  }

  closed(): void {
    this.reader.closed();
  }
}
