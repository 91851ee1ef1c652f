// The lane and the size of each frame that a device sends.
import { type Lane, LANES } from "../../core/link/outbox.ts";
import type { OutgoingFrame } from "./link.ts";

/** For the fields around a frame's payload. */
const FRAME_BYTES = 64;
/** A status can change every second, so a larger one would keep answers waiting for ever. */
const LARGEST_USUAL_STATUS_BYTES = 16 * 1024;

export const utf8Length: (text: string) => number =
  typeof Buffer === "undefined" ? (text) => new TextEncoder().encode(text).length : (text) => Buffer.byteLength(text);

/** About the size of the encoded frame, which is not made until it is written. */
export function sizeOf({ case: kind, value }: OutgoingFrame): number {
  if (kind === "answer")
    return FRAME_BYTES + (value.callId?.length ?? 0) + utf8Length(value.resultJson ?? value.error?.message ?? "");
  if (kind === "emission") return FRAME_BYTES + (value.name?.length ?? 0) + utf8Length(value.payloadJson ?? "");
  if (kind === "status") return FRAME_BYTES + utf8Length(value.statusJson ?? "");
  if (kind === "chunk") return FRAME_BYTES + utf8Length(value.json ?? "");
  if (kind === "part") return FRAME_BYTES + (value.json?.length ?? 0);
  return utf8Length(JSON.stringify(value));
}

export function laneOf({ case: kind, value }: OutgoingFrame, bytes: number): Lane {
  if (kind === "emission") return LANES.events;
  // The answer that ends a result follows its parts.
  if (kind === "part" || kind === "chunk" || (kind === "answer" && value.resultInParts)) return LANES.bulk;
  // A status of the usual size keeps its place before the answer of the call that changed it.
  return kind === "status" && bytes > LARGEST_USUAL_STATUS_BYTES ? LANES.bulk : LANES.calls;
}
