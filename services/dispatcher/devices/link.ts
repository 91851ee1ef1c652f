import { create, fromJsonString, type MessageInitShape, toJsonString } from "@bufbuild/protobuf";
import * as ws from "ws";
import { FleetError, messageOf } from "../../../core/errors.ts";
import { failedStatusJson } from "../../../core/fleet/status.ts";
import { frame, PREFIX_BYTES } from "../../../core/frames.ts";
import { socketFrame } from "../../../core/link/socket-shortcut.ts";
import { decode, encodeFrame } from "../../../core/wire.ts";
import { wellFormedJson } from "../../../core/text.ts";
import {
  type AttachRequest,
  AttachRequestSchema,
  AttachResponseSchema,
} from "../../../proto/gen/fleetcall/v1/device_pb.ts";

type Content = NonNullable<MessageInitShape<typeof AttachResponseSchema>["frame"]>;

export type Encoding = "binary" | "json";

export function readFrame(message: Uint8Array, encoding: Encoding): AttachRequest {
  if (encoding === "binary") return decode(AttachRequestSchema, message);
  // The parser refuses half a character, which would cost the device its stream and its other calls.
  const text = wellFormedJson(Buffer.from(message).toString());
  try {
    return fromJsonString(AttachRequestSchema, text, { ignoreUnknownFields: true });
  } catch (error) {
    // Firmware that writes its JSON by hand must not lose its stream over one reading.
    if (!/^\s*\{\s*"status"/.test(text)) throw error;
    const statusJson = failedStatusJson(unreadable(error).message);
    return create(AttachRequestSchema, { frame: { case: "status", value: { statusJson } } });
  }
}

/** What a device is told of a frame that could not be taken. */
export function unreadable(error: unknown): FleetError {
  if (error instanceof FleetError) return error;
  return new FleetError("invalid_argument", `A frame cannot be read: ${messageOf(error)}.`);
}

/** A frame for devices. Each of its encodings is made once, however many devices get it. */
export class Outgoing {
  private binary: Uint8Array | undefined;
  private json: Uint8Array | undefined;
  private socketBinary: Uint8Array | undefined;
  private socketJson: Uint8Array | undefined;

  constructor(private readonly content: Content) {}

  /** With the length prefix of gRPC and Connect. */
  framed(encoding: Encoding): Uint8Array {
    if (encoding === "binary") return (this.binary ??= encodeFrame(AttachResponseSchema, { frame: this.content }));
    return (this.json ??= frame(
      Buffer.from(toJsonString(AttachResponseSchema, create(AttachResponseSchema, { frame: this.content }))),
    ));
  }

  /** As a frame of a WebSocket. */
  socketFrame(encoding: Encoding): Uint8Array {
    if (encoding === "binary") return (this.socketBinary ??= socketFrame(ws, this.bare(encoding), "server", "binary"));
    return (this.socketJson ??= socketFrame(ws, this.bare(encoding), "server", "text"));
  }

  /** Without any prefix. */
  bare(encoding: Encoding): Uint8Array {
    return this.framed(encoding).subarray(PREFIX_BYTES);
  }
}

/** A device's stream, whatever carries it. */
export interface Link {
  readonly encoding: Encoding;
  readonly writable: boolean;
  /** Returns false, having written nothing, if the stream has ended. */
  send(outgoing: Outgoing): boolean;
  /** What was sent and has not left this process. */
  readonly backlogBytes: number;
  /** Ends the stream after what was sent. */
  end(): void;
  /** Drops the stream at once. */
  cut(): void;
}

/** Whoever reads a link. */
export interface LinkReader {
  readonly maxFrameBytes: number;
  /** Some bytes have come, though maybe not a whole frame. */
  heard(bytes: number): void;
  receive(request: AttachRequest, bytes: number): void;
  /** The device sent something that cannot be read. */
  fail(error: FleetError): void;
  /** The device has ended its side, or the stream is gone. */
  closed(): void;
}
