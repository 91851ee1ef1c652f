import { type ClientHttp2Session, type ClientHttp2Stream, connect } from "node:http2";
import type { Socket } from "node:net";
import { closeAfterSession, dial, isOtherProtocol, refusesHttp2 } from "../../client/connection/dial.ts";
import { ProxyAnswer } from "../../client/connection/proxy-answers.ts";
import { withOwnCertificate } from "../../client/endpoint/tls.ts";
import { FleetError } from "../../core/errors.ts";
import { END_OF_STREAM, FrameReader } from "../../core/frames.ts";
import { STREAM_TYPE } from "../../core/rpc.ts";
import { decode, encodeFrame } from "../../core/wire.ts";
import { AttachRequestSchema, AttachResponseSchema } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import { noConnection, REFUSALS, TransportBlocked } from "./link-errors.ts";
import {
  ATTACH_PATH,
  LARGEST_FRAME_BYTES,
  type Link,
  type LinkListener,
  type LinkRoute,
  type OpenLink,
  type OutgoingFrame,
} from "./link.ts";

/** A dispatcher answers a request's headers at once. A proxy that waits for the whole body never does. */
const HEADERS_WAIT_MS = 3000;

const blocked = (why: string): TransportBlocked =>
  new TransportBlocked(`${why}; try the transport "websocket", or for nginx use grpc_pass`);

/** Links with frames to write. All are written in one turn, after the handlers of this one have run. */
const unflushed = new Set<Http2Link>();

function flushAll(): void {
  for (const link of unflushed) link.flush();
}

/** Connect's streaming protocol, spoken frame by frame on a connection of its own. Node turns Nagle's delay off. */
class Http2Link implements Link {
  writtenBytes = 0;
  wasReset = false;
  private dialling: AbortController | undefined = new AbortController();
  private socket: Socket | undefined;
  private session: ClientHttp2Session | undefined;
  private stream: ClientHttp2Stream | undefined;
  private readonly reader = new FrameReader(LARGEST_FRAME_BYTES, (message, flags) => this.receive(message, flags));
  private queued: OutgoingFrame[] = [];
  private state: "open" | "ending" | "closed" = "open";
  private headersTimer: NodeJS.Timeout | undefined;
  private heardFrame = false;

  constructor(
    private readonly url: string,
    token: string,
    private readonly listener: LinkListener,
    private readonly route: LinkRoute,
  ) {
    dial(url, route, ["h2", "http/1.1"], this.dialling!.signal)
      .then((socket) => this.request(socket, token))
      .catch((cause: unknown) => this.fail(cause));
  }

  send(outgoing: OutgoingFrame): void {
    if (this.state !== "open") return;
    this.queued.push(outgoing);
    if (unflushed.size === 0) setImmediate(flushAll);
    unflushed.add(this);
  }

  flush(): void {
    unflushed.delete(this);
    if (!this.stream) return;
    const frames = this.queued.map((outgoing) => encodeFrame(AttachRequestSchema, { frame: outgoing }));
    this.queued = [];
    if (frames.length === 0 || !this.stream.writable) return;
    const bytes = frames.length === 1 ? frames[0]! : Buffer.concat(frames);
    this.writtenBytes += bytes.length;
    this.stream.write(bytes);
  }

  end(): void {
    if (this.state !== "open") return;
    this.flush();
    this.state = "ending";
    this.stream?.end();
  }

  destroy(): void {
    this.state = "closed";
    this.queued = [];
    clearTimeout(this.headersTimer);
    this.dialling?.abort();
    this.session?.destroy();
    if (this.session) closeAfterSession(this.socket!);
    else this.socket?.destroy();
  }

  private request(socket: Socket, token: string): void {
    this.dialling = undefined;
    this.socket = socket;
    if (this.state === "closed") return void socket.destroy();
    if (refusesHttp2(socket)) throw blocked("it does not speak HTTP/2");
    const { origin, pathname } = new URL(this.url);
    const fail = (cause: unknown): void => this.fail(cause);
    this.session = connect(origin, { settings: { enablePush: false }, createConnection: () => socket });
    this.session.on("error", fail).once("remoteSettings", () => this.awaitHeaders());
    this.stream = this.session.request({
      ":method": "POST",
      ":path": pathname.replace(/\/$/, "") + ATTACH_PATH,
      "content-type": STREAM_TYPE,
      "connect-protocol-version": "1",
      authorization: `Bearer ${token}`,
    });
    this.stream
      .on("response", (headers) => this.checkResponse(headers[":status"]!, headers["content-type"]))
      .on("data", (chunk: Buffer) => this.read(chunk))
      .on("error", fail)
      .on("end", () => this.failSoon())
      .on("close", () => this.failSoon());
    this.flush();
  }

  private awaitHeaders(): void {
    // After the timer, what has arrived meanwhile is read first.
    const giveUp = (): void =>
      void (this.headersTimer && !this.heardFrame && this.fail(blocked("a proxy holds the stream back")));
    if (this.state !== "closed") this.headersTimer = setTimeout(() => setImmediate(giveUp), HEADERS_WAIT_MS);
  }

  private checkResponse(status: number, contentType: string | undefined): void {
    clearTimeout(this.headersTimer);
    this.headersTimer = undefined;
    if (status !== 200 || contentType !== STREAM_TYPE) this.fail(new ProxyAnswer(status));
  }

  private read(chunk: Buffer): void {
    try {
      if (this.state === "closed") return;
      this.listener.onBytes();
      this.reader.push(chunk);
    } catch (cause) {
      this.fail(cause);
    }
  }

  private receive(message: Uint8Array, flags: number): void {
    if (this.state === "closed") return;
    if (!(flags & END_OF_STREAM)) {
      this.heardFrame = true;
      return this.listener.onFrame(decode(AttachResponseSchema, message).frame);
    }
    const { error } = JSON.parse(new TextDecoder().decode(message)) as { error?: { code?: string; message?: string } };
    const code = REFUSALS.get(error?.code);
    const reason = String(error?.message ?? error?.code ?? "it ended the stream");
    // What is wrong with a hello is said in a goodbye, so this is about the request itself.
    if (code === "invalid_argument" && !this.heardFrame) this.fail(blocked("a proxy turns the stream into HTTP/1.1"));
    else this.close(code ? new FleetError(code, reason) : noConnection(this.url, reason));
  }

  /** A stream that is cut ends just before it says why. */
  private failSoon(): void {
    if (this.state !== "closed") setImmediate(() => this.fail("the connection closed"));
  }

  private fail(thrown: unknown): void {
    const code = (thrown as { code?: unknown }).code;
    this.wasReset ||= code === "ERR_HTTP2_STREAM_ERROR";
    const cause = (thrown as Error).cause ?? thrown;
    if (this.heardFrame || cause instanceof ProxyAnswer || cause instanceof TransportBlocked)
      return this.close(noConnection(this.url, cause));
    const isBlocked = isOtherProtocol(cause) || this.wasReset;
    const explained = isBlocked
      ? blocked("HTTP/2 does not get through")
      : withOwnCertificate(cause, this.url, this.route.tls);
    this.close(noConnection(this.url, explained));
  }

  private close(error: FleetError): void {
    if (this.state === "closed") return;
    this.destroy();
    this.listener.onClose(error);
  }
}

export const openHttp2Link: OpenLink = (url, token, listener, route) => new Http2Link(url, token, listener, route);
