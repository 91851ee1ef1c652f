import type { Socket } from "node:net";
import type { Clock } from "../../core/clock.ts";
import { SetupError } from "../../core/errors.ts";
import type { Protocol, Trust } from "../../core/trust.ts";
import type { Endpoint, EndpointResolver } from "../endpoint/endpoint.ts";
import { withOwnCertificate } from "../endpoint/tls.ts";
import type { Channel, Connector } from "./connector.ts";
import { dial, isOtherProtocol, refusesHttp2 } from "./dial.ts";
import { fallbacks } from "./fallbacks.ts";
import { Http1Channel } from "./http1-channel.ts";
import { Http2Channel, Http2Connection } from "./http2-channel.ts";
import { HASTY, type Patience, PATIENT } from "./liveness.ts";
import { onAbort } from "./signals.ts";
import type { HttpChannel } from "./transport.ts";

const CONNECT_LIMIT_MS = 5000;

/** Keeps a channel to each dispatcher that is in use: HTTP/2 where that is spoken, and HTTP/1.1 elsewhere. */
export class NodeConnector implements Connector {
  private endpoint?: Endpoint;
  private latestTrust: Trust | undefined;
  private readonly current = new Map<string, HttpChannel>();
  private readonly all = new Set<HttpChannel>();
  private readonly opening = new Map<string, Promise<HttpChannel>>();
  private readonly closing = new AbortController();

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

  ready(url: string): Channel | undefined {
    const known = this.current.get(url);
    return known && !known.retired && known.trusted ? known : undefined;
  }

  open(url: string): Promise<Channel> {
    const opening = this.opening.get(url) ?? this.verifyOrReplace(url).finally(() => this.opening.delete(url));
    this.opening.set(url, opening);
    return opening;
  }

  close(): void {
    this.closing.abort(new Error("the client is closed"));
    this.all.forEach((channel) => channel.close());
  }

  private isConnected(): boolean {
    for (const channel of this.current.values()) if (channel.connected && !channel.retired) return true;
    return false;
  }

  private async verifyOrReplace(url: string): Promise<HttpChannel> {
    const known = this.current.get(url);
    if (known && !known.retired && (known.trusted || (await known.verify()))) return known;
    known?.retire();
    // The proxy may have been changed.
    if (known instanceof Http1Channel) fallbacks.untilMs.delete(url);
    for (const old of this.all) if (old.retired && !old.connected) this.all.delete(old);
    const channel = await this.channelTo(url);
    this.current.set(url, channel);
    this.all.add(channel);
    if (this.closing.signal.aborted) channel.close();
    return channel;
  }

  private async channelTo(url: string): Promise<HttpChannel> {
    const { clock, endpoint } = this;
    if (!endpoint?.urls.includes(url)) throw new Error("the address is no longer in use");
    const { token, urls, transport = "auto" } = endpoint;
    const patience = urls.length > 1 ? HASTY : PATIENT;
    const connect1 = (): Promise<Socket> => this.connect(url, ["http/1.1"], (socket) => socket);
    const route = { connect: connect1, explain: (error: Error) => withOwnCertificate(error, url, this.latestTrust) };
    const http1 = (first: Socket): HttpChannel => new Http1Channel(url, token, clock, patience, first, route);
    if (transport === "websocket" || (transport === "auto" && fallbacks.has(url, clock.now())))
      return http1(await connect1());

    const connect2 = (): Promise<Http2Connection> =>
      this.connect(url, ["h2"], (socket, signal) => Http2Connection.open(url, socket, clock, patience, signal));
    const first =
      transport === "http2"
        ? await connect2().catch(explainHttp2)
        : await this.connect(url, ["h2", "http/1.1"], (socket, signal) => this.tryHttp2(url, socket, patience, signal));
    if (first instanceof Http2Connection) return new Http2Channel(url, token, clock, first, connect2);
    fallbacks.add(url, clock.now());
    return http1(first ?? (await connect1()));
  }

  /** Gives the socket back if it can still be used for HTTP/1.1, and nothing if the attempt has spoilt it. */
  private async tryHttp2(
    url: string,
    socket: Socket,
    patience: Patience,
    signal: AbortSignal,
  ): Promise<Http2Connection | Socket | undefined> {
    if (refusesHttp2(socket)) return socket;
    try {
      return await Http2Connection.open(url, socket, this.clock, patience, signal);
    } catch (error) {
      if (isOtherProtocol(error)) return undefined;
      throw error;
    }
  }

  private async connect<Value>(
    url: string,
    protocols: Protocol[],
    greet: (socket: Socket, signal: AbortSignal) => Value | Promise<Value>,
  ): Promise<Value> {
    // Asked anew, so that certificates are read again.
    const route = this.resolve();
    this.latestTrust = route.tls;
    const attempt = new AbortController();
    const forget = onAbort(this.closing.signal, () => attempt.abort(this.closing.signal.reason));
    const cancelTimer = this.clock.after(CONNECT_LIMIT_MS, () =>
      attempt.abort(new Error(`no connection within ${CONNECT_LIMIT_MS / 1000} s`)),
    );
    try {
      return await greet(await dial(url, route, protocols, attempt.signal), attempt.signal);
    } catch (error) {
      throw withOwnCertificate(error, url, route.tls);
    } finally {
      cancelTimer();
      forget();
    }
  }
}

function explainHttp2(error: unknown): never {
  throw isOtherProtocol(error) ? new SetupError('it does not speak HTTP/2: use the transport "auto"') : error;
}
