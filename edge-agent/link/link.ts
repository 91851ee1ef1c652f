import type { MessageInitShape } from "@bufbuild/protobuf";
import type { FleetError } from "../../core/errors.ts";
import type { AttachRequestSchema, AttachResponse } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import type { Endpoint } from "../../client/endpoint/endpoint.ts";

export const ATTACH_PATH = "/fleetcall.v1.DeviceService/Attach";

/** Far above any call that a control plane would pass on. */
export const LARGEST_FRAME_BYTES = 64 * 1024 * 1024;

export type OutgoingFrame = NonNullable<
  Extract<MessageInitShape<typeof AttachRequestSchema>, { $typeName?: undefined }>["frame"]
>;
export type IncomingFrame = AttachResponse["frame"];

/** One `Attach` stream, whatever carries it. */
export interface Link {
  /** Only where the stream is one HTTP request, whose body a proxy may limit: how much of that has been written. */
  readonly writtenBytes?: number | undefined;
  /** Whether the stream was reset while its connection stood. */
  readonly wasReset?: boolean | undefined;
  /** Sends a frame, which must not be changed afterwards. It may be called at once, and does nothing after the end. */
  send(frame: OutgoingFrame): void;
  /** Ends this side after what was sent. Frames arrive until the other side ends too. */
  end(): void;
  /** Cuts the link. Nothing more is heard of it. */
  destroy(): void;
}

/** Is never called from within a method of the link, or while it is being opened. */
export interface LinkListener {
  /** Some bytes have come, though maybe not a whole frame. */
  onBytes(): void;
  onFrame(frame: IncomingFrame): void;
  /** The link has ended, or could not be made. The code is `connection_error` unless the dispatcher refused it. */
  onClose(error: FleetError): void;
}

export type LinkRoute = Pick<Endpoint, "tls" | "direct" | "transport">;

export type OpenLink = (url: string, token: string, listener: LinkListener, route: LinkRoute) => Link;
