import { type ClientHttp2Stream, constants } from "node:http2";
import type { ConnectError, Transport } from "@connectrpc/connect";
import { Http2SessionManager } from "@connectrpc/connect-node";
import { type Clock, within } from "../core/clock.ts";
import type { Channel, Connector } from "./connector.ts";
import type { Endpoint, EndpointResolver } from "./endpoint.ts";
import { createHttp2Transport } from "./http2-transport.ts";
import { secured } from "./tls.ts";

const CONNECT_LIMIT_MS = 5000;
/** How long a connection that has been quiet may take to answer a ping, before a new one is made in its place. */
const VERIFY_LIMIT_MS = 2000;
/** Pings end the waits that have no time limit of their own, when the other end has gone without a word. */
const PINGS = { pingIntervalMs: 10_000, pingTimeoutMs: 20_000 };
/** Room for the largest result, and for a report on thousands of devices to arrive in few round trips. */
const SESSION = { maxSessionMemory: 128, settings: { initialWindowSize: 2 ** 20 } };
const CONNECTION_WINDOW_BYTES = 2 ** 23;

class Http2Channel extends Http2SessionManager implements Channel {
  readonly transport: Transport;
  readonly headers: Record<string, string>;
  retired = false;
  private readonly unsent = new WeakSet<object>();
  private widened: ClientHttp2Stream["session"];

  constructor(url: string, { token, tls }: Endpoint) {
    super(url, PINGS, { ...SESSION, ...secured(url, tls, "h2") });
    this.headers = { authorization: `Bearer ${token}` };
    this.transport = createHttp2Transport(url, this);
  }

  get connected(): boolean {
    return ["idle", "open", "verifying"].includes(this.state());
  }

  override async request(...args: Parameters<Http2SessionManager["request"]>): Promise<ClientHttp2Stream> {
    const stream = await super.request(...args).catch((error: object) => {
      this.unsent.add(error);
      throw error as Error;
    });
    stream.once("error", (error: object) => {
      if (stream.rstCode === constants.NGHTTP2_REFUSED_STREAM) this.unsent.add(error);
    });
    if (this.widened !== stream.session) {
      this.widened = stream.session;
      stream.session?.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
    }
    return stream;
  }

  provesUnsent(error: ConnectError): boolean {
    return this.unsent.has(error) || this.unsent.has(error.cause as object);
  }

  retire(): void {
    this.retired = true;
  }
}

/** Keeps one HTTP/2 connection to each dispatcher that is in use. */
export class Http2Connector implements Connector {
  private endpoint?: Endpoint;
  private readonly current = new Map<string, Http2Channel>();
  private readonly all = new Set<Http2Channel>();
  private closed = false;

  constructor(
    private readonly resolve: EndpointResolver,
    private readonly clock: Clock,
  ) {}

  search(): Promise<void> | undefined {
    return this.resolve.search && !this.isConnected() ? this.resolve.search() : undefined;
  }

  urls(): readonly string[] {
    if (this.endpoint && this.isConnected()) return this.endpoint.urls;
    // The system may have been started again meanwhile, on another port or with another token.
    const before = this.endpoint;
    this.endpoint = this.resolve();
    if (before?.token !== this.endpoint.token || String(before.urls) !== String(this.endpoint.urls)) {
      this.current.forEach((channel) => channel.retire());
    }
    return this.endpoint.urls;
  }

  async open(url: string): Promise<Channel> {
    const known = this.channelTo(url);
    if (known.connected) {
      const state = await within(this.clock, VERIFY_LIMIT_MS, known.connect());
      if (state === "idle" || state === "open") return known;
      known.retire();
    }
    const channel = this.channelTo(url);
    const state = await within(this.clock, CONNECT_LIMIT_MS, channel.connect());
    if (state === "idle" || state === "open") return channel;
    const reason = channel.error() as Error | undefined;
    if (!channel.connected) channel.abort();
    throw reason ?? new Error(`no connection within ${CONNECT_LIMIT_MS / 1000} s`);
  }

  close(): void {
    this.closed = true;
    // The default reason has `Headers`, and so would load all of `fetch` as a command ends.
    this.all.forEach((channel) => channel.abort(new Error("the client is closed")));
  }

  private isConnected(): boolean {
    for (const channel of this.current.values()) if (channel.connected && !channel.retired) return true;
    return false;
  }

  private channelTo(url: string): Http2Channel {
    if (this.closed || !this.endpoint?.urls.includes(url)) throw new Error("the address is no longer in use");
    const known = this.current.get(url);
    if (known && !known.retired) return known;
    for (const old of this.all) {
      if (!old.retired || old.state() === "open" || old.state() === "verifying") continue;
      old.abort();
      this.all.delete(old);
    }
    const channel = new Http2Channel(url, this.endpoint);
    this.current.set(url, channel);
    this.all.add(channel);
    return channel;
  }
}
