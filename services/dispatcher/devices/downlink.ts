import type { Clock } from "../../../core/clock.ts";
import {
  LANES,
  LARGEST_CALL_BYTES,
  LARGEST_URGENT_BYTES,
  Outbox,
  type Outlet,
  type Piece,
} from "../../../core/link/outbox.ts";
import { type Link, Outgoing } from "./link.ts";

export const MARK = new Outgoing({ case: "mark", value: {} });

/** The calls that wait for the link of a device that has lanes. All other frames are small, and pass them. */
export class Downlink implements Outlet<Outgoing> {
  readonly outbox: Outbox<Outgoing>;

  constructor(
    clock: Clock,
    private readonly link: Link,
  ) {
    this.outbox = new Outbox(clock, this);
  }

  /** Whether a call is too large to go ahead of others, even if it is a stop. */
  isLarge(call: Outgoing): boolean {
    return this.sizeOf(call) > LARGEST_URGENT_BYTES;
  }

  post(callId: string, call: Outgoing): void {
    const bytes = this.sizeOf(call);
    this.outbox.post(bytes > LARGEST_CALL_BYTES ? LANES.bulk : LANES.calls, call, bytes, { key: callId });
  }

  writeFrame(frame: Outgoing): void {
    this.link.send(frame);
  }

  writePiece(value: Piece): void {
    this.link.send(new Outgoing({ case: "fragment", value }));
  }

  writeMark(): void {
    this.link.send(MARK);
  }

  encode(frame: Outgoing): Uint8Array {
    return frame.bare(this.link.encoding);
  }

  private sizeOf(frame: Outgoing): number {
    return frame.framed(this.link.encoding).length;
  }
}
