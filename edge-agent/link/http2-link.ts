import { type ClientHttp2Session, type ClientHttp2Stream, connect } from "node:http2";
import { FleetError } from "../../core/errors.ts";
import { END_OF_STREAM, FrameReader } from "../../core/frames.ts";
import { STREAM_TYPE } from "../../core/rpc.ts";
import { decode, encodeFrame } from "../../core/wire.ts";
import { AttachRequestSchema, AttachResponseSchema } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import { ATTACH_PATH, type Link, type LinkListener, type OpenLink, type OutgoingFrame } from "./link.ts";
import { noConnection, REFUSALS } from "./link-errors.ts";
import { secured } from "../../client/tls.ts";
import type { Trust } from "../../core/trust.ts";

/** Far above any call that a control plane would pass on. */
const LARGEST_FRAME_BYTES = 64 * 1024 * 1024;

/** Links with frames to write. All are written in one turn, after the handlers of this one have run. */
const unflushed = new Set<Http2Link>();

function flushAll(): void {
  for (const link of unflushed) link.flush();
}

/** Connect's streaming protocol, spoken frame by frame on a connection of its own. Node turns Nagle's delay off. */
class Http2Link implements Link {
  private readonly session: ClientHttp2Session;
  private readonly stream: ClientHttp2Stream;
  private readonly reader = new FrameReader(LARGEST_FRAME_BYTES, (message, flags) => this.receive(message, flags));
  private queued: OutgoingFrame[] = [];
  private state: "open" | "ending" | "closed" = "open";

  constructor(
    private readonly url: string,
    token: string,
    private readonly listener: LinkListener,
    tls: Trust | undefined,
  ) {
    const { origin, pathname } = new URL(url);
    const fail = (cause: unknown): void => this.fail(cause);
    this.session = connect(origin, { settings: { enablePush: false }, ...secured(url, tls, "h2") }).on("error", fail);
    this.stream = this.session.request({
      ":method": "POST",
      ":path": pathname.replace(/\/$/, "") + ATTACH_PATH,
      "content-type": STREAM_TYPE,
      "connect-protocol-version": "1",
      authorization: `Bearer ${token}`,
    });
    this.stream
      .on("response", (headers) => this.checkResponse(headers[":status"], headers["content-type"]))
      .on("data", (chunk: Buffer) => this.read(chunk))
      .on("error", fail)
      .on("end", () => this.failSoon())
      .on("close", () => this.failSoon());
  }

  send(outgoing: OutgoingFrame): void {
    if (this.state !== "open") return;
    this.queued.push(outgoing);
    if (unflushed.size === 0) setImmediate(flushAll);
    unflushed.add(this);
  }

  flush(): void {
    unflushed.delete(this);
    const frames = this.queued.map((outgoing) => encodeFrame(AttachRequestSchema, { frame: outgoing }));
    this.queued = [];
    if (frames.length > 0 && this.stream.writable) {
      this.stream.write(frames.length === 1 ? frames[0] : Buffer.concat(frames));
    }
  }

  end(): void {
    if (this.state !== "open") return;
    this.flush();
    this.state = "ending";
    this.stream.end();
  }

  destroy(): void {
    this.state = "closed";
    this.queued = [];
    this.session.destroy();
  }

  private checkResponse(status: number | undefined, contentType: string | undefined): void {
    if (status === 200 && contentType === STREAM_TYPE) return;
    const code = REFUSALS.get(status);
    if (code)
      this.close(new FleetError(code, `${this.url} refused the device's token (HTTP ${status}). Check the token.`));
    else this.fail(`it answered HTTP ${status}, not as a fleetcall dispatcher does`);
  }

  private read(chunk: Buffer): void {
    try {
      if (this.state !== "closed") this.reader.push(chunk);
    } catch (cause) {
      this.fail(cause);
    }
  }

  private receive(message: Uint8Array, flags: number): void {
    if (this.state === "closed") return;
    if (!(flags & END_OF_STREAM)) return this.listener.onFrame(decode(AttachResponseSchema, message).frame);
    const { error } = JSON.parse(new TextDecoder().decode(message)) as { error?: { code?: string; message?: string } };
    const code = REFUSALS.get(error?.code);
    const reason = String(error?.message ?? error?.code ?? "it ended the stream");
    if (code) this.close(new FleetError(code, reason));
    else this.fail(reason);
  }

  /** A stream that is cut ends just before it says why. */
  private failSoon(): void {
    if (this.state !== "closed") setImmediate(() => this.fail("the connection closed"));
  }

  private fail(thrown: unknown): void {
    this.close(noConnection(this.url, thrown));
  }

  private close(error: FleetError): void {
    if (this.state === "closed") return;
    this.destroy();
    this.listener.onClose(error);
  }
}

export const openHttp2Link: OpenLink = (url, token, listener, tls) => new Http2Link(url, token, listener, tls);
