import { constants, type IncomingHttpHeaders, type ServerHttp2Stream } from "node:http2";
import { fromJsonString } from "@bufbuild/protobuf";
import { FleetError, messageOf } from "../../../core/errors.ts";
import { END_OF_STREAM, frame, FrameReader } from "../../../core/frames.ts";
import { decode } from "../../../core/wire.ts";
import { type AttachRequest, AttachRequestSchema } from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import type { Link, LinkReader, Outgoing } from "./link.ts";

const CONTENT_TYPE = /^application\/(connect|grpc|grpc-web)(?:\+(proto|json))?(?:;|$)/i;
const GRPC_WEB_TRAILERS = 0x80;
/** How long a device has to read the end of its stream. */
const LINGER_MS = 5000;

const LAST_FRAME: Record<string, Uint8Array | undefined> = {
  connect: frame(Buffer.from("{}"), END_OF_STREAM),
  "grpc-web": frame(Buffer.from("grpc-status: 0\r\n"), GRPC_WEB_TRAILERS),
};

class Http2Link implements Link {
  constructor(
    private readonly stream: ServerHttp2Stream,
    private readonly protocol: string,
    private readonly encoding: "binary" | "json",
  ) {}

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

  read(message: Uint8Array, flags: number): AttachRequest {
    if (flags !== 0) throw new Error("it is compressed");
    if (this.encoding === "binary") return decode(AttachRequestSchema, message);
    return fromJsonString(AttachRequestSchema, Buffer.from(message).toString(), { ignoreUnknownFields: true });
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

  const link = new Http2Link(stream, protocol, codec === "json" ? "json" : "binary");
  const reader = readerFor(link);
  const frames = new FrameReader(reader.maxFrameBytes, (message, flags) => {
    reader.receive(link.read(message, flags), message.length);
    frames.maxBytes = reader.maxFrameBytes;
  });
  const onData = (chunk: Buffer): void => {
    reader.heard();
    try {
      frames.push(chunk);
    } catch (error) {
      stream.off("data", onData);
      reader.fail(
        error instanceof FleetError
          ? error
          : new FleetError("invalid_argument", `A frame cannot be read: ${messageOf(error)}.`),
      );
    }
  };
  const onEnd = (): void => reader.closed();
  stream.on("data", onData).on("end", onEnd).on("close", onEnd);
}
