import {
  type ClientHttp2Session,
  type ClientHttp2Stream,
  connect,
  constants,
  type IncomingHttpHeaders,
  type ServerHttp2Stream,
} from "node:http2";
import { FleetError, messageOf } from "../../../core/errors.ts";
import type { Allowance } from "../../../core/allowance.ts";
import { PIPELINE_TYPE } from "../../../core/pipeline.ts";
import { resetAllowance } from "../../../core/resets.ts";
import { UNARY_TYPE } from "../../../core/rpc.ts";
import { toConnectError } from "../../../core/wire-errors.ts";
import { maxRequestBytes } from "../../server/api.ts";
import { answerError, answerWith, isPlainBinary, readBody } from "../../server/binary-calls.ts";
import type { Endpoint } from "../../server/gate.ts";
import type { HttpRequest, HttpResponse } from "../../server/listener.ts";
import { closeOnceAnswered, refuse } from "../../server/refusal.ts";
import type { Platform } from "../../service.ts";
import type { Duplex } from "node:stream";
import { connect as connectTls } from "node:tls";
import type { DescMethod } from "@bufbuild/protobuf";
import { trustedSocket } from "../../../core/trust.ts";
import { trustInPeers } from "../../server/certificates.ts";

/** The headers that belong to the RPC. The others belong to one connection. */
const PASSED_ON =
  /^(:method|:path|authorization|content-(type|encoding|length)|accept-encoding|(connect|grpc|trailer)-.*|trace(parent|state))$/;
/** A registry that has not begun to answer by then is taken to be frozen. */
const ANSWER_MS = 10_000;

const passedOn = (headers: IncomingHttpHeaders): [string, string][] =>
  Object.entries(headers).flatMap(([name, value]) => (PASSED_ON.test(name) ? [[name, String(value)]] : []));

interface Connection {
  readonly session: ClientHttp2Session;
  /** Each open stream may have to be reset, so it takes no more streams than it has resets left. */
  readonly resets: Allowance;
  streams: number;
}

/** Passes requests on to a registry as bytes, so that a large answer costs the dispatcher next to nothing. */
export class RegistryProxy {
  private readonly connections = new Map<string, Set<Connection>>();
  /** When each registry last failed, so that the others are tried first. */
  private readonly failedAt = new Map<string, number>();

  constructor(private readonly platform: Pick<Platform, "settings" | "leases" | "clock">) {}

  /** A stream is the registry's to end, and its client reads on through another dispatcher if this one stops. */
  endpointFor({ methodKind }: DescMethod): Endpoint {
    return { stream: this.stream.bind(this), request: this.request.bind(this), lasting: methodKind !== "unary" };
  }

  /** A unary call of our own client goes over whole, which is quicker than piping it. */
  private stream(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): boolean {
    // A pipeline is piped, and its registry decides when it ends.
    if (headers["content-type"] === PIPELINE_TYPE) closeOnceAnswered(stream);
    if (!isPlainBinary(headers, UNARY_TYPE)) return false;
    const fail = (error: FleetError): void => answerError(stream, toConnectError(error));
    readBody(stream, maxRequestBytes(this.platform.settings.limits)).then((body) => {
      const chunks: Buffer[] = [];
      let head: IncomingHttpHeaders;
      const answer = (): void =>
        answerWith(stream, Number(head[":status"]), head["content-type"] ?? "", Buffer.concat(chunks));
      const upstream = this.dial(headers, stream, fail, answer);
      upstream?.on("response", (answered) => (head = answered)).on("data", (chunk: Buffer) => chunks.push(chunk));
      upstream?.end(body);
    }, fail);
    return true;
  }

  private request(request: HttpRequest, response: HttpResponse): void {
    const fail = (error: FleetError): void =>
      response.headersSent ? void response.destroy() : refuse(request, response, error);
    const upstream = this.dial({ ...request.headers, ":method": request.method, ":path": request.url }, response, fail);
    if (!upstream) return;
    upstream.on("response", (answer) => {
      response.statusCode = answer[":status"]!;
      for (const [name, value] of passedOn(answer)) response.setHeader(name, value);
      // Without this, a gRPC answer that has no body would end with its headers, and lose its trailers.
      if (answer["content-type"]?.startsWith("application/grpc") && !answer["grpc-status"])
        response.writeHead(response.statusCode);
      upstream.pipe(response);
    });
    upstream.on("trailers", (trailers: IncomingHttpHeaders) =>
      response.addTrailers(Object.fromEntries(passedOn(trailers))),
    );
    if (upstream.writable) request.pipe(upstream);
  }

  /** Opens a stream to a registry, which lasts no longer than its caller's. */
  private dial(
    headers: IncomingHttpHeaders,
    caller: { once(event: "close", listener: () => void): unknown },
    onFailure: (error: FleetError) => void,
    onWhole?: () => void,
  ): ClientHttp2Stream | undefined {
    const { clock } = this.platform;
    const url = this.choose();
    const fail = (reason: string, sent: boolean): void => {
      const message = `The registry is not answering: ${reason}. Calls to devices still work; see "fleetcall status".`;
      onFailure(new FleetError("connection_error", message, { sent }));
    };
    if (url === undefined) return void fail("none is ready", false);

    const connection = this.connectionTo(url);
    const { session } = connection;
    connection.streams++;
    const upstream = session.request({ ...Object.fromEntries(passedOn(headers)), te: "trailers" });
    const cancelTimer = clock.after(ANSWER_MS, () => session.destroy(new Error("it is silent")));
    let failure = "it closed the connection";
    let answered = false;
    let gone = false;
    upstream.on("response", () => {
      cancelTimer();
      answered = true;
    });
    upstream.on("error", (error: Error) => (failure = messageOf(error.cause ?? error)));
    upstream.on("close", () => {
      cancelTimer();
      connection.streams--;
      // What cancelled streams left unsent has filled the connection's memory allowance, at one end or the other.
      if (upstream.rstCode === constants.NGHTTP2_ENHANCE_YOUR_CALM) session.close();
      if (gone) return;
      if (answered && upstream.rstCode === constants.NGHTTP2_NO_ERROR) return onWhole?.();
      this.failedAt.set(url, clock.monotonic());
      fail(failure, upstream.id !== undefined);
    });
    caller.once("close", () => {
      gone = true;
      if (upstream.closed) return;
      connection.resets.take();
      upstream.close(constants.NGHTTP2_CANCEL);
    });
    return upstream;
  }

  private choose(): string | undefined {
    const { settings, leases } = this.platform;
    if (settings.registryUrl !== undefined) return settings.registryUrl;
    const urls = leases.serving("registry").map(({ url }) => url);
    for (const url of this.failedAt.keys()) if (!urls.includes(url)) this.failedAt.delete(url);
    return urls.sort((one, other) => (this.failedAt.get(one) ?? 0) - (this.failedAt.get(other) ?? 0))[0];
  }

  private connectionTo(url: string): Connection {
    const known = this.connections.get(url) ?? new Set<Connection>();
    for (const open of known)
      if (!open.session.closed && !open.session.destroyed && open.streams + 1 <= open.resets.left) return open;
    const createConnection = (): Duplex => trustedSocket(connectTls, url, trustInPeers(this.platform.settings), ["h2"]);
    const session = connect(url, url.startsWith("https:") ? { createConnection } : {});
    const connection = { session, resets: resetAllowance(this.platform.clock), streams: 0 };
    const forget = (): void => void (known.delete(connection) && known.size === 0 && this.connections.delete(url));
    session.on("error", forget).on("close", forget).on("goaway", forget);
    this.connections.set(url, known.add(connection));
    return connection;
  }
}
