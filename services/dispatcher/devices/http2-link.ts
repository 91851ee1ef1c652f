import { constants, type IncomingHttpHeaders, type ServerHttp2Stream } from "node:http2";
import { frame, FrameReader } from "../../../core/frames.ts";
import { endOfStream } from "../../server/refusal.ts";
import { type Encoding, type Link, type LinkReader, type Outgoing, readFrame, unreadable } from "./link.ts";

const CONTENT_TYPE = /^application\/(connect|grpc|grpc-web)(?:\+(proto|json))?(?:;|$)/i;
const GRPC_WEB_TRAILERS = 0x80;
/** How long a device has to read the end of its stream. */
const LINGER_MS = 5000;

const LAST_FRAME: Record<string, Uint8Array | undefined> = {
  connect: endOfStream(),
  "grpc-web": frame(Buffer.from("grpc-status: 0\r\n"), GRPC_WEB_TRAILERS),
};

class Http2Link implements Link {
  constructor(
    private readonly stream: ServerHttp2Stream,
    private readonly protocol: string,
    readonly encoding: Encoding,
  ) {}

  get writable(): boolean {
    return this.stream.writable;
  }

  get backlogBytes(): number {
    return this.stream.writableLength;
  }

  send(outgoing: Outgoing): boolean {
    if (!this.stream.writable) return false;
    this.stream.write(outgoing.framed(this.encoding));
    return true;
  }

  end(): void {
    const { stream } = this;
    if (!stream.writable) return;
    stream.once("wantTrailers", () => stream.sendTrailers({ "grpc-status": "0" }));
    stream.end(LAST_FRAME[this.protocol]);
    const linger = setTimeout(() => this.cut(), LINGER_MS);
    stream.once("close", () => clearTimeout(linger));
  }

  cut(): void {
    this.stream.close(constants.NGHTTP2_CANCEL);
    this.stream.destroy();
  }
}

/**
 * Serves `DeviceService.Attach` at the level of frames, which costs a seventh of what a stock stream handler does.
 * It speaks gRPC and Connect to any generated client.
 */
export function serveHttp2Link(
  stream: ServerHttp2Stream,
  headers: IncomingHttpHeaders,
  readerFor: (link: Link) => LinkReader,
): void {
  const contentType = headers["content-type"] ?? "";
  const [, protocol, codec] = CONTENT_TYPE.exec(contentType.toLowerCase()) ?? [];
  if (stream.destroyed) return;
  if (protocol === undefined) return stream.respond({ ":status": 415 }, { endStream: true });
  stream.respond({ ":status": 200, "content-type": contentType }, { waitForTrailers: protocol === "grpc" });

  const encoding = codec === "json" ? "json" : "binary";
  const reader = readerFor(new Http2Link(stream, protocol, encoding));
  const frames = new FrameReader(reader.maxFrameBytes, (message, flags) => {
    if (flags !== 0) throw new Error("it is compressed");
    reader.receive(readFrame(message, encoding), message.length);
  });
  const onData = (chunk: Buffer): void => {
    reader.heard(chunk.length);
    try {
      frames.push(chunk);
    } catch (error) {
      stream.off("data", onData);
      reader.fail(unreadable(error));
    }
  };
  const onEnd = (): void => reader.closed();
  stream.on("data", onData).on("end", onEnd).on("close", onEnd);
}
