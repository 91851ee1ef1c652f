// Lets many devices of one process share a stream. Each has a channel, which it takes for a link of its own.
import { type Clock, systemClock } from "../../core/clock.ts";
import type { FleetError } from "../../core/errors.ts";
import { ChannelWriter } from "../../core/link/channel-writer.ts";
import { decode, encode } from "../../core/wire.ts";
import {
  AttachRequestSchema,
  AttachResponseSchema,
  type ChannelFrame,
} from "../../proto/gen/fleetcall/v1/device_pb.ts";
import { noConnection } from "./link-errors.ts";
import type { IncomingFrame, Link, LinkListener, OpenLink, OutgoingFrame } from "./link.ts";

/** Further devices go on further streams, which can then go to other dispatchers. */
const MOST_CHANNELS = 256;
/** If a device gives its channel up after this much silence, the stream may be dead, so it gets no new channel. */
const DOUBT_MS = 200;
/** Bytes are passed on to every channel as a sign of life, but no more often than this. */
const SIGN_OF_LIFE_MS = 20;

class Channel implements Link {
  private isEnding = false;

  constructor(
    private readonly number: number,
    private readonly stream: SharedStream,
    readonly listener: LinkListener,
  ) {}

  send(frame: OutgoingFrame): void {
    if (this.isOpen) this.stream.writer.send(this.number, encode(AttachRequestSchema, { frame }));
  }

  end(): void {
    if (this.isOpen) this.stream.writer.end(this.number);
    this.isEnding = true;
  }

  destroy(): void {
    this.end();
    this.stream.remove(this.number);
  }

  private get isOpen(): boolean {
    return !this.isEnding && this.stream.channels.has(this.number);
  }
}

class SharedStream implements LinkListener {
  readonly channels = new Map<number, Channel>();
  readonly writer = new ChannelWriter((frame) => this.link.send(frame));
  private readonly link: Link;
  private highest = 0;
  private heardAtMs: number;
  private isRetired = false;

  constructor(
    private readonly url: string,
    readonly token: string,
    open: (listener: LinkListener) => Link,
    private readonly clock: Clock,
    /** Streams to this URL should not be shared. */
    private readonly onUnfit: () => void,
  ) {
    this.heardAtMs = clock.monotonic();
    this.link = open(this);
  }

  get hasRoom(): boolean {
    return !this.isRetired && this.channels.size < MOST_CHANNELS;
  }

  add(listener: LinkListener): Link {
    const channel = new Channel(++this.highest, this, listener);
    this.channels.set(this.highest, channel);
    return channel;
  }

  remove(number: number): void {
    if (!this.channels.delete(number)) return;
    this.isRetired ||= this.channels.size === 0 || this.clock.monotonic() - this.heardAtMs > DOUBT_MS;
    if (this.channels.size === 0) this.link.destroy();
  }

  onBytes(): void {
    const nowMs = this.clock.monotonic();
    if (nowMs - this.heardAtMs < SIGN_OF_LIFE_MS) return;
    this.heardAtMs = nowMs;
    for (const { listener } of this.channels.values()) listener.onBytes();
  }

  onFrame(frame: IncomingFrame): void {
    if (frame.case === "multiplexed") for (const each of frame.value.frames) this.deliver(each);
    if (frame.case !== "goodbye") return;
    this.onUnfit();
    this.onClose(noConnection(this.url, "it does not let devices share a stream"));
  }

  onClose(error: FleetError): void {
    // A proxy that limits the length of a request would cut all the devices off again and again.
    if (this.link.wasReset) this.onUnfit();
    for (const number of this.channels.keys()) this.close(number, error);
  }

  private deliver({ channel, data, end }: ChannelFrame): void {
    if (end) return this.close(channel, noConnection(this.url, "it ended the stream"));
    const { frame } = decode(AttachResponseSchema, data);
    // The device dials again at once, and must get to another dispatcher.
    if (frame.case === "move") this.isRetired = true;
    this.channels.get(channel)?.listener.onFrame(frame);
  }

  private close(number: number, error: FleetError): void {
    const channel = this.channels.get(number);
    this.remove(number);
    channel?.listener.onClose(error);
  }
}

/** Where sharing does not work, as with an older dispatcher, each device gets a link of its own from then on. */
export function multiplexedLinks(openLink: OpenLink, clock: Clock = systemClock): OpenLink {
  const newest = new Map<string, SharedStream | "unfit">();
  return (url, token, listener, route) => {
    let stream = newest.get(url);
    if (stream === "unfit") return openLink(url, token, listener, route);
    if (!stream?.hasRoom || stream.token !== token) {
      const open = (own: LinkListener): Link => openLink(url, token, own, route);
      newest.set(url, (stream = new SharedStream(url, token, open, clock, () => newest.set(url, "unfit"))));
    }
    return stream.add(listener);
  };
}
