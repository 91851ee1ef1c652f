import type { IncomingMessage } from "node:http";
import {
  constants,
  Http2ServerRequest,
  Http2ServerResponse,
  type IncomingHttpHeaders,
  type ServerHttp2Stream,
} from "node:http2";
import type { Duplex } from "node:stream";
import { Changes } from "../../core/changes.ts";
import { FleetError, quote } from "../../core/errors.ts";
import { PIPELINE_TYPE } from "../../core/pipeline.ts";
import type { HttpRequest, HttpResponse, Receivers } from "./listener.ts";
import type { Clock } from "../../core/clock.ts";
import type { Authoriser } from "../access/authoriser.ts";
import type { Principal } from "../access/principal.ts";
import type { Peer } from "./port.ts";
import { refuse } from "./refusal.ts";
import { authorizationOf, refuseLostUpgrade, refuseUpgrade, type Upgrade } from "./upgrades.ts";

/** Checks one call of a pipeline as the gate checks a request. */
export type AdmitCall = () => Principal | FleetError;

/** What a service does with the requests for one path. */
export interface Endpoint {
  request(request: HttpRequest, response: HttpResponse, principal: Principal): void;
  /** Takes an HTTP/2 stream as it is, without the cost of a request and a response. False leaves it to `request`. */
  stream?(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, principal: Principal): boolean;
  /** Takes a stream of many calls. Left out, such a stream goes to `request`. */
  pipeline?: ((stream: ServerHttp2Stream, admit: AdmitCall) => void) | undefined;
  upgrade?(upgrade: Upgrade, principal: Principal): void;
  /** A stopping service does not wait for these to end by themselves. They must end when their token does. */
  lasting?: boolean;
}

interface Admitted {
  readonly endpoint: Endpoint;
  readonly principal: Principal;
}

interface Exchange {
  once(event: "close", listener: () => void): unknown;
  destroy(): unknown;
}

const exchangeOf = (stream: ServerHttp2Stream): Exchange => ({
  once: stream.once.bind(stream),
  destroy: () => stream.close(constants.NGHTTP2_CANCEL),
});

type State =
  | { name: "starting" | "stopping" }
  | { name: "open"; authoriser: Authoriser; endpoints: ReadonlyMap<string, Endpoint> };

/** How long the requests of a token that has ended have to end by themselves. */
const CUT_MS = 500;
const HEALTH_WATCH = "/grpc.health.v1.Health/Watch";
/** Of those with no token. A further one is cut like any request with no token. */
const MOST_HEALTH_WATCHES = 256;

/** The one door of a service: every request is let in or refused here, before its body is read. */
export class Gate implements Receivers {
  private state: State = { name: "starting" };
  private readonly inFlight = new Map<Exchange, Principal>();
  private healthWatches = 0;
  private readonly endings = new Changes();

  constructor(
    private readonly role: string,
    private readonly maxRequestBytes: number,
    private readonly clock: Clock,
    /** By path: the probes and the standard gRPC services, which need no token and answer in every state. */
    private readonly openToAll: ReadonlyMap<string, (request: HttpRequest, response: HttpResponse) => void>,
  ) {}

  get phase(): State["name"] {
    return this.state.name;
  }

  open(authoriser: Authoriser, endpoints: ReadonlyMap<string, Endpoint>): void {
    this.state = { name: "open", authoriser, endpoints };
    authoriser.tokens.endings.listen(() => {
      const ended = [...this.inFlight].filter(([, principal]) => principal.ending);
      this.clock.after(CUT_MS, () => ended.forEach(([exchange]) => this.inFlight.has(exchange) && exchange.destroy()));
    });
  }

  /** Refuses new requests. */
  shut(): void {
    this.state = { name: "stopping" };
  }

  /** Resolves once the requests that were let in have been answered, or `signal` aborts. */
  emptied(signal: AbortSignal): Promise<void> {
    return this.endings.until(() => this.inFlight.size === 0, signal);
  }

  http1(request: HttpRequest, response: HttpResponse, peer: Peer): void {
    const page = this.pageAt(request.url, request.headers, peer);
    // The connection will be dropped soon, and must not be carrying a later request by then.
    if (page && !peer.kept) response.setHeader("connection", "close");
    if (page) {
      this.followPage(request.url, response, peer);
      return page(request, response);
    }
    const admitted = this.admit(request.url, request.headers, peer);
    if (admitted instanceof FleetError) return refuse(request, response, admitted);
    this.follow(response, admitted);
    admitted.endpoint.request(request, response, admitted.principal);
  }

  http2(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, peer: Peer): void {
    const page = this.pageAt(headers[":path"], headers, peer);
    if (page) {
      this.followPage(headers[":path"], exchangeOf(stream), peer);
      return page(new Http2ServerRequest(stream, headers, {}, []), new Http2ServerResponse(stream));
    }
    const isPipeline = headers["content-type"] === PIPELINE_TYPE;
    const admitted = this.admit(headers[":path"], headers, peer, !isPipeline);
    if (!(admitted instanceof FleetError)) {
      this.follow(exchangeOf(stream), admitted);
      if (isPipeline && admitted.endpoint.pipeline) {
        return admitted.endpoint.pipeline(stream, () => {
          const call = this.admit(headers[":path"], headers, peer);
          return call instanceof FleetError ? call : call.principal;
        });
      }
      if (admitted.endpoint.stream?.(stream, headers, admitted.principal)) return;
    }
    const [request, response] = [new Http2ServerRequest(stream, headers, {}, []), new Http2ServerResponse(stream)];
    if (admitted instanceof FleetError) refuse(request, response, admitted);
    else admitted.endpoint.request(request, response, admitted.principal);
  }

  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer, peer: Peer): void {
    const upgrade = { request, socket, head };
    const admitted = this.admit(request.url, { authorization: authorizationOf(request) }, peer);
    if (admitted instanceof FleetError) refuseUpgrade(upgrade, admitted);
    else if (admitted.endpoint.upgrade) admitted.endpoint.upgrade(upgrade, admitted.principal);
    else refuseUpgrade(upgrade, new FleetError("not_found", "This path takes no WebSocket."));
  }

  private pageAt(url = "", headers: IncomingHttpHeaders, peer: Peer): ReturnType<typeof this.openToAll.get> {
    if (headers["sec-websocket-key"] !== undefined) return refuseLostUpgrade;
    return peer.needsTls ? undefined : this.openToAll.get(url.split("?", 1)[0]!);
  }

  /** A health watch keeps a connection that has no token. Nothing else on that connection lasts longer for it. */
  private followPage(url: string | undefined, exchange: Exchange, peer: Peer): void {
    if (peer.kept) return;
    if (url !== HEALTH_WATCH || this.healthWatches >= MOST_HEALTH_WATCHES) {
      const stopListening = peer.overdue.listen(() => exchange.destroy());
      return void exchange.once("close", stopListening);
    }
    const count = (change: number): void => {
      this.healthWatches += change;
      peer.watches += change;
    };
    count(1);
    exchange.once("close", () => count(-1));
  }

  private follow(exchange: Exchange, { endpoint, principal }: Admitted): void {
    if (endpoint.lasting) return;
    this.inFlight.set(exchange, principal);
    exchange.once("close", () => {
      this.inFlight.delete(exchange);
      this.endings.notify();
    });
  }

  private admit(url = "", headers: IncomingHttpHeaders, peer: Peer, isCall = true): Admitted | FleetError {
    const { state, role, maxRequestBytes } = this;
    if (peer.needsTls)
      return new FleetError("permission_denied", `The ${role} takes only TLS from here. Use https://.`);
    if (state.name !== "open") {
      return new FleetError("connection_error", `The ${role} is ${state.name}. Try again in a moment.`, {
        sent: false,
      });
    }
    try {
      const path = url.split("?", 1)[0]!;
      const principal = state.authoriser.admit(path, headers.authorization, peer, isCall);
      const endpoint = state.endpoints.get(path);
      if (!endpoint) return new FleetError("not_found", `The ${role} has no ${quote(path)}.`);
      if (!(Number(headers["content-length"]) > maxRequestBytes)) return { principal, endpoint };
      return new FleetError("limit_exceeded", `The limit for a request is ${maxRequestBytes} bytes.`);
    } catch (error) {
      if (error instanceof FleetError) return error;
      throw error;
    }
  }
}
